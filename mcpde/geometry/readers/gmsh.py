"""Gmsh meshes. The region is bounded by the sides that belong to one element only."""

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from mcpde.arrays import Complexes, Floats, Ints
from mcpde.errors import InputError
from mcpde.geometry.plane.curves import Curve, Line, Stroke, flatten, size_of
from mcpde.geometry.plane.labels import labelled
from mcpde.geometry.plane.linework import region_of_lines
from mcpde.geometry.plane.mesh_boundary import free_sides, region_of_sides
from mcpde.geometry.plane.reading import Reading, listed
from mcpde.geometry.plane.region import Region
from mcpde.geometry.plane.segments import Segments, as_complex
from mcpde.geometry.readers.gmsh_file import Block, GmshFile
from mcpde.geometry.solids.solid import Solid
from mcpde.geometry.text import read_bytes


def read(path: Path, reading: Reading) -> Region | Solid:
    mesh = GmshFile(read_bytes(path), reading.notes)
    places, blocks = _located(mesh)
    used = places[np.unique(np.concatenate([block.nodes.ravel() for block in blocks]))]
    is_level = np.ptp(used[:, 2]) <= 1e-6 * size_of(as_complex(used[:, :2]))
    if any(block.dimension == 3 for block in blocks) or (not is_level and _fills_space(used, blocks)):
        from mcpde.geometry.readers.gmsh_volumes import solid_of_mesh

        _tell_of_omissions(mesh, reading, max(block.dimension for block in blocks))
        return solid_of_mesh(mesh, places, blocks, reading)
    if not is_level:
        raise InputError("the mesh is not parallel to the xy plane; rotate it, or give a plane mesh")
    points = as_complex(places[:, :2])
    _tell_of_omissions(mesh, reading, 2)
    named = list(_line_elements(mesh, blocks))
    if lost := sorted(set(mesh.names.values()).difference(*(names for _, names in named))):
        reading.notes.append(
            f"not labels, as no element is in them (version 2 loses its groups under Mesh.SaveAll): {listed(lost)}"
        )
    surfaces = [(block.corners, block.nodes) for block in _surface_elements(mesh, blocks, reading)]
    if not surfaces:
        reading.notes.append("the mesh has no surface elements, so the region is what its lines enclose")
        return region_of_lines(_lines([(n, names) for nodes, names in named for n in nodes], points, reading), reading)
    sides = free_sides(surfaces, points)
    names_of: dict[frozenset[int], list[str]] = defaultdict(list)
    for nodes, names in named:
        for ends in nodes[:, :2].tolist():
            names_of[frozenset(ends)] += names
    chosen = [(side, tuple(names_of.pop(frozenset(side[:2].tolist()), ()))) for side in sides]
    if (inner := sum(map(bool, names_of.values()))) and reading.options.layers is None:
        reading.warnings.append(
            f"{inner} line element(s) of physical curves are not on the boundary, and are not walls"
        )
    lines = _lines(chosen, points, reading)
    region = region_of_sides(np.array([side[:2] for side in sides]), lines, reading)
    return labelled(region, Segments.of(lines), [line.labels for line in lines], reading, sided=True)


def _located(mesh: GmshFile) -> tuple[Floats, list[Block]]:
    """The nodes, and the elements other than points with indices into them."""
    blocks = [block for block in mesh.blocks if block.corners > 1 and len(block.nodes)]
    if not blocks or not sum(map(len, mesh.nodes)):
        raise InputError("the file has no nodes or no elements; mesh the geometry and save it again")
    nodes = np.concatenate(mesh.nodes)
    nodes = nodes[np.argsort(nodes[:, 0])]
    numbers = np.ascontiguousarray(nodes[:, 0])
    for row in np.flatnonzero((np.diff(numbers) == 0) & np.diff(nodes[:, 1:], axis=0).any(axis=1))[:1]:
        raise InputError(f"node {numbers[row]:.0f} is listed at two places; renumber the nodes")
    for at, block in enumerate(blocks):
        rows = np.minimum(np.searchsorted(numbers, block.nodes.astype(float)), len(nodes) - 1)
        for number in block.nodes[numbers[rows] != block.nodes][:1]:
            raise InputError(f"an element refers to node {number}, which is not listed; save the mesh again")
        blocks[at] = block._replace(nodes=rows)
    return nodes[:, 1:], blocks


def _fills_space(places: Floats, blocks: list[Block]) -> bool:
    """Whether surface elements do not all lie in one plane."""
    if not any(block.dimension == 2 for block in blocks) or not (np.abs(places) < 1e100).all():
        return False
    spreads = np.linalg.svd(places - places.mean(axis=0), compute_uv=False)
    return bool(spreads[-1] > 1e-5 * spreads[0])


def _tell_of_omissions(mesh: GmshFile, reading: Reading, dimension: int) -> None:
    if "Periodic" in mesh.sections:
        reading.warnings.append("the mesh's periodic links were ignored: its periodic sides are ordinary boundary")
    meshed = {int(block.owners[0]) for block in mesh.blocks if block.dimension == dimension and len(block.owners)}
    held = {partition for partition in mesh.partitions_held if partition > 0}
    if held and len(held) < (mesh.partitions or max(*held, 2)):
        reading.warnings.append(
            f"the file holds only {len(held)} partition(s) of the mesh; if there are others, save all in one file"
        )
    bare = [str(tag) for own, tag in mesh.groups if own == dimension and tag not in meshed]
    kind = "surface" if dimension == 2 else "volume"
    if bare and meshed and not mesh.partitions:
        reading.warnings.append(
            f"the {kind}(s) {listed(bare)} have no elements, and are no part of the region; "
            f"Gmsh saves a {kind} only if it is in a physical group"
        )


def _surface_elements(mesh: GmshFile, blocks: list[Block], reading: Reading) -> list[Block]:
    """All, or those of the physical surfaces that `layers` names."""
    blocks, owners_of = [block for block in blocks if block.corners > 2], defaultdict(list)
    for owner in {owner for block in blocks for owner in np.unique(block.owners).tolist()}:
        for group in filter(None, [owner] if mesh.version == 2 else mesh.groups.get((2, owner), [])):
            owners_of[mesh.surface_names.get(group) or str(group)].append(owner)
    if (chosen := reading.chosen_layers(owners_of)) is None:
        return blocks
    wanted = [owner for name in chosen for owner in owners_of[name]]
    kept = [block._replace(nodes=block.nodes[np.isin(block.owners, wanted)]) for block in blocks]
    return [block for block in kept if len(block.nodes)]


def _line_elements(mesh: GmshFile, blocks: list[Block]) -> Iterator[tuple[Ints, tuple[str, ...]]]:
    """A physical group without a name goes by its number."""
    for block in blocks:
        if block.corners == 2:
            order = np.argsort(block.owners, kind="stable")
            owners, starts = np.unique(block.owners[order], return_index=True)
            for owner, nodes in zip(owners.tolist(), np.split(block.nodes[order], starts[1:]), strict=True):
                groups = [owner] if mesh.version == 2 else mesh.groups.get((1, owner), [])
                if owner not in mesh.seams:  # which have the groups of their surface
                    yield nodes, tuple(mesh.names.get(group) or str(group) for group in groups if group)


def _lines(sides: list[tuple[Ints, tuple[str, ...]]], points: Complexes, reading: Reading) -> list[Line]:
    """A side lists its two ends, and then the nodes between them."""
    if all(len(nodes) == 2 for nodes, _ in sides):
        return [Line(points[nodes], names) for nodes, names in sides]
    strokes = [Stroke([_through(points[np.r_[n[0], n[2:], n[1]]])], labels=names) for n, names in sides]
    return flatten(strokes, reading)


def _through(nodes: Complexes) -> Curve:
    """The element's own side: the polynomial through nodes at even steps."""
    steps = np.linspace(0, 1, len(nodes))
    apart = ~np.eye(len(nodes), dtype=bool)
    spans = np.where(apart, steps[:, None] - steps, 1)

    def at(parameters: Floats) -> Complexes:
        return np.asarray(np.where(apart, (parameters[:, None, None] - steps) / spans, 1).prod(axis=2) @ nodes)

    return Curve(at, np.array([0.0, 1.0]))
