"""The weighted times against their Laplace transform, and the radii against Bessel's modes."""

import numpy as np
import pytest
from scipy import special, stats

from mcpde.laws.tilted_ball import ball_law, green_radii, survivor_radii, tilted_times

DIMENSIONS = [1, 2, 3]


def mean_growth(dimension, rate):
    """Of exp(rate × time). It is 1 over the radial solution that is 1 at the centre."""
    return 1 / special.hyp0f1(dimension / 2, -rate / 2)


@pytest.mark.parametrize("dimension", DIMENSIONS)
@pytest.mark.parametrize("tilt", [-60.0, -8.0, 0.0, 0.8, 9.0])
def test_weights_undo_any_tilt(dimension, tilt):
    odds, step = np.linspace(-30, 30, 2**17, retstep=True)
    variates, times, weights = special.expit(odds), *np.empty((2, len(odds)))
    tilted_times(ball_law(dimension), np.full(len(odds), tilt), variates, times, weights)
    for rate in (min(tilt, 0.8), -3.0):
        mean = (weights * np.exp(rate * times)) @ (variates * special.expit(-odds) * step)
        assert mean == pytest.approx(mean_growth(dimension, rate), rel=3e-5)
    if -20 < tilt < 1:
        assert (weights * np.exp(tilt * times) / mean_growth(dimension, tilt))[abs(odds) < 3].std() < 0.02


@pytest.mark.parametrize("dimension", DIMENSIONS)
def test_survivors_lie_as_the_heat_equation_has_it(dimension):
    """By finite volumes on shells. The first mode alone, which is the law at late times, must fail."""
    edges, time = np.linspace(0, 1, 201), 0.25
    volumes, areas = np.diff(edges**dimension) / dimension, edges[1:] ** (dimension - 1) * 100
    flows = np.diag(areas[:-1], 1) + np.diag(areas[:-1], -1) - np.diag(areas + np.r_[0, areas[:-1]])
    flows[-1, -1] -= areas[-1]
    rates, modes = np.linalg.eigh(flows / np.sqrt(np.outer(volumes, volumes)))
    masses = np.r_[0, np.cumsum(np.sqrt(volumes) * (modes @ (np.exp(rates * time) * modes[0])))]

    def p_value(at):
        radii = survivor_radii(dimension, np.full(20_000, at), np.random.default_rng(1))
        return stats.kstest(radii, lambda radius: np.interp(radius, edges, masses / masses[-1])).pvalue

    assert p_value(time) > 1e-4 > p_value(50.0)


@pytest.mark.parametrize("dimension", DIMENSIONS)
@pytest.mark.parametrize("power", [1, 4])
def test_time_is_spent_as_poissons_equation_has_it(dimension, power):
    values = green_radii(dimension, 100_000, np.random.default_rng(2)) ** power / dimension
    assert abs(values.mean() - 2 / ((power + 2) * (power + dimension))) < 4.5 * stats.sem(values)
