"""Gradients from cycles."""

from mcpde.estimators.cycles.walks import CycleWalks
from mcpde.estimators.gradient import GradientWalks


class CycleGradients(CycleWalks, GradientWalks):
    """The mirrored first step of a gradient, followed by walks up to their restart."""
