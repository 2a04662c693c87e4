"""Each walker's nearest item, and the room that the others leave about its foot on that item.

Every loop over a strip is short, so that the processor can work on several of its turns at once.
"""

import math

import numpy as np

from mcpde.arrays import Floats
from mcpde.compiled import hot, inlined, widened
from mcpde.geometry.scenes.items import CONDUCTOR, ENDLESS, LEAKY, RADIUS, ROLE, distance, from_triangle, offset
from mcpde.kernels.open_space import state
from mcpde.kernels.open_space.state import STRIP, Crowd, Near, Stage, length_of, load_vector, place_of, store_vector
from mcpde.lanes import ROW, WIDTH, Lanes, count_of, first_lanes, gather, gather_rows, load, store, to_int32, where
from mcpde.tiling.scene_cells import COUNT, FIRST, HORIZON, Cells

LARGEST = 16.0  # of the room: in radii of a sphere, or in units of the scene and of the walker's height


@hot
def survey(stage: Stage, cells: Cells, crowd: Crowd, start: int, count: int, plan: Floats, near: Near) -> None:
    """Without a grid, all walkers have the same list, and `near` holds it already."""
    longest, stride = widened(cells.leaves[0, COUNT]), widened(0)
    if cells.per_unit:
        _locate(cells, stage.is_plane, crowd, start, count)
        longest, stride = _read_leaves(cells, crowd, start, count, plan, near), widened(1)
        for rank in range(longest):
            _fetch(stage, cells, count, plan, near, rank)
    for lane in range(0, count, WIDTH):
        host, (x, y, z) = load(near.items, stride * lane), place_of(crowd, start + lane)
        nearest = 0.0 * x + 2 * ENDLESS
        for rank in range(near.lengths[lane // WIDTH] if longest > 1 else 0):
            item, row = _listed(near, rank * STRIP + stride * lane)
            # A conductor's face may lie in an interface, and then hides it.
            gap = distance(row, stage.more, item, x, y, z) + row[ROLE] * stage.shell
            nearest, host = min(nearest, gap), where(gap < nearest, item, host)
        store(crowd.item, start + lane, host)
    _find_feet(stage, crowd, start, count, plan, near, longest == 1 and not stride)
    if longest > 1:
        _keep_clear(stage, crowd, start, count, plan, near, stride)


@hot
def _locate(cells: Cells, is_plane: np.bool, crowd: Crowd, start: int, count: int) -> None:
    """Puts each walker's leaf in place of its item."""
    for at in range(start, start + count, WIDTH):
        x = (load(crowd.x, at) - cells.origin[0]) * cells.per_unit
        y = (load(crowd.y, at) - cells.origin[1]) * cells.per_unit
        z = (load(crowd.z, at) - cells.origin[2]) * cells.per_unit
        inside = (min(min(x, y), z) >= 0) & (x < cells.shape[0]) & (y < cells.shape[1]) & (z < cells.shape[2])
        root = (np.floor(x) * cells.shape[1] + np.floor(y)) * cells.shape[2] + np.floor(z)
        node = where(inside, gather(cells.nodes, to_int32(where(inside, root, 0.0))), -1)
        while count_of(node >= 0):
            x, y, z = 2 * (x - np.floor(x)), 2 * (y - np.floor(y)), 2 * (z - np.floor(z))
            child = node + where(x >= 1, 1, 0) + where(y >= 1, 2, 0) + where(z >= 1, 0 if is_plane else 4, 0)
            node = where(node >= 0, gather(cells.nodes, where(node >= 0, child, 0)), node)
        store(crowd.item, at, -1 - node)


@inlined
def _read_leaves(cells: Cells, crowd: Crowd, start: int, count: int, plan: Floats, near: Near) -> int:
    """The horizon is how near an item can be that the leaf does not list. Returns the length of the longest list."""
    core, longest = cells.core, widened(0)
    for lane in range(0, count, WIDTH):
        x, y, z = place_of(crowd, start + lane)
        leaf = gather_rows(cells.leaves, load(crowd.item, start + lane))
        is_outside, listed = leaf[HORIZON] == 0, where(first_lanes(count - lane), leaf[COUNT], 0.0)
        dx = x - where(is_outside, min(max(x, core[0]), core[3]), leaf[0])
        dy = y - where(is_outside, min(max(y, core[1]), core[4]), leaf[1])
        dz = z - where(is_outside, min(max(z, core[2]), core[5]), leaf[2])
        store(plan, state.HORIZON + lane, abs(leaf[HORIZON] - length_of(dx, dy, dz)))
        store(plan, state.FIRST + lane, leaf[FIRST])
        store(plan, state.COUNT + lane, listed)
        own = widened(1)
        while count_of(listed > own):
            own += 1
        near.lengths[lane // WIDTH], longest = own, max(longest, own)
    return longest


@inlined
def _fetch(stage: Stage, cells: Cells, count: int, plan: Floats, near: Near, rank: int) -> None:
    for lane in range(0, count, WIDTH):
        if rank >= near.lengths[lane // WIDTH]:
            continue
        is_listed, at = load(plan, state.COUNT + lane) > rank, rank * STRIP + lane
        item = gather(
            cells.lists, to_int32(where(is_listed, load(plan, state.FIRST + lane) + rank, len(cells.lists) - 1.0))
        )
        row = gather_rows(stage.rows, item)
        store(near.items, at, item)
        for column in range(ROW):
            store(near.rows, ROW * at + column * WIDTH, row[column])


@inlined
def _listed(near: Near, at: int) -> tuple[Lanes, tuple]:
    rows, first = near.rows, ROW * at
    low = load(rows, first), load(rows, first + WIDTH), load(rows, first + 2 * WIDTH)
    high = load(rows, first + 3 * WIDTH), load(rows, first + 4 * WIDTH), load(rows, first + 5 * WIDTH)
    return load(near.items, at), low + high + (load(rows, first + RADIUS * WIDTH), load(rows, first + ROLE * WIDTH))


@inlined
def _rim(stage: Stage, row: tuple, item: Lanes, x: Lanes, y: Lanes, z: Lanes, height: Lanes) -> Lanes:
    """How far the item goes on about the walker's foot, as one plane or sphere."""
    mx, my, mz = min(x - row[0], row[3] - x), min(y - row[1], row[4] - y), min(z - row[2], row[5] - z)
    rim = where(row[RADIUS] > 0, LARGEST * row[RADIUS], max(min(mx, my), min(max(mx, my), mz)))
    if count_of(row[RADIUS] < 0):
        square = from_triangle(row, gather_rows(stage.more, item), x, y, z)[3]
        if stage.is_plane:
            square = min(length_of(x - row[0], y - row[1], z), length_of(x - row[3], y - row[4], z))
            square = square * square
        rim = where(row[RADIUS] < 0, math.sqrt(max(square - height * height, 0.0)), rim)
    return min(rim, LARGEST * (1 + abs(height)))


@inlined
def _rise(row: tuple, more: Floats, item: Lanes, foot: tuple, axis: tuple) -> Lanes:
    """How far an item reaches above the plane through the foot."""
    ax, ay, az = (row[0] - foot[0]) * axis[0], (row[1] - foot[1]) * axis[1], (row[2] - foot[2]) * axis[2]
    bx, by, bz = (row[3] - foot[0]) * axis[0], (row[4] - foot[1]) * axis[1], (row[5] - foot[2]) * axis[2]
    rise = max(ax, bx) + max(ay, by) + max(az, bz) + row[RADIUS]
    if count_of(row[RADIUS] < 0):
        last = gather_rows(more, item)
        third = (last[0] - foot[0]) * axis[0] + (last[1] - foot[1]) * axis[1] + (last[2] - foot[2]) * axis[2]
        rise = where(row[RADIUS] < 0, max(max(ax + ay + az, bx + by + bz), third), rise)
    return rise


@inlined
def _to_mirror(low: float, high: float, foot: Lanes, axis: Lanes, own: tuple) -> Lanes:
    """A ball that stands on a box may cross the mirrors that are at right angles to it."""
    is_box = own[RADIUS] == 0
    behind = is_box & (own[ROLE] == CONDUCTOR)
    gap = min(where(behind & (axis > 0), ENDLESS, foot - low), where(behind & (axis < 0), ENDLESS, high - foot))
    return where(is_box & (axis == 0), ENDLESS, gap)


@inlined
def _find_feet(stage: Stage, crowd: Crowd, start: int, count: int, plan: Floats, near: Near, is_alone: bool) -> None:
    for lane in range(0, count, WIDTH):
        host, (x, y, z) = load(crowd.item, start + lane), place_of(crowd, start + lane)
        own = _listed(near, widened(0))[1] if is_alone else gather_rows(stage.rows, host)
        nx, ny, nz, length = offset(own, stage.more, host, x, y, z)
        height, inverse = length - max(own[RADIUS], 0.0), 1 / max(length, 1e-300)
        nx, ny, nz = where(length > 0, nx * inverse, 1.0), ny * inverse, nz * inverse
        foot = x - height * nx, y - height * ny, z - height * nz
        room = min(_rim(stage, own, host, x, y, z, height), load(plan, state.HORIZON + lane) - abs(height))
        if stage.has_mirrors:
            room = min(room, _to_mirror(stage.low[0], stage.high[0], foot[0], nx, own))
            room = min(room, _to_mirror(stage.low[1], stage.high[1], foot[1], ny, own))
            room = min(room, _to_mirror(stage.low[2], stage.high[2], foot[2], nz, own))
        store(plan, state.ROOM + lane, where(length > 0, room, 0.0))
        store_vector(plan, state.CENTRE + lane, foot)
        store_vector(plan, state.AXIS + lane, (nx, ny, nz))
        store_vector(plan, state.HOST + lane, (height, own[RADIUS], own[ROLE]))


@inlined
def _keep_clear(stage: Stage, crowd: Crowd, start: int, count: int, plan: Floats, near: Near, stride: int) -> None:
    """A flat conductor hides what is behind it, and a flat interface is one with those in its plane."""
    for lane in range(0, count, WIDTH):
        host, room = load(crowd.item, start + lane), load(plan, state.ROOM + lane)
        foot, axis = load_vector(plan, state.CENTRE + lane), load_vector(plan, state.AXIS + lane)
        _, radius, role = load_vector(plan, state.HOST + lane)
        for rank in range(near.lengths[lane // WIDTH]):
            item, row = _listed(near, rank * STRIP + stride * lane)
            is_no_obstacle = item == host
            if stage.has_overlaps:
                rise = _rise(row, stage.more, item, foot, axis)
                depth = (row[3] - row[0]) * axis[0] + (row[4] - row[1]) * axis[1] + (row[5] - row[2]) * axis[2]
                is_level = (abs(rise) + abs(depth) + row[RADIUS] <= stage.tight) & (row[ROLE] >= max(role, LEAKY))
                is_no_obstacle |= (is_level | ((role == CONDUCTOR) & (rise <= stage.shell))) & (radius <= 0)
            gap = distance(row, stage.more, item, foot[0], foot[1], foot[2])
            room = where(is_no_obstacle, room, min(room, gap))
        store(plan, state.ROOM + lane, room)
