"""The compiled laws against series and closed forms that share no code with them."""

import mpmath
import numpy as np
import pytest
from scipy import special, stats

from mcpde.laws import depth, elementary, square, wedge
from mcpde.laws.quantile_table import quantile
from mcpde.laws.stream import new_stream, uniform

COUNT = 20_000
LEVEL = 1e-5
ODD = 2 * np.arange(400) + 1


@pytest.fixture
def stream():
    return new_stream(np.random.default_rng(1))


def stays(time):
    return mpmath.nsum(
        lambda k: 4 / mpmath.pi * (-1) ** k / (2 * k + 1) * mpmath.exp(-(((2 * k + 1) * mpmath.pi) ** 2) * time / 8),
        [0, 200],
    )


def exit_share_below(along):
    """Of the exits through one side, by separating variables."""
    terms = 4 / (np.pi * ODD[:30]) / np.cosh(ODD[:30] * np.pi / 2)
    return terms @ (np.sin(np.outer(ODD[:30], along) * np.pi / 2) + (-1.0) ** np.arange(30)[:, None])


def test_elementary_functions():
    for x in np.random.default_rng(0).uniform(-7, 7, 300):
        assert elementary.sin_cos(x) == pytest.approx((np.sin(x), np.cos(x)), abs=3e-14)
        assert elementary.exp(40 * x) == pytest.approx(np.exp(40 * x), rel=2e-13, abs=0)
        for small in (x, x / 20, x * 1e-12):
            assert elementary.expm1(small) == pytest.approx(np.expm1(small), rel=2e-13, abs=0)
        assert elementary.log(np.exp(x**3)) == pytest.approx(x**3, abs=2e-13)
        assert elementary.atan2(3 * np.sin(x), 3 * np.cos(x)) == pytest.approx(np.angle(np.exp(1j * x)), abs=3e-14)


def test_exit_place_inverts_the_harmonic_measure():
    shares = np.linspace(1e-6, 1 - 1e-6, 101)
    places = np.array([square.exit_place(share / 4) for share in shares])
    assert (places[:, 0] == 1).all()
    assert exit_share_below(places[:, 1]) == pytest.approx(shares, abs=1e-10)
    assert square.exit_place(0.3 + 0.25) == pytest.approx(np.array(square.exit_place(0.3))[::-1] * [-1, 1])


@pytest.mark.parametrize("chance", [2.0**-52, 1e-9, 0.013, 0.3, 0.5, 0.77, 1 - 2.0**-20, 1 - 2.0**-52])
def test_exit_time_table(chance):
    with mpmath.workdps(40):
        above = stays(mpmath.mpf(quantile(square.exit_time_table(), chance))) ** 2
        assert float(min(above, 1 - above)) == pytest.approx(min(chance, 1 - chance), rel=1e-9, abs=0)


def test_timed_exit_has_the_right_place_and_joint_law(stream):
    table = square.exit_time_table()
    exits = [square.timed_exit(table, np.inf, 0.0, 0.0, uniform(stream), uniform(stream), stream) for _ in range(COUNT)]
    time, u, v, side = np.array(exits).T
    along = np.where(side % 2 == 0, v, u)
    assert stats.kstest(along, exit_share_below).pvalue > LEVEL
    assert stats.kstest(np.arcsin(np.linspace(-1, 1, 20 * COUNT)) * 2 / np.pi, exit_share_below).pvalue < LEVEL
    # cos(3πv/2) cosh(κu) exp(-8t) is a martingale, and vanishes on half of the sides.
    wanted = 2 / np.cosh(np.sqrt(16 + (1.5 * np.pi) ** 2))
    assert stats.ttest_1samp(np.cos(1.5 * np.pi * along) * np.exp(-8 * time), wanted).pvalue > LEVEL
    assert stats.ttest_1samp(np.cos(1.5 * np.pi * along) * np.exp(-8 * np.roll(time, 1)), wanted).pvalue < LEVEL


@pytest.mark.parametrize("time", [0.01, 0.07, 0.09, 2])
def test_survivor(time, stream):
    sizes = np.exp(-((ODD * np.pi) ** 2) * time / 8) / ODD
    places = [square.survivor(time, uniform(stream), stream) for _ in range(COUNT)]
    total = sizes @ (-1.0) ** np.arange(len(ODD))
    assert stats.kstest(places, lambda x: 0.5 + sizes @ np.sin(np.outer(ODD, x) * np.pi / 2) / total / 2).pvalue > LEVEL


def test_green_point_of_the_square(stream):
    u, v = np.array([square.green_point(stream) for _ in range(COUNT)]).T
    # w = (1 - u²)(1 - v²) vanishes on the sides, so w(0) is the Green integral of -Δw / 2.
    assert stats.ttest_1samp(square.MEAN_EXIT_TIME * (2 - u**2 - v**2), 1).pvalue > LEVEL


@pytest.mark.parametrize(("time", "end"), [(0.02, -0.1), (0.5, 0.4), (0.4, 1.0), (3.0, -0.6)])
def test_depth(time, end, stream):
    def density(low):
        k, width = np.arange(1, 200)[:, None] * np.pi, 1 + low
        last = np.sin(k * (min(end, 1 - 1e-7) + low) / width)
        return (np.exp(-(k**2) * time / (2 * width**2)) * np.sin(k * low / width) * last).sum(axis=0) / width

    depths = [depth.depth_beyond(0.0, time, end, stream) for _ in range(COUNT // 4)]
    assert stats.kstest(depths, lambda low: density(low) / density(1.0)).pvalue > LEVEL


@pytest.mark.parametrize("opening", [0.7, 2.5, 1.5 * np.pi, 2 * np.pi])
def test_wedge_after_a_time(opening, stream):
    power = np.pi / opening
    radius, angle = np.array([wedge.after_time(0.6, 0.2 * opening, opening, 0.3, stream) for _ in range(COUNT)]).T
    for mode in (0, 1, 2):
        eigenfunction = special.jv(mode * power, 2 * radius) * np.cos(mode * power * angle)
        wanted = np.exp(-0.6) * special.jv(mode * power, 1.2) * np.cos(mode * 0.2 * np.pi)
        assert stats.ttest_1samp(eigenfunction, wanted).pvalue > LEVEL


def test_folding_the_end_point_alone_would_be_wrong():
    ends = 0.6 * np.exp(0.4j * np.pi) + np.sqrt(0.3) * (np.random.default_rng(1).normal(size=(COUNT, 2)) @ [1, 1j])
    naive = special.jv(0.5, 2 * abs(ends)) * np.cos((np.angle(ends / np.exp(0.4j * np.pi)) + 0.4 * np.pi) / 2)
    assert stats.ttest_1samp(naive, np.exp(-0.6) * special.jv(0.5, 1.2) * np.cos(0.2 * np.pi)).pvalue < LEVEL


def test_green_point_of_a_sector(stream):
    opening, share, start = 4.0, 0.5, 0.6
    power = np.pi / opening
    radius, angle = np.array([wedge.green_point(share, start, opening, stream) for _ in range(COUNT)]).T
    # w = r^p (1 - r²) cos(pθ) has -Δw / 2 = (2p + 2) r^p cos(pθ).
    sampled = (1 - share**2) / 2 * (2 * power + 2) * radius**power * np.cos(power * angle)
    assert stats.ttest_1samp(sampled, share**power * (1 - share**2) * np.cos(power * start)).pvalue > LEVEL


def test_weight_kept_in_a_leaking_sector(stream):
    # (1 + a y)(1 + b x) is harmonic in the quarter plane, and leaks at the rates a and b on its two sides.
    leaks, share, angle = (0.3, 0.15), 0.3, 0.4

    def solution(radius, angle):
        return (1 + leaks[0] * radius * np.sin(angle)) * (1 + leaks[1] * radius * np.cos(angle))

    ends = np.array([wedge.exit_angle(share**2, angle, np.pi / 2, (i + 0.5) / COUNT) for i in range(COUNT)])
    kept = np.array([wedge.kept_weight(share, angle, np.pi / 2, 1.0, end, leaks, stream) for end in ends])
    assert stats.ttest_1samp(kept * solution(1, ends), solution(share, angle)).pvalue > LEVEL
    assert stats.ttest_1samp(solution(1, ends), solution(share, angle)).pvalue < LEVEL
