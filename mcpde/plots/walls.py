"""Walls. A band along a wall has the colour of its value, and the line on the band tells its kind."""

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mcpde.arrays import Floats
from mcpde.errors import InputError
from mcpde.plots.canvas import add_colour_bar, add_legend, cold_to_hot
from mcpde.plots.outline import draw_edges, draw_interfaces, draw_interior
from mcpde.problem.formula import Formula
from mcpde.storage.sketch import Sketch, SketchedWall

LINE_STYLES = {"absorbing": "-", "robin": (0, (4, 2.5)), "flux": (0, (6, 2, 1, 2)), "oblique": (0, (1, 1.5))}
NO_VALUE = ("#7fbf7b", "#af8dc3", "#a6a6a6", "#5ab4ac", "#a3a847")  # none of these looks hot or cold
REFLECTING = ("0.45", "#1b7837", "#762a83", "#8c6d1f")
BAND_WIDTH = 5.5
SEGMENTS, SHADES = 600, 64  # along a wall whose value varies


class WallValues(NamedTuple):
    edges: Floats
    values: Floats  # one for each edge


def values_along(wall: SketchedWall, time: float) -> WallValues | None:
    """None if the wall has no value, or had a Python function that a stored report does not hold."""
    if wall.value is None or not len(wall.edges):
        return None
    try:
        formula = Formula(wall.label, wall.value, 2, timed=True)
        edges = _subdivided(wall.edges) if formula.axes else wall.edges
        return WallValues(edges, formula.at(edges.mean(axis=1), time, np.full(2, 1e-12 * np.abs(edges).max())))
    except InputError:
        return None


def _subdivided(edges: Floats) -> Floats:
    lengths = np.linalg.norm(edges[:, 1] - edges[:, 0], axis=1)
    counts = np.ceil(lengths * (SEGMENTS / (lengths.sum() or 1))).astype(int)
    owner = np.repeat(np.arange(len(edges)), counts)
    step = np.arange(len(owner)) - np.repeat(np.cumsum(counts) - counts, counts)
    share = ((step[:, None] + [0, 1]) / counts[owner, None])[..., None]
    return np.asarray((1 - share) * edges[owner, :1] + share * edges[owner, 1:])


def colour_scale(*values: Floats) -> Any:
    """From the lowest value to the highest; None if they are all the same, as nothing is then hot or cold."""
    from matplotlib import cm, colors

    joined = np.concatenate([np.empty(0), *values])
    finite = joined[np.isfinite(joined)]
    if not len(finite) or np.ptp(finite) <= 1e-12 * np.abs(finite).max():
        return None
    return cm.ScalarMappable(colors.Normalize(finite.min(), finite.max()), cold_to_hot())


def wall_values(sketch: Sketch) -> list[Floats]:
    return [found.values for wall in sketch.walls if (found := values_along(wall, sketch.time))]


def wall_colours(sketch: Sketch) -> list[Any]:
    """One for each wall: that of its mean value, or else one that stands for no value."""
    along = [values_along(wall, sketch.time) for wall in sketch.walls]
    return _colours(sketch.walls, along, colour_scale(*(found.values for found in along if found)))


def _colours(walls: Sequence[SketchedWall], along: Sequence[WallValues | None], scale: Any) -> list[Any]:
    bands, lines = itertools.cycle(NO_VALUE), itertools.cycle(REFLECTING)
    return [
        scale.to_rgba(found.values.mean()) if found and scale else next(lines if wall.kind == "reflecting" else bands)
        for wall, found in zip(walls, along, strict=True)
    ]


def draw_walls(axis: Any, sketch: Sketch, scale: Any = None) -> None:
    """A caller that gives a `scale` draws its bar. Else the scale is the walls' own, with a bar if any varies."""
    if sketch.is_solid:
        return
    draw_interior(axis, sketch.rings)
    draw_interfaces(axis, sketch.interfaces)
    along, handles = [values_along(wall, sketch.time) for wall in sketch.walls], list[Any]()
    if scale is None:
        scale = colour_scale(*(found.values for found in along if found))
        if scale and any(found and np.ptp(found.values) > 0 for found in along):
            add_colour_bar(axis, scale, f"{sketch.quantity} on the walls")
    for wall, found, colour in zip(sketch.walls, along, _colours(sketch.walls, along, scale), strict=True):
        if wall.kind == "reflecting":
            handles.append(draw_edges(axis, wall.edges, color=colour, linewidth=1.0, zorder=1.8))
            continue
        bands = [draw_edges(axis, wall.edges, color=colour, linewidth=BAND_WIDTH, zorder=1.5)]
        if found and scale and np.ptp(found.values) > 0:
            bands = _draw_shades(axis, found, scale, bands[0])
        line = draw_edges(axis, wall.edges, color="k", linewidth=1.1, linestyle=LINE_STYLES[wall.kind], zorder=1.9)
        handles.append((*bands, line))
    labels = [_label(wall, sketch.quantity) for wall in sketch.walls]
    if len(sketch.sources):
        handles += axis.plot(*sketch.sources.T, "kx", markersize=7, zorder=2.5)
        labels.append("point source")
    add_legend(axis, handles, labels, beside=True)


def _draw_shades(axis: Any, found: WallValues, scale: Any, plain_band: Any) -> list[Any]:
    """The legend gets no band, since no one colour stands for this wall."""
    plain_band.remove()
    shade = np.round(np.asarray(scale.norm(found.values)).clip(0, 1) * SHADES)
    for level in np.unique(shade):
        draw_edges(
            axis, found.edges[shade == level], color=scale.cmap(level / SHADES), linewidth=BAND_WIDTH, zorder=1.5
        )
    return []


def _label(wall: SketchedWall, quantity: str) -> str:
    """It says what the colour stands for, where the entry's own words do not."""
    if quantity == "probability" and wall.value:
        return f"{wall.label} (the target)"
    if quantity == "u" and wall.kind == "robin" and isinstance(wall.value, int | float | str):
        return f"{wall.label}, ambient = {wall.value}"
    return wall.label
