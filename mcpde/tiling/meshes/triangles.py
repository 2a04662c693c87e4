"""A graded triangulation of a polygon: the centres of a quadtree, and the boundary cut to match."""

from collections import deque

import numpy as np
import shapely

from mcpde.arrays import Floats, Ints
from mcpde.geometry.plane.layout import PlaneLayout
from mcpde.problem.outline import Outline
from mcpde.tiling.meshes.mesh import Mesh, SizeHints, TooFine

QUADRANTS = np.array([0, 1, 1j, 1 + 1j])
SURROUNDINGS = (np.arange(-2, 3)[:, None] + 1j * np.arange(-2, 3)).ravel()
SURROUNDINGS = SURROUNDINGS[np.abs(SURROUNDINGS) < 2.5]
FAR_CORNERS = np.array([[-2, -2], [2, -2], [2, 2], [-2, 2]])
CLEARANCE = 0.4  # between a node and the boundary, in cells
SAME_POINT = 1e-10
MOST_FLIPS = 200_000


def triangulate(
    space: Outline, coarsest: float, hints: SizeHints, most_nodes: int, layout: PlaneLayout | None = None
) -> Mesh:
    """With a layout, no triangle crosses an interface."""
    inner, segments = _graded_points(space, coarsest, hints, most_nodes, layout)
    ends = segments.reshape(-1, 2)
    _, first, index = np.unique(np.round(ends / SAME_POINT) @ [1, 1j], return_index=True, return_inverse=True)
    # Far corners keep the boundary off the convex hull, where points in a line would make flat triangles.
    points = np.concatenate([ends[first], inner, space.bounds.mean(axis=0) + FAR_CORNERS])
    cuts = index.reshape(-1, 2)
    triangles = _with_edges(points, _delaunay(points), cuts[cuts[:, 0] != cuts[:, 1]])
    corners = points[triangles]
    sides = corners[:, 1:] - corners[:, :1]
    solid = np.abs(np.linalg.det(sides)) > 1e-10 * (sides * sides).sum(axis=(1, 2))
    if layout:
        cuts = cuts[space.nearest(segments.mean(axis=1)).distance < layout.headroom(segments.mean(axis=1))]
    return Mesh.of(points, triangles[solid & space.contains(corners.mean(axis=1))], space, cuts)


def _delaunay(points: Floats) -> Ints:
    """Counter-clockwise. By GEOS, since Qhull loses points that are less than about 1e-6 of the whole apart."""
    rings = shapely.get_coordinates(shapely.delaunay_triangles(shapely.multipoints(points))).reshape(-1, 4, 2)
    order = np.argsort(points @ [1, 1j])
    triangles = order[np.searchsorted((points @ [1, 1j])[order], rings[:, :3] @ [1, 1j])]
    return np.where(np.linalg.det(rings[:, 1:3] - rings[:, :1])[:, None] < 0, triangles[:, ::-1], triangles)


def _graded_points(
    space: Outline, coarsest: float, hints: SizeHints, most_nodes: int, layout: PlaneLayout | None
) -> tuple[Floats, Floats]:
    """The inner nodes and the boundary's segments. A cell is named by its corner, as a complex whole number."""
    origin = space.bounds[0]
    size = coarsest * 2.0 ** np.ceil(np.log2(np.ptp(space.bounds, axis=0).max() / coarsest))

    def cell_of(places: Floats) -> Floats:
        return np.floor((places - origin) / size) @ [1, 1j]

    cells, open_segments, inner, segments = np.zeros(1, complex), layout.edges if layout else space.edges, [], []
    while len(cells) or len(open_segments):
        centres = origin + size * (np.column_stack([cells.real, cells.imag]) + 0.5)
        inside, distance = (
            space.contains(centres),
            layout.clearance(centres) if layout else space.nearest(centres).distance,
        )
        open_segments = _halved_to(open_segments, 1.2 * size)
        split, finer = np.ones(len(cells), bool), np.ones(len(open_segments), bool)
        if size < 1.5 * coarsest:
            wanted = np.unique(cell_of(hints.place[hints.size < size / 1.4]))[:, None] + SURROUNDINGS
            split, finer = np.isin(cells, wanted), np.isin(cell_of(open_segments.mean(axis=1)), wanted)
        inner.append(centres[~split & inside & (distance > CLEARANCE * size)])
        segments.append(open_segments[~finer])
        cells = (2 * cells[split & (inside | (distance < 0.71 * size)), None] + QUADRANTS).ravel()
        open_segments, size = open_segments[finer], size / 2
        if sum(map(len, inner)) + len(cells) / 2 > most_nodes:
            raise TooFine
    return np.concatenate(inner), np.concatenate(segments)


def _halved_to(segments: Floats, longest: float) -> Floats:
    while (long := np.linalg.norm(segments[:, 1] - segments[:, 0], axis=1) > longest).any():
        start, end = segments[long, 0], segments[long, 1]
        middle = (start + end) / 2
        segments = np.concatenate([segments[~long], np.stack([start, middle], 1), np.stack([middle, end], 1)])
    return segments


def _with_edges(points: Floats, triangles: Ints, edges: Ints) -> Ints:
    """Flips diagonals until the counter-clockwise `triangles` have all `edges` (Sloan, 1993)."""
    count, following = len(points), np.roll(triangles, -1, axis=1)
    missing = edges[~np.isin(edges @ [count, 1], triangles * count + following)]
    if not len(missing):
        return triangles
    directed = zip(triangles.ravel().tolist(), following.ravel().tolist(), strict=True)
    apex = dict(zip(directed, np.roll(triangles, -2, axis=1).ravel().tolist(), strict=True))
    neighbour = np.empty(count, np.int64)
    neighbour[triangles] = following
    flipper = _Flipper((points @ [1, 1j]).tolist(), apex, neighbour.tolist())
    for start, end in missing.tolist():
        flipper.insert(start, end)
    return np.array([(a, b, c) for (a, b), c in apex.items() if a < b and a < c])


class _Flipper:
    """`apex` gives the third corner to the left of each directed edge. An edge that rounding defeats is left out."""

    def __init__(self, points: list[complex], apex: dict[tuple[int, int], int], neighbour: list[int]) -> None:
        self.points, self.apex, self.neighbour, self.flips = points, apex, neighbour, 0

    def insert(self, start: int, end: int) -> None:
        crossing = deque(self._crossing(start, end))
        for _ in range(min(4 * len(crossing) ** 2, MOST_FLIPS - self.flips)):
            if not crossing:
                return
            a, b = crossing.popleft()
            c, d = self.apex[a, b], self.apex[b, a]
            self.flips += 1
            if self._turn(c, d, a) * self._turn(c, d, b) >= 0:
                crossing.append((a, b))
                continue
            del self.apex[a, b], self.apex[b, a]
            self.apex.update({(a, d): c, (d, c): a, (c, a): d, (d, b): c, (b, c): d, (c, d): b})
            self.neighbour[a], self.neighbour[b] = c, c
            if self._turn(start, end, c) * self._turn(start, end, d) < 0:
                crossing.append((c, d))

    def _turn(self, a: int, b: int, c: int) -> float:
        return ((self.points[b] - self.points[a]).conjugate() * (self.points[c] - self.points[a])).imag

    def _crossing(self, start: int, end: int) -> list[tuple[int, int]]:
        if (start, end) in self.apex:
            return []
        right = self.neighbour[start]
        while not self._turn(start, end, right) < 0 < self._turn(start, end, self.apex[start, right]):
            right = self.apex[start, right]
            if right == self.neighbour[start]:
                return []
        found, left = list[tuple[int, int]](), self.apex[start, right]
        while (left, right) in self.apex and len(found) < MOST_FLIPS:
            found.append((right, left))
            if (ahead := self.apex[left, right]) == end:
                return found
            left, right = (ahead, right) if self._turn(start, end, ahead) > 0 else (left, ahead)
        return []
