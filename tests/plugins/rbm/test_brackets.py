import numpy as np
import pytest
from scipy import stats

from mcpde.plugin import new_stream
from mcpde_rbm import RBM, Bracket, skorokhod_map
from mcpde_rbm.accept_reject import _half_width, _leave_cube
from mcpde_rbm.bracket.cuts import _coefficient, cut
from mcpde_rbm.bracket.draws import begin
from mcpde_rbm.bracket.network import IDLE, MINIMA, build_network
from mcpde_rbm.bracket.past import build_past, extend
from mcpde_rbm.bracket.path import has_room, insert, new_path
from mcpde_rbm.bracket.refine import _refine
from mcpde_rbm.bracket.sweep import bounds, sweep
from mcpde_rbm.records import threshold


def random_model(generator, correlated, size=None):
    size = size or generator.integers(1, 5)
    routing = generator.random((size, size)) * (generator.random((size, size)) < 0.6) * (1 - np.eye(size))
    reflection = np.eye(size) - (routing * 0.6 / np.maximum(routing.sum(axis=1, keepdims=True), 0.6)).T
    factor = np.diag(generator.uniform(0.3, 3, size)) + correlated * np.tril(generator.normal(0, 0.5, (size, size)), -1)
    start = generator.exponential(1, size) * (generator.random(size) < 0.5)
    return RBM(-reflection @ generator.uniform(0.2, 2, size), factor @ factor.T, reflection, start)


@pytest.mark.parametrize("time", [0.3, 20, "stationary"])
@pytest.mark.parametrize(
    ("correlated", "certain", "finest", "models"), [(False, False, 12, 60), (True, False, 9, 15), (True, True, 3, 4)]
)
def test_a_bracket_holds_every_later_refinement(time, correlated, certain, finest, models):
    generator = np.random.default_rng(1)
    for _ in range(models):
        bracket = Bracket(random_model(generator, correlated), time, generator, certain)
        floor, ceiling, rounding = bracket.lower, bracket.upper, 1e-13 * (1 + bracket.scales)
        for tolerance in 10.0 ** -np.arange(finest + 1):
            bracket.refine(tolerance)
            assert (bracket.upper - bracket.lower <= tolerance * bracket.scales + 4e-15).all()
            floor, ceiling = np.maximum(floor, bracket.lower), np.minimum(ceiling, bracket.upper)
            assert (floor <= ceiling + rounding).all()


def halved(model, network, times, generator):
    """A path whose intervals are all halved so many times, and the bracket before each."""
    path, brackets = new_path(network, generator, 8192), []
    begin(path, network, build_past(network, False), 2.0)
    for _ in range(times):
        sweep(path, network)
        brackets.append([bounds(path, network, i) for i in range(model.dimension)])
        for k in range(path.book["first"][0], 8192):
            assert has_room(path)
            cut(path, network, np.uint32(insert(path, k)), path.slots[0, k])
    return path, brackets


def in_order(path):
    """The slots of the intervals; and the kind, fall and rise of their cells."""
    slots = path.slots[path.book["side"][0], path.book["first"][0] :]
    return slots, *(part[slots, : len(path.faces)] for part in path.cells[:3])


@pytest.mark.parametrize("correlated", [False, True])
def test_the_end_does_not_depend_on_the_cells_that_are_dropped(correlated):
    generator, dropped = np.random.default_rng(6), []
    for size in [None] * 40 + [5, 8, 9, 10] * 3:
        model = random_model(generator, correlated, size)
        network = build_network(model, 2.0, False, mixed=True)
        path, _ = halved(model, network, 6, generator)
        _, _, falls, rises = in_order(path)
        sweep(path, network)
        path.notes.gap[:] = np.nan  # or the pass would stop at once
        _refine(path, network, np.inf, 0.0)
        _, kinds, kept, _ = in_order(path)
        is_kept, steps = np.isin(falls, kept[kinds != IDLE]), rises - falls
        dropped.append(1 - is_kept.mean())
        free = network.stations["start"] + np.cumsum(np.vstack([0 * steps[0], steps]), axis=0)
        reaches = (generator.random(steps.shape) < 0.5) | (network.enclosure == MINIMA)
        ends = []
        for dips in (reaches | ~is_kept, reaches & is_kept):
            middles = free[:-1] + np.where(dips, -falls, steps / 2)
            knots = np.insert(free, np.arange(1, len(free)), middles, axis=0)
            ends.append(skorokhod_map(np.arange(len(knots)), knots, network.reflection).path[-1])
        assert ends[0] == pytest.approx(ends[1], abs=1e-11)
    assert np.mean(dropped[:40]) > 0.6
    assert np.mean(dropped[40:]) > 0.2


@pytest.mark.parametrize(
    ("correlated", "certain", "mixed"),
    [(False, False, False), (True, False, False), (True, True, False), (True, False, True)],
)
def test_the_sweep_brackets_the_skorokhod_map_of_a_finer_path(correlated, certain, mixed):
    generator = np.random.default_rng(2)
    for size in [None] * 10 + [8, 9]:
        model = random_model(generator, correlated, size)
        network = build_network(model, 2.0, certain, mixed)
        path, brackets = halved(model, network, 6, generator)
        _, _, falls, rises = in_order(path)
        start, steps = network.stations["start"], rises - falls
        free = start + np.cumsum(np.vstack([0 * start, steps]), axis=0)
        if network.enclosure == MINIMA:  # a path through the minima, which the bracket has to allow for
            free = np.insert(free, np.arange(1, len(free)), free[:-1] - falls, axis=0)
        end = skorokhod_map(np.arange(len(free)), free, network.reflection).path[-1]
        lower, upper = np.moveaxis(brackets, 2, 0)
        assert (lower - 1e-12 <= end).all()
        assert (end <= upper + 1e-12).all()


@pytest.mark.parametrize("correlated", [False, True])
def test_stations_in_lanes_get_the_bracket_that_they_get_one_by_one(correlated):
    generator = np.random.default_rng(7)
    for size in [4, 5, 6, 7, 8] * 4:
        network = build_network(model := random_model(generator, correlated, size), 2.0, False, mixed=True)
        path, _ = halved(model, network, 6, generator)
        sweep(path, network)
        _refine(path, network, 0.1, 0.0)  # so that some cells are idle
        found = []
        for in_lanes in (network.in_lanes, False):
            sweep(path, network._replace(in_lanes=in_lanes))
            found.append(np.append(path.low, path.gap))
        assert found[0] == pytest.approx(found[1], abs=1e-11)


@pytest.mark.parametrize("size", [3, 10])
def test_mixed_motions_halve_into_the_increments_of_the_input(size):
    generator = np.random.default_rng(8)
    network = build_network(model := random_model(generator, True, size), 2.0, False, mixed=True)
    steps = [np.subtract(*in_order(halved(model, network, 8, generator)[0])[:1:-1]) for _ in range(12)]
    noise = np.linalg.solve(network.factor, (np.vstack(steps) - network.stations["drift"] / 128).T * 128**0.5)
    assert stats.kstest(noise.ravel(), "norm").pvalue > 1e-4
    assert np.abs(np.cov(noise) - np.eye(size)).max() < 4.5 * (2 / noise.shape[1]) ** 0.5


@pytest.mark.parametrize(("correlated", "certain"), [(False, False), (True, False), (True, True)])
def test_the_past_is_a_plain_brownian_motion_however_it_is_extended(correlated, certain):
    covariance = np.array([[1, -0.5 * correlated], [-0.5 * correlated, 1]])
    network = build_network(RBM([-1, -0.8], covariance, [[1, -0.2], [-0.3, 1]]), np.inf, certain)
    past, path, ends = build_past(network, True), new_path(network, np.random.default_rng(3), 4096), []
    for _ in range(4000):
        begin(path, network, past, 0.0)
        for _ in range(2):
            extend(path, network, past)
        slots, _, falls, rises = (part[::-1] for part in in_order(path))
        recent = np.cumsum(path.spans["length"][slots]) < 10.000001 * past.length
        ends.append((rises - falls)[recent].sum(axis=0))
    noise = (np.array(ends) - 10 * past.length * network.stations["drift"]) / np.sqrt(10 * past.length)
    for column in np.linalg.solve(network.factor, noise.T):
        assert stats.kstest(column, "norm").pvalue > 1e-4


def test_marked_and_unmarked_coefficients_together_are_normal():
    network = build_network(RBM([0, 0], [[1, 0.9], [0.9, 1]], np.eye(2)), 1.0, True)
    generator, level, found = np.random.default_rng(4), 0.01, []  # so low that record-breakers are common
    path = new_path(network, generator, 4)
    for marked in generator.poisson(np.exp(-level), 20_000) > 0:
        _coefficient(path.faces, network, level, bool(marked), path.stream)
        found.append(path.faces["noise"].copy())
    assert (np.array(found) < -threshold(level, 2)).mean() > 0.1
    for column in np.linalg.solve(network.factor, np.transpose(found)):
        assert stats.kstest(column, "norm").pvalue > 1e-4


def test_a_motion_that_leaves_the_cube_and_goes_on_is_still_brownian():
    generator, radius, place, ends, stayed = np.random.default_rng(5), 1.7, np.empty(2), [], 0
    stream = new_stream(generator)
    for _ in range(60_000):
        time = _leave_cube(radius, place, stream)
        stayed += time == 1
        if time < 1:
            ends.append(place + generator.normal(0, np.sqrt(1 - time), 2))
    # Those that stay have the density of images; the rest must make up the normal law.
    images = np.arange(-4, 5)

    def staying(x):
        shifts = 2 * radius * images
        below = stats.norm.cdf(np.clip(x, -radius, radius)[..., None] - shifts) - stats.norm.cdf(-radius - shifts)
        return below @ (-1.0) ** images

    each = staying(np.array(radius))
    assert stats.binomtest(stayed, 60_000, each**2).pvalue > 1e-4
    law = lambda x: (stats.norm.cdf(x) - each * staying(x)) / (1 - each**2)  # noqa: E731
    assert stats.kstest(np.array(ends)[:, 0], law).pvalue > 1e-4
    inside = [_half_width(radius, stream) for _ in range(60_000)] * generator.uniform(-1, 1, 60_000)
    assert stats.kstest(inside, lambda x: staying(x) / each).pvalue > 1e-4
    assert stats.kstest(inside, stats.truncnorm(-radius, radius).cdf).pvalue < 1e-4
