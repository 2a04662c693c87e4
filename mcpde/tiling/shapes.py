"""A cover's tiles as polygons, for pictures."""

import numpy as np

from mcpde.arrays import Floats
from mcpde.problem.outline import Outline
from mcpde.problem.process import Process
from mcpde.tiling.cover import Cover, build_cover
from mcpde.tiling.tiles import COS, SIDES, SIN

MOST_DRAWN = 300


def cover_to_show(process: Process) -> Cover | None:
    """None for a domain whose tiles are found as the walks go."""
    space = None if process.materials else process.space
    return build_cover(space, process.absorbs, prefer_sectors=True) if isinstance(space, Outline) else None


def rectangles(cover: Cover) -> Floats:
    """Shape (n, 4, 2): enough of the tiles to cover the grid's cells, as all of them would hide each other."""
    cells = np.random.default_rng(0).permutation(np.flatnonzero(cover.cell_tile[: cover.columns * cover.rows] >= 0))
    x = cover.origin_x + (cells % cover.columns + 0.5) / cover.cells_per_unit
    y = cover.origin_y + (cells // cover.columns + 0.5) / cover.cells_per_unit
    chosen, bare = list[Floats](), np.ones(len(cells), bool)
    while bare.any() and len(chosen) < MOST_DRAWN:
        first = np.argmax(bare)
        chosen.append(tile := cover.tiles[cover.cell_tile[cells[first]]])
        u, v = tile[COS] * x + tile[SIN] * y, tile[COS] * y - tile[SIN] * x
        bare &= (np.array([u, v, -u, -v]) > tile[SIDES : SIDES + 4, None]).any(axis=0)
        bare[first] = False
    tiles = np.reshape(chosen, (-1, cover.tiles.shape[1]))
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
