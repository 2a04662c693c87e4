"""A kernel may plan its steps by the deadline, so a walker must keep it until it gets there."""

from dataclasses import replace

import numpy as np
import pytest

import mcpde
from mcpde.kernels.rectangle import Rectangle
from mcpde.plugin import Kernel, Moves
from mcpde.testing.cases import CASES
from mcpde.testing.trials import Trial


class Halving(Kernel):
    """Euler steps on an interval, which go at most halfway to the deadline until that is very near."""

    name, supports, exact = "halving", frozenset({"boxes", "time"}), False

    def step(self, walkers, generator):
        space, step, left = self.process.space, 4e-3 * self.coarseness, walkers.deadline - walkers.clock
        clock = np.where(left < step / 100, walkers.deadline, walkers.clock + np.minimum(step, left / 2))
        span, old = clock - walkers.clock, walkers.place[:, 0]
        new = old + np.sqrt(span) * generator.standard_normal(len(old))
        wall = np.where(old + new < np.sum(space.bounds), space.bounds[0][0], space.bounds[1][0])
        ends = generator.standard_exponential(len(old)) * span >= 2 * (old - wall) * (new - wall)
        place = np.where(ends, wall, new)[:, None]
        return Moves(place, np.where(ends, space.nearest(place).piece, -1), clock)


def problem(**query):
    query = {"points": [[0.5]], **query}
    return mcpde.Problem(
        domain={"box": [[0, 1]]}, equation={"absorption": "8*x"}, boundary={"dirichlet": 1}, query=query
    )


@pytest.fixture
def kept():
    """Registers a kernel of short steps. Lists, for each walker short of its last deadline, whether it has kept it."""
    found, before = [], {}

    @mcpde.register
    class Noting(Rectangle):
        name, priority, balances = "noting", None, False

        def step(self, walkers, generator):
            for *state, deadline in zip(walkers.place[:, 0], walkers.clock, walkers.deadline, strict=True):
                if state[1] < before.get(tuple(state), 0):
                    found.append(deadline == before[tuple(state)])
            moves = super().step(replace(walkers, reach=np.full(len(walkers.clock), 0.25)), generator)
            before.update(zip(zip(moves.place[:, 0], moves.clock, strict=True), walkers.deadline, strict=True))
            return moves

    mcpde.register(type("Weighted", (Noting,), {"name": "weighted", "weighted": True}))
    return found, Noting


def test_a_kernel_that_plans_by_its_deadline_gets_the_right_value():
    mcpde.register(Halving)
    [found] = mcpde.solve(problem(), kernel="halving", samples=4000, seed=1, options={"coarseness": 1}).estimates
    assert abs(found.value - 0.65207) < 4 * found.stderr < 0.03  # from Airy's functions


@pytest.mark.parametrize(
    ("run", "query", "settings"),
    [
        (mcpde.solve, {}, {}),
        (mcpde.solve, {}, {"kernel": "weighted"}),
        (mcpde.solve, {}, {"sampling": "guided"}),
        (mcpde.solve, {}, {"sampling": "splitting"}),
        (mcpde.solve, {"gradient": True}, {}),
        (mcpde.solve, {"points": None, "grid": [5]}, {}),
        (mcpde.exits, {}, {}),
    ],
)
def test_every_estimator_keeps_deadlines(kept, run, query, settings):
    run(problem(**query), **{"kernel": "noting", "samples": 100, "seed": 1, "threads": 1, **settings})
    assert len(kept[0]) > 100 and all(kept[0])


def test_the_kit_keeps_deadlines(kept):
    trial = Trial.of(next(case for case in CASES if case.name == "deadlines"), "polygon")
    trial.tally(kept[1](trial.process, None), "plain", 100, np.random.default_rng(1))
    assert len(kept[0]) > 100 and all(kept[0])
