"""The Skorokhod map of the orthant, exact for piecewise-linear input.

Along a straight piece x + t·v, the least l(t) ≥ 0 with x + t·v + R·l(t) ≥ 0 is convex in t and starts at 0. So it never
falls, and is the regulator: the end of a piece needs one complementarity problem, whatever happens on the way.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mcpde.plugin import Bools, Floats, InputError, hot, jit
from mcpde_rbm.matrices import Entries, checked_shares
from mcpde_rbm.model import numbers, sized


class Reflected(NamedTuple):
    """A solution of the Skorokhod problem, linear between its `times`: path = input + regulator @ reflection.T."""

    times: Floats
    path: Floats
    regulator: Floats


def skorokhod_map(times: ArrayLike, values: ArrayLike, reflection: ArrayLike) -> Reflected:
    """Reflect the input that is linear between `values` (one row for each of `times`).

    The result has the input's times, and also those at which the path reaches a face. A time given twice is a jump.
    An input that starts outside the orthant is pushed into it at once.
    """
    knots, free = numbers(times, "times"), numbers(values, "values")
    if knots.ndim != 1 or not knots.size or (np.diff(knots) < 0).any():
        raise InputError("times: should be a list of one or more numbers that never falls")
    if free.ndim != 2 or len(free) != len(knots) or not free.shape[1]:
        raise InputError(
            f"values: should have one row for each of the {len(knots)} times, and a column for each station"
        )
    size = free.shape[1]
    pushes = sized(reflection, "reflection", (size, size), "values")
    checked_shares(Entries.of(pushes))
    room = 2 * len(knots) + size
    while True:
        solution = Reflected(np.empty(room), np.empty((room, size)), np.empty((room, size)))
        used = _trace(knots, free, pushes, *solution, np.empty((3, size)), projection_workspace(size))
        if used:
            return Reflected(*(part[:used].copy() for part in solution))
        room *= 2


def inverses_by_set(reflection: Floats) -> tuple[Bools, Floats]:
    """Each set of faces, numbered with a bit for each; and the inverse of its block of `reflection`, among zeros."""
    sets = (np.arange(2 ** len(reflection))[:, None] >> np.arange(len(reflection)) & 1).astype(bool)
    blocks = sets[:, :, None] & sets[:, None]
    return sets, np.linalg.inv(np.where(blocks, reflection, np.eye(len(reflection)))) * blocks


@jit
def projection_workspace(size: int) -> Floats:
    """Scratch space for `project` in `size` dimensions. Each thread needs its own."""
    return np.empty((size + 3, size))


@hot
def project(state: Floats, regulator: Floats, reflection: Floats, workspace: Floats) -> None:
    """Push `state` into the orthant by the least amounts, and add them to `regulator`; both in place.

    After `state += increment`, this is the Skorokhod map over one straight piece of input, or over a jump. Compiled
    code may call it. It checks nothing: `reflection` must be in the Harrison–Reiman class. A coordinate at +inf never
    pushes. The method is Chandrasekaran's: faces only ever join the pushing set, so its LU factors only grow.
    """
    size = len(state)
    faces, pushes, joined = workspace[size], workspace[size + 1], workspace[size + 2]
    for i in range(size):
        joined[i] = 0.0
    count = 0
    while True:
        known = count
        for i in range(size):
            if state[i] < 0 and not joined[i]:
                faces[count], joined[i] = i, 1.0
                _border(workspace, faces, count, reflection)
                count += 1
        if count == known:
            return
        for a in range(count):
            total = -state[int(faces[a])]
            for b in range(known, a):  # the faces known before are at 0 already
                total -= workspace[a, b] * pushes[b]
            pushes[a] = total
        for a in range(count - 1, -1, -1):
            total = pushes[a]
            for b in range(a + 1, count):
                total -= workspace[a, b] * pushes[b]
            pushes[a] = total / workspace[a, a]
            regulator[int(faces[a])] += pushes[a]
        for i in range(size):
            if joined[i]:
                state[i] = 0.0
            else:
                for a in range(count):
                    state[i] += reflection[i, int(faces[a])] * pushes[a]


@hot
def _border(factors: Floats, faces: Floats, last: int, reflection: Floats) -> None:
    """Extend the LU factors of the pushing faces' block by face number `last`. An M-matrix needs no pivoting."""
    new = int(faces[last])
    for a in range(last):
        old = int(faces[a])
        upper, lower = reflection[old, new], reflection[new, old]
        for b in range(a):
            upper -= factors[a, b] * factors[b, last]
            lower -= factors[last, b] * factors[b, a]
        factors[a, last], factors[last, a] = upper, lower / factors[a, a]
    corner = reflection[new, new]
    for b in range(last):
        corner -= factors[last, b] * factors[b, last]
    factors[last, last] = corner


@hot
def _trace(
    knots: Floats,
    free: Floats,
    reflection: Floats,
    times: Floats,
    path: Floats,
    regulator: Floats,
    scratch: Floats,
    workspace: Floats,
) -> int:
    """Fill `times`, `path` and `regulator`. Returns the rows used, or 0 if they are too few."""
    size = free.shape[1]
    velocity, rate, held = scratch[0], scratch[1], scratch[2]
    times[0] = knots[0]
    for i in range(size):
        path[0, i], regulator[0, i] = free[0, i], 0.0
    project(path[0], regulator[0], reflection, workspace)
    row = 0
    for piece in range(1, len(knots)):
        left = 1.0  # of this piece
        while left > 0:
            if row + 1 == len(times):
                return 0
            for i in range(size):
                rate[i] = 0.0
                held[i] = math.inf if path[row, i] > 0 else free[piece, i] - free[piece - 1, i]
            project(held, rate, reflection, workspace)
            step, reached = left, -1
            for i in range(size):
                velocity[i] = held[i]
                if path[row, i] > 0:
                    velocity[i] = free[piece, i] - free[piece - 1, i]
                    for j in range(size):
                        velocity[i] += reflection[i, j] * rate[j]
                    if path[row, i] < -velocity[i] * step:
                        step, reached = min(step, -path[row, i] / velocity[i]), i
            left -= step
            for i in range(size):
                path[row + 1, i] = 0.0 if i == reached else max(path[row, i] + step * velocity[i], 0.0)
                regulator[row + 1, i] = regulator[row, i] + step * rate[i]
            times[row + 1] = max(knots[piece] - left * (knots[piece] - knots[piece - 1]), times[row])
            row += 1
    return row + 1
