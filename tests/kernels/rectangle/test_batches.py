"""Walkers go through lanes, blocks and a pool. None may be lost there, or be steered by another's leftovers."""

import numpy as np
import pytest
from scipy import stats

import mcpde
from mcpde.api import pose_problem
from mcpde.estimators.plain import PlainWalks
from mcpde.kernels.rectangle import Rectangle
from mcpde.kernels.rectangle.block import BLOCK, own_block
from mcpde.kernels.rectangle.order import POOL
from mcpde.lanes import WIDTH
from mcpde.plugin import Walkers
from shapes import L_SHAPE, SIGMAS

KINDS = {
    "steady": ({"source": 1}, {"neumann": 0}, None),
    "timed": ({"initial": "x", "source": "y"}, {"neumann": 0}, 0.3),
    "pushed": ({"drift": [1, -2]}, {"robin": {"h": 1, "ambient": 2}}, None),
}


def posed_as(kind):
    equation, wall, time = KINDS[kind]
    boundary, query = [{"where": "y == 0 or x == 1", "dirichlet": "x"}, wall], {"points": [0.5, 0.5], "time": time}
    return pose_problem(mcpde.Problem(domain={"polygon": L_SHAPE}, equation=equation, boundary=boundary, query=query))


@pytest.mark.parametrize("balanced", [False, True])
@pytest.mark.parametrize("kind", KINDS)
def test_what_lay_in_memory_changes_no_bit(kind, balanced, monkeypatch):
    posed, empty = posed_as(kind), np.empty
    job = PlainWalks(posed, Rectangle(posed.process, None), posed.interior[:1], balanced)

    def scores(byte):
        def littered(*arguments, **keywords):
            array = empty(*arguments, **keywords)
            array.reshape(-1).view(np.uint8)[:] = byte
            return array

        own_block().base.view(np.uint8)[:] = byte
        monkeypatch.setattr(np, "empty", littered)
        return job.scores(posed.interior[:301].copy(), np.zeros(301), np.random.default_rng(1)).tolist()

    # As floats, these bytes are 0, 32.5, 1e306, -8577 and NaN.
    assert scores(0) == scores(0x40) == scores(0x7F) == scores(0xC0) == scores(0xFF)


@pytest.mark.parametrize("count", [1, WIDTH - 1, WIDTH + 1, BLOCK, BLOCK + 1, POOL + 1, 3 * POOL + 5])
@pytest.mark.parametrize("kind", ["steady", "timed"])
def test_every_walker_ends_on_a_wall_or_at_its_deadline(kind, count):
    process = (posed := posed_as(kind)).process
    walkers = Walkers(np.resize(posed.interior, (count, 2)), np.zeros(count), np.full(count, process.horizon))
    moves = Rectangle(process, None).step(walkers, np.random.default_rng(count))
    ended = moves.piece >= 0
    assert (ended if moves.clock is None else ended | (moves.clock == process.horizon)).all()
    assert (process.space.nearest(moves.place[ended]).distance < 1e-15).all()
    assert process.space.contains(moves.place[~ended]).all() and (moves.source.weight > 0).all()


def test_walkers_that_a_call_has_no_time_for_wait_for_the_next():
    """Between the ends of an insulated strip, u = x. Walls that are not quite parallel make the walks long."""
    domain = {"polygon": [[0, 0], [1, 0], [1, 0.05], [0, 0.05 + 1e-9]]}
    boundary = [{"where": "x == 0 or x == 1", "dirichlet": "x"}, {"neumann": 0}]
    posed = pose_problem(mcpde.Problem(domain=domain, boundary=boundary, query={"points": [0.5, 0.02]}))
    kernel, generator, x = Rectangle(posed.process, None), np.random.default_rng(1), np.linspace(0.2, 0.8, 60_000)
    place, clock = posed.process.frame.to_working(np.column_stack([x, np.full(len(x), 0.02)])), np.zeros(len(x))
    waiting = (kernel.step(Walkers(place, clock), generator).place == place).all(axis=1)
    assert 5000 < waiting.sum() < len(x) - 5000
    errors = PlainWalks(posed, kernel, place[:1]).scores(place, clock, generator) - x
    for part in (errors[waiting], errors[~waiting]):
        assert abs(part.mean()) < SIGMAS * stats.sem(part)


@pytest.mark.parametrize("balanced", [False, True])
@pytest.mark.parametrize(("drift", "time"), [([0, 0], 0.3), ([3, -1], 0.15), ([-12, 9], 0.055)])
def test_walds_martingales_with_drift_and_a_deadline(drift, time, balanced):
    """For standard Brownian motion with drift b, exp(θ·X - (θ·b + |θ|²/2) t) keeps its mean."""
    query = {"points": [0.7, 0.8], "time": time}
    equation = {"sigma": 1, "drift": drift}
    problem = mcpde.Problem(domain={"polygon": L_SHAPE}, equation=equation, boundary={"dirichlet": 0}, query=query)
    process, count = pose_problem(problem).process, 40_000
    start = process.frame.to_working(np.array([query["points"]])).repeat(count, axis=0)
    kernel, generator = Rectangle(process, None), np.random.default_rng(4)
    place, clock, rows = start.copy(), np.zeros(count), np.arange(count)
    while len(rows):
        walkers = Walkers(place[rows], clock[rows], np.full(len(rows), process.horizon), balanced=balanced)
        moves = kernel.step(walkers, generator)
        place[rows], clock[rows] = moves.place, moves.clock
        rows = rows[(moves.piece < 0) & (moves.clock < process.horizon)]
    assert 0.1 < (clock < process.horizon).mean() < 0.9
    waves = np.array([[1.5, -1], [0, 2], [-2, 0]])
    rates = waves @ process.constant_drift + (waves**2).sum(axis=1) / 2

    def largest_error(clock):
        values = np.exp((place - start) @ waves.T - np.outer(clock, rates))
        return np.abs((values.mean(axis=0) - 1) / stats.sem(values)).max()

    assert largest_error(clock) < SIGMAS < largest_error(0.9 * clock)
