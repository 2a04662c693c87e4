"""A picture of the guide to a rare event, of the potential, and of typical paths that succeed."""

import math
from typing import Any

import numpy as np

from mcpde.arrays import Floats
from mcpde.errors import InputError
from mcpde.estimators.guided.walks import GuidedWalks
from mcpde.estimators.retrace import successful_paths
from mcpde.guides import guide_for
from mcpde.guides.guide import Guide
from mcpde.guides.mesh_guide import MeshGuide
from mcpde.plots.canvas import add_colour_bar
from mcpde.plots.replay import Replay, replayed
from mcpde.plots.walls import draw_walls
from mcpde.problem.grid import coordinate_names
from mcpde.problem.posed import Posed
from mcpde.storage.run_report import RunReport

PATHS, CONTOURS = 5, 12
PIXELS = 500


def draw_guide(axis: Any, report: RunReport, replay: Replay | None) -> None:
    """At the start of the clock. In three or more dimensions, the guide's slice through the first point."""
    from matplotlib import colormaps
    from matplotlib.ticker import MaxNLocator

    posed, kernel, starts = replayed(report, replay)
    frame, names, query = posed.process.frame, coordinate_names(starts.shape[1]), posed.problem.query
    if query.expect == "t" and query.time is None:
        raise InputError("show: a mean time has no guide to draw; ask for hit, to see the ways out")
    given = posed.problem.solver.guide
    guide = guide_for(posed, starts, (report.problem or {}).get("solver", {}).get("guide") if given is None else given)
    if guide is None:
        raise InputError("show: no mesh fits this domain, so there is no guide to draw; show convergence")
    is_committor = query.hit is not None and query.time is None and isinstance(guide, MeshGuide)
    label = "log₁₀ of the committor, roughly" if is_committor else "log₁₀ of the guide"
    paths = successful_paths(GuidedWalks(posed, kernel, starts[:1], guide), PATHS, np.random.default_rng(report.seed))
    colours = colormaps["hot"](0.14 * np.arange(PATHS))
    if starts.shape[1] == 1:
        place = np.linspace(posed.process.space.bounds[0], posed.process.space.bounds[1], PIXELS)
        axis.plot(x := frame.to_user(place)[:, 0], _decades(posed, guide, place))
        axis.set(xlabel=names[0], ylabel=label, title="walks that succeed run upward, step by step")
        for path, colour in zip(paths, colours, strict=False):
            shares, across = np.linspace(0, 1, len(path)), axis.get_xaxis_transform()
            axis.plot(frame.to_user(path)[:, 0], shares, color=colour, linewidth=0.4, alpha=0.5, transform=across)
        if (energy := _energy(posed, x[:, None])) is not None:
            (other := axis.twinx()).plot(x, energy, "k--")
            other.set(ylabel="potential, in kT (dashed)")
        return
    if report._sketch:
        draw_walls(axis, report._sketch)
    low, high = posed.region.bounds
    across, up = np.linspace(low[:2], high[:2], PIXELS).T
    points = np.tile(frame.to_user(starts[0]), (PIXELS, PIXELS, 1))
    points[..., 0], points[..., 1] = np.meshgrid(across, up)
    decades = _decades(posed, guide, frame.to_working(points.reshape(PIXELS**2, -1))).reshape(PIXELS, PIXELS)
    at_start = float(guide.log_at(starts[:1], np.zeros(1))[0]) / math.log(10)
    shown = decades[np.isfinite(decades)]
    bottom = max(float(np.quantile(shown, 0.02)), at_start - 3 - abs(at_start) / 4) if len(shown) else None
    extent = (low[0], high[0], low[1], high[1])
    image = axis.imshow(decades, origin="lower", extent=extent, vmin=bottom, cmap="viridis", alpha=0.75, zorder=0.5)
    add_colour_bar(axis, image, label)

    if (energy := _energy(posed, points.reshape(PIXELS**2, -1))) is not None:
        energy = np.where(np.isnan(decades), np.nan, energy.reshape(PIXELS, PIXELS))
        levels = MaxNLocator(CONTOURS).tick_values(*np.nanquantile(energy, [0, 0.8]))
        lines = axis.contour(across, up, energy, levels, colors="w", linewidths=0.6, linestyles="solid", zorder=0.6)
        axis.clabel(lines, levels[::2], fmt="%g kT", fontsize=7)

    for path, colour in zip(paths, colours, strict=False):
        line = frame.to_user(path)[:, :2]
        axis.plot(*line.T, color=colour, linewidth=0.5, alpha=0.75)
        axis.plot(*line[-1], "o", color=colour, markeredgecolor="w", markersize=5, zorder=4)
    axis.plot(*frame.to_user(starts[0])[:2], "k*", markersize=11, markeredgecolor="w", zorder=5)
    axis.set_title("the guide, and walks from the star that succeed", fontsize=10)
    axis.use_sticky_edges = False
    axis.autoscale()
    axis.set(xlabel=names[0], ylabel=names[1], aspect="equal")


def _energy(posed: Posed, points: Floats) -> Floats | None:
    if not (potential := posed.process.advection.potential):
        return None
    times = np.full(len(points), posed.process.units.time(0.0))
    return potential.energy.unchecked(points, times, posed.process.frame.rounding)


def _decades(posed: Posed, guide: Guide, place: Floats) -> Floats:
    inside = posed.process.space.contains(place)
    decades = guide.log_at(place, np.zeros(len(place)), inside) / math.log(10)
    return np.where(inside & (decades > -1e6), decades, np.nan)
