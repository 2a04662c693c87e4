"""Bodies as items, in connected parts."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np
import shapely

from mcpde.arrays import Bools, Floats, Ints
from mcpde.geometry.scenes.items import Items, in_space
from mcpde.geometry.scenes.tree import BoxTree

ASKEW = np.array([0.7548776662466927, 0.5698402909980532, 0.0])  # shifts a ray off the edges that it would graze
Heights = tuple[float, float] | None  # of a prism; None in the plane


class Parts(NamedTuple):
    items: Items
    part: Ints  # for each item, from 0 on
    closed: Bools  # for each item: whether it is one of the triangles or segments that enclose its part

    @property
    def number(self) -> int:
        return int(self.part.max(initial=-1)) + 1

    @classmethod
    def each(cls, items: Items) -> Self:
        return cls(items, np.arange(len(items.rows)), np.zeros(len(items.rows), bool))

    @classmethod
    def surface(cls, vertices: Floats, part: Ints, closed: bool) -> Self:
        return cls(Items.triangles(vertices), part, np.full(len(part), closed))

    @classmethod
    def joined(cls, groups: Sequence["Parts"], renumbered: bool = True) -> Self:
        firsts = np.cumsum([0, *(group.number * renumbered for group in groups)])
        part = np.concatenate([np.empty(0, int), *(own.part + at for own, at in zip(groups, firsts, strict=False))])
        closed = np.concatenate([np.empty(0, bool), *(group.closed for group in groups)])
        return cls(Items.joined([group.items for group in groups]), part, closed)

    @classmethod
    def of_polygons(cls, polygons: Any, heights: Heights) -> Self:
        """Each of an array of valid Shapely polygons is a part. One whose edges follow the axes becomes boxes."""
        edges, owner = _edges(polygons)
        is_askew = np.bincount(owner, (edges[:, 0] != edges[:, 1]).all(axis=1), len(polygons)) > 0
        is_plain = np.bincount(owner, minlength=len(polygons)) == 4
        rectangles, others = np.flatnonzero(~is_askew & is_plain), np.flatnonzero(~is_askew & ~is_plain)
        firsts = owner.searchsorted(np.arange(len(polygons) + 1))
        cut = [_rectangles(edges[firsts[number] : firsts[number + 1]]) for number in others]
        boxes = np.concatenate([shapely.bounds(polygons[rectangles]).reshape(-1, 2, 2), *cut])
        if heights:
            boxes = np.concatenate([boxes, np.tile(np.reshape(heights, (2, 1)), (len(boxes), 1, 1))], axis=2)
        part = np.r_[rectangles, others.repeat([len(own) for own in cut])]
        groups = [cls(Items.boxes(boxes), part, np.zeros(len(part), bool))]
        edges, owner = edges[is_askew[owner]], owner[is_askew[owner]]
        if not heights:
            groups.append(cls.surface(edges, owner, closed=True))
        elif is_askew.any():
            groups += cls._prisms(polygons, np.flatnonzero(is_askew), edges, owner, heights)
        return cls.joined(groups, renumbered=False)

    @classmethod
    def _prisms(cls, polygons: Any, chosen: Ints, edges: Floats, owner: Ints, heights: Sequence[float]) -> list[Self]:
        triangles, index = shapely.get_parts(
            shapely.constrained_delaunay_triangles(polygons[chosen]), return_index=True
        )
        lid, (low, high) = shapely.get_coordinates(triangles).reshape(-1, 4, 2)[:, :3], heights
        found = [cls.surface(_at(lid, level), chosen[index], closed=low < high) for level in sorted({low, high})]
        if low < high:
            found.append(cls.surface(_at(edges[:, [0, 1, 1]], [low, low, high]), owner, closed=True))
            found.append(cls.surface(_at(edges[:, [0, 1, 0]], [low, high, high]), owner, closed=True))
        return found

    @classmethod
    def of_lines(cls, lines: Any) -> Self:
        """Shapely lines in the plane, which have no thickness."""
        edges, owner = _links(*shapely.get_coordinates(shapely.get_parts(lines), return_index=True))
        return cls.surface(edges, owner, closed=False)

    def only(self, chosen: Bools) -> "Parts":
        return Parts(self.items.only(chosen), self.part[chosen], self.closed[chosen])

    def enclosing(self, tree: BoxTree, places: Floats, dimension: int) -> tuple[Ints, Ints]:
        """Pairs of a place and a part whose triangles or segments enclose it, by the parity of a ray's crossings."""
        if not self.closed.any():
            return np.empty(0, int), np.empty(0, int)
        up, size = dimension - 1, np.abs(self.items.rows[self.closed, :6]).max()
        places = in_space(places) + 3e-13 * size * ASKEW * (np.arange(3) < up)
        rays = places[:, None].repeat(2, axis=1)
        rays[:, 1, up] = np.inf
        place, item = tree.meeting(rays)
        place, item = place[self.closed[item]], item[self.closed[item]]
        vertices = self.items.only(item).vertices - places[place, None]
        if dimension == 2:
            shares = np.c_[vertices[:, 1, 0], -vertices[:, 0, 0]]
        else:
            one, other = np.roll(vertices, -1, axis=1), np.roll(vertices, -2, axis=1)
            shares = one[..., 0] * other[..., 1] - one[..., 1] * other[..., 0]
        shares *= np.sign(shares.sum(axis=1, keepdims=True))
        crosses = (shares > 0).all(axis=1) & ((shares * vertices[:, :dimension, up]).sum(axis=1) > 0)
        pairs, counts = np.unique(place[crosses] * self.number + self.part[item[crosses]], return_counts=True)
        return np.divmod(pairs[counts % 2 == 1], self.number)


def _at(corners: Floats, heights: Sequence[float] | float) -> Floats:
    found = in_space(corners)
    found[..., 2] = heights
    return found


def _links(points: Floats, line: Ints) -> tuple[Floats, Ints]:
    is_link = (line[1:] == line[:-1]) & (points[1:] != points[:-1]).any(axis=1)
    return np.stack([points[:-1], points[1:]], axis=1)[is_link], line[1:][is_link]


def _edges(polygons: Any) -> tuple[Floats, Ints]:
    rings, polygon = shapely.get_rings(polygons, return_index=True)
    edges, ring = _links(*shapely.get_coordinates(rings, return_index=True))
    return edges, polygon[ring]


def _rectangles(edges: Floats) -> Floats:
    """A sweep along x, in which a rectangle goes on for as long as both of its sides do."""
    upright, changes = edges[edges[:, 0, 0] == edges[:, 1, 0]], dict[float, list[float]]()
    for (x, low), (_, high) in upright.tolist():
        changes.setdefault(x, []).extend((low, high))
    found, sides, begun = [], set[float](), dict[tuple[float, float], float]()
    for x in sorted(changes):
        for y in changes[x]:
            sides ^= {y}
        ordered = sorted(sides)
        going = {span: begun.pop(span, x) for span in zip(ordered[::2], ordered[1::2], strict=True)}
        found += [((start, low), (x, high)) for (low, high), start in begun.items()]
        begun = going
    return np.array(found).reshape(-1, 2, 2)
