"""A field as a job. One sample is an unbiased estimate of the whole field, so error bars come from the spread of
independent samples, however much the points within one of them share."""

import math
from dataclasses import dataclass

import numpy as np

from mcpde.arrays import Floats, Ints
from mcpde.estimators.estimator import describe_walks
from mcpde.estimators.field.insides import InsideSampler
from mcpde.estimators.field.sides import SideSampler
from mcpde.estimators.plain import PlainWalks
from mcpde.plugin.kernel import Kernel
from mcpde.problem.grid import Grid
from mcpde.problem.posed import Posed
from mcpde.problem.unseen import allowance
from mcpde.runtime.chunks import Job, Schedule, check_cancelled
from mcpde.runtime.description import FIELD, Description
from mcpde.runtime.stopping import SECONDS_FOR_ZERO, Goal, within_reach
from mcpde.runtime.tally import Tally
from mcpde.tiling.grid_tiles import Tile, can_share, lay_tiles

FEWEST_REPLICATES = 32
WALKS_AT_ONCE = 2**17
WALKS_FOR_A_SIDE = 300  # so that filling from it takes no longer than the walks do
FEWEST_SERVED = {False: 30, True: 60}  # by a tile, in a steady and in a timed problem
EXACT_TO = 1e-9  # of the field's scale


@dataclass(frozen=True, eq=False)
class Layout:
    """The points to estimate: the tiles that serve most of them, and the lone ones, from which walks start."""

    places: Floats
    tiles: list[Tile]
    lone: Ints
    is_timed: bool
    spacing: float

    @classmethod
    def of(cls, posed: Posed, grid: Grid, cells: Ints, places: Floats, share: bool) -> "Layout":
        """`cells` are the flat indices of `places` in the grid."""
        process, payoff, frame = posed.process, posed.payoff, posed.process.frame
        data = [payoff.source, *payoff.values, *payoff.fluxes, *payoff.ambients, *(w.leak for w in process.walls)]
        is_timed = math.isfinite(process.horizon) or any(datum.uses_time for datum in data if datum)
        rate, tiles, spacing = payoff.absorption.constant, [], 0.0
        share = share and posed.first_pulse == math.inf  # a tile's lattice of times would pass over a pulse
        if share and len(cells) and can_share(process) and rate is not None and rate >= 0:
            lines = tuple((axis - frame.centre[k]) * frame.matrix[k, k] for k, axis in enumerate(grid.axes))
            rows = np.full((len(lines[1]), len(lines[0])), -1)
            rows.flat[cells] = np.arange(len(cells))
            tiles = lay_tiles(process, lines, rows, min(FEWEST_SERVED[is_timed], len(cells) // 4 + 4))
            spacing = min(float(line[1] - line[0]) for line in lines if len(line) > 1)
        is_lone = np.ones(len(cells), bool)
        for tile in tiles:
            is_lone[tile.rows] = False
        return cls(places, tiles, np.flatnonzero(is_lone), is_timed, spacing)

    @classmethod
    def lone_points(cls, places: Floats) -> "Layout":
        return cls(places, [], np.arange(len(places)), False, 0.0)

    @property
    def default_rtol(self) -> float:
        return 1e-2 if len(self.lone) > len(self.places) / 2 else 2e-3

    @property
    def sharing(self) -> float:
        """The walks that it takes to serve a point as well as one walk of its own would."""
        return max((sum(tile.cost for tile in self.tiles) + len(self.lone)) / len(self.places), 1e-9)

    def walks_per_point(self, samples: int | None, kernel: Kernel) -> int:
        """In one replicate: a round number, which does not depend on the accuracy, so that a checkpoint can go on."""
        sides = sum(len(tile.sides) for tile in self.tiles)
        least = 12_000 if self.is_timed else 50_000  # by what a walk costs
        least = 1000 if not kernel.exact else 4000 if "scene" in kernel.process.features else least
        wanted = max(least, WALKS_FOR_A_SIDE * sides, len(self.places) * bool(self.tiles))
        counts = [digit * 10**power for power in range(8) for digit in (1, 2, 5)]
        enough = next(count for count in counts if count * max(len(self.places), 1) >= wanted)
        return max(count for count in counts if count <= min(enough, max((samples or 2**62) // FEWEST_REPLICATES, 1)))

    def efforts(self, walks: float) -> Floats:
        """How many walks serve a point of each tile, and last a lone point. Half of all walks go to making the
        largest error small, and half to the mean square."""
        costs = np.array([*(tile.cost for tile in self.tiles), len(self.lone)])
        points = np.array([*(len(tile.rows) for tile in self.tiles), len(self.lone)])
        merit = np.sqrt(points / np.maximum(costs, 1e-9))
        return walks / 2 * (1 / (costs.sum() or 1) + merit / (merit @ costs or 1)) * (costs > 0)


class Replicates(Job):
    """`known_scale` is the largest value on the grid that needs no estimate."""

    tasks = 1
    fewest_samples = FEWEST_REPLICATES

    def __init__(
        self, posed: Posed, kernel: Kernel, layout: Layout, walks: int, balanced: bool, known_scale: float
    ) -> None:
        self.walker, self.walks = PlainWalks(posed, kernel, layout.places[layout.lone], balanced), walks
        self.points, self.lone, self.tiles = len(layout.places), layout.lone, layout.tiles
        self.span, self.jump, self.known_scale = self.walker.span, posed.jump, known_scale
        self.places, self.payoff, self.unseen = layout.places, posed.payoff, posed.unseen
        self.is_probability = posed.payoff.is_probability
        together = min(max(2**14 // (walks * self.points), 2), FEWEST_REPLICATES // 2)
        self.schedule = Schedule(together, together * (2 if self.points <= 2**18 else 1), per_size=4)

        *efforts, for_lone = layout.efforts(walks * self.points).tolist()
        self.repeats = max(round(for_lone), 1)
        self.one_walk = np.zeros(self.points)  # its weight at each point, within a replicate
        self.one_walk[self.lone] = 1 / self.repeats
        self.narrow: list[tuple[Ints, Floats, float]] = []  # rows, and what `narrow_pieces` gives for them
        self.sides: list[list[SideSampler]] = []
        for tile, effort in zip(self.tiles, efforts, strict=True):
            density = effort / (math.tau * tile.margin)
            sides = [SideSampler(tile, s, posed.payoff, layout.is_timed, density, layout.spacing) for s in tile.sides]
            self.sides.append([side for side in sides if not side.is_void])
            for side in self.sides[-1]:
                self.one_walk[tile.rows] += side.weight_of_one_walk()[tile.served] if side.one_walk else 0.0
                weight, hits = side.narrow_pieces()
                self.narrow += [(tile.rows, weight[tile.served], hits)] if hits else []
        self.insides = [InsideSampler(tile, posed.payoff, layout.spacing) for tile in self.tiles]

    def describe(self) -> Description:
        walker, method = self.walker, f"replicates of {self.walker.method}"
        return describe_walks(FIELD, method, walker.kernel, None, walks=self.walks, balanced=walker.balanced)

    def run(self, task: int, count: int, generator: np.random.Generator) -> Tally:
        fields = np.empty((self.points, count))
        # Balanced walks depend on each other, so one batch must not serve two replicates.
        for columns in np.arange(count).reshape((count, 1) if self.walker.balanced else (1, count)):
            self._walk_alone(fields[:, columns[0] : columns[-1] + 1], generator)
        for column in range(count if self.tiles else 0):
            self._fill_tiles(fields[:, column], generator)
        for column in range(count):
            self._add_subtracted(fields[:, column], generator)
        return Tally.of(fields)

    def _add_subtracted(self, field: Floats, generator: np.random.Generator) -> None:
        repeats = min(self.walks, WALKS_AT_ONCE)
        for first in range(0, self.points, block := WALKS_AT_ONCE // repeats):
            check_cancelled()
            place = self.places[first : first + block].repeat(repeats, axis=0)
            if (part := self.payoff.subtracted(place, generator)) is None:
                return
            field[first : first + block] += part[:, 0].reshape(-1, repeats).mean(axis=1)

    def _walk_alone(self, fields: Floats, generator: np.random.Generator) -> None:
        each = self.repeats * fields.shape[1]
        block = max(WALKS_AT_ONCE // each, 1)
        for first in range(0, len(self.lone), block):
            place = self.walker.starts[first : first + block].repeat(each, axis=0)
            scores = self._scores(place, np.zeros(len(place)), generator)
            fields[self.lone[first : first + block]] = scores.reshape(-1, fields.shape[1], self.repeats).mean(axis=2)

    def _fill_tiles(self, field: Floats, generator: np.random.Generator) -> None:
        sampled = [side.sample(generator) for sides in self.sides for side in sides]
        place = np.concatenate([np.empty((0, 2)), *(part.place for part in sampled)])
        scores = self._scores(place, np.concatenate([np.empty(0), *(part.clock for part in sampled)]), generator)
        parts = zip(
            sampled, np.split(scores, np.cumsum([len(part.clock) for part in sampled], dtype=int)), strict=False
        )
        for tile, sides, inside in zip(self.tiles, self.sides, self.insides, strict=True):
            check_cancelled()
            filled = np.zeros(tile.served.shape)
            for side in sides:
                filled += side.fill(*next(parts))
            field[tile.rows] = filled[tile.served] + (0.0 if inside.is_void else inside.sample(generator))

    def _scores(self, place: Floats, clock: Floats, generator: np.random.Generator) -> Floats:
        scores = np.empty(len(place))
        for first in range(0, len(place), WALKS_AT_ONCE):
            part = slice(first, first + WALKS_AT_ONCE)
            scores[part] = self.walker.scores(place[part], clock[part], generator)
        return scores

    def scale(self, tally: Tally) -> float:
        return max(self.known_scale, float(np.abs(tally.mean).max()))

    def errors(self, tally: Tally) -> Floats:
        """No less than what a walk or a point of a lattice would change, if it met data that none may have yet."""
        scale = self.scale(tally)
        if self.is_probability or not scale:
            outcome = self.span
        elif self.jump > 2 * scale:
            outcome = 2 * self.jump
        else:
            outcome = min(self.span, 2 * scale)
        unseen = self.one_walk * (outcome / tally.count)
        for rows, weight, hits in self.narrow:
            unseen[rows] += self.jump * min(hits, 2 / tally.count) * weight
        least = max(EXACT_TO * scale, allowance(self.unseen, tally.count * self.walks))
        return np.maximum(tally.stderr, np.maximum(unseen, least))

    def degrees_of_freedom(self, tally: Tally) -> float:
        return tally.count - 1

    def readings(self, tally: Tally) -> list[list[float]]:
        errors, scale = self.errors(tally), self.scale(tally)
        largest = float(errors.max())
        typical = largest * math.sqrt(np.mean((errors / (largest or 1)) ** 2))
        return [[tally.count * self.walks, scale, error] for error in (largest, typical)]


@dataclass(frozen=True)
class FieldGoal(Goal):
    """`samples` counts replicates, and `rtol` is a share of the field's largest value."""

    def allowed(self, scale: float) -> float:
        return max(self.atol, self.rtol * scale)

    def progress(self, tally: Tally, job: Job) -> float:
        assert isinstance(job, Replicates)
        counted = tally.count / self.samples if self.samples else 0.0
        if counted >= 1 or not (self.rtol or self.atol):
            return counted
        error, allowed = float(job.errors(tally).max()), self.allowed(job.scale(tally))
        allowed = float(within_reach(np.array(allowed), job, tally.count * job.walks))
        met = 1.0 if error <= allowed else min((allowed / error) ** 2, 0.99)
        return max(counted, min(met, tally.count / job.fewest_samples))

    def is_hopeless(self, tally: Tally, job: Job, seconds: float) -> bool:
        assert isinstance(job, Replicates)
        if self.seconds_given or self.samples or self.atol or seconds < SECONDS_FOR_ZERO:
            return False
        return tally.count >= job.fewest_samples and job.scale(tally) < 6 * float(job.errors(tally).max())
