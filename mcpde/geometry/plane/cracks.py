"""Cracks between polygons that are meant to share a border. However thin, a crack is a wall."""

from typing import Any, NamedTuple

import numpy as np
import shapely

from mcpde.arrays import Complexes, Floats, Ints
from mcpde.geometry.plane.curves import size_of
from mcpde.geometry.plane.linework import faces_between
from mcpde.geometry.plane.reading import DEFAULT_GAP, Reading, place
from mcpde.geometry.plane.segments import as_complex, as_xy, points_of, rounding_of

WIDEST = 2e-3  # of the smaller polygon's size; anything wider shows in a plot
SLENDER = 200  # a crack's length in widths, at least; a sharp notch has fewer
PROBES = np.array([1e-3, 0.5, 1 - 1e-3])  # along an edge


class Cracks(NamedTuple):
    """Pairs of edges that face each other."""

    edges: Complexes  # shape (pairs, 2, 2)
    widths: Floats  # the largest between each pair
    places: Complexes


def without_hairlines(shape: Any, polygons: Any, reading: Reading) -> Any:
    """`shape` is the union of `polygons`. Cracks up to the default gap are closed, and wider ones are told of."""
    gap = DEFAULT_GAP * size_of(points_of(shape))
    cracks = _find(shape, polygons, gap)
    if reading.options.gap is None and (narrow := cracks.widths <= gap).any():
        closed = _filled(shape, cracks.edges[narrow], gap)
        widest = np.argmax(np.where(narrow, cracks.widths, -1))
        if closed.length < shape.length - gap:
            reading.notes.append(
                f"closed cracks between polygons, the widest of {cracks.widths[widest]:.2g} at "
                f"{place(cracks.places[widest])}; to keep them as walls, set gap = 0"
            )
            shape, cracks = closed, _find(closed, polygons, gap)
    holes = _thin_holes(shape, gap)
    widths = np.r_[cracks.widths, 2 * _mean_width(holes)]
    if len(widths):
        where = np.r_[cracks.places, points_of(shapely.point_on_surface(holes))][np.argmax(widths)]
        reading.warnings.append(
            f"the map has thin cracks, which are walls, the widest of {widths.max():.2g} at {place(where)}; "
            f"to close them, set gap = {max(2 * widths.max(), 1e-3 * gap):.1g}, or to keep them, gap = 0"
        )
    return shape


def _mean_width(faces: Any) -> Floats:
    return np.asarray(2 * shapely.area(faces) / shapely.length(faces))


def _thin_holes(shape: Any, gap: float) -> Any:
    """Such as a GIS leaves when it dissolves polygons that did not quite fit."""
    rings, part = shapely.get_rings(shapely.get_parts(shape), return_index=True)
    holes = shapely.polygons(rings[1:][part[1:] == part[:-1]])
    return holes[_mean_width(holes) <= np.minimum(gap, shapely.length(holes) / 2 / SLENDER)]


def _find(shape: Any, polygons: Any, gap: float) -> Cracks:
    if len(polygons) < 2:
        return Cracks(np.empty((0, 2, 2), complex), np.empty(0), np.empty(0, complex))
    xy, ring = shapely.get_coordinates(_rings(shape), return_index=True)
    points = as_complex(xy)
    edges = np.c_[points[:-1], points[1:]][(ring[1:] == ring[:-1]) & (points[1:] != points[:-1])]
    rounding, along = rounding_of(points), edges[:, 1] - edges[:, 0]
    outward = -1j * along / np.abs(along)
    owner = _owners(edges.mean(axis=1) - rounding * outward, polygons)
    bounds = shapely.bounds(polygons)
    reach = WIDEST * (bounds[:, 2:] - bounds[:, :2]).max(axis=1)[owner] * (owner >= 0)
    # A ray that is short against its edge meets few others, which keeps the work in proportion.
    one, other = _facing(edges, np.minimum(reach, np.maximum(gap, 20 * np.abs(along))), rounding)
    keep = (owner[one] != owner[other]) & ((outward[one] * outward[other].conj()).real < -0.99)
    one, other = one[keep], other[keep]
    # With one edge along the real axis, the other runs backwards below it.
    local = (edges[other] - edges[one, :1]) * (along[one].conj() / np.abs(along[one]))[:, None]
    span = np.clip(local.real, 0, np.abs(along[one, None]))
    slope = np.diff(local.imag) / np.diff(local.real)
    apart = np.abs(local.imag[:, :1] + slope * (span - local.real[:, :1]))
    keep = apart.mean(axis=1) <= np.minimum(reach[one], reach[other])
    length, neighbours = np.ptp(span, axis=1) * keep, np.sort(np.c_[owner[one], owner[other]], axis=1)
    border = np.unique(neighbours[:, 0] * len(polygons) + neighbours[:, 1], return_inverse=True)[1]
    keep &= (np.bincount(border, length) ** 2 > SLENDER * np.bincount(border, length * apart.mean(axis=1)))[border]
    places = edges[one, 0] + span[np.arange(len(one)), apart.argmax(axis=1)] * along[one] / np.abs(along[one])
    return Cracks(np.stack([edges[one], edges[other]], axis=1)[keep], apart.max(axis=1)[keep], places[keep])


def _rings(shape: Any) -> Any:
    """Each with the region on its left."""
    return shapely.get_rings(shapely.get_parts(shapely.orient_polygons(shape)))


def _owners(points: Complexes, polygons: Any) -> Ints:
    """A polygon that holds each point, or -1."""
    polygon, point = shapely.STRtree(shapely.points(as_xy(points))).query(polygons, predicate="intersects")
    owner = np.full(len(points), -1)
    owner[point] = polygon
    return owner


def _facing(edges: Complexes, reach: Floats, rounding: float) -> tuple[Ints, Ints]:
    """The pairs of edges of which one meets a ray that leaves the other outwards."""
    tree, pairs = shapely.STRtree(shapely.linestrings(as_xy(edges))), []
    for first in range(0, len(edges), 20_000):
        own = np.repeat(np.arange(first, min(first + 20_000, len(edges))), len(PROBES))
        along = edges[own, 1] - edges[own, 0]
        start, outward = edges[own, 0] + np.resize(PROBES, len(own)) * along, -1j * along / np.abs(along)
        rays = np.c_[start - rounding * outward, start + reach[own] * outward]
        ray, met = tree.query(shapely.linestrings(as_xy(rays)))
        ray, met = ray[met != own[ray]], met[met != own[ray]]
        local = (edges[met] - start[ray, None]) * outward[ray, None].conj()  # with the ray along the real axis
        crosses = (local[:, 0].imag > 0) & (local[:, 1].imag <= 0)
        ray, met, (near, far) = ray[crosses], met[crosses], local[crosses].T
        distance = near.real + (far - near).real * near.imag / (near - far).imag
        hit = (distance >= -rounding) & (distance <= reach[own[ray]])
        pairs.append(np.sort(np.c_[own[ray], met][hit], axis=1) @ [len(edges), 1])
    return np.divmod(np.unique(np.concatenate(pairs)), len(edges))


def _filled(shape: Any, pairs: Complexes, gap: float) -> Any:
    """Each end of an edge is bridged to the edge opposite, and the thin faces that arise are added. No vertex moves."""
    ends, opposite = pairs.ravel(), np.repeat(pairs[:, ::-1].reshape(-1, 2), 2, axis=0)
    along, rounding = opposite[:, 1] - opposite[:, 0], rounding_of(points_of(shape))
    share = np.clip(((ends - opposite[:, 0]) / along).real, 0, 1)
    foot = opposite[:, 0] + share * along
    corner = opposite[np.arange(len(ends)), share.round().astype(int)]
    # A bridge reaches a little into the polygon opposite, so that rounding cannot leave it short.
    target = np.where(np.abs(corner - foot) <= rounding, corner, foot + 1j * rounding * along / np.abs(along))
    bridges = shapely.linestrings(as_xy(np.c_[ends, target][(np.abs(foot - ends) <= gap) & (target != ends)]))
    faces = faces_between(np.r_[_rings(shape), bridges])
    bridged = np.zeros(len(faces), bool)
    bridged[shapely.STRtree(bridges).query(faces, predicate="dwithin", distance=rounding)[0]] = True
    inside = _owners(points_of(shapely.point_on_surface(faces)), shapely.get_parts(shape)) >= 0
    added = ~inside & bridged & (_mean_width(faces) <= gap)
    return shapely.union_all(faces[inside | added]) if len(faces) else shape
