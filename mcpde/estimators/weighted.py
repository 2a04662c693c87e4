"""Plain sampling for a kernel whose steps carry importance weights."""

from typing import Self

import numpy as np

from mcpde.arrays import Floats
from mcpde.errors import McpdeError
from mcpde.estimators.balanced import may_balance
from mcpde.estimators.estimator import Request
from mcpde.estimators.feynman_kac import held_by
from mcpde.estimators.plain import LIGHT, MAX_ROUNDS, PlainWalks
from mcpde.plugin.guards import take_step
from mcpde.plugin.kernel import Walkers
from mcpde.runtime.chunks import check_cancelled

HEAVY = 2.0
MOST_COPIES = 64
LIGHTEST_STEERED = 1e-300  # a user who steers towards a rare event means the weights to become small


class WeightedWalks(PlainWalks):
    """A product of many weights soon has no variance to speak of, so heavy walkers are split."""

    name = "weighted walks"
    purpose = "the kernel samples by importance, so walkers whose weights grow are split"
    method = "weighted walks"

    @classmethod
    def refusal(cls, request: Request) -> str | None:
        return None if request.kernel.weighted else "the kernel does not sample by importance"

    @classmethod
    def of(cls, request: Request) -> Self:
        return cls(request.posed, request.kernel, request.starts, may_balance(request))

    def scores(self, place: Floats, clock: Floats, generator: np.random.Generator) -> Floats:
        scores, root, weight = np.zeros(len(place)), np.arange(len(place)), np.ones(len(place))
        least = LIGHTEST_STEERED if self.kernel.steered else 4 * LIGHT
        held = None
        for _ in range(MAX_ROUNDS):
            check_cancelled()
            walkers = Walkers(place, clock, self.formula.deadlines(clock, generator, held))
            moves = take_step(self.kernel, walkers, generator)
            gain, factor, alive = self.formula.settle(walkers, moves, generator)
            scores += np.bincount(root, weight * gain, len(scores))
            weight = weight * alive * (1.0 if factor is None else factor)
            size = np.abs(weight)
            copies = np.where(size > HEAVY, np.minimum(size, MOST_COPIES), generator.random(len(size)) * least < size)
            rows = np.repeat(np.arange(len(size)), copies := copies.astype(int))
            if not len(rows):
                return scores
            weight = np.copysign(np.maximum(size[rows] / copies[rows], least), weight[rows])
            place, clock, root = moves.place[rows], (clock if moves.clock is None else moves.clock)[rows], root[rows]
            held = held_by(walkers, rows)
        raise McpdeError(f"a walk has not ended after {MAX_ROUNDS:,} moves; make the proposal less one-sided")
