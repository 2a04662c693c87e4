"""Unions and differences of many shapes, in time about in proportion to their number."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import shapely

from mcpde.arrays import Bools, Floats, Ints
from mcpde.errors import InputError

MAX_NESTING = 2000  # of outlines within outlines, as Shapely compares each with all that surround it


def united(shapes: Sequence[Any]) -> Any:
    return overlaid(shapes, np.zeros(len(shapes), bool))


def overlaid(shapes: Sequence[Any], erases: Bools) -> Any:
    """Each shape in turn is added to those before it, or cut out of them."""
    stack = np.array(shapes, dtype=object)
    present = ~shapely.is_empty(stack)
    check_nesting(stack[present], erases[present])
    return _overlaid(stack[present], erases[present])


def check_nesting(shapes: Any, erases: Bools | None = None) -> None:
    """Of closed lines; or, with `erases`, of polygons, where each change between adding and cutting is a level."""
    if len(shapes) <= MAX_NESTING or (erases is not None and np.count_nonzero(np.diff(erases)) < MAX_NESTING):
        return
    tree = shapely.STRtree(shapes)
    for sample in shapes[np.argsort(shapely.area(shapely.envelope(shapes)))[:: MAX_NESTING // 4]]:
        if len(near := np.sort(tree.query(spot := sample.point_on_surface()))) > MAX_NESTING:
            around = near[shapely.intersects(shapes[near] if erases is not None else _enclosed(shapes[near]), spot)]
            if (len(around) if erases is None else np.count_nonzero(np.diff(erases[around])) + 1) > MAX_NESTING:
                raise InputError(f"more than {MAX_NESTING:,} outlines lie one within another; simplify the drawing")


def _enclosed(rings: Any) -> Any:
    xy, ring = shapely.get_coordinates(rings, return_index=True)
    return shapely.polygons(shapely.linearrings(xy, indices=ring))


def polygons_of(geometry: Any) -> Any:
    """Without the lines and points that an overlay leaves where shapes only touch."""
    parts = shapely.get_parts(shapely.get_parts(geometry))
    parts = parts[(shapely.get_dimensions(parts) == 2) & ~shapely.is_empty(parts)]
    return parts[0] if len(parts) == 1 else shapely.multipolygons(parts) if len(parts) else shapely.Polygon()


def _overlaid(shapes: Any, erases: Bools) -> Any:
    if len(shapes) < 3:
        return _in_halves(shapes, erases)
    parts = [_in_halves(shapes[own], erases[own]) for own in _clusters(shapely.bounds(shapes))]
    return parts[0] if len(parts) == 1 else polygons_of(parts)


def _in_halves(shapes: Any, erases: Bools) -> Any:
    """One by one, each shape would cost as much as all before it."""
    if erases.all():
        return shapely.Polygon()
    if len(shapes) == 1:
        return shapes[0]
    if not len(changes := np.flatnonzero(erases[1:] != erases[:-1]) + 1):
        return shapely.union_all(shapes)
    half = changes[len(changes) // 2]
    below, above = _overlaid(shapes[:half], erases[:half]), _overlaid(shapes[half:], erases[half:])
    if len(erasers := shapes[half:][erases[half:]]) and not below.is_empty:
        below = shapely.difference(below, _overlaid(erasers, np.zeros(len(erasers), bool)))
    return below if above.is_empty else above if below.is_empty else shapely.union(below, above)


def _clusters(bounds: Floats) -> list[Ints]:
    """Groups of boxes, in their own order, that level and upright lines keep apart."""
    groups, done = [np.arange(len(bounds))], []
    for axis in (0, 1, 0, 1):
        done += [own for own in groups if len(own) < 3]
        groups = [part for own in groups if len(own) >= 3 for part in _split(own, *bounds[own, axis::2].T)]
    return sorted(done + groups, key=lambda own: own[0])


def _split(members: Ints, low: Floats, high: Floats) -> list[Ints]:
    order = np.argsort(low)
    gaps = np.flatnonzero(low[order][1:] > np.maximum.accumulate(high[order])[:-1]) + 1
    return [np.sort(part) for part in np.split(members[order], gaps)]
