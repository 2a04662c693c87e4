import numpy as np
import pytest
from scipy import stats

import mcpde
from mcpde.api import pose_problem
from mcpde.estimators.coupled import CoupledWalks
from mcpde.kernels.euler import Euler
from mcpde.kernels.frozen.population import Pairs
from mcpde.plugin.kernel import Walkers

# u = 1 + x² solves it.
SLAB = mcpde.Problem(
    domain={"box": [[0, 1]]},
    equation={"diffusivity": "1 + 3*x^2", "absorption": "8*x", "source": "8*x*(1 + x^2) - 2 - 18*x^2"},
    boundary=[{"where": "x == 0", "robin": {"h": 3, "ambient": 1}}, {"dirichlet": 2}],
    query={"points": [[0.3]]},
)


def test_steps_of_any_two_lengths_follow_one_brownian_path():
    query = {"points": [[0, 0, 0]], "time": 1, "expect": "x"}
    tables = {"domain": {"box": [[-9, 9]] * 3}, "boundary": {"kind": "reflecting"}}
    process, count = pose_problem(mcpde.Problem(**tables, equation={"sigma": 1}, query=query)).process, 3000
    strides = np.repeat([0.37, 0.23], count)
    pairs = Pairs(np.roll(np.arange(2 * count), count), strides, np.zeros(2 * count), np.zeros((2 * count, 3)))
    walkers = Walkers(np.zeros((2 * count, 3)), np.zeros(2 * count), np.full(2 * count, process.horizon))
    moves = Euler(process, None).move(walkers, np.random.default_rng(1), 200, pairs)
    longer, shorter = process.frame.to_user(moves.place).reshape(2, -1)
    assert longer == pytest.approx(shorter, abs=1e-6)
    assert stats.kstest(longer, "norm").pvalue > 1e-4 > stats.kstest(1.15 * longer, "norm").pvalue


def test_a_pair_has_the_mean_of_two_walks_apart_and_less_spread():
    posed, generator, count = pose_problem(SLAB), np.random.default_rng(1), 40_000
    start = posed.process.frame.to_working(np.array([[0.3]]))
    job, rows, ones = CoupledWalks(posed, Euler(posed.process, None), start), np.arange(count), np.ones(count)

    def scores(alone, paired, stride):
        walks = (alone, stride * ones[alone]), (paired, stride * ones[paired], ones[paired])
        return job.summed(start.repeat(count, axis=0), 0 * ones, *walks, generator)

    apart, paired = scores(rows, rows[:0], 2) - scores(rows, rows[:0], 4), scores(rows[:0], rows, 2)
    error = np.hypot(apart.std(), paired.std()) / count**0.5
    assert abs(paired.mean() - apart.mean()) < 4 * error < abs(paired.mean()) / 2
    assert paired.std() < 0.7 * apart.std()


def test_short_steps_are_coupled_and_find_the_answer(monkeypatch):
    run, levels = CoupledWalks.run, set()
    monkeypatch.setattr(CoupledWalks, "run", lambda job, *rest: levels.add(len(job.chances)) or run(job, *rest))
    [found] = mcpde.solve(SLAB, options={"coarseness": 0.125}, rtol=0.01, seed=1, threads=1).estimates
    assert max(levels) > 1 and abs(found.value - 1.09) < 4 * found.stderr < 0.05
