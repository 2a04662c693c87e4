"""Short Euler steps at little more than the cost of long ones: multilevel Monte Carlo (Giles, 2008).

A sample is a walk with long steps, and now and then the difference between two walks on one Brownian path, one with
steps half as long as the other's, over the chance of drawing that pair. Its mean is that of the shortest steps.
"""

import contextlib
import math
from typing import Any, NamedTuple, Self, cast

import numpy as np

from mcpde.arrays import Bools, Floats, Ints
from mcpde.errors import McpdeError
from mcpde.estimators.estimator import Request, describe_walks
from mcpde.estimators.plain import AFTER_ROULETTE, LIGHT, MAX_ROUNDS, PlainWalks
from mcpde.kernels.euler import Euler
from mcpde.kernels.frozen.population import Pairs
from mcpde.kernels.frozen.stepper import STEPS_PER_MOVE
from mcpde.plugin.kernel import Walkers
from mcpde.problem.posed import Posed
from mcpde.runtime.chunks import Schedule, check_cancelled
from mcpde.runtime.description import Description

PILOT = 256  # walks from each start, and pairs for each of the two longest steps
PILOT_MOVES = 2000  # no time limit ends a pilot
RAREST = 30.0  # a walk's kurtosis, beyond which the value may be rare
LEAST_VARIANCE = 1e-4  # of a pair, over that of a walk, however alike the pilot's were
PAIR_COST = 2.0  # in walks with the shorter of its steps
LEAST_GAIN = 1.3
FEWEST_PAIRS = 200  # of the shortest steps, for their spread to show in the error
COPIES, MOST_COPIES = 2.0, 32  # of a walker that outlives its partner, over its coarseness
WORK = 2**18  # of the largest chunk, in walks with the longest steps


class Endless(McpdeError):
    """Walks have not ended within the moves that they were allowed."""


class Flock(NamedTuple):
    """The walkers alive."""

    sample: Ints
    share: Floats  # what its score counts for
    weight: Floats
    place: Floats
    clock: Floats
    deadline: Floats
    queued: Floats  # the next deadline, if the partner has drawn it already; or else NaN
    pairs: Pairs

    def repeated(self, copies: Ints) -> "Flock":
        """A walker keeps its partner if both go on."""
        rows, partner = np.arange(len(copies)).repeat(copies), self.pairs.partner
        partner = np.where((partner >= 0) & (copies[partner] > 0), (np.cumsum(copies) - 1)[partner], -1)
        pairs = Pairs._make(np.take(column, rows, axis=0) for column in cast(Any, self.pairs._replace(partner=partner)))
        columns = cast(Any, self._replace(share=self.share / np.maximum(copies, 1)))[:-1]
        return Flock._make([*(column.take(rows, axis=0) for column in columns), pairs])


class CoupledWalks(PlainWalks):
    """`chances` has that of a pair for each halving of the step. With none, the walks are plain ones."""

    name = "coupled walks"
    purpose = "most take long steps, and a few pairs on one random path tell what shorter steps would change"

    def __init__(self, posed: Posed, kernel: Euler, starts: Floats) -> None:
        from mcpde.estimators.bias import coarsest_level

        super().__init__(posed, kernel, starts)
        self.euler, self.chances = kernel, np.empty(0)
        halvings = math.floor(math.log2(math.sqrt(coarsest_level(posed, kernel)) / kernel.coarseness) + 0.25)
        with contextlib.suppress(Endless):
            self.chances = self._planned(halvings) if halvings > 1 else self.chances
        if len(chances := self.chances):
            self.is_common = True
            self.fewest_samples = int(FEWEST_PAIRS / chances[-1])
            cost = 1 + PAIR_COST * chances @ 4.0 ** np.arange(1, len(chances) + 1)
            self.schedule = Schedule(first=4096, largest=int(np.clip(WORK / cost, 4096, 32768)))

    @classmethod
    def refusal(cls, request: Request) -> str | None:
        if type(request.kernel) is not Euler or not request.kernel.process.features & {"boxes", "balls"}:
            return "they need Euler steps in boxes"
        return "they choose the number of samples themselves" if request.settings.samples else None

    @classmethod
    def of(cls, request: Request) -> Self:
        assert isinstance(request.kernel, Euler)
        return cls(request.posed, request.kernel, request.starts)

    def describe(self) -> Description:
        if not len(self.chances):
            return super().describe()
        chances = [float(f"{chance:.6g}") for chance in self.chances]
        return describe_walks(self.quantity, f"coupled {self.method}", self.kernel, self.starts, chances=chances)

    def scores(self, place: Floats, clock: Floats, generator: np.random.Generator) -> Floats:
        if not len(self.chances):
            return super().scores(place, clock, generator)
        level, sample = np.nonzero(generator.random((len(self.chances), len(place))) < self.chances[:, None])
        strides: Floats = 2.0 ** np.arange(len(self.chances), -1, -1.0)
        alone = np.arange(len(place)), np.full(len(place), strides[0])
        return self.summed(place, clock, alone, (sample, strides[level + 1], 1 / self.chances[level]), generator)

    def summed(
        self,
        place: Floats,
        clock: Floats,
        alone: tuple[Ints, Floats],
        paired: tuple[Ints, Floats, Floats],
        generator: np.random.Generator,
        most_moves: int = MAX_ROUNDS,
    ) -> Floats:
        """For each place, of the walks and the pairs from it. Each has its row and its stride, and a pair its share."""
        (rows, stride, share), count = paired, len(paired[0])
        sample, scores = np.r_[rows, rows, alone[0]], np.zeros(len(place))
        partner = np.r_[np.arange(count) + count, np.arange(count), np.full(len(alone[0]), -1)]
        unknown = np.zeros(len(sample)), np.zeros((len(sample), place.shape[1]))
        pairs = Pairs(partner, np.r_[2 * stride, stride, alone[1]], *unknown)
        share, ones = np.r_[-share, share, np.ones(len(alone[0]))], np.ones(len(sample))
        flock = Flock(sample, share, ones, place[sample], clock[sample], clock[sample], np.nan * ones, pairs)
        for _ in range(most_moves):
            check_cancelled()
            walkers = Walkers(flock.place, flock.clock, self._deadlines(flock, generator))
            moves = self.euler.move(walkers, generator, STEPS_PER_MOVE, flock.pairs)
            gain, factor, alive = self.formula.settle(walkers, moves, generator)
            scores += np.bincount(flock.sample, flock.share * flock.weight * gain, len(scores))
            weight = flock.weight if factor is None else _roulette(flock.weight * factor, flock.pairs, alive, generator)
            if not alive.any():
                return scores
            # One that outlives its partner is near a wall, so copies of it cost little, and nearly always end alike.
            partner = flock.pairs.partner
            lengths = flock.pairs.stride * self.kernel.coarseness
            copies = np.where(
                (partner >= 0) & (moves.piece[partner] >= 0), np.minimum(COPIES / lengths, MOST_COPIES), 1
            )
            assert moves.clock is not None
            flock = flock._replace(weight=weight, place=moves.place, clock=moves.clock)
            flock = flock.repeated(np.ceil(copies).astype(np.int64) * alive)
        raise Endless(f"a walk has not ended after {most_moves:,} moves; check that it can reach an absorbing wall")

    def _deadlines(self, flock: Flock, generator: np.random.Generator) -> Floats | None:
        """Brings the flock's up to date. The first of a pair to need a new one draws it for both."""
        deadline, queued, partner = flock.deadline, flock.queued, flock.pairs.partner
        due = np.flatnonzero(flock.clock >= deadline)
        if (fresh := self.formula.deadlines(flock.clock[due], generator)) is None:
            return None
        draws = np.zeros(len(deadline), bool)
        draws[due] = np.isnan(queued[due])
        deadline[due], queued[due] = np.where(draws[due], fresh, queued[due]), np.nan
        leaders = np.flatnonzero(draws & (partner >= 0))
        tied, waited_for = leaders[draws[partner[leaders]]], leaders[~draws[partner[leaders]]]
        deadline[tied], queued[partner[waited_for]] = deadline[np.minimum(tied, partner[tied])], deadline[waited_for]
        return deadline

    def _planned(self, halvings: int) -> Floats:
        """The chances that make the work least, from a pilot at the longest steps. It depends on no seed."""
        generator, longest = np.random.default_rng(0), 2.0**halvings
        place = self.starts.repeat(PILOT, axis=0)
        rows, clock = np.arange(len(place)), np.zeros(len(place))

        def pilot(alone: Ints, paired: Ints, stride: float) -> Floats:
            singles, pairs = np.full(len(alone), stride), np.ones(len(paired))
            found = self.summed(place, clock, (alone, singles), (paired, stride * pairs, pairs), generator, PILOT_MOVES)
            return found.reshape(-1, PILOT)

        scores = pilot(rows, rows[:0], longest)
        spread, gaps = scores.std(axis=1, keepdims=True), scores - scores.mean(axis=1, keepdims=True)
        if not spread.all() or ((gaps / spread) ** 4).mean(axis=1).max() > RAREST:
            return np.empty(0)
        first, second = (
            ((pilot(rows[:0], rows[:: self.tasks], longest / part) / spread) ** 2).sum() / PILOT + LEAST_VARIANCE
            for part in (2, 4)
        )
        variances = np.r_[first, second * np.clip(second / first, 1 / 4, 1 / 2) ** np.arange(halvings - 1)]
        costs = 4.0 ** np.arange(halvings + 1)
        efforts = np.sqrt(variances * PAIR_COST * costs[1:])
        works = [(math.sqrt(costs[base]) + efforts[base:].sum()) ** 2 for base in range(halvings + 1)]
        base = int(np.argmin(works))
        if works[base] * LEAST_GAIN > works[-1]:
            return np.empty(0)
        return np.asarray(np.sqrt(variances * costs[base] / (PAIR_COST * costs[1:]))[base:].clip(None, 1.0))


def _roulette(weight: Floats, pairs: Pairs, alive: Bools, generator: np.random.Generator) -> Floats:
    """As for plain walks, but partners share their fate. Both arrays are changed in place."""
    rows = np.arange(len(weight))
    other = np.where(pairs.partner < 0, rows, pairs.partner)
    size = np.maximum(np.abs(weight), np.abs(weight[other]))
    light = np.flatnonzero(size < LIGHT)
    alive[light] &= generator.random(len(weight))[np.minimum(rows, other)[light]] * AFTER_ROULETTE < size[light]
    weight[light] *= AFTER_ROULETTE / np.maximum(size[light], 1e-300)
    return weight
