"""Plain sampling: one walk a sample, from the start to its end."""

from typing import Self

import numpy as np

from mcpde.arrays import Bools, Floats
from mcpde.errors import McpdeError, format_point
from mcpde.estimators.estimator import Estimator, Request, describe_walks
from mcpde.estimators.feynman_kac import FeynmanKac, held_by
from mcpde.plugin.guards import take_step
from mcpde.plugin.kernel import Kernel, Walkers
from mcpde.problem.posed import Posed
from mcpde.runtime.chunks import Schedule, check_cancelled
from mcpde.runtime.description import VALUE, Description
from mcpde.runtime.tally import Tally

INDEPENDENT = Schedule(first=512, largest=32768)
# A walk in the plane can be so short that a chunk's fixed cost equals that of ten thousand.
INDEPENDENT_IN_PLANE = Schedule(first=512, largest=131072, per_size=4)
# A kernel that is not exact takes many steps, each with a fixed cost for the chunk, so small chunks do not pay.
STEPPED = Schedule(first=2048, largest=32768, per_size=12)
# Each chunk is one replicate. Larger ones balance better, and there are always dozens of nearly the latest size.
BALANCED = Schedule(first=256, largest=65536, per_size=32)
FEWEST_BALANCED = 48 * BALANCED.first
MAX_ROUNDS = 5_000_000
LIGHT, AFTER_ROULETTE = 1 / 16, 1 / 4


class PlainWalks(Estimator):
    """One task for each of `starts`, in working coordinates."""

    name = "independent walks"
    purpose = "they serve every problem and every kernel"
    quantity, method = VALUE, "walks"  # see Description
    is_common = False  # whether a pilot has shown that no value is rare
    linked = False  # whether all scores of a chunk share a part of their error; see Tally

    def __init__(self, posed: Posed, kernel: Kernel, starts: Floats, balanced: bool = False) -> None:
        self.formula, self.kernel, self.starts, self.balanced = FeynmanKac(posed, kernel), kernel, starts, balanced
        self.tasks, self.span, self.features = len(starts), posed.span, posed.process.features
        if posed.payoff.absorption.constant is None:  # it may take all that a walk earns, in a place that few find
            self.span = max(self.span, float(np.abs(posed.end_values).max(initial=0.0)))
        if posed.payoff.is_probability and posed.problem.query.kind == "expect":  # no probe may have met the condition
            self.span = max(self.span, 1.0)
        self.unseen, self.method = posed.unseen, self.method + posed.treatment
        self.jump = 0.0 if kernel.steered else posed.jump
        independent = INDEPENDENT_IN_PLANE if starts.shape[1] <= 2 else INDEPENDENT
        self.schedule = STEPPED if not kernel.exact else BALANCED if balanced else independent
        self.fewest_samples = FEWEST_BALANCED if balanced and kernel.exact else 1000

    @classmethod
    def of(cls, request: Request) -> Self:
        return cls(request.posed, request.kernel, request.starts)

    def describe(self) -> Description:
        return describe_walks(self.quantity, self.method, self.kernel, self.starts, balanced=self.balanced)

    def run(self, task: int, count: int, generator: np.random.Generator) -> Tally:
        place = self.starts[task : task + 1].repeat(count, axis=0)
        scores = self.scores(place, np.zeros(count), generator)
        if (part := self.formula.payoff.subtracted(place, generator)) is not None:
            scores = scores + part[:, 0]
        return Tally.of(scores, self.balanced)

    def scores(self, place: Floats, clock: Floats, generator: np.random.Generator) -> Floats:
        """What one walk from each place and clock earns."""
        return self.finish(place, clock, None, generator)

    def finish(self, place: Floats, clock: Floats, held: Floats | None, generator: np.random.Generator) -> Floats:
        """The same, for walkers that may hold deadlines already."""
        scores, owner, weight = None, np.empty(0, int), np.empty(0)
        for _ in range(MAX_ROUNDS):
            check_cancelled()
            walkers = Walkers(place, clock, self.formula.deadlines(clock, generator, held), balanced=self.balanced)
            moves = take_step(self.kernel, walkers, generator)
            gain, factor, alive = self.formula.settle(walkers, moves, generator)
            if scores is None:
                if not alive.any():
                    return gain
                scores, owner, weight = np.array(gain), np.arange(len(gain)), np.ones(len(gain))
            else:
                scores[owner] += (weight * gain.T).T  # a gain may have several columns
            if factor is not None:
                weight = roulette(weight * factor, alive, generator)
            rows = np.flatnonzero(alive)
            if not len(rows):
                return scores
            place, clock = moves.place.take(rows, axis=0), (clock if moves.clock is None else moves.clock).take(rows)
            owner, weight, held = owner.take(rows), weight.take(rows), held_by(walkers, rows)
        raise McpdeError(
            f"a walk of the kernel {self.kernel.name!r} has not ended after {MAX_ROUNDS:,} moves, near "
            f"{format_point(self.formula.process.frame.to_user(place[0]))}; check that it can reach an absorbing wall"
        )


def roulette(weight: Floats, alive: Bools, generator: np.random.Generator) -> Floats:
    """Ends most light walkers, and makes the others heavier. Both arrays are changed in place."""
    light = np.flatnonzero(alive & (np.abs(weight) < LIGHT))
    alive[light] = generator.random(len(light)) * AFTER_ROULETTE < np.abs(weight[light])
    weight[light] = np.copysign(AFTER_ROULETTE, weight[light])
    return weight
