"""A cover's tiles as polygons, for pictures."""

import numpy as np

from mcpde.arrays import Floats
from mcpde.tiling.cover import Cover
from mcpde.tiling.tiles import COS, SIDES, SIN

MOST_DRAWN = 300


def rectangles(cover: Cover) -> Floats:
    """Shape (n, 4, 2): an even pick of the tiles, which overlap too much to show them all."""
    used = np.unique(cover.cell_tile[cover.cell_tile >= 0])
    tiles = cover.tiles[used[:: -(-len(used) // MOST_DRAWN) or 1]]
    u, v = (
        tiles[:, SIDES + np.array([0, 2, 2, 0])] * [1, -1, -1, 1],
        tiles[:, SIDES + np.array([1, 1, 3, 3])] * [1, 1, -1, -1],
    )
    cos, sin = tiles[:, [COS]], tiles[:, [SIN]]
    return np.stack([cos * u - sin * v, sin * u + cos * v], axis=-1)


def sectors(cover: Cover) -> Floats:
    """Shape (n, vertices, 2)."""
    corners = np.flatnonzero(cover.corners.radius)[: 10 * MOST_DRAWN]
    lines = cover.tree.lines[corners]
    angles = np.arctan2(lines[:, [3]], lines[:, [2]]) + cover.corners.opening[corners, None] * np.linspace(0, 1, 33)
    arcs = cover.corners.radius[corners, None, None] * np.stack([np.cos(angles), np.sin(angles)], axis=-1)
    return lines[:, None, :2] + np.concatenate([np.zeros((len(corners), 1, 2)), arcs], axis=1)
