"""Fits ever finer splines, each where the walks of the last one went and earned, until few walks will do."""

import math

import numpy as np

from mcpde.arrays import Floats, Ints
from mcpde.estimators.estimator import Declined
from mcpde.estimators.steered.paths import BRIEFEST, Lingering, Solution, Visits
from mcpde.guides.smooth.collocation import fit, pace_of
from mcpde.guides.smooth.envelope import envelope_of
from mcpde.guides.smooth.rough import cells_for, rough_guide
from mcpde.guides.smooth.splines import Grid
from mcpde.guides.smooth.tilted import Tilted
from mcpde.kernels.frozen.stepper import Stepper
from mcpde.problem.posed import Posed
from mcpde.runtime.chunks import check_cancelled

# Cells along an axis of a cube, by dimension: steady, and with a horizon.
CELLS = {1: ((160, 320, 640), (80, 180, 360)), 2: ((36, 64, 100, 140), (24, 36, 54)), 3: ((11, 15, 20), (8, 12))}
LEVELS = {1: (40, 100, 200), 2: (20, 32, 60), 3: (14, 24)}
PILOT, PILOT_STEPS = 256, (1000, 20_000)
# A fine grid has thin cells, whose residual may show in one walk of a thousand. So later pilots grow, up to these.
MOST_WALKS, MOST_VISITS = 4096, 150_000
FEW_WALKS = {1: 10, 2: 200, 3: 200}  # if these would reach the accuracy, the spline is good enough
# A walk's relative deviation from which other methods do as well: for a common value, and for a rare one.
WORTHLESS, WORTHLESS_IF_RARE = 0.7, 6.0
LEAST_WEIGHT, LEAST_SHARE = 1e-5, 0.05  # of a cell that no walk has seen: in the fit, and in placing knots
TIGHT = 0.25  # of the tolerance; a spread below it bounds the bias well enough
GAIN = 1.2  # a finer grid that gains less is the last
PLAUSIBLE = 5.0  # the factor by which a fit may differ from the rough guide
TINY = 0.04  # of the domain's width
LOWEST = -650.0  # a logarithm of the answer


def solution_for(posed: Posed, kernel: Stepper, starts: Floats, rtol: float) -> Solution:
    """It depends on nothing but its arguments. Raises Declined."""
    process, generator = posed.process, np.random.default_rng(0)
    is_timed, size = math.isfinite(process.horizon), process.dimension
    if _has_tiny_wall(posed) or not (rough := rough_guide(posed, starts)):
        raise Declined("the domain has too fine detail")
    guide, shares = rough
    if (logs := guide.log_at(starts, np.zeros(len(starts)))).min() < LOWEST:
        raise Declined("a value is 0, or too small")
    count = PILOT
    best, visits, grid, has_one_sign = None, None, None, _has_one_sign(posed)
    for attempt, cells in enumerate(CELLS[size][is_timed]):
        check_cancelled()
        grid = _grid(posed, kernel, cells_for(cells, shares), grid, visits)
        clocks = _clocks(process.horizon, LEVELS[size][attempt]) if is_timed else np.zeros(1)
        tilted = Tilted(posed.payoff, kernel.coefficients, envelope_of(posed, guide, logs.min(), grid, clocks))
        seen, tried = list[Visits](), np.arange(count) * len(starts) // count
        try:
            solution = Solution(tilted, *fit(tilted, _weights(tilted, grid, visits)))
            scores = solution.scores(kernel, starts[tried], generator, seen, PILOT_STEPS[attempt > 0])
        except np.linalg.LinAlgError:
            continue
        except Lingering:
            if best:
                break
            if attempt:
                raise Declined("the walks are too long") from None
            scores = np.full(len(tried), np.inf)
        if not seen:
            continue
        visits = Visits(*map(np.concatenate, zip(*seen, strict=True)))
        if size > 1 and np.isfinite(scores).all():
            count = int(np.clip(count * MOST_VISITS / len(visits.time), PILOT, MOST_WALKS))
        # The rough guide solves for the data's sizes, so it also measures a value in which signs cancel.
        fitted, scores = (
            own / np.exp(logs[tried])
            for own in (np.prod(solution.at(starts[tried], np.zeros(len(tried))), axis=0), scores)
        )
        found = float(np.sqrt(np.mean((scores - fitted) ** 2)))
        is_plausible = np.abs(fitted).max() < PLAUSIBLE and not (has_one_sign and np.abs(fitted).min() < 1 / PLAUSIBLE)
        was = best.spread if best else math.inf
        if is_plausible and found < min(was, WORTHLESS if tilted.is_flat else WORTHLESS_IF_RARE):
            best = solution._replace(spread=found)
        # Unless it is very good, a first fit is worth doing again where the walks have shown the need.
        if best and (
            best.spread < rtol * (math.sqrt(FEW_WALKS[size]) if attempt else TIGHT)
            or (size > 1 and best.spread > was / GAIN)
        ):
            break
    if best is None:
        raise Declined("no spline fits the solution well")
    return best


def _has_tiny_wall(posed: Posed) -> bool:
    """A condition that holds on less than a few cells is lost on the spline, and on the envelope."""
    space = posed.process.space
    areas = np.bincount(space.condition, space.panels(np.arange(len(space.condition))).areas)
    widths = np.sort(np.ptp(space.bounds, axis=0))[:-1]
    return bool((areas[areas > 0] < np.prod(TINY * widths) * (1 - 1e-9)).any())


def _has_one_sign(posed: Posed) -> bool:
    (place, piece), payoff = posed.process.space.boundary_samples(), posed.payoff
    rates = payoff.inflow(place, posed.spread_clocks(len(place)), piece), payoff.source(posed.interior, posed.clocks)
    data = np.concatenate([posed.end_values, *rates])
    return bool(data.min() >= 0 or data.max() <= 0)


def _clocks(horizon: float, levels: int) -> Floats:
    """Their spans grow like the time that is left at first, and then more slowly."""
    shares = np.r_[0.0, np.geomspace(1e-6, 1, 400)]
    measure = np.log1p(shares / BRIEFEST) + 3 * shares
    return horizon * (1 - np.interp(np.linspace(measure[-1], 0, levels + 1), measure, shares))


def _grid(posed: Posed, kernel: Stepper, counts: Ints, last: Grid | None, visits: Visits | None) -> Grid:
    """At first, cells are equally hard to cross. Later, they share alike in what the walks earned."""
    bounds = posed.process.space.bounds
    extent = np.ptp(bounds, axis=0)
    knots = []
    for axis, count in enumerate(counts.tolist()):
        if last is None or visits is None:
            ticks = np.linspace(bounds[0, axis], bounds[1, axis], 65)
            covariance = kernel.coefficients.covariance(posed.interior, posed.clocks)
            variance = covariance[axis * (len(extent) + 1 if len(covariance) > len(extent) else 1)]
            cell = ticks[1:-1].searchsorted(posed.interior[:, axis])
            slowness = np.bincount(cell, np.broadcast_to(variance**-0.5, len(cell)), 64)
            density = np.maximum(
                slowness / np.maximum(np.bincount(cell, minlength=64), 1), 0.2 * variance.max() ** -0.5
            )
        else:
            ticks = last.knots[axis]
            earned = np.bincount(last.cell_of(visits.place)[axis], np.abs(visits.earned), len(ticks) - 1).astype(float)
            density = (_blurred(earned, len(earned) / 40) + LEAST_SHARE * earned.mean() + 1e-300) ** (1 / 3)
        measure = np.r_[0, np.cumsum(_blurred(density, len(density) / 40))]
        widths = _blurred(np.diff(np.interp(np.linspace(0, measure[-1], count + 1), measure, ticks)), count / 40)
        knots.append(bounds[0, axis] + extent[axis] * np.r_[0, np.cumsum(widths)] / widths.sum())
    return Grid(knots)


def _weights(tilted: Tilted, grid: Grid, visits: Visits | None) -> Floats:
    """For each cell, about how often walks cross it."""
    if visits is None or not visits.time.any():
        return np.ones(grid.cells)
    rows = np.flatnonzero(visits.time)
    rows = rows[:: len(rows) // 50_000 + 1]
    place, crossings = visits.place[rows], np.zeros(grid.cells)
    pace = pace_of(tilted.inside(place, visits.clock[rows]), grid.widths_at(place))
    np.add.at(crossings, grid.cell_of(place), visits.time[rows] * pace)
    crossings = _blurred(crossings, max(grid.cells) / 30)
    return crossings / np.average(crossings, weights=crossings) + LEAST_WEIGHT


def _blurred(table: Floats, cells: float) -> Floats:
    for axis, count in enumerate(table.shape):
        gaps = np.subtract.outer(np.arange(count), np.arange(count))
        bell = np.exp(-((gaps / max(cells, 1.0)) ** 2) / 2)
        table = np.moveaxis(np.tensordot(bell / bell.sum(axis=1, keepdims=True), table, (1, axis)), 0, axis)
    return table
