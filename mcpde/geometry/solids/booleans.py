"""Unions and differences of solids.

Faces that are meant to coincide seldom do in floating point, and would leave sheets of no real thickness. Those at
right angles to an axis are moved onto each other, and the others are moved a hair past each other.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mcpde.arrays import Bools, Floats, Ints
from mcpde.errors import InputError
from mcpde.geometry.solids.solid import Solid
from mcpde.geometry.solids.triangles import (
    centroids,
    compacted,
    components,
    from_manifold,
    lengths,
    members,
    row_numbers,
    to_manifold,
)

FLUSH = 3e-7  # of the size: faces that are closer coincide. Most files hold seven digits.
HAIR = 1e-10  # of the size: the least by which an oblique face is moved
PARALLEL = 1e-3  # radians
NO_VOLUME = 1e-9  # of the size: a shell that is thinner on average is a sheet


def united(solids: Sequence[Solid]) -> Solid:
    return solids[0] if len(solids) == 1 else _carried(*united_with_sources(solids), solids)


def united_with_sources(solids: Sequence[Solid]) -> tuple[Solid, Ints]:
    """Without labels. A triangle's source counts through the triangles of them all."""
    import manifold3d

    size = float(np.ptp(np.concatenate([solid.bounds for solid in solids]), axis=0).max())
    pairs = overlapping(np.array([solid.bounds for solid in solids]), FLUSH * size)
    if not len(pairs):
        whole = solids[0] if len(solids) == 1 else joined(solids, labelled=False)
        return whole, np.arange(len(whole.triangles))
    moved = aligned(solids, size)
    for later, rows in enumerate(members(pairs[:, 1])):
        if len(rows):
            earlier = joined([moved[at] for at in pairs[rows, 0]], labelled=False)
            moved[later] = nudged(moved[later], earlier, size, alike=-1, facing=1)[0]
    return without_sheets(manifold3d.Manifold.batch_boolean(numbered(moved), manifold3d.OpType.Add), size)


def cut_out_solids(domain: Solid, bodies: Mapping[str, Sequence[Solid]]) -> Solid:
    """What is left, with each name as a label on its bodies' surface. All keep their own labels."""
    named = [
        replace(body, labels={**body.labels, name: np.ones(len(body.triangles), bool)})
        for name, own in bodies.items()
        for body in own
    ]
    whole, cutter = aligned([domain, united(named)], domain.size)
    first, second = numbered([whole, nudged(cutter, whole, domain.size, alike=1, facing=-1)[0]])
    if not len((rest := _carried(*without_sheets(first - second, domain.size), [whole, cutter])).triangles):
        raise InputError("the bodies leave nothing of the domain; enlarge the domain, or remove a body")
    return rest


def overlap(first: Solid, second: Solid) -> bool:
    """Whether they share more than a sheet."""
    shared = first.manifold ^ second.manifold
    return bool(shared.volume() > NO_VOLUME * min(first.size, second.size) * shared.surface_area())


def nets_of_solids(bodies: Sequence[Solid]) -> Ints:
    """For each body, the number of its net. Those that overlap or share a face are in one."""
    bounds = np.array([body.bounds for body in bodies])
    pairs = overlapping(bounds, FLUSH * float(np.ptp(bounds.reshape(-1, 3), axis=0).max()))
    links = [(a, b) for a, b in pairs if united([bodies[a], bodies[b]]).parts < bodies[a].parts + bodies[b].parts]
    return components(len(bodies), *np.array(links, np.int64).reshape(-1, 2).T)


def overlapping(boxes: Floats, margin: float) -> Ints:
    """The pairs of boxes that meet, each with its lower number first."""
    axis = int(np.argmax(np.std(boxes[:, 0], axis=0)))
    order, pairs = np.argsort(boxes[:, 0, axis]), [np.empty((0, 2), np.int64)]
    low, high = boxes[order, 0], boxes[order, 1] + margin
    for at, last in enumerate(np.searchsorted(low[:, axis], high[:, axis], side="right").tolist()):
        near = order[at + 1 : last][((low[at + 1 : last] <= high[at]) & (high[at + 1 : last] >= low[at])).all(axis=1)]
        pairs.append(np.c_[np.minimum(near, order[at]), np.maximum(near, order[at])])
    return np.concatenate(pairs)


def joined(solids: Sequence[Solid], labelled: bool = True) -> Solid:
    """Their triangles in one list, which bounds a solid if they lie apart."""
    starts = np.cumsum([0, *(len(solid.vertices) for solid in solids)])
    rows, labels = np.cumsum([0, *(len(solid.triangles) for solid in solids)]), dict[str, Bools]()
    for at, solid in enumerate(solids if labelled else ()):
        for name, mask in solid.labels.items():
            labels.setdefault(name, np.zeros(rows[-1], bool))[rows[at] : rows[at + 1]] = mask
    return Solid(
        np.concatenate([solid.vertices for solid in solids]),
        np.concatenate([solid.triangles + start for solid, start in zip(solids, starts, strict=False)]),
        labels,
        tuple(dict.fromkeys(note for solid in solids for note in solid.notes)),
        tuple(dict.fromkeys(warning for solid in solids for warning in solid.warnings)),
        max(solid.flattening_error for solid in solids),
    )


def numbered(solids: Sequence[Solid]) -> list[Any]:
    """As Manifolds whose triangles are numbered through them all."""
    starts = np.cumsum([0, *(len(solid.triangles) for solid in solids)])
    return [to_manifold(s.vertices, s.triangles, np.arange(*starts[at : at + 2])) for at, s in enumerate(solids)]


def without_sheets(manifold: Any, size: float) -> tuple[Solid, Ints]:
    """The solid, and the source of each of its triangles."""
    vertices, triangles, source = from_manifold(manifold)
    if not len(triangles):
        return Solid(vertices, triangles), source
    shell, volumes = (solid := Solid(vertices, triangles)).shells
    kept = (np.abs(volumes) > NO_VOLUME * size * np.bincount(shell, solid.areas))[shell]
    return Solid(*compacted(vertices, triangles[kept])), source[kept]


def _carried(solid: Solid, source: Ints, operands: Sequence[Solid]) -> Solid:
    """The result of an operation, with the labels and the notes of its operands."""
    given = joined(operands)
    labels = {name: own for name, mask in given.labels.items() if (own := mask[source]).any()}
    return replace(given, vertices=solid.vertices, triangles=solid.triangles, labels=labels)


def aligned(solids: Sequence[Solid], size: float) -> list[Solid]:
    """Coordinates that all but equal the level of a face of an earlier solid are set to it."""
    known, moved = [np.array([-np.inf, np.inf])] * 3, []
    for solid in solids:
        vertices = solid.vertices.copy()
        for axis, values in enumerate(vertices.T):
            after = np.searchsorted(known[axis], values)
            below, above = known[axis][after - 1], known[axis][after]
            nearest = np.where(values - below < above - values, below, above)
            # A layer that is itself thinner than the tolerance is meant, and keeps its thickness.
            reach = min(FLUSH * size, float(np.ptp(values)) / 4)
            values[:] = np.where(np.abs(nearest - values) <= reach, nearest, values)
            levels = values[solid.triangles]
            known[axis] = np.union1d(known[axis], levels[(levels == levels[:, :1]).all(axis=1), 0])
        moved.append(replace(solid, vertices=vertices))
    return moved


def nudged(solid: Solid, other: Solid, size: float, alike: int, facing: int) -> tuple[Solid, float]:
    """Moves the oblique faces that lie in a plane of the other's, and says how far at most.

    Those that look the same way go outward if `alike` is 1, and inward if it is -1. `facing` is for the opposite ones.
    """
    from scipy.spatial import KDTree

    centre = solid.bounds.mean(axis=0)
    (rows, planes), (others, other_planes) = (_oblique_planes(each, centre, size) for each in (solid, other))
    if not len(rows) or not len(others):
        return solid, 0.0
    distinct = row_numbers(np.round(other_planes / (FLUSH / 8)))[0]
    others, tree = others[distinct], KDTree(np.r_[other_planes[distinct], -other_planes[distinct]])
    direction, mismatch = np.zeros(len(solid.triangles)), 0.0
    for near in tree.query(planes, 4, distance_upper_bound=PARALLEL)[1].T:
        is_open = (near < tree.n) & (direction[rows] == 0)
        own, match, is_facing = rows[is_open], others[near[is_open] % len(others)], near[is_open] >= len(others)
        gaps = np.minimum(_heights(solid, own, other, match), _heights(other, match, solid, own))
        is_flush = gaps <= FLUSH * size
        direction[own[is_flush]] = np.where(is_facing[is_flush], facing, alike)
        mismatch = max(mismatch, float(gaps[is_flush].max(initial=0)))
    if not direction.any():
        return solid, 0.0
    shifts = _offsets(solid, direction) * (4 * mismatch + HAIR * size)
    return replace(solid, vertices=solid.vertices + shifts), float(lengths(shifts).max())


def _oblique_planes(solid: Solid, centre: Floats, size: float) -> tuple[Ints, Floats]:
    corners = solid.corners
    rows = np.flatnonzero((corners != corners[:, :1]).any(axis=1).all(axis=1) & (solid.areas > (FLUSH * size) ** 2))
    heights = np.einsum("nd,nd->n", solid.normals[rows], centroids(solid.vertices, solid.triangles[rows]) - centre)
    return rows, np.c_[solid.normals[rows], heights / size]


def _heights(solid: Solid, rows: Ints, other: Solid, planes: Ints) -> Floats:
    """The farthest that each triangle lies from the plane of one of the other's."""
    offsets = solid.vertices[solid.triangles[rows]] - other.vertices[other.triangles[planes, :1]]
    return np.asarray(np.abs(np.einsum("nkd,nd->nk", offsets, other.normals[planes])).max(axis=1, initial=0))


def _offsets(solid: Solid, direction: Floats) -> Floats:
    """Shifts of the vertices that move each triangle by about its `direction`, by least squares."""
    corners, normals = solid.corners, solid.normals
    longest = lengths(corners - np.roll(corners, 1, axis=1)).max(axis=1)
    is_sound = np.minimum(1e4 * solid.areas / np.maximum(longest**2, 1e-300), 1)  # a sliver's normal means little
    weights = is_sound * np.where(direction != 0, 1, 1e-3)
    matrix, pull = np.tile(1e-6 * np.eye(3), (len(solid.vertices), 1, 1)), np.zeros_like(solid.vertices)
    for vertex in solid.triangles.T:
        np.add.at(matrix, vertex, weights[:, None, None] * normals[:, :, None] * normals[:, None])
        np.add.at(pull, vertex, (weights * direction)[:, None] * normals)
    shifts: Floats = np.linalg.solve(matrix, pull[:, :, None])[:, :, 0].astype(float)
    shifts *= np.minimum(1, 8 / np.maximum(lengths(shifts), 1e-300))[:, None]
    for axis in range(3):  # faces at right angles to an axis keep their level, which others may share exactly
        shifts[solid.triangles[(corners[:, :, axis] == corners[:, :1, axis]).all(axis=1) & (is_sound == 1)], axis] = 0
    return np.asarray(shifts)
