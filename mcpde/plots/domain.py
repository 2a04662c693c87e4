"""Pictures of a plane domain: its boundary conditions, its tiles, and estimates at points."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mcpde.arrays import Floats
from mcpde.engine.report import Estimate
from mcpde.errors import InputError
from mcpde.geometry.region import Region
from mcpde.plots.canvas import literal
from mcpde.problem.posed import Posed
from mcpde.storage.sketch import Sketch

MOST_LABELS = 12


def _lines(axis: Any, edges: Floats, **style: Any) -> Any:
    points = np.concatenate([edges, np.full((len(edges), 1, 2), np.nan)], axis=1).reshape(-1, 2)
    return axis.plot(*points.T, solid_capstyle="round", **style)[0]


def _legend(axis: Any, lines: list[Any], labels: list[str]) -> None:
    if lines:
        labels = [literal(label) for label in labels[:MOST_LABELS]]
        axis.legend(lines[:MOST_LABELS], labels, loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False)


def rings_path(rings: Sequence[Floats]) -> Any:
    from matplotlib.path import Path

    return Path.make_compound_path(*(Path(np.vstack([ring, ring[:1]]), closed=True) for ring in rings))


def draw_outline(axis: Any, rings: Sequence[Floats], filled: bool = False) -> None:
    from matplotlib.patches import PathPatch

    if filled:
        axis.add_artist(PathPatch(rings_path(rings), facecolor="0.94", edgecolor="none", zorder=0))
    line = np.concatenate([part for ring in rings for part in (ring, ring[:1], [[np.nan, np.nan]])])
    axis.plot(*line.T, color="0.3", linewidth=0.8)
    axis.set(aspect="equal", xlabel="x", ylabel="y")


def draw_region(axis: Any, region: Region) -> None:
    draw_outline(axis, region.rings, filled=True)
    masks = region.labels.values()
    lines = [_lines(axis, region.edges[mask], color=f"C{i}", linewidth=2.5) for i, mask in enumerate(masks)]
    _legend(axis, lines, list(region.labels))


def draw_conditions(axis: Any, posed: Posed) -> None:
    if not (sketch := Sketch.of(posed)):
        raise InputError(
            f"only plane domains can be drawn, and this one has {posed.process.dimension} dimension(s); drop --plot"
        )
    draw_walls(axis, sketch)


def draw_walls(axis: Any, sketch: Sketch) -> None:
    """Absorbing walls are thick, and the others thin."""
    draw_outline(axis, sketch.rings, filled=True)
    lines = [
        _lines(axis, wall.edges, color=f"C{index}", linewidth=3.5 if wall.absorbs else 1.6)
        for index, wall in enumerate(sketch.walls)
    ]
    _legend(axis, lines, [wall.label for wall in sketch.walls])


def draw_tiles(axis: Any, rectangles: Sequence[Floats], sectors: Sequence[Floats]) -> None:
    from matplotlib.collections import PolyCollection

    for shapes, colour in ((rectangles, "steelblue"), (sectors, "darkorange")):
        axis.add_collection(PolyCollection(shapes, facecolor=(colour, 0.05), edgecolor=(colour, 0.6), linewidth=0.5))


def draw_estimates(axis: Any, sketch: Sketch, estimates: Sequence[Estimate]) -> None:
    draw_walls(axis, sketch)
    estimates = [estimate for estimate in estimates if set(estimate.about) == {"point"}]
    points = np.array([estimate.about["point"] for estimate in estimates]).reshape(-1, 2)
    if len(estimates) > MOST_LABELS:
        dots = axis.scatter(*points.T, c=[estimate.value for estimate in estimates], zorder=3)
        axis.figure.colorbar(dots, ax=axis, location="bottom", shrink=0.6)
        return
    axis.plot(*points.T, "ko", markersize=4)
    for point, estimate in zip(points, estimates, strict=True):
        label = f"{estimate.value:.5g} ± {estimate.stderr:.1g}"
        axis.annotate(label, point, xytext=(0, 6), textcoords="offset points", ha="center", fontsize=9)
