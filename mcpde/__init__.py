"""Mesh-free Monte Carlo for diffusion problems."""
