"""Joining triangles that meet in space, but not by their vertex numbers."""

from typing import NamedTuple

import numpy as np

from mcpde.arrays import Bools, Floats, Ints
from mcpde.geometry.solids.triangles import area_vectors, components, edge_keys, lengths, row_numbers, sides

NEIGHBOURS = 8  # enough to link up a cluster of vertices, however large


class Patchwork(NamedTuple):
    """Triangles that remember which of the given ones each is a piece of."""

    vertices: Floats
    triangles: Ints
    source: Ints

    def only(self, rows: Ints | Bools) -> "Patchwork":
        return Patchwork(self.vertices, self.triangles[rows], self.source[rows])

    def renumbered(self, number: Ints) -> "Patchwork":
        """Without the triangles that then have a vertex twice."""
        triangles = number[self.triangles]
        return self._replace(triangles=triangles).only((triangles != np.roll(triangles, 1, axis=1)).all(axis=1))


def welded_exactly(mesh: Patchwork) -> Patchwork:
    first, number = row_numbers(mesh.vertices)
    return mesh._replace(vertices=mesh.vertices[first]).renumbered(number)


def welded(mesh: Patchwork, among: Ints, distance: float) -> Patchwork:
    """Of the vertices `among`, which rise, those within the distance of each other become the first of them."""
    from scipy.spatial import KDTree

    points = mesh.vertices[among]
    near = KDTree(points).query(points, NEIGHBOURS, distance_upper_bound=distance)[1]
    rows, columns = np.nonzero(near < len(among))
    cluster = components(len(among), rows, near[rows, columns])
    first = np.unique(cluster, return_index=True)[1][cluster]
    # A long chain of close vertices is a finely drawn line, and must not shrink to a point.
    is_close = lengths(points - points[first]) <= 4 * distance
    if (first == np.arange(len(among)))[is_close].all():
        return mesh
    number = np.arange(len(mesh.vertices))
    number[among[is_close]] = among[first[is_close]]
    return mesh.renumbered(number)


def open_sides(triangles: Ints) -> Ints:
    """Those on an edge with an odd number of triangles."""
    keys = edge_keys(triangles)
    edges, counts = np.unique(keys, return_counts=True)
    return np.flatnonzero(np.isin(keys, edges[counts % 2 == 1]))


def typical_gap(mesh: Patchwork, chosen: Ints) -> float:
    """The median distance from the middle of a chosen side to another, judged by a few."""
    start, end = (mesh.vertices[ends[chosen]] for ends in sides(mesh.triangles))
    along, gaps = end - start, []
    for row in np.linspace(0, len(chosen) - 1, 9).astype(int):
        offset = start[row] + along[row] / 2 - start
        share = (np.einsum("nd,nd->n", offset, along) / np.einsum("nd,nd->n", along, along)).clip(0, 1)
        gaps.append(np.delete(lengths(offset - share[:, None] * along), row).min())
    return float(np.median(gaps))


def is_flat(mesh: Patchwork, height: Floats | float) -> Bools:
    """Which triangles lie within that height of their longest side."""
    corners = [mesh.vertices[mesh.triangles[:, k]] for k in range(3)]
    longest = np.max([lengths(corners[k] - corners[k - 1]) for k in range(3)], axis=0)
    return 2 * lengths(area_vectors(mesh.vertices, mesh.triangles)) <= height * longest


def split_sides(mesh: Patchwork, chosen: Ints, distance: float) -> Patchwork:
    """Cuts the chosen sides at each end of a chosen side that lies on them, to within the distance."""
    start, end = (ends[chosen] for ends in sides(mesh.triangles))
    first, edge = row_numbers(np.sort(np.c_[start, end], axis=1))
    low, high = np.minimum(start, end)[first], np.maximum(start, end)[first]
    on_edge, vertex = _vertices_on(mesh.vertices, low, high, distance)
    if not len(vertex):
        return mesh
    begins = np.searchsorted(on_edge, np.arange(len(first) + 1))
    cuts: dict[int, list[list[int]]] = {}
    for at in np.flatnonzero(np.diff(begins)[edge]).tolist():
        between = vertex[begins[edge[at]] : begins[edge[at] + 1]].tolist()
        row, corner = divmod(int(chosen[at]), 3)
        cuts.setdefault(row, [[], [], []])[corner] = between if start[at] < end[at] else between[::-1]
    pieces = [_pieces(mesh.triangles[row].tolist(), between) for row, between in cuts.items()]
    counts = np.ones(len(mesh.triangles), np.int64)
    counts[list(cuts)] = [len(own) for own in pieces]
    triangles, places = np.repeat(mesh.triangles, counts, axis=0), np.cumsum(counts) - counts
    for row, own in zip(cuts, pieces, strict=True):
        triangles[places[row] : places[row] + len(own)] = own
    return Patchwork(mesh.vertices, triangles, np.repeat(mesh.source, counts)).renumbered(np.arange(len(mesh.vertices)))


def _pieces(corners: list[int], between: list[list[int]]) -> list[list[int]]:
    """A triangle with further vertices on its sides, cut again and again from one of those to the corner opposite."""
    done, waiting = [], [(corners, between)]
    while waiting:
        corners, between = waiting.pop()
        if not any(between):
            done.append(corners)
            continue
        k = max(range(3), key=lambda side: len(between[side]))
        (a, b, c), (ab, bc, ca) = corners[k:] + corners[:k], between[k:] + between[:k]
        half = len(ab) // 2
        waiting += [([a, ab[half], c], [ab[:half], [], ca]), ([ab[half], b, c], [ab[half + 1 :], bc, []])]
    return done


def _vertices_on(vertices: Floats, low: Ints, high: Ints, distance: float) -> tuple[Ints, Ints]:
    """Pairs of an edge and an end of another that lies on it, in order of the edges and then along each."""
    from scipy.spatial import KDTree

    ends = np.union1d(low, high)
    tree, along = KDTree(vertices[ends]), vertices[high] - vertices[low]
    # Stretches of the edges are halved until few vertices are near each, so that long edges cost little.
    edge, middle, reach, found = np.arange(len(low)), np.full(len(low), 0.5), 0.5, []
    while len(edge):
        places, radii = vertices[low[edge]] + middle[:, None] * along[edge], reach * lengths(along[edge])
        gaps, near = tree.query(places, NEIGHBOURS)
        is_near = gaps <= (radii + distance)[:, None]
        is_crowded = is_near[:, -1] & (radii > distance)
        rows, columns = np.nonzero(is_near & ~is_crowded[:, None])
        found.append(edge[rows] << 32 | ends[near[rows, columns]])
        reach /= 2
        edge, middle = np.repeat(edge[is_crowded], 2), (middle[is_crowded, None] + [-reach, reach]).ravel()
    edge, vertex = np.divmod(np.unique(np.concatenate(found)), 1 << 32)
    offset, along = vertices[vertex] - vertices[low[edge]], along[edge]
    share = np.einsum("nd,nd->n", offset, along) / np.einsum("nd,nd->n", along, along)
    is_on = (lengths(offset - share[:, None] * along) <= distance) & (share > 0) & (share < 1)
    rows = np.flatnonzero(is_on & (vertex != low[edge]) & (vertex != high[edge]))
    rows = rows[np.lexsort((share[rows], edge[rows]))]
    return edge[rows], vertex[rows]
