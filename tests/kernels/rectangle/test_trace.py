"""A traced move is a run of single steps, all of which it reports."""

import numpy as np
import pytest
from scipy.stats import ks_2samp

import mcpde
from mcpde.api import pose_problem
from mcpde.kernels.rectangle import Rectangle
from mcpde.plugin import Walkers

L_SHAPE = {"polygon": [[0, 0], [2, 0], [2, 1], [1, 1], [1, 2], [0, 2]]}


@pytest.mark.parametrize(
    ("domain", "wall"),
    [
        (L_SHAPE, {"neumann": 0}),
        (L_SHAPE, {"robin": {"h": 0.2}}),
        ({"box": [[0, 1]] * 3}, {"robin": {"h": 0.2}}),
    ],
)
def test_the_third_visit_has_the_law_of_two_single_steps(domain, wall):
    start, count, generator = [0.6] * (3 if "box" in domain else 2), 4000, np.random.default_rng(1)
    boundary = [{"where": "x == 0", "dirichlet": 0}, wall]
    process = pose_problem(mcpde.Problem(domain=domain, boundary=boundary, query={"points": [start]})).process
    kernel, place = Rectangle(process, None), process.frame.to_working(np.array([start] * count))

    def walkers(place):
        return Walkers(place, np.zeros(len(place)), reach=np.full(len(place), np.inf))

    _, visits = kernel.trace(walkers(place), generator, 5 * count)
    order = np.argsort(visits.walker, kind="stable")
    first = np.flatnonzero(np.r_[True, np.diff(visits.walker[order]) > 0])
    third = order[first[np.bincount(visits.walker) > 2] + 2]
    assert np.array_equal(visits.place[order[first]], place) and len(order) <= 5 * count
    weight = np.ones(count)
    for _ in range(2):
        moves = kernel.step(walkers(place), generator)
        weight = weight if moves.weight is None else weight * moves.weight
        place, weight = moves.place[moves.piece < 0], weight[moves.piece < 0]
    assert abs(len(third) - len(place)) < 4.5 * np.sqrt(count / 2)
    assert ks_2samp(visits.place[third, 0].round(9), place[:, 0].round(9)).pvalue > 1e-5
    assert ks_2samp(visits.weight[third], weight).pvalue > 1e-5
