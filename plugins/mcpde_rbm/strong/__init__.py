"""ε-strong paths: piecewise-linear paths that are certain to lie within a stated distance of a true one."""
