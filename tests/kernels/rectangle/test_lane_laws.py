"""The laws that are drawn in lanes, against series and closed forms that share no code with them."""

import numpy as np
import pytest
from scipy import stats

from mcpde.compiled import hot
from mcpde.kernels.rectangle.squares import half_disc_exit
from mcpde.kernels.rectangle.timed_squares import LEAST_LIMIT, free_exits
from mcpde.lanes import WIDTH, load, store
from mcpde.laws.square import exit_time_table
from mcpde.laws.stream import new_stream
from mcpde.laws.survivors import SHORTEST, survivors

LEVEL = 1e-5
ODD = 2 * np.arange(40) + 1


@hot
def fill_survivors(times, variates, out):
    for i in range(0, len(times), WIDTH):
        first, second = survivors(load(times, i), load(variates[0], i), load(variates[1], i))
        store(out[0], i, first)
        store(out[1], i, second)


@hot
def fill_exits(table, limits, variates, scratch, stream, out):
    for i in range(0, len(limits), WIDTH):
        steering = (load(variates[0], i), load(variates[1], i), load(variates[2], i))
        for row, values in enumerate(free_exits(table, load(limits, i), steering, scratch, stream)):
            store(out[row], i, values)


def mass_below(time, place):
    """The chance that Brownian motion from 0 has not left (-1, 1) by `time`, and lies below `place`."""
    sizes = 2 / (np.pi * ODD) * np.exp(-np.outer(time, (ODD * np.pi) ** 2 / 8))
    return (sizes * (np.sin(np.outer(place, ODD) * np.pi / 2) + (-1.0) ** np.arange(len(ODD)))).sum(axis=1)


def share_below(time, place):
    return mass_below(time, place) / mass_below(time, 1)


def exits(limit, variates):
    out, stream = np.empty_like(variates), new_stream(np.random.default_rng(2))
    fill_exits(exit_time_table(), np.full(variates.shape[1], limit), variates, np.empty(2 * WIDTH), stream, out)
    return out


def p_of_uniform(first, second):
    return stats.chisquare(np.histogram2d(first, second, 6, [[0, 1], [0, 1]])[0].ravel()).pvalue


@pytest.mark.parametrize("time", [SHORTEST, 0.1, 0.4, 3.0, 30.0])
def test_survivors_invert_the_law_right_to_its_ends(time):
    variate = np.r_[0, 2.0**-53, 1e-9, 1e-4, np.linspace(0.01, 0.99, 57), 1 - 1e-6, 1 - 2.0**-53, 1]
    variates, times, places = (
        np.array([variate, np.roll(variate, 9)]),
        np.full(len(variate), time),
        np.empty((2, len(variate))),
    )
    fill_survivors(times, variates, places)
    assert (np.abs(places) <= 1).all()
    for place, wanted in zip(places, variates, strict=True):
        assert share_below(times, place) == pytest.approx(wanted, abs=1e-11)


@pytest.mark.parametrize("limit", [LEAST_LIMIT, 0.5, np.inf])
def test_the_joint_law_of_an_exit_before_a_limit(limit):
    variates = np.random.default_rng(1).random((3, 80_000))
    time, u, v = exits(limit, variates)
    left, side = time < limit, (4 * variates[0]).astype(int)
    stays = mass_below(min(limit, 99), 1)[0] ** 2
    assert stats.binomtest(int((~left).sum()), len(time), stays).pvalue > LEVEL
    assert (np.choose(side, [u, v, -u, -v])[left] == 1).all()

    when, along = time[left], np.where(side % 2, u, v)[left]
    rank = (1 - mass_below(when, 1) ** 2) / (1 - stays)
    assert p_of_uniform(rank, share_below(when, along)) > LEVEL
    if not left.all():
        assert p_of_uniform(share_below(limit, u[~left]), share_below(limit, v[~left])) > LEVEL
        assert p_of_uniform(share_below(1.5 * limit, u[~left] * 0.9), share_below(limit, v[~left])) < LEVEL
    if limit > LEAST_LIMIT:  # a place drawn apart from the time has the right law by itself
        assert p_of_uniform(rank, share_below(when, np.roll(along, 1))) < LEVEL


def test_exits_too_early_for_the_series_have_their_own_law():
    variates = np.random.default_rng(3).random((3, 40_000)) * [[0.25], [1e-5], [1]]
    time, _, along = exits(np.inf, variates)
    assert time.max() < SHORTEST
    assert stats.kstest(share_below(time, along), "uniform").pvalue > LEVEL
    assert stats.kstest(share_below(SHORTEST, along), "uniform").pvalue < LEVEL


@pytest.mark.parametrize("height", [0.01, 0.2, 1.2])
def test_the_exit_from_a_half_disc_keeps_the_mean_of_harmonic_functions(height):
    count = 20_000
    ends = np.array([complex(*half_disc_exit(height, 2.0, (i + 0.5) / count)) for i in range(count)])
    assert ((ends.imag == 0) | np.isclose(abs(ends), 2, rtol=1e-12)).all() and (abs(ends) < 2 + 1e-12).all()
    for power in range(1, 7):
        assert np.mean((ends / 2) ** power) == pytest.approx((0.5j * height) ** power, abs=2e-5)
