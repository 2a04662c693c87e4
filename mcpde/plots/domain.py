"""Pictures of a domain: its labels, its boundary conditions, its tiles, and estimates at points."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mcpde.arrays import Floats
from mcpde.errors import InputError
from mcpde.geometry.plane.region import Region
from mcpde.geometry.solids.solid import Solid
from mcpde.plots.canvas import MOST_LABELS, SOLID_SIZE, add_colour_bar, add_legend
from mcpde.plots.outline import draw_edges, draw_interior, draw_outline, rings_path
from mcpde.plots.totals import label_totals
from mcpde.plots.walls import colour_scale, draw_walls, wall_values
from mcpde.problem.posed import Posed
from mcpde.rounding import with_error
from mcpde.runtime.report import Estimate
from mcpde.storage.sketch import Sketch

NARROW = 0.1  # of the colour scale: unlabelled points that span less get the scale to themselves


def draw_region(axis: Any, region: Region | Solid) -> None:
    if isinstance(region, Solid):
        from mcpde.plots.solid import draw_solid

        axis.figure.set_size_inches(SOLID_SIZE)
        draw_solid(axis, region)
        return
    draw_interior(axis, region.rings)
    draw_outline(axis, region.rings)
    masks = region.labels.values()
    lines = [draw_edges(axis, region.edges[mask], color=f"C{i}", linewidth=2.5) for i, mask in enumerate(masks)]
    add_legend(axis, lines, list(region.labels), beside=True)


def draw_conditions(axis: Any, posed: Posed) -> None:
    if "scene" in posed.process.features:
        from mcpde.plots.nets import draw_nets

        draw_nets(axis, posed)
        return
    if posed.process.dimension == 3:
        from mcpde.plots.solid import draw_problem

        axis.figure.set_size_inches(SOLID_SIZE)
        draw_problem(axis, posed)
        return
    if not (sketch := Sketch.of(posed)):
        raise InputError(
            f"only domains of 2 or 3 dimensions can be drawn, and this one has {posed.process.dimension}; drop --plot"
        )
    draw_walls(axis, sketch)
    _draw_materials(axis, posed)


def _draw_materials(axis: Any, posed: Posed) -> None:
    """Each in a pale colour, with its name where it is thickest."""
    from matplotlib import colormaps
    from matplotlib.patches import PathPatch

    layout, to_user, entries = posed.process.layout, posed.process.frame.to_user, posed.problem.material
    parts = [part for part in (layout.plane_parts() if layout else ()) if part[0] < len(entries)]
    for number, rings in parts:
        path = rings_path([to_user(ring) for ring in rings])
        axis.add_artist(PathPatch(path, facecolor=colormaps["Set3"](number % 12), edgecolor="none", zorder=0.5))
    for number, entry in enumerate(entries[:MOST_LABELS] if layout else ()):
        assert layout
        places = layout.scatter(np.array([number]), 256, np.random.default_rng(0))
        name = str(entry.name or entry.label or f"material {number + 1}")
        deepest = to_user(places[layout.clearance(places).argmax()])
        axis.text(*deepest, name, ha="center", va="center", fontsize=8, parse_math=False)


def draw_tiles(axis: Any, rectangles: Sequence[Floats], sectors: Sequence[Floats]) -> None:
    """In grey and green, as blue and red stand for the walls' values."""
    from matplotlib.collections import PolyCollection

    for shapes, colour in ((rectangles, "0.4"), (sectors, "seagreen")):
        axis.add_collection(PolyCollection(shapes, facecolor="none", edgecolor=(colour, 0.5), linewidth=0.5))


def draw_estimates(axis: Any, sketch: Sketch, estimates: Sequence[Estimate]) -> None:
    """Points and walls share one scale of colours."""
    everything, estimates = estimates, [estimate for estimate in estimates if set(estimate.about) == {"point"}]
    points = np.array([estimate.about["point"] for estimate in estimates]).reshape(-1, 2)
    values, labelled = np.array([estimate.value for estimate in estimates]), len(estimates) <= MOST_LABELS
    scale, own, extend = colour_scale(values, *wall_values(sketch)), colour_scale(values), "neither"
    if own and not labelled and np.ptp(own.get_clim()) < NARROW * np.ptp(scale.get_clim()):
        below, above = scale.norm.vmin < own.norm.vmin, scale.norm.vmax > own.norm.vmax
        scale, extend = own, "both" if below and above else "min" if below else "max"
    draw_walls(axis, sketch, scale)
    colours = scale.to_rgba(values) if scale else "k"
    axis.scatter(*points.T, s=45 if labelled else 25, color=colours, edgecolor="k", linewidth=0.6, zorder=3)
    if scale:
        add_colour_bar(axis, scale, sketch.quantity + f" at t = {sketch.time:g}" * (sketch.time > 0), extend)
    label_totals(axis, sketch, everything)
    if labelled:
        _label_points(axis, points, [with_error(estimate.value, estimate.stderr) for estimate in estimates])


def _label_points(axis: Any, points: Floats, labels: Sequence[str]) -> None:
    """Each label goes above its point, or to the nearest free row; near a side it leans inward."""
    (left, right), (bottom, top) = axis.get_xlim(), axis.get_ylim()
    points_per_unit = min(350 / (right - left), 290 / (top - bottom))  # about; the layout is not known yet
    places, width = (points - [left, bottom]) * points_per_unit, (right - left) * points_per_unit
    taken = [(x - 4, x + 4, y) for x, y in places]
    for point, (x, y), label in zip(points, places, labels, strict=True):
        half = 2.8 * len(label)
        shift = max(half - x, 0) + min(width - x - half, 0) if width > 2 * half else 0
        low, high = x + shift - half, x + shift + half
        rows = (sign * 13 * row for row in range(1, 2 * MOST_LABELS + 2) for sign in (1, -1))
        rise = next(r for r in rows if all(high < a or b < low or abs(y + r - level) > 12 for a, b, level in taken))
        taken.append((low, high, y + rise))
        axis.annotate(
            label,
            point,
            xytext=(shift, rise),
            textcoords="offset points",
            ha="center",
            va="center",
            fontsize=9,
            bbox={"boxstyle": "round,pad=0.15", "facecolor": "w", "edgecolor": "none", "alpha": 0.7},
            arrowprops={"arrowstyle": "-", "linewidth": 0.5, "shrinkA": 0, "shrinkB": 4} if abs(rise) > 13 else None,
        )
