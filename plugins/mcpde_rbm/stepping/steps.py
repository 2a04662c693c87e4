"""Steps of three copies of a network on the same noise. The second and third show the biases of the first.

In a step each face pushes by the minimum of its own Brownian bridge, to which the other faces' pushes add a straight
line. That is exact while only one face pushes.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mcpde.plugin import Floats, Ints, hot, jit
from mcpde_rbm.sparse import SparseRBM

# The copies: with the step itself, with twice the step, and with a later start.
FINE, COARSE, YOUNG = range(3)
# A push below this share of a step's noise is passed on, but what it sets off waits for the next step.
NEGLIGIBLE = 1e-4


class Stepper(NamedTuple):
    spread: Floats  # each station's variance in a step
    first_noise: Ints  # the covariance's factor for a step, by rows
    noise: Ints
    loading: Floats
    first_link: Ints  # I - R, by columns
    target: Ints
    share: Floats
    noises: int

    @classmethod
    def of(cls, model: SparseRBM, step: float) -> "Stepper":
        factor, links = model.factor, model.shares.tocsc()
        first_noise, noise, first_link, target = (
            part.astype(np.uint32) for matrix in (factor, links) for part in (matrix.indptr, matrix.indices)
        )
        loading = factor.data * math.sqrt(step)
        return cls(model.variance * step, first_noise, noise, loading, first_link, target, links.data, factor.shape[1])


@jit
def advance(stepper: Stepper, states: Floats, drifts: Floats, pairs: int, generator: np.random.Generator) -> Floats:
    """Take pairs of steps from `states`, of shape (paths, copies, stations). Returns each path's input.

    `drifts` are the means in a step, in one row for all paths or in one for each.
    """
    size = states.shape[2]
    inputs, normals = np.zeros((len(states), size)), np.empty(stepper.noises)
    moves, rarities = np.empty((3, size)), np.empty((3, size))
    scratch, queue = np.empty((3, size)), np.empty(size, np.uint32)
    for path in range(len(states)):
        copies, drift, is_apart = states[path], drifts[path % len(drifts)], False
        for i in range(size):
            is_apart |= (copies[YOUNG, i] - copies[FINE, i]) ** 2 > NEGLIGIBLE**2 * stepper.spread[i]
        for _ in range(pairs):
            for half in range(2):
                for k in range(len(normals)):
                    normals[k] = generator.standard_normal()
                for i in range(size):
                    move = drift[i]
                    for entry in range(stepper.first_noise[i], stepper.first_noise[i + 1]):
                        move += stepper.loading[entry] * normals[stepper.noise[entry]]
                    moves[half, i], rarities[half, i] = move, generator.standard_exponential()
                _step(stepper, copies[FINE], moves[half], rarities[half], scratch, queue)
                if is_apart:
                    _step(stepper, copies[YOUNG], moves[half], rarities[half], scratch, queue)
            for i in range(size):
                # Twice the lesser rarity is exponential too, and twice the spread doubles it again.
                moves[2, i], rarities[2, i] = moves[0, i] + moves[1, i], 4 * min(rarities[0, i], rarities[1, i])
                inputs[path, i] += moves[2, i]
            _step(stepper, copies[COARSE], moves[2], rarities[2], scratch, queue)
        for i in range(0 if is_apart else size):
            copies[YOUNG, i] = copies[FINE, i]
    return inputs


@hot
def _step(
    stepper: Stepper, y: Floats, moves: Floats, rarities: Floats, scratch: Floats, queue: NDArray[np.uint32]
) -> None:
    """Raise the pushes until they agree with each other. `queue` is a ring of the stations to look at."""
    size, ends, pushes, is_queued = len(y), scratch[0], scratch[1], scratch[2]
    waiting = 0
    for i in range(size):
        ends[i], pushes[i] = y[i] + moves[i], 0.0
        is_queued[i] = (2 * y[i] * ends[i] < stepper.spread[i] * rarities[i]) | (ends[i] < 0)
        queue[waiting] = i
        waiting += int(is_queued[i])
    head = 0
    while waiting:
        station = queue[head]
        head, waiting, is_queued[station] = (head + 1 if head + 1 < size else 0), waiting - 1, 0.0
        start, end, spread = y[station], ends[station], stepper.spread[station]
        push = 0.5 * (math.sqrt((end - start) ** 2 + 2 * spread * rarities[station]) - start - end)
        more = push - pushes[station]
        if more <= 0:
            continue
        pushes[station] = push
        for link in range(stepper.first_link[station], stepper.first_link[station + 1]):
            target, taken = stepper.target[link], stepper.share[link] * more
            ends[target] -= taken
            if not is_queued[target] and taken * taken > NEGLIGIBLE**2 * stepper.spread[target]:
                tail = head + waiting
                queue[tail - size if tail >= size else tail] = target
                waiting, is_queued[target] = waiting + 1, 1.0
    for i in range(size):
        y[i] = ends[i] + pushes[i]
