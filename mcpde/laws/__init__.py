"""Brownian laws that know no geometry. `Interval` is public; the rest serves the kernels."""

from mcpde.laws.interval import Interval

__all__ = ["Interval"]
