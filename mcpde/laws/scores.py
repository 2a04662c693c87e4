"""Standard Brownian motion from the centre of the cube [-1, 1]^d or the unit ball, with the scores of its laws.

A score is the gradient, with respect to the start, of the log of a density. The gradient of an expectation is then
the expectation of the outcome times the score.
"""

import math
from typing import NamedTuple

import numpy as np

from mcpde.arrays import Floats
from mcpde.compiled import hot
from mcpde.laws.centred import exit_time, exit_time_table, place_at
from mcpde.laws.stream import Stream, new_stream, uniform

BY_IMAGES = 0.5  # up to this time
AT_THE_END = 1e-6  # the score of an exit is the limit of ending just short of it, with an error of the square


class Scored(NamedTuple):
    time: Floats
    place: Floats
    score: Floats


def cube_exits(count: int, dimension: int, limit: Floats | float, generator: np.random.Generator) -> Scored:
    """At the exit from the cube, or at `limit` if that comes first."""
    return _draw(np.full(count, limit), dimension, True, generator)


def cube_probes(exits: Scored, generator: np.random.Generator) -> Scored:
    """A moment of each step. With f there, the mean of score * f is the gradient of f's integral over the step."""
    share = 1 - generator.random(len(exits.time))  # it is squared, since early moments have large scores
    probes = _draw(exits.time * share**2, exits.place.shape[1], False, generator)
    return probes._replace(score=probes.score * (2 * share * exits.time)[:, None])


def ball_exits(count: int, dimension: int, generator: np.random.Generator) -> Scored:
    """For when time plays no part. It is given as 0."""
    place = generator.standard_normal((count, dimension))
    place /= np.linalg.norm(place, axis=1, keepdims=True)
    return Scored(np.zeros(count), place, dimension * place)


def ball_probes(exits: Scored, generator: np.random.Generator) -> Scored:
    """As `cube_probes`, from the gradient of the ball's Green function."""
    radius = generator.random((len(exits.time), 1))
    return Scored(exits.time, radius * exits.place, 2 * (1 - radius ** exits.place.shape[1]) * exits.place)


def _draw(time: Floats, dimension: int, leaves: bool, generator: np.random.Generator) -> Scored:
    found = Scored(time, np.empty((len(time), dimension)), np.empty((len(time), dimension)))
    _fill(exit_time_table(), leaves, *found, new_stream(generator))
    return found


@hot
def _fill(table: Floats, leaves: bool, time: Floats, place: Floats, score: Floats, stream: Stream) -> None:
    for row in range(len(time)):
        leaver = -1
        for axis in range(place.shape[1] * leaves):
            own = exit_time(table, 0.0, stream)
            if own < time[row]:
                leaver, time[row] = axis, own
        for axis in range(place.shape[1]):
            end = math.copysign(1.0, uniform(stream) - 0.5) if axis == leaver else place_at(time[row], 0.0, stream)
            place[row, axis], score[row, axis] = end, _score(time[row], end)


@hot
def _score(time: float, end: float) -> float:
    end = min(max(end, AT_THE_END - 1), 1 - AT_THE_END)
    density, slope = 0.0, 0.0
    if time < BY_IMAGES:
        for image in range(-3, 4):
            exponent = 2 * image * (image - end) / time
            if exponent < 50:
                size = math.exp(-exponent)
                density, slope = density + size * (1 - 2 * (image % 2)), slope + size * (end - 2 * image) / time
    else:
        for mode in range(1, 9):
            wave = mode * math.pi / 2
            size = math.exp(-wave * wave * time / 2)
            if mode % 2:
                density += size * math.cos(wave * end)
            else:
                slope += size * wave * math.sin(wave * end)
    return slope / density
