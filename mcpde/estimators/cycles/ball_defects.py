"""The defect of a rough solution over a step from within a ball to its sphere."""

import numpy as np

from mcpde.arrays import Floats
from mcpde.estimators.cycles.ball_step import green_points, mean_exit_times, random_axes
from mcpde.guides.quadratics import Quadratics
from mcpde.problem.formula import Coefficient
from mcpde.tiling.inscribed import Balls

STARS = 4  # for each


def ball_defects(
    rough: Quadratics, source: Coefficient, balls: Balls, place: Floats, generator: np.random.Generator
) -> Floats:
    """For a place in each ball. A star has chords at right angles, whose ends make it exact for a quadratic."""
    centre, radius, dimension = balls.centre.repeat(STARS, axis=0), balls.radius.repeat(STARS), place.shape[1]
    start = (place.repeat(STARS, axis=0) - centre) / radius[:, None]
    axes, time = _axes(len(place), dimension, generator), mean_exit_times(start)
    along = np.einsum("nd,nad->na", start, axes)
    half_chord, found = np.sqrt(along**2 + dimension * time[:, None]), np.zeros(len(start))
    for sign in (1, -1):
        end = start[:, None] + (sign * half_chord - along)[..., None] * axes
        values = rough.at((centre[:, None] + radius[:, None, None] * end).reshape(-1, dimension))
        found += (values.reshape(along.shape) * (1 + sign * along / half_chord)).mean(axis=1) / 2
    if source.constant != 0:
        found += time * radius**2 * source(centre + radius[:, None] * green_points(start, generator), 0.0)
    return np.asarray(found.reshape(-1, STARS).mean(axis=1) - rough.at(place))


def _axes(count: int, dimension: int, generator: np.random.Generator) -> Floats:
    """In the plane, the stars of one place are turned evenly, which leaves far less noise."""
    if dimension != 2:
        return random_axes(count * STARS, dimension, generator)
    first = np.exp(2j * np.pi * generator.random((count, 1, 1)))
    turned = first * np.exp(0.5j * np.pi * (np.arange(STARS)[:, None] / STARS + [0, 1]))
    return np.asarray(turned.view(float).reshape(count * STARS, 2, 2))
