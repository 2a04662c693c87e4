"""In a box the coordinates are independent, so the joint law of the exit follows from the laws on an interval."""

import numpy as np
import pytest
from scipy import stats

import mcpde
from mcpde.laws import Interval

ABSORBING, MIXED = ("absorbing", "absorbing"), ("reflecting", "absorbing")
TURN = np.array([[0.8, -0.6], [0.6, 0.8]])
LAWS = [Interval(0, 2, ABSORBING, 1.2), Interval(0, 1.5, MIXED, -0.8), Interval(0, 3, ABSORBING, -6)]
START = np.array([0.6, 0.4, 2.8])


def box(dimension, **query):
    return mcpde.Problem(
        domain={"box": [[law.low, law.high] for law in LAWS[:dimension]]},
        equation={"sigma": 1, "drift": [law.drift for law in LAWS[:dimension]]},
        boundary=[{"where": "y == 0", "kind": "reflecting"}, {"name": "out", "kind": "absorbing"}],
        query={"points": [START[:dimension]], **query},
    )


def turned_rectangle():
    return mcpde.Problem(
        domain={"polygon": np.array([[0, 0], [2, 0], [2, 1.5], [0, 1.5]]) @ TURN.T},
        equation={"sigma": 1, "drift": (TURN @ [1.2, -0.8]).tolist()},
        boundary=[{"where": "0.8*y - 0.6*x == 0", "kind": "reflecting"}, {"kind": "absorbing"}],
        query={"points": [TURN @ START[:2]]},
    )


def joint_p_value(time, place):
    """Rosenblatt's transform makes time, side and place independent uniform numbers. Chi-square tests pairs of them."""
    laws, jitter = list(zip(LAWS, START, place.T, strict=False)), np.random.default_rng(0).random(len(time))
    alive = [law.survival(time, start) for law, start, _ in laws]
    ends = [(axis, side) for axis, (law, _, _) in enumerate(laws) for side in (0, 1) if law.ends[side] == "absorbing"]
    hazard = np.array([LAWS[axis].exit_density(time, START[axis], side) / alive[axis] for axis, side in ends])
    reached = np.array([np.abs(place[:, axis] - side * LAWS[axis].high) < 1e-12 for axis, side in ends])
    assert (reached.sum(axis=0) == 1).all()
    side = ((np.cumsum(hazard, axis=0) - jitter * hazard) * reached).sum(axis=0) / hazard.sum(axis=0)
    along = np.array([law.distribution(time, start, x) / s for (law, start, x), s in zip(laws, alive, strict=True)])
    across = np.array(ends)[reached.argmax(axis=0), 0]
    others = [along[(across + shift) % len(laws), np.arange(len(time))] for shift in range(1, len(laws))]
    numbers = [np.prod(alive, axis=0), side, *others]
    pairs = [(a, b) for index, a in enumerate(numbers) for b in numbers[:index]]
    counts = [np.histogram2d(a, b, 5, [[0, 1], [0, 1]])[0].ravel() for a, b in pairs]
    return len(pairs) * min(stats.chisquare(count).pvalue for count in counts)


@pytest.mark.parametrize("shape", ["polygon", "box"])
def test_the_joint_law_of_time_and_place(shape):
    exits = mcpde.exits(turned_rectangle() if shape == "polygon" else box(3), 5000, seed=1, threads=1)
    place = exits.place @ TURN if shape == "polygon" else exits.place
    assert exits.exact and (exits.weight == 1).all()
    assert joint_p_value(exits.time, place) > 1e-4
    # A sampler that draws the time apart from the place has both marginal laws right.
    assert joint_p_value(np.roll(exits.time, 1)[:2000], place[:2000]) < 1e-4


def test_a_clock_that_runs_fast_is_caught():
    exits = mcpde.exits(box(2), 5000, seed=2, threads=1)
    assert joint_p_value(0.88 * exits.time, exits.place) < 1e-4


@pytest.mark.parametrize(
    "domain",
    [
        {"polygon": [[0, 0], [3, 0], [1.2, 1], [1.5, 2.5], [0, 2]]},
        {"boxes": [[[0, 2], [0, 1], [0, 2]], [[0, 1], [0, 2], [0, 2]]]},
    ],
)
def test_walds_martingales_in_a_domain_that_is_not_convex(domain):
    start = np.full(2 if "polygon" in domain else 3, 0.8)
    problem = mcpde.Problem(domain=domain, equation={"sigma": 1}, boundary={"dirichlet": 0}, query={"points": [start]})
    exits, waves = mcpde.exits(problem, 100_000, seed=3, threads=1), np.array([[1.5, -1, 0], [0, 2, 0], [-1, 0, 1]])

    def largest_error(time):
        used = waves[:, : len(start)]
        values = np.exp((exits.place - start) @ used.T - time[:, None] * (used**2).sum(axis=1) / 2)
        return np.abs((values.mean(axis=0) - 1) / stats.sem(values)).max()

    assert largest_error(exits.time) < 4 < largest_error(np.roll(exits.time, 1))


def test_rows_name_their_start_piece_and_entry():
    exits = mcpde.exits(box(3, points=[START, [2, 1, 1]], time=0.3), 3000, seed=4, threads=1)
    walked, survival = exits.start == 0, np.prod([law.survival(0.3, x) for law, x in zip(LAWS, START, strict=True)])
    assert stats.binomtest(int((~exits.absorbed[walked]).sum()), 3000, survival).pvalue > 1e-4
    assert ((exits.time == 0.3) == ~exits.absorbed).all()
    assert (exits.name == np.where(exits.absorbed, "out", "")).all()
    assert (exits.entry == np.where(exits.absorbed, 1, -1)).all()
    corners, place = exits.pieces[exits.piece[exits.absorbed]], exits.place[exits.absorbed]
    assert ((corners[:, 0] <= place) & (place <= corners[:, 1])).all()
    assert len(exits) == 6000 and (exits.time[~walked] == 0).all() and (exits.place[~walked] == [2, 1, 1]).all()


def test_threads_change_no_bit():
    one, three = (mcpde.exits(box(3), 9000, seed=5, threads=threads) for threads in (1, 3))
    assert (one.time == three.time).all() and (one.place == three.place).all()
    assert len(np.unique(one.time)) == 9000


@pytest.mark.parametrize("domain", [[[0, 1]], [[0, 1], [0, 1]]])
def test_weights_carry_robin_walls_and_absorption(domain):
    """With u'' = u, u'(0) = 2 (u - a) and u(1) = b: a = 1 gives the weight lost at 0, and b = 1 what arrives at 1."""
    boundary = [
        {"name": "film", "where": "x == 0", "robin": {"h": 2}},
        {"name": "end", "where": "x == 1", "dirichlet": 0},
    ]
    boundary += [{"neumann": 0}] * (len(domain) - 1)
    problem = mcpde.Problem(
        domain={"box": domain}, equation={"absorption": 1}, boundary=boundary, query={"points": [[0.3] * len(domain)]}
    )
    exits, scale = mcpde.exits(problem, 30_000, seed=6, threads=1), np.cosh(1) + 2 * np.sinh(1)
    for name, truth in (("film", 2 * np.sinh(0.7)), ("end", np.cosh(0.3) + 2 * np.sinh(0.3))):
        values = exits.weight * (exits.name == name)
        assert abs(values.mean() - truth / scale) < 4 * stats.sem(values) < 0.012


def test_an_approximate_kernel_says_so():
    exits = mcpde.exits(box(3), 100, seed=7, threads=1, kernel="euler")
    assert not exits.exact and "not exact" in exits.warnings[0] and exits.absorbed.all()


@pytest.mark.parametrize(("settings", "message"), [({"rtol": 0.1}, "no setting"), ({"samples": 10**9}, "would hold")])
def test_refusals(settings, message):
    with pytest.raises(mcpde.InputError, match=message):
        mcpde.exits(box(3), **settings)
