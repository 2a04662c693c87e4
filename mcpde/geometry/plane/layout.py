"""Materials in a polygon. Their outlines and the walls cut the plane into faces, and each face takes one material."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import shapely

from mcpde.arrays import Bools, Floats, Ints
from mcpde.errors import InputError
from mcpde.geometry.layout import ROUNDING, THIN, Layout
from mcpde.geometry.plane.arrangement import arrange, materials_at
from mcpde.geometry.plane.edge_tree import build_tree, nearest_edges

MOST_EDGES = 200_000
SAME = 1e-12  # walls' ends that are closer than this are one vertex
BESIDE = 1e-11  # how far from an edge it is asked what lies there


class PlaneLayout(Layout):
    """`walls` have the domain on their left, and `contains` tells what is inside. `shapes` are Shapely's."""

    def __init__(self, walls: Floats, contains: Callable[[Floats], Bools], shapes: Sequence[Any]) -> None:
        walls = _merged(walls.reshape(-1, 2), SAME).reshape(-1, 2, 2)
        window = shapely.box(*walls.min(axis=(0, 1)) - 1, *walls.max(axis=(0, 1)) + 1)
        shapes = [shapely.intersection(shape, window) for shape in shapes]
        outlines = _segments(shapely.get_rings(shapely.get_parts(shapes)))
        if len(walls) + len(outlines) > MOST_EDGES:
            raise InputError(f"the domain and its materials have more than {MOST_EDGES:,} edges; simplify them")
        lines, is_wall = _noded(walls, outlines)
        faces = shapely.get_parts(shapely.polygonize(shapely.linestrings(lines)))
        inner = shapely.get_coordinates(shapely.point_on_surface(faces))
        self.faces, self.samples = faces[is_inside := contains(inner)], inner[is_inside]
        self.material = np.full(len(self.faces), len(shapes))
        for number, shape in reversed(list(enumerate(shapes))):
            self.material[shapely.contains_xy(shape, *self.samples.T)] = number
        self.volumes = np.bincount(self.material, shapely.area(self.faces), len(shapes) + 1).astype(float)

        left, right = self._sides(lines := lines[~is_wall]).T
        joined = shapely.line_merge(shapely.multilinestrings(shapely.linestrings(lines[left != right])))
        self.interfaces = _segments(shapely.simplify(shapely.get_parts(joined), SAME))
        walls, piece = _cut(walls, np.unique(self.interfaces.reshape(-1, 2), axis=0), SAME)
        edges = self.edges = np.concatenate([walls, self.interfaces])
        sides = self._sides(edges)
        sides[: len(walls), 1] = -1
        if (sides[:, 0] < 0).any() or (sides[len(walls) :] < 0).any():
            raise InputError("a material all but touches another, or a wall; let them overlap, or move them apart")
        self.arrangement = arrange(edges, np.r_[piece, np.full(len(self.interfaces), -1)], sides)
        rest = shapely.get_parts(shapely.union_all(self.faces[self.material == len(shapes)]))
        thin = rest[2 * shapely.area(rest) < THIN * shapely.length(rest)]
        self.sliver = shapely.get_coordinates(thin[0].point_on_surface())[0] if len(thin) else None

    def _sides(self, edges: Floats) -> Ints:
        """The materials on the left and on the right, or -1."""
        along = edges[:, 1] - edges[:, 0]
        shift = BESIDE * along[:, ::-1] * [-1, 1] / np.hypot(*along.T)[:, None]
        beside = shapely.points((edges.mean(axis=1)[:, None] + shift[:, None] * [[1], [-1]]).reshape(-1, 2))
        face, row = shapely.STRtree(beside).query(self.faces, predicate="intersects")
        found = np.full(len(beside), -1)
        found[row] = self.material[face]
        return found.reshape(-1, 2)

    def material_at(self, places: Floats) -> Ints:
        return materials_at(self.arrangement, places)

    def clearance(self, places: Floats) -> Floats:
        return nearest_edges(self.arrangement.tree, np.ascontiguousarray(places))[0]

    @cached_property
    def _interface_tree(self) -> Any:
        return build_tree(self.interfaces)

    def headroom(self, places: Floats) -> Floats:
        if not len(self.interfaces):
            return np.full(len(places), np.inf)
        return nearest_edges(self._interface_tree, np.ascontiguousarray(places))[0] / np.sqrt(2)

    def meets(self, low: Floats, high: Floats) -> Bools:
        found, middle = np.zeros((len(low), len(self.volumes)), bool), (low + high) / 2
        is_cut = self.clearance(middle) <= np.hypot(*(high - low).T) / 2
        found[np.arange(len(low)), self.material_at(middle)] = ~is_cut
        boxes = shapely.box(*(low[is_cut] - SAME).T, *(high[is_cut] + SAME).T)
        face, row = shapely.STRtree(boxes).query(self.faces, predicate="intersects")
        found[np.flatnonzero(is_cut)[row], self.material[face]] = True
        return found

    @cached_property
    def _triangles(self) -> tuple[Floats, Ints]:
        triangles, face = shapely.get_parts(shapely.constrained_delaunay_triangles(self.faces), return_index=True)
        return shapely.get_coordinates(triangles).reshape(-1, 4, 2)[:, :3], self.material[face]

    def scatter(self, materials: Ints, count: int, generator: np.random.Generator) -> Floats:
        triangles = self._triangles[0][np.isin(self._triangles[1], materials)]
        areas = np.abs(np.linalg.det(triangles[:, 1:] - triangles[:, :1]))
        chosen = triangles[generator.choice(len(areas), count, p=areas / areas.sum())]
        return np.asarray(np.einsum("nm,nmd->nd", generator.dirichlet(np.ones(3), count), chosen))

    def plane_parts(self) -> list[tuple[int, list[Floats]]]:
        united = [shapely.union_all(self.faces[self.material == number]) for number in range(len(self.volumes))]
        parts, material = shapely.get_parts(shapely.orient_polygons(united), return_index=True)
        rings = [[shapely.get_coordinates(ring) for ring in shapely.get_rings(part)] for part in parts]
        return list(zip(material.tolist(), rings, strict=True))


def _segments(lines: Any) -> Floats:
    points, line = shapely.get_coordinates(lines, return_index=True)
    return np.stack([points[:-1], points[1:]], axis=1)[line[:-1] == line[1:]]


def _merged(points: Floats, distance: float, fixed: int = 0) -> Floats:
    """Each point moves to the first one that is within `distance`. The first `fixed` points stay."""
    spots, first = shapely.points(points), np.arange(len(points))
    np.minimum.at(first, *shapely.STRtree(spots).query(spots, predicate="dwithin", distance=distance))
    first[:fixed] = np.arange(fixed)
    while (first[first] != first).any():
        first = first[first]
    return points[first]


def _noded(walls: Floats, outlines: Floats) -> tuple[Floats, Bools]:
    """All lines, each once and cut where they meet, and which are walls. Outlines give way to walls."""
    corners = np.unique(walls.reshape(-1, 2), axis=0)

    def settled(points: Floats) -> Floats:
        distance, _, foot = nearest_edges(build_tree(walls), points := np.ascontiguousarray(points))
        points = np.where((distance <= ROUNDING)[:, None], foot, points)
        return _merged(np.concatenate([corners, points]), ROUNDING, len(corners))[len(corners) :]

    outlines = settled(outlines.reshape(-1, 2)).reshape(-1, 2, 2)
    points = np.unique(np.concatenate([corners, outlines.reshape(-1, 2)]), axis=0)
    outlines = _cut(outlines, points, ROUNDING)[0]
    # Only true crossings are left, now that lines which run together have the same ends.
    own, others = shapely.linestrings(outlines), shapely.linestrings(np.r_[outlines, _cut(walls, points, SAME)[0]])
    one, other = shapely.STRtree(others).query(own, predicate="crosses")
    crossings = shapely.get_coordinates(shapely.intersection(own[one], others[other]))
    points = np.unique(np.concatenate([corners, settled(np.concatenate([points, crossings]))]), axis=0)
    walls, outlines = _cut(walls, points, SAME)[0], _cut(outlines, points, ROUNDING)[0]
    ends = np.sort(np.concatenate([walls, outlines]) @ [1, 1j], axis=1)
    lines = np.stack([ends.real, ends.imag], axis=2) + 0.0
    first = np.unique(lines.reshape(-1, 4), axis=0, return_index=True)[1]
    return lines[first], first < len(walls)


def _cut(segments: Floats, points: Floats, distance: float) -> tuple[Floats, Ints]:
    """Segments are led through the points within `distance` of them. Also returns the one that each part is from."""
    count = len(segments)
    segment, point = shapely.STRtree(shapely.points(points)).query(
        shapely.linestrings(segments), predicate="dwithin", distance=distance
    )
    along = (segments[:, 1] - segments[:, 0])[segment]
    share = ((points[point] - segments[segment, 0]) * along).sum(axis=1) / (along * along).sum(axis=1).clip(1e-300)
    within = (share > 0) & (share < 1)
    owner = np.r_[np.arange(count), segment[within], np.arange(count)]
    order = np.lexsort((np.r_[np.zeros(count), share[within], np.ones(count)], owner))
    path, owner = np.concatenate([segments[:, 0], points[point[within]], segments[:, 1]])[order], owner[order]
    kept = (owner[:-1] == owner[1:]) & (path[:-1] != path[1:]).any(axis=1)
    return np.stack([path[:-1], path[1:]], axis=1)[kept], owner[:-1][kept]
