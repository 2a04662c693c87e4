"""Fields against exact solutions. A field has many points, so single ones are held to 5.5 standard errors."""

import numpy as np
import pytest
import shapely
from scipy.special import erf, erfc, xlogy

import mcpde
from mcpde.estimators.field import insides, sides
from mcpde.estimators.field.replicates import Layout

L_SHAPE = {"polygon": [[0, 0], [2, 0], [2, 1], [1, 1], [1, 2], [0, 2]]}
SQUARE = {"box": [[0, 1], [0, 1]]}
HOLED = {"polygon": [[0, 0], [3, 0], [3, 1.5], [0, 2]], "holes": [[[1, 0.5], [1.6, 0.7], [1.2, 1.2]]]}
SLIT = {"polygon": [[-1, -1], [1, -1], [1, 0], [0, 0], [1, 0], [1, 1], [-1, 1]]}
NUMPY = {name: getattr(np, name) for name in ("exp", "sin", "cos", "sqrt", "cosh")} | {"atan2": np.arctan2}
CORNER = [{"where": "x == 0 or y == 0", "neumann": 0}]
EVERYTHING = {"initial": "x", "source": "x*y - t*y - 1 + 2*(t*x*y + x)", "drift": [1, 0], "absorption": 2}

# Domain, equation, solution, walls that are not Dirichlet, and time.
CASES = {
    "harmonic": (L_SHAPE, {}, "exp(x)*cos(y)", [], None),
    "jump": (L_SHAPE, {}, "atan2(abs(y), x - 0.71)", [], None),
    "slanted": (HOLED, {}, "x*x - y*y", [], None),
    "slit": (SLIT, {}, "sqrt(abs(sqrt(x*x + y*y) - x))", [], None),
    "mirrors": (L_SHAPE, {}, "cosh(x)*cos(y)", CORNER, None),
    "high mirror": (L_SHAPE, {}, "exp(x)*cos(y - 2)", [{"where": "y == 2", "neumann": 0}], None),
    "flux": (SQUARE, {}, "x*y", [{"where": "x == 0", "neumann": "-y"}], None),
    "robin": (SQUARE, {}, "x*y", [{"where": "x == 1", "robin": {"h": 2, "ambient": "1.5*y"}}], None),
    "anisotropic": (L_SHAPE, {"diffusivity": [1, 4]}, "exp(2*x)*cos(y)", [], None),
    "correlated": (SQUARE, {"diffusivity": [[2, 1], [1, 2]]}, "x*x - 2*x*y", [], None),
    "source": (L_SHAPE, {"source": "4*sin(2*y) - 6*x*y"}, "x**3*y + sin(2*y)", [], None),
    "drift": (L_SHAPE, {"drift": [3, 1], "absorption": 4}, "exp(x - y)", [], None),
    "strong drift": (SQUARE, {"drift": [-25, 0], "source": 25}, "x + exp(25*(x - 1))", [], None),
    "absorbed source": (SQUARE, {"absorption": 3, "source": "3*x*y + 1"}, "x*y + 1/3", [], None),
    "heat": (L_SHAPE, {"initial": "cos(x)*cos(y)"}, "exp(-2*t)*cos(x)*cos(y)", CORNER, 0.2),
    "everything": (SQUARE, EVERYTHING, "t*x*y + x", [], 0.3),
}
SLOW = {"robin", "heat", "drift", "strong drift"}


def solve(domain, equation, boundary, query, **settings):
    problem = mcpde.Problem(domain=domain, equation=equation, boundary=boundary, query=query)
    return mcpde.solve(problem, **{"seed": 11, "threads": 1, "max_seconds": 3000} | settings)


def scores(result, truth):
    """The errors in units of their standard errors, where there is one."""
    error = result.values - truth(
        **dict(zip(result.grid, np.meshgrid(*result.grid.values(), indexing="ij"), strict=True))
    )
    assert np.abs(error[result.stderrs == 0]).max(initial=0) < 1e-7
    return error[result.stderrs > 0] / result.stderrs[result.stderrs > 0]


def solve_case(name, size=41, **settings):
    domain, equation, solution, walls, time = CASES[name]
    query = {"grid": [size, size - 3], "time": time}
    settings.setdefault("samples", 32 if name in SLOW else 320)
    result = solve(domain, equation, [*walls, {"dirichlet": solution}], query, **settings)
    return result, scores(result, lambda **at: eval(solution, NUMPY | at | {"t": time}))


@pytest.mark.parametrize("name", CASES)
def test_the_field_is_the_solution(name):
    result, z = solve_case(name)
    assert np.abs(z).max() < 5.5
    assert np.mean(z**2) < 4**2  # the points of a tile err together, so this is much like a single score
    assert np.nanmedian(result.stderrs) < 0.02 * np.nanmax(np.abs(result.values))
    assert result.exact and not result.warnings


def test_a_wrong_exit_law_fails(monkeypatch):
    rates = sides.tile_rates
    monkeypatch.setattr(sides, "tile_rates", lambda *a: (rates(*a)[0] + 0.1, *rates(*a)[1:]))
    assert np.abs(solve_case("harmonic")[1]).max() > 8


def test_a_source_without_its_first_moments_fails(monkeypatch):
    monkeypatch.setattr(insides.InsideSampler, "_mean_stay", lambda _: 0.0)
    assert np.abs(solve_case("source")[1]).max() > 8


@pytest.mark.parametrize("name", ["harmonic", "jump"])
def test_intervals_cover_the_truth_about_95_times_in_100(name):
    z = np.concatenate([solve_case(name, 30, seed=seed, samples=320)[1] for seed in range(10)])
    assert 0.88 < np.mean(np.abs(z) < 2.04) < 0.995


def test_sharing_beats_walking_from_each_point():
    shared, alone = (solve_case("harmonic", 64, sampling=way, samples=64)[0] for way in ("auto", "independent"))
    assert np.nanmean(alone.stderrs**2) > 50 * np.nanmean(shared.stderrs**2)


def test_a_rectangle_needs_no_walks_and_shows_no_bias_at_a_few_parts_in_a_million():
    def torsion(x, y):
        k = np.arange(1, 2000, 2)[:, None, None] * np.pi
        edge = (np.exp(-k * y) + np.exp(k * (y - 1))) / (1 + np.exp(-k))
        return (x * (1 - x) / 2 - (4 / k**3 * np.sin(k * x) * edge).sum(axis=0)) * (y % 1 > 0)

    result = solve(SQUARE, {"source": 1}, {"dirichlet": 0}, {"grid": [33, 33]})
    assert np.abs(scores(result, torsion)).max() < 5.5 and np.nanmax(result.stderrs) < 2e-6 * np.nanmax(result.values)


def test_a_source_may_be_singular_at_a_grid_point():
    tables = ({"box": [[-1, 3]] * 2}, {"source": "-4*log(x*x + y*y) - 8"}, {"dirichlet": "(x*x + y*y)*log(x*x + y*y)"})
    result = solve(*tables, {"grid": [9, 9]}, samples=320)
    assert np.abs(scores(result, lambda y, x: xlogy(x * x + y * y, x * x + y * y))).max() < 5.5


def test_several_times_in_an_insulated_box_with_a_step():
    def truth(time, y, x):
        spread = np.sqrt(4 * time)
        return sum(erf((x - 2 * k + 0.3) / spread) - erf((x - 2 * k - 0.3) / spread) for k in range(-5, 6)) / 2

    result = solve(SQUARE, {"initial": "x < 0.3"}, {"neumann": 0}, {"grid": [24, 9], "time": [0.01, 0.3]})
    assert result.values.shape == (2, 9, 24) and np.abs(scores(result, truth)).max() < 5.5


def test_a_hitting_probability_by_a_deadline():
    boundary = [{"where": "x == 0", "name": "door", "kind": "absorbing"}, {"kind": "reflecting"}]
    result = solve({"box": [[0, 4], [0, 1]]}, {"sigma": 1}, boundary, {"grid": [40, 8], "hit": "door", "time": 0.3})
    assert np.abs(scores(result, lambda y, x: erfc(x / np.sqrt(0.6)))).max() < 5.5
    assert 0 <= np.nanmin(result.intervals) <= np.nanmax(result.intervals) <= 1


def test_the_mean_exit_time_with_no_horizon():
    boundary = [{"where": "x == 0 or x == 1", "kind": "absorbing"}, {"kind": "reflecting"}]
    result = solve(SQUARE, {"sigma": 1}, boundary, {"grid": [20, 12], "expect": "t"})
    assert np.abs(scores(result, lambda y, x: x * (1 - x))).max() < 5.5


def test_points_that_no_walk_told_from_zero_still_have_an_error_bar():
    boundary = [{"where": "x == 0", "name": "door", "kind": "absorbing"}, {"kind": "absorbing"}]
    channel = {"polygon": [[0, 0], [8, 0.01], [8, 1.01], [0, 1]]}
    result = solve(channel, {}, boundary, {"grid": [33, 7], "hit": "door"}, samples=640)
    assert (result.values[1:-1, 24:-1] == 0).all() and (result.intervals[1:-1, 24:-1, 1] > 1e-5).all()
    assert "--sampling guided" in result.notes[-1]


def test_guided_walks_give_each_small_probability_its_relative_accuracy():
    boundary = [{"where": "x == 0", "name": "door", "kind": "absorbing"}, {"kind": "absorbing"}]
    query = {"grid": [3], "slice": {"y": 0.5}, "window": {"x": [3, 7]}, "hit": "door"}
    result = solve({"box": [[0, 12], [0, 1]]}, {}, boundary, query, sampling="guided", rtol=0.05)
    assert np.abs(scores(result, lambda x: 4 / np.pi * np.exp(-np.pi * x))).max() < 4
    assert (result.stderrs < 0.06 * result.values).all()


def test_a_slice_of_a_box_in_four_dimensions():
    query = {"grid": [6, 5], "slice": {"x2": 0.25}}
    result = solve({"box": [[0, 1]] * 4}, {}, {"dirichlet": "x1*x2 + x3*x4"}, query, samples=640)
    assert list(result.grid) == ["x3", "x1"]
    assert np.abs(scores(result, lambda x3, x1: x1 / 4 + x3 / 2)).max() < 4.5


@pytest.mark.parametrize(
    ("equation", "settings"),
    [
        ({"diffusivity": "1 + x", "source": "-2 - 4*x"}, {}),
        ({"source": -2}, {"kernel": "euler"}),
        ({"source": -2}, {"kernel": "euler", "options": {"step": 2e-3}}),
    ],
)
def test_a_kernel_that_is_not_exact_says_so_and_bounds_its_bias(equation, settings):
    result = solve(SQUARE, equation, {"dirichlet": "x*x"}, {"grid": [6, 5]}, atol=0.01, **settings)
    error = np.abs(result.values - result.grid["x"] ** 2)
    bias = result.to_xarray()["bias"].values
    assert not result.exact and bias.max() > 0 and (error <= 4.5 * result.stderrs + bias + 1e-12).all()
    assert "options" in settings or (bias.max() <= 0.01 and not result.warnings)


def test_the_accuracy_is_relative_to_the_largest_value():
    result, _ = solve_case("harmonic", samples=None, rtol=3e-4)
    assert 1.5e-4 < np.nanmax(result.stderrs) / np.nanmax(result.values) <= 3e-4 and not result.warnings


def test_threads_and_a_checkpoint_change_no_bit(tmp_path):
    first = solve_case("source", 24, samples=None, rtol=0.1, sampling="balanced", checkpoint=tmp_path / "run")[0]
    tighter = {"samples": None, "sampling": "balanced", "atol": 0.85 * np.nanmax(first.stderrs)}
    resumed = solve_case("source", 24, **tighter, checkpoint=tmp_path / "run", threads=2)[0]
    assert "resumed" in resumed.notes[-1]
    assert list(resumed.estimates) == list(solve_case("source", 24, **tighter)[0].estimates) != list(first.estimates)


def test_every_tile_lies_in_the_domain_and_no_point_is_served_twice(monkeypatch):
    seen, of = [], Layout.of
    monkeypatch.setattr(Layout, "of", lambda posed, *a, **k: seen.append((posed, of(posed, *a, **k))) or seen[-1][1])
    for domain in (HOLED, SLIT, shapely.Point(1e6, 0).buffer(1).difference(shapely.Point(1e6, 0.3).buffer(0.2))):
        solve(domain, {}, {"dirichlet": 1}, {"grid": [90, 81]}, samples=2)
        posed, layout = seen.pop()
        edges = shapely.multilinestrings(posed.process.space.edges)
        for across, up in (tile.intervals for tile in layout.tiles):
            assert not shapely.box(across.low, up.low, across.high, up.high).buffer(-1e-12).intersects(edges)
        rows = np.concatenate([layout.lone, *(tile.rows for tile in layout.tiles)])
        assert sorted(rows) == list(range(len(layout.places))) and len(layout.lone) < 0.6 * len(rows)
