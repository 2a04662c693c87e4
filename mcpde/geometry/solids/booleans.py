"""Unions and differences of solids."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mcpde.arrays import Bools, Floats, Ints
from mcpde.errors import InputError
from mcpde.geometry.plane.labels import MAX_LABEL_BYTES
from mcpde.geometry.solids.flush import aligned, shared_planes, tolerance_of
from mcpde.geometry.solids.overlay import OUTSIDE, Faces
from mcpde.geometry.solids.seams import region_of, seamless
from mcpde.geometry.solids.solid import Solid
from mcpde.geometry.solids.triangles import components, from_manifold, row_numbers, to_manifold

MOST_PAIRS = 2_000_000


class Operands:
    """Solids that are about to be combined. A source is a number that counts through the triangles of them all."""

    def __init__(self, solids: Sequence[Solid], bounds: Floats, kinds: Ints | None = None) -> None:
        """Triangles of different `kinds` are never merged. By default those are told by the labels."""
        self.tolerance = tolerance_of(bounds)
        self.solids = aligned(solids, self.tolerance)
        self.whole = joined(self.solids)
        self.owner = np.repeat(np.arange(len(solids)), [len(solid.triangles) for solid in solids])
        self.planes = shared_planes(self.whole, self.owner, self.tolerance)
        kinds = np.concatenate([_kinds(solid) for solid in solids]) if kinds is None else kinds
        self.kinds = row_numbers(np.c_[self.owner, kinds])[1]

    def manifolds(self) -> list[Any]:
        starts = np.cumsum([0, *(len(solid.triangles) for solid in self.solids)])
        return [to_manifold(s.vertices, s.triangles, np.arange(*starts[n : n + 2])) for n, s in enumerate(self.solids)]

    def seamless(self, vertices: Floats, faces: Faces) -> tuple[Floats, Faces]:
        return seamless(vertices, faces, self.planes, self.kinds, self.tolerance)

    def result(self, manifold: Any) -> tuple[Solid, Ints]:
        """With the operands' labels and notes, and the source of each triangle."""
        vertices, triangles, source = from_manifold(manifold)
        if (self.planes.number[source] >= 0).any():
            faces = Faces(triangles, np.zeros_like(source), np.full_like(source, OUTSIDE), source)
            solid, source = region_of(*self.seamless(vertices, faces), 0)
            vertices, triangles = solid.vertices, solid.triangles
        labels = {name: own for name, mask in self.whole.labels.items() if (own := mask[source]).any()}
        return replace(self.whole, vertices=vertices, triangles=triangles, labels=labels), source


def _kinds(solid: Solid) -> Ints:
    """For each triangle, a number that it shares with those that have the same labels."""
    return row_numbers(np.packbits([np.ones(len(solid.triangles), bool), *solid.labels.values()], axis=0).T)[1]


def united(solids: Sequence[Solid]) -> Solid:
    return united_with_sources(solids)[0]


def united_with_sources(solids: Sequence[Solid], kinds: Ints | None = None) -> tuple[Solid, Ints]:
    import manifold3d

    boxes = np.array([solid.bounds for solid in solids])
    bounds = np.array([boxes[:, 0].min(axis=0), boxes[:, 1].max(axis=0)])
    if not len(overlapping(boxes, tolerance_of(bounds))):
        whole = solids[0] if len(solids) == 1 else joined(solids)
        return whole, np.arange(len(whole.triangles))
    operands = Operands(solids, bounds, kinds)
    return operands.result(manifold3d.Manifold.batch_boolean(operands.manifolds(), manifold3d.OpType.Add))


def without_membranes(solid: Solid, kinds: Ints) -> tuple[Solid, Ints]:
    """Where a surface lies flat against itself, the solid goes on through it. With the source of each triangle."""
    source, tolerance = np.arange(len(solid.triangles)), tolerance_of(solid.bounds)
    faces = Faces(solid.triangles, np.zeros_like(source), np.full_like(source, OUTSIDE), source)
    return region_of(*seamless(solid.vertices, faces, shared_planes(solid, None, tolerance), kinds, tolerance), 0)


def cut_out_solids(domain: Solid, bodies: Mapping[str, Sequence[Solid]]) -> Solid:
    """What is left, with each name as a label on its bodies' surface. All keep their own labels."""
    import manifold3d

    named = [
        replace(body, labels={**body.labels, name: np.ones(len(body.triangles), bool)})
        for name, own in bodies.items()
        for body in own
    ]
    operands = Operands([domain, *named], domain.bounds)
    rest = operands.result(manifold3d.Manifold.batch_boolean(operands.manifolds(), manifold3d.OpType.Subtract))[0]
    if not len(rest.triangles):
        raise InputError("the bodies leave nothing of the domain; enlarge the domain, or remove a body")
    return rest


def shared_volume(first: Solid, second: Solid) -> float:
    """0 if they share no more than a sheet."""
    shared = first.manifold ^ second.manifold
    return float(shared.volume() * (2 * shared.volume() > tolerance_of(first.bounds) * shared.surface_area()))


def nets_of_solids(bodies: Sequence[Solid]) -> Ints:
    """For each body, the number of its net. Those that overlap or share a face are in one."""
    bounds = np.array([body.bounds for body in bodies])
    pairs = overlapping(bounds, tolerance_of(bounds.reshape(-1, 3)))
    links = [(a, b) for a, b in pairs if united([bodies[a], bodies[b]]).parts < bodies[a].parts + bodies[b].parts]
    return components(len(bodies), *np.array(links, np.int64).reshape(-1, 2).T)


def overlapping(boxes: Floats, margin: float) -> Ints:
    """The pairs of boxes that meet, each with its lower number first."""
    axis, count = int(np.argmax(np.std(boxes[:, 0], axis=0))), 0
    order, pairs = np.argsort(boxes[:, 0, axis]), [np.empty((0, 2), np.int64)]
    low, high = boxes[order, 0], boxes[order, 1] + margin
    for at, last in enumerate(np.searchsorted(low[:, axis], high[:, axis], side="right").tolist()):
        near = order[at + 1 : last][((low[at + 1 : last] <= high[at]) & (high[at + 1 : last] >= low[at])).all(axis=1)]
        pairs.append(np.c_[np.minimum(near, order[at]), np.maximum(near, order[at])])
        if (count := count + len(near)) > MOST_PAIRS:
            raise InputError(f"more than {MOST_PAIRS:,} pairs of bodies overlap; unite them before you export them")
    return np.concatenate(pairs)


def joined(solids: Sequence[Solid]) -> Solid:
    """Their triangles in one list, which bounds a solid if they lie apart."""
    starts = np.cumsum([0, *(len(solid.vertices) for solid in solids)])
    rows, labels = np.cumsum([0, *(len(solid.triangles) for solid in solids)]), dict[str, Bools]()
    if (count := len({name for solid in solids for name in solid.labels})) * rows[-1] > 4 * MAX_LABEL_BYTES:
        raise InputError(f"{count:,} names are too many for {rows[-1]:,} triangles; give several bodies one name")
    for at, solid in enumerate(solids):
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


def overlap(first: Solid, second: Solid) -> bool:
    return shared_volume(first, second) > 0
