"""A smooth density in each ball, with a mass of 1. Since it is radial, u has nearly its level as its mean."""

import math

import numpy as np
from scipy.spatial import KDTree

from mcpde.arrays import Floats, Ints
from mcpde.estimators.cycles.ball_step import green_points, on_sphere, random_axes
from mcpde.guides.quadratics import Quadratics
from mcpde.problem.formula import Coefficient
from mcpde.tiling.inscribed import Balls

APART = 10.0  # along a further axis, on which each part of a material has a place of its own


class Bumps:
    """Each is in proportion to 1 - r², where r is 1 on its ball's sphere."""

    def __init__(self, balls: Balls) -> None:
        self.balls, self.dimension = balls, balls.centre.shape[1]
        unit_mass = math.pi ** (self.dimension / 2) / math.gamma(self.dimension / 2 + 2)
        self.peak = 1 / (unit_mass * balls.radius**self.dimension)
        self._tree = KDTree(np.column_stack([balls.centre, APART * balls.part]))

    def at(self, place: Floats, part: Ints) -> tuple[Ints, Floats]:
        """A ball, and its density. Within a part, no other centre is as near as that of the ball about the place."""
        distance, ball = self._tree.query(np.column_stack([place, APART * part]))
        return ball, self.peak[ball] * np.maximum(1 - (distance / self.balls.radius[ball]) ** 2, 0)

    def draw(self, ball: Ints, generator: np.random.Generator) -> Floats:
        shift = self._radii(ball, generator)[:, None] * on_sphere(len(ball), self.dimension, generator)
        return np.asarray(self.balls.centre[ball] + shift)

    def gaps(self, rough: Quadratics, source: Coefficient, each: int, generator: np.random.Generator) -> Floats:
        """The mean of u - `rough` on each sphere, less that over its bump. It is unbiased, and exact for a cubic."""
        ball, dimension = np.arange(len(self.peak)).repeat(each), self.dimension
        centre, axes = self.balls.centre[ball], random_axes(len(ball), dimension, generator)
        star, probe = np.concatenate([axes, -axes], axis=1), np.zeros_like(centre)
        probe = probe if source.constant is not None else green_points(probe, generator)
        found = np.zeros(len(ball))
        for sign, radius in ((1, self._radii(ball, generator)), (-1, self.balls.radius[ball])):
            # The mean of u on a sphere is its value at the centre, less what the source gives within it.
            values = rough.at((centre[:, None] + radius[:, None, None] * star).reshape(-1, dimension))
            given = radius**2 / dimension * source(centre + radius[:, None] * probe, 0.0)
            found += sign * (values.reshape(len(ball), -1).mean(axis=1) + given)
        return np.asarray(found.reshape(-1, each).mean(axis=1))

    def _radii(self, ball: Ints, generator: np.random.Generator) -> Floats:
        return np.asarray(self.balls.radius[ball] * np.sqrt(generator.beta(self.dimension / 2, 2, len(ball))))
