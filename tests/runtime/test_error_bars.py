"""Tallies, stopping, and whether the reported errors are true."""

import numpy as np
import pytest
from scipy import stats

import mcpde
from mcpde.runtime import stopping
from mcpde.runtime.estimates import student_975
from mcpde.runtime.tally import Tally
from shapes import L_SHAPE


def l_shape(data="x**2", points=((0.5, 0.5),)):
    return mcpde.Problem(domain={"polygon": L_SHAPE}, boundary={"dirichlet": data}, query={"points": points})


@pytest.mark.parametrize("scale", [1, 1e-290, 1e290])
def test_merged_moments(scale):
    samples = np.r_[np.zeros(10), np.random.default_rng(0).lognormal(size=990)]
    tally = Tally.of(samples[:10] * scale)
    for part in np.split(samples[10:], [7, 300]):
        tally.add(Tally.of(part * scale))
    assert tally.mean / scale == pytest.approx([samples.mean()], rel=1e-12)
    assert tally.stderr / scale == pytest.approx([stats.sem(samples)], rel=1e-12)
    assert tally.variance_of_variance == pytest.approx([(stats.kurtosis(samples, fisher=False) - 1) / 1000], rel=1e-10)


def test_replicates_give_the_error_of_dependent_samples():
    chunks = np.random.default_rng(0).normal(size=(20, 1)).repeat(50, axis=1)
    tally = Tally.of(chunks[0], balanced=True)
    for chunk in chunks[1:]:
        tally.add(Tally.of(chunk, balanced=True))
    assert tally.stderr == pytest.approx([stats.sem(chunks[:, 0])])


def test_student_quantile():
    for degrees in (1, 14, 15, 40, 1e9):
        assert student_975(degrees) == pytest.approx(stats.t.ppf(0.975, degrees), rel=1e-4)


@pytest.mark.parametrize("sampling", ["independent", "balanced"])
def test_the_same_bits_on_any_number_of_threads(sampling):
    problem = l_shape(points=[[0.5, 0.5], [1.5, 0.2]])
    one, five, other = (
        mcpde.solve(problem, rtol=2e-3, seed=seed, threads=threads, sampling=sampling).estimates
        for seed, threads in ((3, 1), (3, 5), (4, 1))
    )
    assert one == five != other


@pytest.mark.parametrize(("sampling", "rtol"), [("independent", 2e-2), ("balanced", 2e-3)])
def test_errors_are_as_large_as_reported(sampling, rtol):
    result = mcpde.solve(l_shape(points=[[0.5, 0.5]] * 200), rtol=rtol, seed=1, sampling=sampling, threads=1)
    assert (result.stderrs <= rtol * result.values).all()
    scores = (result.values - 0.51210592) / result.stderrs
    assert abs(scores.mean()) < 4.5 / np.sqrt(200) and abs(scores.std() - 1) < 4.5 / np.sqrt(400)


def test_balanced_walks_beat_independent_ones():
    plain, balanced = (mcpde.solve(l_shape(), samples=300_000, seed=1, sampling=s) for s in ("independent", "auto"))
    assert balanced.stderrs[0] < plain.stderrs[0] / 3
    assert balanced.estimates[0].samples == plain.estimates[0].samples == 300_000


def test_a_loose_tolerance_does_not_stop_on_a_few_samples():
    assert mcpde.solve(l_shape(), atol=10, seed=1, sampling="independent").estimates[0].samples >= 1000


def test_constant_data_are_exact():
    result = mcpde.solve(l_shape(0.1), seed=1)
    assert (result.values[0], result.stderrs[0], result.warnings) == (0.1, 0, ())


def test_an_outcome_never_seen_is_not_reported_as_certain():
    result = mcpde.solve(l_shape("1 + (x == 2)", [[1e-5, 1.9]]), samples=1000, seed=1)
    assert result.values[0] == 1 and result.intervals[0, 1] > 1.002
    assert "same value" in result.warnings[0]


def test_a_value_of_zero_ends_with_a_warning(monkeypatch):
    monkeypatch.setattr(stopping, "SECONDS_FOR_ZERO", 0)
    result = mcpde.solve(l_shape("x - y"), rtol=1e-3, seed=1)
    assert "cannot be told from 0" in result.warnings[0]


def test_limits_are_reported():
    assert "limit of 0.3 s" in mcpde.solve(l_shape(), rtol=1e-12, max_seconds=0.3, seed=1).warnings[0]
    assert "ran out" in mcpde.solve(l_shape(), rtol=1e-6, samples=5000, seed=1).warnings[0]
