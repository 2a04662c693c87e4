import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

from mcpde import InputError
from mcpde_rbm import RBM, LayeredBrownian, StrongRBM, WaveletBrownian
from mcpde_rbm.bridges import stay_probability
from mcpde_rbm.records import TENTS

both = pytest.mark.parametrize("kind", [LayeredBrownian, WaveletBrownian])


def at(times, path):
    return np.column_stack([np.interp(times, path.times, column) for column in path.values.T])


@both
def test_envelopes_and_errors_hold_every_later_refinement(kind):
    path, earlier = kind(20, horizon=3.0, seed=1), []
    for tolerance in (None, None, 2.0, 1.0, None, 0.4):
        path.refine(tolerance)
        assert path.error <= (tolerance or np.inf)
        earlier.append((path.times, path.values, path.lower, path.upper, path.error))
    for times, values, lower, upper, error in earlier:
        assert np.array_equal(at(times, path), values)
        interval = np.searchsorted(times, path.times[:-1], side="right") - 1
        assert (lower[interval] <= path.lower).all()
        assert (path.upper <= upper[interval]).all()
        assert (path.lower <= np.minimum(path.values[:-1], path.values[1:])).all()
        assert (path.upper >= np.maximum(path.values[:-1], path.values[1:])).all()
        straight = np.column_stack([np.interp(path.times, times, column) for column in values.T])
        assert np.abs(straight - path.values).max() <= error


@both
def test_increments_are_independent_normals(kind):
    generator = np.random.default_rng(2)
    paths = [kind(4, 2.0, generator).refine().refine().refine().refine() for _ in range(1200)]
    steps = np.hstack([np.diff(at(np.linspace(0, 2, 17), path), axis=0) for path in paths]) / np.sqrt(2 / 16)
    assert stats.kstest(steps.ravel(), "norm").pvalue > 1e-4
    assert abs(steps.var() - 1) < 4 * np.sqrt(2 / steps.size)
    assert np.abs(np.corrcoef(steps) - np.eye(16)).max() < 4.8 / np.sqrt(steps.shape[1])


def test_layers_close_in_on_the_true_laws_of_the_extremes():
    path = LayeredBrownian(1000, seed=3)
    for _ in range(7):
        path.refine()
    assert np.ptp(path.minima, axis=2).max() <= np.sqrt(1 / 256)
    assert np.ptp(path.maxima, axis=2).max() <= np.sqrt(1 / 256)
    # Given an interval's ends, the chance of passing a layer's edges is known; drawing between them must be uniform.
    starts, ends, generator = path.values[:-1, :, None], path.values[1:, :, None], np.random.default_rng(3)
    for layers in (path.minima, path.maxima):
        chances = np.exp(-2 * 128 * (starts - layers) * (ends - layers))
        mixed = generator.uniform(chances.min(axis=2), chances.max(axis=2))
        assert stats.kstest(mixed.ravel(), "uniform").pvalue > 1e-4


def test_record_breakers_make_up_the_tails(monkeypatch):
    monkeypatch.setattr("mcpde_rbm.strong.wavelets.ROOT_LEVEL", 0.0)  # a quarter of the first coefficients break it
    generator = np.random.default_rng(4)
    points = np.array([at([0.5, 1], WaveletBrownian(seed=generator).refine())[:, 0] for _ in range(2500)])
    assert stats.kstest(2 * points[:, 0] - points[:, 1], "norm").pvalue > 1e-4


def test_the_sum_of_all_tents():
    times = np.r_[np.linspace(0, 1, 100_001), 1 / 3]
    total = sum(2 ** (-depth / 2) * np.abs((times * 2**depth + 0.5) % 1 - 0.5) for depth in range(50))
    assert total.max() == pytest.approx(TENTS, rel=1e-6)


@pytest.mark.parametrize("spread", [0.05, 0.4, 3.0, 20.0])
def test_the_chance_of_staying_agrees_with_eigenfunctions(spread):
    waves = np.pi * np.arange(1, 200)
    killed = 2 * (np.sin(waves * 0.2) * np.sin(waves * 0.7) * np.exp(-(waves**2) * spread / 2)).sum()
    truth = killed / stats.norm.pdf(0.5, scale=np.sqrt(spread))
    assert stay_probability(1.0, 2.0, 1.2, 1.7, spread) == pytest.approx(truth, abs=1e-14)


@both
def test_a_reflected_path_stays_within_its_error_of_every_later_one(kind):
    model = RBM([-1, 0.3], [[1, -0.5], [-0.5, 1]], [[1, -0.3], [-0.6, 1]], [0.2, 0])
    path, earlier = StrongRBM(model, kind(2, seed=5)), []
    for tolerance in (8, 3, 1, 0.3):
        assert path.refine(tolerance).error <= tolerance
        earlier.append((path.times, path.values, path.errors))
    assert path.values.min() == 0
    for times, values, errors in earlier:
        assert (np.abs(at(times, path) - values).max(axis=0) <= errors - path.errors + 1e-12).all()
    for drawable in (path, path.brownian):
        axis = drawable.plot(Figure().add_subplot())
        assert len(axis.lines) == len(axis.collections) == 2


@both
def test_refusals(kind):
    for make, words in (
        (lambda: kind(0), "dimension"),
        (lambda: kind(horizon=np.nan), "horizon"),
        (lambda: kind().refine(0), "positive"),
        (lambda: kind().refine(1e-9), "larger tolerance"),
        (lambda: StrongRBM(RBM([0], [[1]], [[1]]), kind(2)), "sizes disagree"),
    ):
        with pytest.raises(InputError, match=words):
            make()
