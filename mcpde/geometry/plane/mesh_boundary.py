"""The boundary of a plane mesh."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import shapely

from mcpde.arrays import Complexes, Ints
from mcpde.errors import InputError
from mcpde.geometry.plane.curves import Line
from mcpde.geometry.plane.linework import faces_between, find_crossing
from mcpde.geometry.plane.reading import Reading, place
from mcpde.geometry.plane.region import Region, signed_area
from mcpde.geometry.plane.segments import as_complex, as_xy, points_of, welded


def free_sides(blocks: Sequence[tuple[int, Ints]], points: Complexes) -> list[Ints]:
    """The sides that one element has, each with that element on its left, as its ends and then the nodes between.

    A block is a number of corners, and elements with the nodes of their sides in Gmsh's order.
    """
    kinds = defaultdict(list)
    for corners, cells in blocks:
        kinds[corners, cells.shape[1]].append(cells)
    found = [_sides(corners, np.concatenate(own), points) for (corners, _), own in kinds.items()]
    ends = np.sort(np.concatenate([sides[:, :2] for sides in found]), axis=1).astype(np.int64)
    _, side, uses = np.unique(ends[:, 0] * len(points) + ends[:, 1], return_inverse=True, return_counts=True)
    free = np.split((uses[side] == 1) & (ends[:, 0] != ends[:, 1]), np.cumsum([len(sides) for sides in found]))
    if not (chosen := [side for sides, own in zip(found, free, strict=False) for side in sides[own]]):
        raise InputError("the mesh has no boundary; give a plane mesh, not a closed surface")
    return chosen


def _sides(corners: int, cells: Ints, points: Complexes) -> Ints:
    # An element is listed once for each physical surface that it is in.
    cells = cells[np.unique(np.sort(cells[:, :corners], axis=1), axis=0, return_index=True)[1]]
    between = cells.shape[1] // corners - 1
    offsets = points[cells[:, :corners]] - points[cells[:, :1]]
    clockwise = (offsets[:, :-1].conj() * offsets[:, 1:]).imag.sum(axis=1) < 0
    sides = []
    for first in range(corners):
        second, middle = (first + 1) % corners, range(corners + first * between, corners + (first + 1) * between)
        forward, backward = cells[:, [first, second, *middle]], cells[:, [second, first, *middle[::-1]]]
        sides.append(np.where(clockwise[:, None], backward, forward))
    return np.concatenate(sides)


def region_of_sides(ends: Ints, lines: Sequence[Line], reading: Reading) -> Region:
    """Sides are followed by their node numbers, so that the two lips of a crack stay two walls."""
    loops = [np.concatenate([lines[side].points[:-1] for side in loop]) for loop in _loops(ends)]
    loops = np.split(welded(np.concatenate(loops)), np.cumsum([len(loop) for loop in loops])[:-1])
    rings = tuple(as_xy(ring) for loop in loops if len(ring := loop[loop != np.roll(loop, 1)]) > 1)
    if not rings:
        raise InputError("the mesh covers no area in the xy plane; give a plane mesh")
    outlines = np.array([shapely.LineString(np.r_[ring, ring[:1]]) for ring in rings])
    faces = faces_between(outlines)
    edges = as_complex(Region(rings, None).edges)
    directed = set(map(tuple, edges.tolist()))
    shells = shapely.get_exterior_ring(shapely.orient_polygons(faces))
    firsts = zip(*(points_of(shapely.get_point(shells, at)).tolist() for at in (0, 1)), strict=True)
    region = Region(rings, shapely.union_all(faces[[first in directed for first in firsts]]))
    if not region.area or abs(sum(map(signed_area, rings)) - region.area) > 1e-8 * region.area:
        crossing = find_crossing(outlines)
        where = "" if crossing is None else f" at {place(crossing)}"
        raise InputError(f"the elements overlap or do not fit together{where}; fuse the surfaces and mesh them again")
    if lips := [start for start, stop in edges.tolist() if (stop, start) in directed]:
        reading.warnings.append(
            f"elements meet without sharing nodes along {len(lips) // 2} edge(s), as at {place(lips[0])}, which makes "
            "a wall; if no crack is meant, merge the nodes (Coherence Mesh in Gmsh)"
        )
    return region


def _loops(ends: Ints) -> list[list[int]]:
    leaving = defaultdict(list)
    for side, start in enumerate(ends[:, 0].tolist()):
        leaving[start].append(side)
    stops, loops = ends[:, 1].tolist(), []
    for start in list(leaving):
        while leaving[start]:
            loop = [leaving[start].pop()]
            while (node := stops[loop[-1]]) != start:
                if not leaving[node]:
                    raise InputError("the elements overlap or fold over; mesh the surface again")
                loop.append(leaving[node].pop())
            loops.append(loop)
    return loops
