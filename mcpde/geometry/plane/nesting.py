"""Rings that lie inside each other."""

from typing import Any

import numpy as np
import shapely

from mcpde.errors import InputError
from mcpde.geometry.plane.reading import Reading

MAX_DEPTH = 500  # Shapely's work grows as the square of the depth


def check_nesting(filled: Any) -> None:
    """`filled` has a polygon without holes for each ring. The smallest go first, as they lie deepest."""
    if len(filled) <= MAX_DEPTH:
        return
    tree, area = shapely.STRtree(filled), shapely.area(filled)
    corners = shapely.get_point(shapely.get_exterior_ring(filled), 0)
    for block in np.array_split(np.argsort(area), len(filled) // 64):
        own, outer = tree.query(corners[block])
        keep = (np.bincount(own)[own] > MAX_DEPTH) & (area[outer] > area[block[own]])
        own, outer = own[keep], outer[keep]
        shapely.prepare(filled[outer])
        if (np.bincount(own, shapely.contains(filled[outer], corners[block[own]])) >= MAX_DEPTH).any():
            raise InputError(f"outlines are nested more than {MAX_DEPTH} deep; keep only those that bound the region")


def nested_polygons(rings: list[Any], reading: Reading) -> list[Any]:
    """Rings in no order. Many writers get their directions wrong, so nesting decides which are holes."""
    filled = np.array([shapely.Polygon(ring) for ring in rings])
    if len(filled) == 1:
        return list(filled)
    check_nesting(filled)
    area, clockwise = shapely.area(filled), ~shapely.is_ccw(shapely.get_exterior_ring(filled))
    outer, inner = shapely.STRtree(shapely.point_on_surface(filled)).query(filled, predicate="contains")
    outer, inner = outer[keep := area[outer] > area[inner]], inner[keep]
    shapely.prepare(filled)
    # A hole that sticks out of its shell stays a hole, and is refused as one.
    keep = (clockwise[outer] != clockwise[inner]) | shapely.covers(filled[outer], filled[inner])
    outer, inner = outer[keep], inner[keep]
    depth = np.bincount(inner, minlength=len(rings))
    holes: dict[int, list[Any]] = {int(shell): [] for shell in np.flatnonzero(depth % 2 == 0)}
    order = np.argsort(-area[outer])
    parent = dict(zip(inner[order].tolist(), outer[order].tolist(), strict=True))
    for hole in np.flatnonzero(depth % 2).tolist():
        if parent[hole] not in holes:
            raise InputError("the holes of a shape overlap; correct them")
        if clockwise[hole] and clockwise[parent[hole]]:
            reading.warnings.append("rings inside others were read as holes, though they run clockwise as outlines do")
        holes[parent[hole]].append(rings[hole])
    return [shapely.Polygon(rings[shell], own) for shell, own in holes.items()]
