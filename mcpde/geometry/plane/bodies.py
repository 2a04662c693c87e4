"""Discs, and cutting bodies out of a plane region. A body is a Shapely polygon, or a line of no thickness."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import shapely

from mcpde.arrays import Bools, Floats, Ints
from mcpde.errors import InputError
from mcpde.geometry.plane.curves import COARSE_TURN, DEFAULT_TOLERANCE, FINE_TURN
from mcpde.geometry.plane.reading import check_vertex_count
from mcpde.geometry.plane.region import Region

GRAIN = 2.0**-42  # of the region's size: where bodies touch, lines that pass closer than this are made to meet
BESIDE = 64  # grains from an edge, at which it is asked what lies there


def disc(centre: Floats, radius: float, tolerance: float | None, size: float = 0.0) -> Region:
    """A regular polygon of the disc's area, so that a total has no error of first order in the tolerance."""
    turn = FINE_TURN if tolerance is None else COARSE_TURN
    tolerance = tolerance or DEFAULT_TOLERANCE * max(size, 2 * radius)
    needed = math.tau / min(turn, math.sqrt(8 * tolerance / radius))
    check_vertex_count(needed)
    turn = math.tau / (count := 4 * math.ceil(needed / 4))
    angles, reach = turn * np.arange(count), radius * math.sqrt(turn / math.sin(turn))
    region = Region.from_polygon(centre + reach * np.column_stack([np.cos(angles), np.sin(angles)]))
    return replace(region, flattening_error=reach - radius)


def nets_of(bodies: Sequence[Any]) -> Ints:
    """For each body, the lowest number of one that it is joined to. Areas that meet in a mere point stay apart."""
    shapes, net = np.array(bodies, object), np.arange(len(bodies))
    for one, other in shapely.STRtree(shapes).query(shapes, predicate="intersects").T.tolist():
        pair = shapes[[one, other]]
        if one < other and (shapely.get_dimensions(pair).min() == 1 or shapely.intersection(*pair).length):
            net[net == max(net[one], net[other])] = min(net[one], net[other])
    return net


def cut_out(region: Region, bodies: Mapping[str, Sequence[Any]]) -> Region:
    """What is left, with each name as a label on its bodies' surface. The region keeps its own slits and labels."""
    shapes = np.array([shape for named in bodies.values() for shape in named], object)
    has_area = shapely.get_dimensions(shapes) == 2
    outlines, own = np.where(has_area, shapely.boundary(shapes), shapes), shapely.linestrings(region.edges)
    size = max(float(np.ptp(region.bounds, axis=0).max()), 2.0**-6 * float(np.abs(region.bounds).max()))
    grain = GRAIN * 2.0 ** math.ceil(math.log2(size))
    lines = np.r_[outlines, own]
    first, second = shapely.STRtree(lines).query(outlines, predicate="dwithin", distance=4 * BESIDE * grain)
    grid = grain if (first != second).any() else None

    left = shapely.difference(region.shape, shapely.union_all(shapes[has_area]), grid_size=grid)
    left = region.shape if not has_area.any() else shapely.union_all(_areas(left))
    if left.is_empty:
        raise InputError("the bodies leave nothing of the domain; enlarge the domain, or remove a body")
    points, line = shapely.get_coordinates(
        shapely.get_parts(shapely.union_all(lines, grid_size=grid)), return_index=True
    )
    edges = np.stack([points[:-1], points[1:]], axis=1)[line[:-1] == line[1:]]
    edges = np.concatenate([edges, edges[:, ::-1]])
    shapely.prepare(left)
    edges = edges[shapely.contains_xy(left, *(edges.mean(axis=1) + BESIDE * grain * _left_of(edges)).T)]
    rings = _rings(edges)
    edges = edges[np.concatenate(rings)]

    middles, labels = shapely.points(edges.mean(axis=1)), dict[str, Bools]()
    new, old = shapely.STRtree(own).query(middles, predicate="dwithin", distance=4 * grain)
    runs_along = np.einsum("nd,nd->n", _left_of(edges[new]), _left_of(region.edges[old])) > 0.999
    for name, mask in region.labels.items():
        labels[name] = np.isin(np.arange(len(edges)), new[runs_along & mask[old]])
    body, edge = shapely.STRtree(middles).query(outlines, predicate="dwithin", distance=4 * grain)
    owner = np.repeat(np.arange(len(bodies)), [len(named) for named in bodies.values()])[body]
    for index, name in enumerate(bodies):
        labels[name] = np.isin(np.arange(len(edges)), edge[owner == index]) | labels.get(name, False)
    vertices = tuple(np.split(edges[:, 0], np.cumsum([len(ring) for ring in rings])[:-1]))
    return replace(region, rings=vertices, shape=left, labels={n: mask for n, mask in labels.items() if mask.any()})


def _areas(geometry: Any) -> Any:
    parts = shapely.get_parts(shapely.get_parts(geometry))
    return parts[shapely.get_dimensions(parts) == 2]


def _left_of(edges: Floats) -> Floats:
    along = edges[:, 1] - edges[:, 0]
    return np.asarray(along[:, ::-1] * [-1, 1] / np.hypot(*along.T)[:, None])


def following_edges(edges: Floats) -> Ints:
    """For each edge, the one that goes on from its end with the same corner of the region on its left; or -1."""
    leaving = defaultdict(list)
    for index, start in enumerate(map(tuple, edges[:, 0].tolist())):
        leaving[start].append(index)
    along = (edges[:, 1] - edges[:, 0]) @ [1, 1j]
    following = np.full(len(edges), -1)
    for index, end in enumerate(map(tuple, edges[:, 1].tolist())):
        if choices := leaving[end]:
            following[index] = choices[len(choices) > 1 and int(np.argmin(opening(along[index], along[choices])))]
    return following


def opening(arriving: Any, leaving: Any) -> Floats:
    """The angle on the left between two directions, as complex numbers. It is 2π at the tip of a slit."""
    angle = np.angle(-arriving / leaving) % math.tau
    return np.where(angle > 1e-12, angle, math.tau)


def _rings(edges: Floats) -> list[list[int]]:
    following, rings = following_edges(edges).tolist(), []
    if sorted(following) != list(range(len(edges))):
        raise InputError("a body all but touches another, or a wall; let them overlap, or move them further apart")
    for first in range(len(edges)):
        ring, index = [], first
        while following[index] >= 0:
            ring.append(index)
            following[index], index = -1, following[index]
        rings += [ring] * bool(ring)
    return rings
