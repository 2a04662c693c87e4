"""A scene's nets, each in its colour: from above and, in three dimensions, from the side."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mcpde.arrays import Floats, Ints
from mcpde.geometry.scenes.items import Items
from mcpde.geometry.scenes.media import PERMITTIVITY
from mcpde.geometry.scenes.scene import Scene
from mcpde.plots.canvas import add_legend
from mcpde.problem.posed import Posed
from mcpde.problem.query import MATRICES
from mcpde.runtime.report import Report
from mcpde.storage.table import with_unit

MOST_DRAWN = 200_000  # items; those of the nets in the query come first
MOST_COLOURED = 10
CIRCLE = np.exp(1j * np.linspace(0, 2 * np.pi, 96, endpoint=False)).view(float).reshape(-1, 2)


def draw_nets(axis: Any, posed: Posed, report: Report | None = None) -> None:
    """The nets that the query names have colours, or else the first few. A report adds each one's own capacitance."""
    from matplotlib import colormaps
    from matplotlib.patches import Patch

    scene = posed.region
    assert isinstance(scene, Scene)
    query = posed.problem.query
    names = [name for name in (*(query.rows or ()), *query.matrix, *(query.flux or ())) if name in scene.labels]
    names = list(dict.fromkeys(names or scene.names))[:MOST_COLOURED]
    colours = np.tile([0.72, 0.72, 0.72, 0.8], (len(scene.names), 1))
    colours[coloured := [scene.names.index(name) for name in names]] = colormaps["tab10"](range(len(names)), 0.8)
    shown = np.argsort(~np.isin(scene.net, coloured), kind="stable")[:MOST_DRAWN]
    views = [(axis, [0, 1])]
    if scene.dimension == 3:
        axis.set_axis_off()
        views = [(axis.inset_axes((0, 0.4, 1, 0.6)), [0, 1]), (axis.inset_axes((0, 0, 1, 0.28)), [0, 2])]
    for own, axes in views:
        _draw_view(own, scene, axes, shown, colours)
        unit = f" ({posed.problem.domain.unit})" * bool(query.capacitance)
        own.set(xlabel="x" + unit, ylabel="xyz"[axes[1]] + unit)
    if len(shown) < len(scene.net):
        views[0][0].set_title(f"{len(shown):,} of {len(scene.net):,} pieces", fontsize=10)
    entries = {
        tuple(e.about[key]): e for e in (report.estimates if report else ()) for key in MATRICES if key in e.about
    }
    labels = [f"{n}: {with_unit(report, entries[n, n])}" if report and (n, n) in entries else n for n in names]
    add_legend(views[0][0], [Patch(color=colours[net]) for net in coloured], labels, beside=True)


def _draw_view(axis: Any, scene: Scene, axes: list[int], shown: Ints, colours: Floats) -> None:
    from matplotlib.collections import PolyCollection

    window, rows = scene.bounds[:, axes], scene.media.rows[::-1]
    shades = 0.97 - 0.2 * rows[:, PERMITTIVITY] / rows[:, PERMITTIVITY].max(initial=1.0)
    outlines = _outlines(Items(rows, rows), axes, window)
    if axes[-1] == scene.dimension - 1:  # from above, a layer would only tint the whole picture
        axis.add_collection(PolyCollection(outlines, facecolors=np.outer(shades, [1, 1, 0.85]), edgecolors="0.8"))
    depth = scene.parts.items.bounds[shown, 1, 2] if axes[1] == 1 else -scene.parts.items.bounds[shown, 0, 1]
    shown = shown[np.argsort(depth, kind="stable")]
    own, outlines = colours[scene.net[shown]], _outlines(scene.parts.items.only(shown), axes, window)
    width = 2.0 if len(shown) < 100 else 0.0 if scene.dimension == 3 else 0.5
    axis.add_collection(
        PolyCollection(outlines, facecolors=own, edgecolors=own, linewidths=width, rasterized=len(shown) > 5000)
    )
    for spine, side in zip(("left", "bottom", "right", "top"), scene.box[:, axes].ravel(), strict=True):
        axis.spines[spine].set(linewidth=2.0 if np.isfinite(side) else 0.5, color="k" if np.isfinite(side) else "0.7")
    is_flat = axes[1] == 2 and np.ptp(window[:, 0]) > 10 * np.ptp(window[:, 1])
    axis.set(xlim=window[:, 0], ylim=window[:, 1], aspect="auto" if is_flat else "equal")


def _outlines(items: Items, axes: list[int], window: Floats) -> Sequence[Floats]:
    ends = items.rows[:, :6].reshape(-1, 2, 3)[:, :, axes].clip(*window)
    found = list(ends[:, [[0, 0], [1, 0], [1, 1], [0, 1]], [0, 1]])
    for item, vertices in zip(np.flatnonzero(items.radius < 0), items.vertices[items.radius < 0], strict=True):
        found[item] = vertices[:, axes]
    for item in np.flatnonzero(items.radius > 0):
        found[item] = items.rows[item, axes] + items.radius[item] * CIRCLE
    return found
