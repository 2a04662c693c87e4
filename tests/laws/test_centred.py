"""The compiled samplers against the laws on an interval."""

import numpy as np
import pytest
from scipy import stats

from mcpde.laws import Interval, centred
from mcpde.laws.scores import cube_exits
from mcpde.laws.stream import new_stream


def follows(sampler, distribution):
    stream = new_stream(np.random.default_rng(1))
    draws = np.sort([sampler(stream) for _ in range(40_000)])
    ranks = distribution(draws[999:-1:1000])  # forty bins of equal counts
    return stats.chisquare(np.full(40, 1000), np.diff(ranks, prepend=0, append=1) * 40_000).pvalue > 1e-4


@pytest.mark.parametrize("drift", [0.0, -0.9, 1.1, 200.0])
def test_exit_times(drift):
    def sampler(stream):
        return centred.exit_time(centred.exit_time_table(), drift, stream)

    assert follows(sampler, lambda time: Interval(drift=drift).exit_probability(time, 0))
    assert not follows(sampler, lambda time: Interval(drift=drift).exit_probability(1.05 * time, 0))


@pytest.mark.parametrize(("drift", "time"), [(0.0, 0.14), (0.0, 0.5), (0.8, 0.3), (-0.8, 1.0), (-30.0, 0.05)])
def test_places(drift, time):
    law = Interval(drift=drift)
    assert follows(
        lambda stream: centred.place_at(time, drift, stream),
        lambda place: law.distribution(time, 0, place) / law.survival(time, 0),
    )


@pytest.mark.parametrize(("depth", "limit", "drift"), [(0.3, np.inf, 0.0), (0.05, 0.4, 2.0), (0.9, 0.02, -20.0)])
def test_first_visits(depth, limit, drift):
    law = Interval(-depth, 1, drift=drift)
    assert follows(
        lambda stream: centred.first_visit(depth, limit, drift, stream),
        lambda time: law.exit_probability(time, 0, 0) / law.exit_probability(limit, 0, 0),
    )


@pytest.mark.parametrize("limit", [0.01, 0.45, 0.55, 3.0])
def test_scores_are_slopes_of_the_log_density(limit):
    law, (time, place, score) = Interval(), cube_exits(300, 1, limit, np.random.default_rng(2))

    def log_density(start):
        leaves = np.where(place[:, 0] > 0, law.exit_density(time, start, 1), law.exit_density(time, start, 0))
        return np.log(np.where(time < limit, leaves, law.density(time, start, place[:, 0])))

    assert score[:, 0] == pytest.approx((log_density(1e-5) - log_density(-1e-5)) / 2e-5, abs=1e-7)
