"""What lies behind `mcpde.compiled`. `clock`, `keys`, `store` and `loader` do not import Numba."""
