"""Where a polygon is narrow: its corridors and its doors, and the corners that lead to them."""

import numpy as np

from mcpde.arrays import Floats, Ints
from mcpde.problem.outline import Outline
from mcpde.tiling.meshes.mesh import SizeHints

CELLS_ACROSS = 11
FACING = -0.76  # walls face each other if the cosine between them, seen from the middle, is below this
DIRECTIONS = 12
FINEST = 1e-8
MOST_CORNERS = 100  # more than this are roughness
MOST_PROBES = 100_000


def necks(space: Outline, coarsest: float) -> SizeHints:
    """The widest disc that touches a point of the boundary tells how far off the facing wall is."""
    largest = coarsest * CELLS_ACROSS / 2
    turns = np.exp(2j * np.pi * (np.arange(DIRECTIONS) + 0.1) / DIRECTIONS)
    fan = np.tile(np.column_stack([turns.real, turns.imag]), (len(space.edges), 1))
    found = [_hints_at(space, np.repeat(space.edges[:, 0], DIRECTIONS, axis=0), fan, largest)[0]]

    ends, piece = space.edges, np.arange(len(space.edges))
    while 0 < len(piece) < MOST_PROBES + len(space.edges):
        middle, length = ends.mean(axis=1), np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1)
        hints, radius, opposite = _hints_at(space, middle, space.normal[piece], largest)
        # A wedge narrows without end, and leads nowhere.
        gaps = np.abs(space.edges[piece, :, None] - space.edges[opposite, None]).sum(axis=3)
        in_tip = (gaps.min(axis=(1, 2)) < FINEST) & (radius < largest / 8)
        halved = (length > np.maximum(radius / 2, FINEST)) & ~(in_tip & (length < largest / 8))
        found.append(hints)
        ends, middle, piece = ends[halved], middle[halved], np.tile(piece[halved], 2)
        ends = np.concatenate([np.stack([ends[:, 0], middle], axis=1), np.stack([middle, ends[:, 1]], axis=1)])
    hints = SizeHints.joined(*found)
    return SizeHints.joined(hints, _round_corners(space, hints, coarsest))


def _round_corners(space: Outline, hints: SizeHints, coarsest: float) -> SizeHints:
    """Paths hug the corners that jut into the domain, and the solution is singular there."""
    from scipy.spatial import KDTree

    following = KDTree(space.edges[:, 0]).query(space.edges[:, 1])[1]
    turn = np.angle((space.tangent[following] @ [1, 1j]) / (space.tangent @ [1, 1j]))
    juts = (turn < -1) | (turn > 3.14)
    corners, finer = space.edges[juts, 1], np.where(np.abs(turn[juts]) > 2.2, 16, 4)  # a slit's tip is the worst
    sizes = np.full(len(corners), coarsest)
    if len(corners) > MOST_CORNERS:
        return SizeHints(corners[:0], sizes[:0])
    if len(hints.size):
        distance, nearest = KDTree(hints.place).query(corners)
        sizes = np.minimum(sizes, hints.size[nearest] + distance / CELLS_ACROSS)
    return SizeHints(corners, np.maximum(sizes / finer, 2 * FINEST))


def _hints_at(space: Outline, point: Floats, direction: Floats, largest: float) -> tuple[SizeHints, Floats, Ints]:
    """Also each disc's radius, which is `largest` if it is in no neck, and the other piece that it touches."""
    radius, contact, opposite = np.full(len(point), largest), point.copy(), np.zeros(len(point), int)
    rows = np.flatnonzero(space.nearest(point + FINEST / 16 * direction).distance > 0.99 * FINEST / 16)
    for _ in range(36):
        if not len(rows):
            break
        nearest = space.nearest(point[rows] + radius[rows, None] * direction[rows])
        cut = nearest.distance < 0.99 * radius[rows]
        rows = rows[cut]
        contact[rows], opposite[rows] = nearest.foot[cut], nearest.piece[cut]
        gap = contact[rows] - point[rows]
        radius[rows] = (gap * gap).sum(axis=1) / np.maximum(2 * (gap * direction[rows]).sum(axis=1), 1e-300)
        rows = rows[radius[rows] > FINEST / 16]
    centre = point + radius[:, None] * direction
    narrow = (((centre - contact) * direction).sum(axis=1) < FACING * radius) & (radius > FINEST / 16)
    narrow[rows] = False
    narrow[narrow] = space.contains(centre[narrow])
    places = np.concatenate([centre[narrow], (centre + 3 * point)[narrow] / 4, (centre + 3 * contact)[narrow] / 4])
    sizes = np.tile(np.maximum(2 * radius[narrow] / CELLS_ACROSS, FINEST), 3)
    return SizeHints(places, sizes), np.where(narrow, radius, largest), opposite
