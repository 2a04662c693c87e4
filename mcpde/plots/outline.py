"""The lines that every picture of a plane domain is made of."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mcpde.arrays import Floats


def draw_edges(axis: Any, edges: Floats, **style: Any) -> Any:
    """Edges that follow one another are joined, so that dashes run on along a curve."""
    breaks = np.flatnonzero((edges[1:, 0] != edges[:-1, 1]).any(axis=1)) + 1
    points = np.insert(edges.reshape(-1, 2), 2 * breaks, np.nan, axis=0)
    return axis.plot(*points.T, solid_capstyle="round", **style)[0]


def rings_path(rings: Sequence[Floats]) -> Any:
    from matplotlib.path import Path

    return Path.make_compound_path(*(Path(np.vstack([ring, ring[:1]]), closed=True) for ring in rings))


def draw_interior(axis: Any, rings: Sequence[Floats]) -> None:
    from matplotlib.patches import PathPatch

    axis.add_artist(PathPatch(rings_path(rings), facecolor="0.95", edgecolor="none", zorder=0))
    axis.set(aspect="equal", xlabel="x", ylabel="y")


def draw_interfaces(axis: Any, interfaces: Floats) -> None:
    if len(interfaces):
        draw_edges(axis, interfaces, color="0.2", linewidth=0.6)


def draw_outline(axis: Any, rings: Sequence[Floats]) -> None:
    line = np.concatenate([part for ring in rings for part in (ring, ring[:1], [[np.nan, np.nan]])])
    axis.plot(*line.T, color="0.3", linewidth=0.8)
