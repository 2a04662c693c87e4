"""Steps beside Robin and flux walls: their laws against series, and whole steps against Dynkin's formula."""

import numpy as np
import pytest
from scipy import integrate, stats

import mcpde
from mcpde.api import pose_problem
from mcpde.compiled import hot
from mcpde.kernels.rectangle import Rectangle
from mcpde.lanes import WIDTH, load, store
from mcpde.laws import half_disc
from mcpde.laws.depth import depth_beyond, depth_quantile
from mcpde.laws.stream import new_stream
from mcpde.plugin import Walkers

LEVEL = 1e-5


@hot
def fill_depths(given, out):
    for i in range(0, len(out), WIDTH):
        store(out, i, depth_quantile(load(given[0], i), load(given[1], i), load(given[2], i), load(given[3], i)))


def share_above(depth, time, end):
    """The chance of having stayed above -depth, by the eigenfunctions of the interval."""

    def density(low):
        k, width = np.arange(1, 200)[:, None] * np.pi, 1 + low
        last = -np.cos(k) * np.sin(k * np.maximum(1 - end, 1e-20) / width)  # from the top, where an exit ends
        return (np.exp(-(k**2) * time / (2 * width**2)) * np.sin(k * low / width) * last).sum(axis=0) / width

    return density(depth) / density(np.ones_like(depth))


def test_depths_in_lanes_invert_the_law_whatever_the_other_lanes_hold():
    generator, count = np.random.default_rng(1), 4000
    wall = generator.random(count) ** 3 * (generator.random(count) < 0.9)
    time, chance = np.exp(generator.uniform(np.log(0.05), np.log(5), count)), generator.random(count)
    end = np.clip(generator.uniform(-1.2, 1.2, count), -1, 1)
    fill_depths(np.array([wall, time, end, chance]), local := np.empty(count))
    assert local[end == -1] == pytest.approx(1 - wall[end == -1], abs=1e-15)
    assert (local >= np.maximum(-end - wall, 0)).all()
    reached, missed = (end > -1) & (local > 0), local == 0
    assert min(reached.sum(), missed.sum()) > count / 10
    assert share_above((wall + local)[reached], time[reached], end[reached]) == pytest.approx(chance[reached], abs=1e-9)
    assert (share_above(wall[missed], time[missed], end[missed]) > chance[missed] - 1e-9).all()


@pytest.mark.parametrize(("wall", "time", "end"), [(0.3, 0.1, 0.0), (0.5, 0.6, 1.0), (0.2, 0.3, 0.8), (0.6, 0.2, -0.5)])
def test_the_quick_test_for_missing_the_wall_loses_no_visit(wall, time, end):
    stream, count = new_stream(np.random.default_rng(2)), 20_000
    misses = sum(depth_beyond(wall, time, end, stream) == 0 for _ in range(count))
    assert stats.binomtest(misses, count, share_above(np.array([wall]), time, end)[0]).pvalue > LEVEL


@pytest.mark.parametrize("height", [0.0, 0.1, 0.66])
def test_the_half_disc_on_a_reflecting_wall(height):
    count, stream = 10_000, new_stream(np.random.default_rng(3))
    ends = np.array([complex(*half_disc.exit_place(height, (i + 0.5) / count)) for i in range(count)])
    for power in range(1, 6):  # the real parts are harmonic, and even across the wall
        assert np.mean(ends**power).real == pytest.approx(((1j * height) ** power).real, abs=1e-6)
    assert half_disc.mean_local_time(height) == pytest.approx(ends.imag.mean() - height, abs=1e-6)  # Tanaka's formula

    def green(x):
        return np.log(abs(1 + 1j * height * x) / abs(x - 1j * height)) / np.pi

    edges = np.linspace(-1, 1, 21)
    masses = np.array([integrate.quad(green, low, low + 0.1)[0] for low in edges[:-1]])
    found = np.histogram([half_disc.wall_point(height, stream) for _ in range(count)], edges)[0]
    assert stats.chisquare(found, count * masses / masses.sum()).pvalue > LEVEL


FLUX, ROBIN, MIRROR = {"neumann": "1 + x"}, {"robin": {"h": 3, "ambient": "1 + x"}}, {"neumann": 0}
KINDS = {
    "flux": (FLUX, {}, None),
    "robin": (ROBIN, {}, None),
    "robin and drift": (ROBIN, {"drift": [1.5, -1]}, None),
    "flux and a deadline": (FLUX, {"initial": 0}, 0.02),
}
# Beside the floor, in its corners with a mirror and with a slanted wall, in a corner of two that push, and inside.
STARTS = [(1, 0.01), (1, 0.15), (0.03, 0.06), (1.9, 0.03), (1.7, 0.5), (0.8, 0.97), (1.45, 0.9), (0.04, 0.97)]


@pytest.mark.parametrize("reach", [np.inf, 0.05])
@pytest.mark.parametrize("kind", KINDS)
def test_a_step_keeps_dynkins_formula(kind, reach):
    """f(start) is the mean of f(end), less the integrals of what the generator and the walls make of f."""
    wall, equation, time = KINDS[kind]
    problem = mcpde.Problem(
        domain={"polygon": [[0, 0], [2, 0], [1.5, 1], [0.5, 1], [0, 1]]},
        equation={"source": "x", **equation},
        boundary=[{"where": "x == 0", **MIRROR}, {"where": "y == 1 and x < 0.5", "dirichlet": 0}, wall],
        query={"points": [1, 0.5], "time": time},
    )
    process, count = pose_problem(problem).process, 60_000
    mirror, drift = process.frame.to_working(np.zeros((1, 2)))[0, 0], process.constant_drift
    wave = 1 / min(reach, 0.2)

    def f(place):
        """Its value, slope and Laplacian. It is even about the mirror, which has no probe."""
        x, y = wave * (place[:, 0] - mirror), 0.8 * wave * place[:, 1] + 1
        value = np.cos(x) * np.sin(y)
        slope = wave * np.column_stack([-np.sin(x) * np.sin(y), 0.8 * np.cos(x) * np.cos(y)])
        return value + 1, slope, -1.64 * wave**2 * value

    kernel, generator = Rectangle(process, None), np.random.default_rng(4)
    for start in process.frame.to_working(np.array(STARTS)):
        place, deadline = np.tile(start, (count, 1)), time and np.full(count, process.horizon)
        walkers = Walkers(place, np.zeros(count), deadline, np.full(count, reach), generator.random(count))
        moves = kernel.step(walkers, generator)
        _, slope, laplacian = f(moves.source.place)
        inside = moves.source.weight * (laplacian / 2 + slope @ drift)
        (value, slope, _), piece = f(moves.flux.place), moves.flux.piece
        pushed = (slope * process.space.normal[piece]).sum(axis=1) - process.constant_leak[piece] * value
        kept = 1 if moves.weight is None else moves.weight
        change = kept * f(moves.place)[0] - inside - moves.flux.weight * pushed
        assert stats.ttest_1samp(change, f(start[None])[0][0]).pvalue > LEVEL
        assert process.space.contains(moves.place[::50]).all()
        assert (process.space.nearest(moves.flux.place[moves.flux.weight > 0][:500]).distance < 1e-12).all()
