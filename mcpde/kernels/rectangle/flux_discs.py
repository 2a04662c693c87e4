"""The probes of a steady step across a half disc that stands on a wall with a flux."""

import math

from mcpde.compiled import hot, inlined, unsigned, widened
from mcpde.kernels.rectangle.batch import Batch, set_probe, takes_probe, takes_source
from mcpde.kernels.rectangle.block import Block
from mcpde.kernels.rectangle.order import Line
from mcpde.kernels.rectangle.sectors import sector_offset
from mcpde.laws import half_disc, wedge
from mcpde.tiling.cover import Cover
from mcpde.tiling.local_tiles import settle_between
from mcpde.tiling.tiles import COS, SIN, gaps_in, mirrored


@hot
def probe_discs(cover: Cover, batch: Batch, line: Line, start: int, count: int, block: Block) -> None:
    """For the first `count` of block.listed, from what `cross_squares` has left in the block."""
    for entry in range(count):
        i = unsigned(block.listed[entry])
        row, x, y = widened(line.rows[unsigned(start + i)]), line.x[unsigned(start + i)], line.y[unsigned(start + i)]
        tile, floor, radius, height = block.tile[i], block.floor[i], block.radius[i], block.height[i]
        if batch.source.size and takes_source(batch, row, (radius * radius - height * height) / 2):
            share, angle = wedge.green_point(height / radius, math.pi / 2, math.pi, batch.stream)
            along, above = sector_offset(share * radius, angle, math.pi)
            probe = _point(cover, tile, floor, x, y, along, above - height)
            set_probe(batch.source, row, *probe, 0.0, 1.0, -1)
        if takes_probe(batch.flux, row, block.mass_u[i], batch.stream):
            probe = _point(
                cover, tile, floor, x, y, radius * half_disc.wall_point(height / radius, batch.stream), -height
            )
            set_probe(batch.flux, row, *probe, 0.0, 1.0, mirrored(cover.walls[tile, floor]))


@inlined
def _point(cover: Cover, tile: int, floor: int, x: float, y: float, along: float, up: float) -> tuple[float, float]:
    """At a shift from the walker, along the tile's side `floor` and away from it, and folded back into the tile."""
    gaps, cos, sin = gaps_in(cover.tiles, tile, x, y), cover.tiles[tile, COS], cover.tiles[tile, SIN]
    up = up if floor & 2 else -up
    u, v = (along, up) if floor & 1 else (up, along)
    u, v = settle_between(u, gaps[2], gaps[0]), settle_between(v, gaps[3], gaps[1])
    return x + (cos * u - sin * v), y + (sin * u + cos * v)
