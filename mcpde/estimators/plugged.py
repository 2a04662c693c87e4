"""A plugin's estimator as a job. It is handed walks, and what it returns is checked."""

from dataclasses import replace
from typing import ClassVar

import numpy as np

from mcpde.arrays import Floats
from mcpde.errors import McpdeError, described
from mcpde.estimators.estimator import Request, describe_walks
from mcpde.estimators.feynman_kac import held_by
from mcpde.estimators.plain import PlainWalks
from mcpde.plugin.estimator import Estimator, Step, Walks
from mcpde.plugin.guards import checked_samples, take_step
from mcpde.plugin.kernel import Walkers
from mcpde.runtime.chunks import Cancelled, Schedule, check_cancelled
from mcpde.runtime.description import Description
from mcpde.runtime.tally import Tally
from mcpde.schema import check

REPLICATES = 32  # of each size, where the samples of one call depend on each other


class ScoredWalks(Walks):
    def __init__(self, request: Request) -> None:
        self.process, self.kernel, self.payoff = request.posed.process, request.kernel, request.posed.payoff
        self._plain = PlainWalks(request.posed, request.kernel, request.starts[:0])

    def start(self, place: Floats, clock: Floats, generator: np.random.Generator) -> Walkers:
        clock = np.array(clock, float)
        return Walkers(np.array(place, float), clock, self._plain.formula.deadlines(clock, generator))

    def step(self, walkers: Walkers, generator: np.random.Generator) -> Step:
        check_cancelled()
        formula, moves = self._plain.formula, take_step(self.kernel, walkers, generator)
        gain, factor, alive = formula.settle(walkers, moves, generator)
        rows = np.flatnonzero(alive)
        clock = (walkers.clock if moves.clock is None else moves.clock).take(rows)
        onward = Walkers(moves.place[rows], clock, formula.deadlines(clock, generator, held_by(walkers, rows)))
        return Step(np.array(gain), rows, np.ones(len(rows)) if factor is None else factor[rows], onward, moves)

    def scores(self, walkers: Walkers, generator: np.random.Generator) -> Floats:
        if not len(walkers.place):
            return np.zeros(0)
        return np.array(self._plain.finish(walkers.place, walkers.clock, walkers.deadline, generator))


class PluggedWalks(PlainWalks):
    """`offering` makes the class that planning ranks. The job is of this class itself, so that it pickles."""

    kind: ClassVar[type[Estimator]]

    def __init__(self, kind: type[Estimator], request: Request) -> None:
        super().__init__(request.posed, request.kernel, request.starts)
        given = {key: value for key, value in request.settings.options.items() if key in kind.Options.model_fields}
        self.options = check(kind.Options, given, "solver.options")
        self.walks = ScoredWalks(request)
        try:
            self.estimator = kind(self.walks, self.options)
        except McpdeError:
            raise
        except Exception as error:
            raise _fault(kind, f"setting it up raised {described(error)}") from error
        self.method, largest = f"the estimator {kind.name}{request.posed.treatment}", self.estimator.chunk_size
        self.linked = self.balanced = not self.estimator.independent
        if self.linked:
            first = min(256, largest, max((request.settings.samples or 2**31) // REPLICATES, 1))
            self.schedule, self.fewest_samples = Schedule(first, largest, REPLICATES), first * REPLICATES
        else:
            largest = min(self.schedule.largest, largest)
            self.schedule = replace(self.schedule, first=min(self.schedule.first, largest), largest=largest)

    @staticmethod
    def offering(kind: type[Estimator]) -> type["PluggedWalks"]:
        return type(kind.__name__, (PluggedWalks,), {"kind": kind, "name": kind.name, "purpose": kind.purpose})

    @classmethod
    def refusal(cls, request: Request) -> str | None:
        if cls.kind.relies_on_equation and request.kernel.own_process:
            return f"it relies on the equation, and the kernel {request.kernel.name!r} follows a process of its own"
        walks = ScoredWalks(request)
        try:
            return cls.kind.refusal(walks)
        except Exception as error:  # it must not stop the others
            return f"its refusal failed with {described(error)}"

    @classmethod
    def of(cls, request: Request) -> "PluggedWalks":
        return PluggedWalks(cls.kind, request)

    def describe(self) -> Description:
        settings = {"options": self.options, "first": self.schedule.first}
        return describe_walks(self.quantity, self.method, self.kernel, self.starts, **settings)

    def run(self, task: int, count: int, generator: np.random.Generator) -> Tally:
        return replace(super().run(task, count, generator), linked=self.linked)

    def scores(self, place: Floats, clock: Floats, generator: np.random.Generator) -> Floats:
        size = self.estimator.chunk_size
        batches = [(place[at : at + size], clock[at : at + size]) for at in range(0, len(place), size)]
        return np.concatenate([self._drawn(self.walks.start(*batch, generator), generator) for batch in batches])

    def _drawn(self, walkers: Walkers, generator: np.random.Generator) -> Floats:
        kind = type(self.estimator)
        try:
            drawn = self.estimator.draw(walkers, generator)
        except (McpdeError, Cancelled):
            raise
        except Exception as error:
            raise _fault(kind, f"its draw raised {described(error)}") from error
        return checked_samples(kind.name, drawn, len(walkers.place))


def _fault(kind: type[Estimator], what: str) -> McpdeError:
    return McpdeError(f"the estimator {kind.name!r} is at fault: {what}")
