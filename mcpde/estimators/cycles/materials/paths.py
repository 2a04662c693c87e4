"""Walks through materials up to their next restart, with every step seen."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mcpde.arrays import Floats, Ints
from mcpde.estimators.cycles.ball_step import split_exits
from mcpde.estimators.cycles.legs import Legs
from mcpde.estimators.plain import roulette
from mcpde.kernels.materials import MaterialWalks
from mcpde.kernels.rectangle import Visits
from mcpde.plugin.kernel import Walkers
from mcpde.runtime.chunks import check_cancelled
from mcpde.tiling.inscribed import Balls

HOLE = 0.55  # half the side of the cube in which a walker stops, over its ball's radius
STEPS_AT_ONCE, FOR_A_WALKER = 2**17, 256


class Crossings(NamedTuple):
    """Steps from within a ball to its sphere."""

    owner: Ints
    weight: Floats
    place: Floats
    ball: Ints


class Stretch(NamedTuple):
    """One move of the walks that are numbered in `owner`. Weights are those since their starts."""

    owner: Ints
    reach: Floats
    visits: Visits
    ends: Floats
    crossings: Crossings


class Follower:
    """`reach` is that of a step, for each material. Long steps have noisy defects, and may miss the balls."""

    def __init__(self, kernel: MaterialWalks, balls: Balls, reach: Floats) -> None:
        self.kernel, self.balls, self.reach = kernel.stopping_in(balls.cubes(HOLE)), balls, reach

    def stretches(self, place: Floats, generator: np.random.Generator, legs: Legs | None = None) -> Iterator[Stretch]:
        """Until all walks have ended. `legs` are told where and with what weight they restart."""
        owner, weight, pieces = np.arange(len(place)), np.ones(len(place)), len(self.kernel.process.absorbs)
        layout = self.kernel.process.layout
        assert layout
        while count := len(owner):
            check_cancelled()
            walkers = Walkers(place, np.zeros(count), reach=(reach := self.reach[layout.material_at(place)]))
            moves, visits = self.kernel.trace(walkers, generator, min(STEPS_AT_ONCE, FOR_A_WALKER * count))
            visits = visits._replace(weight=visits.weight * weight[visits.walker])
            place, weight = moves.place, weight if moves.weight is None else weight * moves.weight
            alive, held = moves.piece < 0, np.flatnonzero(moves.piece >= pieces)
            ball = (moves.piece[held] - pieces) // (2 * place.shape[1])
            yield Stretch(owner, reach, visits, place, Crossings(owner[held], weight[held], place[held], ball))

            centre, radius = self.balls.centre[ball], self.balls.radius[ball, None]
            end, restarts = split_exits((place[held] - centre) / radius, generator)
            place[held], alive[held], ended = centre + radius * end, ~restarts, held[restarts]
            if legs:
                legs.weight[owner[ended]], legs.ball[owner[ended]] = weight[ended], ball[restarts]
            weight = roulette(weight, alive, generator)
            owner, weight, place = owner[alive], weight[alive], place[alive]
