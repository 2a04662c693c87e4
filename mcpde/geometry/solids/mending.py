"""From triangles as they come to a solid. Every repair leaves a note, and what cannot be repaired is refused."""

from dataclasses import replace

import numpy as np

from mcpde.arrays import Bools, Floats, Ints
from mcpde.errors import InputError, format_point
from mcpde.geometry.plane.labels import MAX_LABEL_BYTES
from mcpde.geometry.plane.reading import Reading, ReadOptions, listed
from mcpde.geometry.solids.booleans import united_with_sources, without_membranes
from mcpde.geometry.solids.flush import tolerance_of
from mcpde.geometry.solids.shells import bodies_of
from mcpde.geometry.solids.solid import Solid
from mcpde.geometry.solids.stitching import (
    Patchwork,
    is_flat,
    open_sides,
    split_sides,
    typical_gap,
    welded,
    welded_exactly,
)
from mcpde.geometry.solids.surface import Surface
from mcpde.geometry.solids.triangles import (
    check_triangle_count,
    compacted,
    components,
    edge_keys,
    lengths,
    row_numbers,
    sides,
    windings,
)

DEFAULT_GAP = 1e-4  # of the size: the widest crack that is closed
ROUNDING = 1e-11  # of the size
MANY_OPEN_SIDES = 5000
PROBES = 4096
SLIGHT_CROSSING = 2e-3  # of the area


def solid_of(surface: Surface, reading: Reading) -> Solid:
    """The notes and warnings go to `reading`."""
    mesh = _chosen(surface, reading)
    size = float(np.ptp(mesh.vertices, axis=0).max())
    mesh = _closed(_without_copies(welded_exactly(mesh), reading), size, reading)
    bodies = bodies_of(mesh, surface.body[surface.group], size, reading)
    group = surface.group[np.concatenate([own for _, own in bodies])]
    solid, source = united_with_sources([body for body, _ in bodies], group)
    if solid.parts < len(bodies):
        reading.notes.append(
            f"{len(bodies):,} bodies, which overlap or touch, were united into {solid.parts:,} part(s)"
        )
    if _touches_itself(solid):
        (solid, kept), area = without_membranes(solid, group[source]), solid.areas.sum()
        if not len(source := source[kept]):
            raise InputError("the surface encloses no volume; give a closed solid")
        if solid.areas.sum() < (1 - 1e-9) * area:
            reading.notes.append("faces that lay against each other inside the solid were removed")
    _check_crossings(solid, reading)
    return replace(solid, labels=_labels(surface.names, group[source], reading))


def solid_of_triangles(vertices: Floats, triangles: Ints, options: ReadOptions) -> Solid:
    """For those that come from no file of ours. The solid carries the notes."""
    solid = solid_of(Surface.of(vertices, triangles), reading := Reading(options))
    return replace(solid, notes=tuple(reading.notes), warnings=tuple(reading.warnings))


def _chosen(surface: Surface, reading: Reading) -> Patchwork:
    check_triangle_count(len(surface.triangles))
    if not len(surface.triangles):
        raise InputError("the file holds no faces; export the part as a closed surface")
    rows = np.arange(len(surface.triangles))
    if (chosen := reading.chosen_layers(name for names in surface.names for name in names)) is not None:
        rows = rows[np.array([not chosen.isdisjoint(names) for names in surface.names])[surface.group]]
    vertices, triangles = compacted(surface.vertices, surface.triangles[rows])
    for row in np.flatnonzero(~(np.abs(vertices) < 1e50).all(axis=1))[:1]:
        raise InputError(
            f"the vertex {format_point(vertices[row])} has a coordinate that is not a finite number below 1e50; "
            "correct it, or export the file again"
        )
    if not len(rows) or np.ptp(vertices, axis=0).max() < 1e-50:
        raise InputError("the faces have no extent; export the file again")
    return Patchwork(vertices + 0.0, triangles, rows)


def _without_copies(mesh: Patchwork, reading: Reading) -> Patchwork:
    """A triangle that is listed twice stays so only where two bodies meet in it."""
    first, number = row_numbers(np.sort(mesh.triangles, axis=1))
    if len(first) == len(number):
        return mesh
    is_even = (mesh.triangles < np.roll(mesh.triangles, -1, axis=1)).sum(axis=1) == 2
    each_way = np.unique(2 * number + is_even, return_index=True)[1]
    choices = [mesh.only(np.sort(first)), mesh.only(np.sort(each_way)), mesh]
    best = min(choices, key=lambda choice: len(open_sides(choice.triangles)))
    if dropped := len(mesh.triangles) - len(best.triangles):
        reading.notes.append(f"{dropped:,} repeated triangle(s) were left out")
    return best


def _closed(mesh: Patchwork, size: float, reading: Reading) -> Patchwork:
    """Cracks are closed from the narrowest up, so that no more is moved than must be."""
    gap = DEFAULT_GAP * size if reading.options.gap is None else max(reading.options.gap, ROUNDING * size)
    if (flat := is_flat(mesh, ROUNDING * size / 16)).any():
        reading.notes.append(f"{np.count_nonzero(flat):,} triangle(s) of no area were left out")
        mesh = mesh.only(~flat)
    if not len(mesh.triangles):
        raise InputError("the faces have no area; export the file again")
    loose, widest = open_sides(mesh.triangles), 0.0
    for distance in np.geomspace(ROUNDING * size, gap, 8).tolist():
        # Among very many open sides the search is slow, so it waits for a distance at which it can close most.
        is_early = len(loose) > MANY_OPEN_SIDES and 2 * typical_gap(mesh, loose) > distance
        for mend in (_weld,) if is_early else (_weld, split_sides):
            if len(loose) and (mended := mend(mesh, loose, distance)) is not mesh and len(mended.triangles):
                mesh, loose, widest = mended, open_sides(mended.triangles), distance
    if len(loose):
        raise _opening(mesh, loose)
    if widest > ROUNDING * size:
        reading.notes.append(f"cracks no wider than {widest:.2g} were closed")
    elif widest:
        reading.notes.append("triangles that met to within rounding were joined")
    return mesh


def _weld(mesh: Patchwork, loose: Ints, distance: float) -> Patchwork:
    return welded(mesh, np.union1d(*(ends[loose] for ends in sides(mesh.triangles))), distance)


def _opening(mesh: Patchwork, loose: Ints) -> InputError:
    start, end = (ends[loose] for ends in sides(mesh.triangles))
    _, edge, counts = np.unique(edge_keys(mesh.triangles)[loose], return_inverse=True, return_counts=True)
    if not (is_rim := counts[edge] == 1).any():
        return InputError(
            f"{counts[edge[0]]} faces meet in the edge from {format_point(mesh.vertices[start[0]])} to "
            f"{format_point(mesh.vertices[end[0]])}, so a wall runs through the solid; remove that wall, or export "
            "each body as a closed surface"
        )
    start, end = start[is_rim], end[is_rim]
    hole = np.unique(components(len(mesh.vertices), start, end)[start], return_inverse=True)[1]
    low, high = np.full((hole.max() + 1, 3), np.inf), np.full((hole.max() + 1, 3), -np.inf)
    for ends in (start, end):
        np.minimum.at(low, hole, mesh.vertices[ends])
        np.maximum.at(high, hole, mesh.vertices[ends])
    largest = int(lengths(high - low).argmax())
    rim = lengths(mesh.vertices[end] - mesh.vertices[start])[hole == largest].sum()
    return InputError(
        f"the surface is open: it has {len(low):,} hole(s), and the largest is around "
        f"{_rounded((low + high)[largest] / 2)}, {(high - low)[largest].max():.4g} across with a rim {rim:.4g} long; "
        "export the part as a closed solid, or set gap to the width of its cracks"
    )


def _rounded(place: Floats) -> str:
    return format_point(float(f"{value:.6g}") for value in place)


def _probes(solid: Solid) -> tuple[Floats, Ints, Ints]:
    """Places on the surface, and how often it encloses what lies just behind each, and just ahead."""
    generator = np.random.default_rng(0)
    rows = generator.choice(len(solid.areas), PROBES, p=solid.areas / solid.areas.sum())
    places = np.einsum("nk,nkd->nd", generator.dirichlet(np.ones(3), PROBES), solid.vertices[solid.triangles[rows]])
    steps = max(tolerance_of(solid.bounds) / 8, ROUNDING * float(np.abs(solid.bounds).max())) * solid.normals[rows]
    return places, windings(solid.manifold, places - steps), windings(solid.manifold, places + steps)


def _touches_itself(solid: Solid) -> bool:
    keys, (_, behind, ahead) = np.sort(edge_keys(solid.triangles)), _probes(solid)
    return bool((keys[2:] == keys[:-2]).any() or (behind == ahead).any())


def _check_crossings(solid: Solid, reading: Reading) -> None:
    """A surface that passes through itself has stretches with solid on both sides, or on neither."""
    places, behind, ahead = _probes(solid)
    is_wrong = (behind != 1) | (ahead != 0)
    if not is_wrong.any():
        return
    text = (
        f"the surface passes through itself near {_rounded(places[is_wrong][0])}, and about "
        f"{100 * is_wrong.mean():.2g}% of it is no true wall; export it again from the solid model"
    )
    if is_wrong.mean() > SLIGHT_CROSSING:
        raise InputError(text)
    reading.warnings.append(text)


def _labels(names: list[tuple[str, ...]], group: Ints, reading: Reading) -> dict[str, Bools]:
    groups_of: dict[str, list[int]] = {}
    for index, own in enumerate(names):
        for name in filter(None, own):
            groups_of.setdefault(name, []).append(index)
    if len(groups_of) * len(group) > MAX_LABEL_BYTES:
        reading.warnings.append(f"{len(groups_of):,} labels are too many for {len(group):,} triangles; none was kept")
        return {}
    masks = {name: np.isin(group, own) for name, own in groups_of.items()}
    if (unused := [name for name, mask in masks.items() if not mask.any()]) and reading.options.layers is None:
        reading.notes.append(f"not labels, as they name no part of the boundary: {listed(unused)}")
    return {name: mask for name, mask in masks.items() if mask.any()}
