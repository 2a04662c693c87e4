"""The logarithm of a smooth, positive function that is about as large as the solution, from a rough guide."""

import numpy as np

from mcpde.arrays import Floats
from mcpde.guides.guide import Guide
from mcpde.guides.smooth.splines import Grid, Spline, solve_band
from mcpde.problem.data import may_pay
from mcpde.problem.posed import Posed

FLOOR = 0.5  # of the value at the start; below it, places are all alike
LEVEL = 3.0  # e-folds; a solution that rises no more above the start needs no steering
WALL_LAYER = 0.12  # of the domain's width, within which the fall to an absorbing wall is left to the spline
STEEPEST = 6.0  # times the whole rise, per width of the grid
WAVES = 30  # the envelope is smoothed over this share of the grid,
FEWEST, MOST = 1.3, 2.5  # but over no fewer cells, and in a steady problem over no more


def envelope_of(posed: Posed, guide: Guide, least: float, grid: Grid, clocks: Floats) -> Spline:
    """`least` is the guide's lowest logarithm among the starts."""
    space, place = posed.process.space, grid.centres
    nearest, inside = space.nearest(place), space.contains(place)
    cell = grid.widths_at(place).min(axis=0)
    known = inside | (nearest.distance < 0.7 * grid.widths_at(place).max(axis=0))
    # A place on a wall, or just beyond one, takes the value a little inside.
    depth = np.where(inside, np.maximum(nearest.distance, cell / 2), cell / 2)
    moved = nearest.foot + depth[:, None] * space.normal[nearest.piece]
    place = np.where((depth > nearest.distance * inside)[:, None], moved, place)
    known[known] = space.contains(place[known])
    place, depth, piece = place[known], depth[known], nearest.piece[known]
    logs = np.array([guide.log_at(place, np.full(len(place), clock)) for clock in clocks])
    if logs.max() - least < LEVEL:
        return Spline(grid, clocks, np.full((len(clocks), grid.size), max(logs.max(), least)))

    layer = min(WALL_LAYER * float(np.ptp(space.bounds, axis=0).max()), float(depth.max()))
    is_poor = (posed.process.absorbs & ~may_pay(posed))[piece]
    logs -= np.log(np.sin(np.pi / 2 * np.minimum(depth / layer, 1))) * is_poor
    table = np.full((len(clocks), grid.size), least + np.log(FLOOR))
    table[:, known] = np.logaddexp(logs, table[:, known])
    table = _no_steeper(table.reshape(-1, *grid.shape), STEEPEST * np.ptp(table)).reshape(table.shape)

    band, weights = grid.new_band(), known + 1e-12
    lengths = np.clip(np.array(grid.cells) / WAVES, FEWEST, MOST if len(clocks) == 1 else None)
    grid.add_roughness(band, (lengths**6).tolist(), 3)
    grid.add_roughness(band, (1e-3 * lengths**4).tolist(), 2)
    band[:, 0] += weights
    return Spline(grid, clocks, np.ascontiguousarray(solve_band(band, (table * weights).T).T))


def _no_steeper(table: Floats, rise: float) -> Floats:
    """The least table above it that changes by no more than `rise` across the grid, along any axis but the first."""
    for axis in range(1, table.ndim):
        lines = np.moveaxis(table, axis, -1)
        ramp = np.linspace(0, rise, lines.shape[-1])
        for view in (lines, lines[..., ::-1]):
            view[...] = np.maximum.accumulate(view + ramp, axis=-1) - ramp
    return table
