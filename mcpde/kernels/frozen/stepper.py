"""What the kernels that freeze their coefficients share: a step is drawn freely, then followed from wall to wall."""

import math
from abc import abstractmethod
from typing import Any

import numpy as np

from mcpde.arrays import Floats, Ints
from mcpde.errors import McpdeError, format_point
from mcpde.kernels.frozen.population import (
    CLOCK,
    MASS,
    PIECE,
    PLACE,
    UNPAIRED,
    Pairs,
    Population,
    Sizes,
    keep_walking,
    mirror,
    take_turns,
)
from mcpde.laws.square import MEAN_EXIT_TIME
from mcpde.laws.stream import new_stream
from mcpde.plugin.kernel import Kernel, Moves, Probes, Walkers
from mcpde.problem.process import Process

STEPS_PER_MOVE = 32
WATCHED_IF_SMOOTH = 4  # steps of each move, for a formula that is continuous but may hide a steep layer
INSIDE = 1e-9
MOST_BOUNCES = 1_000_000
SUPPORTED = frozenset(
    {"time", "source", "drift", "reflecting", "flux", "robin", "varying diffusivity", "varying drift", "varying robin"}
)


class Stepper(Kernel):
    """The coarseness scales the length of a step, so the bias is of first order in its duration."""

    balances = True
    exact = False
    order = 2.0

    def __init__(self, process: Process, options: Any, coarseness: float = 1.0) -> None:
        from mcpde.kernels.frozen.coefficients import Coefficients
        from mcpde.kernels.frozen.survey import survey_of

        super().__init__(process, options, coarseness)
        self.coefficients = Coefficients(process)
        self.survey = survey = survey_of(self.coefficients)
        low, high = process.space.bounds
        across, root_duration = len(survey.lengths), coarseness * math.sqrt(survey.duration)
        lengths = coarseness * survey.lengths.ravel()
        self.sizes = Sizes(lengths, across, low.copy(), across / (high - low), root_duration, coarseness)
        formulas = process.diffusion.formulas.values()
        self.may_jump = any(formula.may_jump for formula in formulas)
        self.watched = STEPS_PER_MOVE if self.may_jump else WATCHED_IF_SMOOTH * process.diffusion.varies
        self.time_step = MEAN_EXIT_TIME * min(float(lengths.max()), root_duration) ** 2 * process.frame.time_unit

    @abstractmethod
    def propose(self, population: Population, rows: Ints, covariance: Floats, drift: Floats) -> int:
        """Draws a step into `rest` for each row, and advances its clock. Returns a faulty entry of `rows`, or -1."""

    @abstractmethod
    def travel(self, population: Population, rows: Ints, stopped: Ints) -> int:
        """Moves each row by `rest` as far as a wall. Lists in `stopped` those at one that reflects, and counts them."""

    def march(self, population: Population, steps: int) -> int:
        """Takes up to so many steps without a return to Python, if it can. Returns their number."""
        return 0

    def step(self, walkers: Walkers, generator: np.random.Generator) -> Moves:
        return self.move(walkers, generator, STEPS_PER_MOVE if walkers.reach is None else 1)

    def move(self, walkers: Walkers, generator: np.random.Generator, steps: int, pairs: Pairs = UNPAIRED) -> Moves:
        """Only Euler steps in boxes take `pairs`, which they change in place."""
        from mcpde.kernels.frozen.jumps import Watch
        from mcpde.kernels.frozen.variates import deal_variates

        population, features = self.population_of(walkers, generator)._replace(pairs=pairs), self.process.features
        walking, watched, number = np.arange(len(population.place)), self.watched * (walkers.reach is None), 0
        watch = Watch(self.coefficients, self.survey.slope, self.survey.rate, len(walking))
        while number < steps:
            if number >= watched and (marched := self.march(population, steps - number)):
                number += marched
                continue
            rows = walking = walking[: keep_walking(population, walking)]
            if pairs is not UNPAIRED:
                rows = np.empty_like(walking)
                rows = rows[: take_turns(population, walking, rows)]
            if not len(rows):
                break
            if "polygon" in features:
                rows = walking = deal_variates(population, rows, walkers, self.process.space.bounds)
            place, clock = population.place.take(rows, axis=0), population.clock.take(rows)
            covariance, drift = self.coefficients.at(place, clock)
            if (faulty := self.propose(population, rows, covariance, drift)) >= 0:
                self.coefficients.refuse(place[faulty], clock[faulty])
            if number < watched:
                watch.see(rows, place, clock, covariance)
            self._follow(population, rows)
            number += 1
        return Moves(
            population.place,
            population.piece,
            population.clock,
            population.weight if "robin" in features else None,
            _probes(population.source, on_wall=False) if "source" in features else None,
            _probes(population.flux, on_wall=True) if "flux" in features else None,
        )

    def _follow(self, population: Population, rows: Ints) -> None:
        process, stopped = self.process, np.empty_like(rows)
        normals = np.ascontiguousarray(process.space.normal)
        for _ in range(MOST_BOUNCES):
            rows = stopped[: self.travel(population, rows, stopped)]
            if not len(rows):
                return
            # The wall's own coefficients, not the walker's: those would cost an order.
            place, clock, wall = (
                population.place.take(rows, axis=0),
                population.clock.take(rows),
                population.wall.take(rows),
            )
            varies = "varying robin" in process.features
            leak = process.leak(place, clock, wall) if varies else process.constant_leak.take(wall)
            if self.may_jump:  # on the wall itself, a comparison may already give the value of the far side
                place += INSIDE * normals[wall]
            covariance = self.coefficients.covariance(place, clock)
            if (faulty := mirror(population, rows, normals, process.has_flux, covariance, leak)) >= 0:
                self.coefficients.refuse(place[faulty], clock[faulty])
        where = format_point(process.frame.to_user(population.place[rows[0]]))
        raise McpdeError(f"a step near {where} met {MOST_BOUNCES:,} walls; widen the crack there, or close it")

    def population_of(self, walkers: Walkers, generator: np.random.Generator) -> Population:
        (count, size), features = walkers.place.shape, self.process.features

        def copied(values: Floats | None) -> Floats:
            return np.empty(0) if values is None else np.array(values, dtype=float, order="C")

        return Population(
            copied(walkers.place),
            copied(walkers.clock),
            np.full(count, np.inf) if walkers.deadline is None else copied(walkers.deadline),
            copied(walkers.reach),
            np.empty((2, count)),
            np.full(count, -1, np.int64),
            np.ones(count),
            np.empty((count, size)),
            np.empty(count, np.int64),
            np.zeros(count),
            np.zeros((count * ("source" in features), PLACE + size)),
            np.zeros((count * ("flux" in features), PLACE + size)),
            np.bool(not self.process.uniform_source),
            new_stream(generator),
        )


def _probes(table: Floats, on_wall: bool) -> Probes:
    piece = table[:, PIECE].astype(np.int64) if on_wall else None
    return Probes(table[:, PLACE:], table[:, CLOCK], table[:, MASS], piece)
