import itertools

import mpmath as mp
import numpy as np
import pytest
from scipy import stats

from mcpde import InputError
from mcpde.laws import Interval

ENDS = list(itertools.product(("absorbing", "reflecting"), repeat=2))
every_pair = pytest.mark.parametrize("ends", ENDS, ids="-".join)


def transforms(law, s, x, y):
    """Of the density, the distribution function and the two exits: from ½σ²u'' + bu' = su, solved in mpmath."""
    low, high, drift, variance, x, y = map(mp.mpf, (law.low, law.high, law.drift, law.sigma**2, x, y))
    root = mp.sqrt(drift**2 + 2 * variance * s)
    p, q = (root - drift) / variance, (-root - drift) / variance

    def solution(end, kind):
        """The one that meets an end's condition, as a function of the place and the order of the derivative."""
        a, b = (1, -1) if kind == "absorbing" else (q, -p)
        return lambda z, n=0: a * p**n * mp.exp(p * (z - end)) + b * q**n * mp.exp(q * (z - end))

    left, right = solution(low, law.ends[0]), solution(high, law.ends[1])

    def wronskian(z):
        return (left(x, 1) * right(x) - left(x) * right(x, 1)) * mp.exp((p + q) * (z - x))

    density = 2 * left(min(x, y)) * right(max(x, y)) / (variance * wronskian(y))
    exits = [right(x) / right(low) if law.ends[0] == "absorbing" else 0]
    exits.append(left(x) / left(high) if law.ends[1] == "absorbing" else 0)
    step = (left(x) * right(y, 1) if x < y else right(x) * left(y, 1)) / wronskian(y)
    return density, ((x < y) + step - exits[0]) / s, *exits


def reference(law, time, x, y, digits=60):
    """Talbot's contour, with so many digits that its cancellation does no harm."""
    with mp.workdps(digits):
        count, total = digits, np.zeros(7, object)
        radius = 2 * mp.mpf(count) / (5 * time)
        for k in range(count):
            angle = mp.pi * k / count
            cot = mp.cot(angle) if k else 0
            s = radius * angle * (cot + 1j) if k else radius
            weight = mp.exp(s * time) * (1 + 1j * (angle + (angle * cot - 1) * cot) if k else 0.5) * radius / count
            density, below, low, high = transforms(law, s, x, y)
            values = (density, below, low, high, low / s, high / s, (1 - low - high) / s)
            total += [mp.re(weight * value) for value in values]
        return total.astype(float)


def computed(law, time, x, y):
    exits = [function(time, x, side) for function in (law.exit_density, law.exit_probability) for side in (0, 1)]
    return np.array([law.density(time, x, y), law.distribution(time, x, y), *exits, law.survival(time, x)])


@every_pair
@pytest.mark.parametrize("drift", [0, 1e-9, 0.5, -1.999, 2.01, -15])
def test_against_mpmath(ends, drift):
    law = Interval(-0.5, 1.5, ends, drift)
    for time, x, y in [(1e-6, -0.497, -0.499), (0.03, 1.2, 0.9), (0.2, 0.1, 0.1), (1.5, -0.4, 1.4), (40, 0.7, -0.3)]:
        found, truth = computed(law, time, x, y), reference(law, time, x, y)
        assert found[1] == pytest.approx(truth[1], rel=1e-10, abs=1e-14)
        assert np.delete(found, 1) == pytest.approx(np.delete(truth, 1), rel=1e-10, abs=1e-30)


def test_the_escape_from_a_deep_trap():
    law = Interval(0, 1, ("reflecting", "absorbing"), -9, sigma=0.5)
    for time in (0.05, 1, 1e4, 1e29):
        truth = reference(law, time, 0.3, 0.1, digits=130)
        assert np.delete(computed(law, time, 0.3, 0.1), 1) == pytest.approx(np.delete(truth, 1), rel=1e-10, abs=1e-70)
    mean = (np.exp(72) - np.exp(72 * 0.3)) / (72 * 9) - 0.7 / 9
    assert law.mean_exit_time(0.3) == pytest.approx(mean, rel=1e-12)


@pytest.mark.parametrize("drift", [300, 1e6])
def test_a_strong_drift_gives_the_inverse_gaussian_law(drift):
    law, truth = Interval(0, 1, drift=drift), stats.invgauss(2 / drift, scale=0.25)
    times = 0.5 / drift * np.exp(np.linspace(-12, 12, 25) * (2 / drift) ** 0.5)
    assert law.exit_density(times, 0.5, 1) == pytest.approx(truth.pdf(times), rel=1e-10, abs=0)
    assert law.exit_probability(times, 0.5, 1) == pytest.approx(truth.cdf(times), rel=1e-10, abs=0)
    assert law.survival(times, 0.5) == pytest.approx(truth.sf(times), rel=1e-8, abs=0)  # as good as SciPy's


def test_the_very_short_and_the_very_long():
    law = Interval()
    assert law.exit_probability(1e-3, 0) == pytest.approx(4 * stats.norm.sf(1e3**0.5), rel=1e-10, abs=0)
    assert law.density(1e-80, 0.5, 0.5) == pytest.approx(1e40 / np.sqrt(2 * np.pi), rel=1e-12)
    assert law.log_survival(1e4, 0) == pytest.approx(np.log(4 / np.pi) - 1e4 * np.pi**2 / 8, abs=1e-10)
    assert law.survival([0, 0, np.inf], [0, 1, 0]).tolist() == [1, 0, 0]
    assert law.exit_probability(np.inf, [-1, 0.5, 1], 1) == pytest.approx([0, 0.75, 1], abs=1e-14)
    assert law.mean_exit_time([0.5, 1]) == pytest.approx([0.75, 0], abs=1e-14)
    assert Interval(ends=("absorbing", "reflecting"), drift=1000).exit_probability(np.inf, 0) == pytest.approx(1)


@pytest.mark.parametrize("ends", ENDS[:3], ids="-".join)
@pytest.mark.parametrize("drift", [0, 6])
def test_exits_follow_their_law(ends, drift):
    law, wrong = Interval(ends=ends, drift=drift), Interval(ends=ends, drift=drift, sigma=1.05)
    for start, size in ((-0.8, 20_000), (np.linspace(-0.95, 0.95, 300), None)):
        time, side = law.sample_exit(start, size, seed=1)

        def ranks(law, time=time, side=side, start=start):
            low = law.exit_probability(np.where(side, np.inf, time), start, 0)
            return low + side * law.exit_probability(time, start, 1)

        if size:
            time, side = time[:4000], side[:4000]
            assert stats.kstest(ranks(wrong, time * 1.1, side), "uniform").pvalue < 1e-4
        assert stats.kstest(ranks(law, time, side), "uniform").pvalue > 1e-4


@every_pair
@pytest.mark.parametrize(("drift", "time"), [(0, 1e-3), (-3, 0.4), (1, 100)])
def test_places_follow_their_law(ends, drift, time):
    law = Interval(ends=ends, drift=drift)
    place = law.sample_place(time, 0.97, 2000, seed=2)
    chances = law.distribution(time, 0.97, place) / law.survival(time, 0.97)
    assert chances == pytest.approx(np.random.default_rng(2).random(2000), abs=1e-10)


def test_places_given_a_survival_that_underflows():
    """Near the end that the drift pushes to, the survivors have the density z exp(-drift z)."""
    law = Interval(0, 1, drift=-500)
    assert law.survival(50, 0.5) == 0
    assert stats.kstest(law.sample_place(50, 0.5, 3000, seed=3), stats.gamma(2, scale=1 / 500).cdf).pvalue > 1e-4


@pytest.mark.parametrize(
    "call",
    [
        lambda: Interval(1, 0),
        lambda: Interval(ends=("open", "absorbing")),
        lambda: Interval(drift=np.nan),
        lambda: Interval().survival(-1, 0),
        lambda: Interval().survival(1, 2),
        lambda: Interval().exit_density(1, 0, side=2),
        lambda: Interval().sample_place(1, 1),
        lambda: Interval().sample_exit([0, 0.1], size=3),
        lambda: Interval(ends=ENDS[3]).sample_exit(0),
    ],
)
def test_refusals(call):
    with pytest.raises(InputError):
        call()
