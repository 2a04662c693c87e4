"""Gmsh meshes. The region is bounded by the sides that belong to one element only."""

import contextlib
import io
import re
import tempfile
import warnings
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import meshio
import numpy as np

from mcpde.arrays import Complexes, Floats, Ints
from mcpde.errors import InputError
from mcpde.geometry.curves import Curve, Line, Stroke, flatten, size_of
from mcpde.geometry.labels import labelled
from mcpde.geometry.linework import region_of_lines
from mcpde.geometry.mesh_boundary import free_sides, region_of_sides
from mcpde.geometry.reading import Reading, check_vertex_count
from mcpde.geometry.region import Region
from mcpde.geometry.segments import Segments, as_complex
from mcpde.geometry.text import decode, read_bytes

MAX_NODE_NUMBER = 99_999_999  # meshio makes an array this long
FORMAT = re.compile(rb"\$MeshFormat\s+([\d.]+)\s+([01])\s")


def read(path: Path, reading: Reading) -> Region:
    data = read_bytes(path)
    groups: dict[int, list[int]] | None = None
    if not ((found := FORMAT.search(data, 0, 10_000)) and found[2] == b"1"):
        data, groups = _prepared(decode(data, reading.notes))
    mesh = _mesh(data)
    if any(block.dim == 3 for block in mesh.cells):
        raise InputError("the mesh has volume elements; give a plane mesh, as `gmsh -2` makes of a surface")
    if any(block.data.size and block.data.min() < 0 for block in mesh.cells):
        raise InputError("an element refers to a node that is not listed; save the mesh again")
    points = as_complex(mesh.points[:, :2])
    if np.ptp(mesh.points[:, 2]) > 1e-6 * size_of(points):
        raise InputError("the mesh is not parallel to the xy plane; rotate it, or give a plane mesh")
    named = list(_line_elements(mesh, _names(data), groups))
    surfaces = [block for block in mesh.cells if block.dim == 2 and len(block.data)]
    if not surfaces:
        reading.notes.append("the mesh has no surface elements, so the region is what its lines enclose")
        return region_of_lines(_lines([(n, names) for nodes, names in named for n in nodes], points, reading), reading)
    sides = free_sides([(3 if block.type.startswith("tri") else 4, block.data) for block in surfaces], points)
    names_of: dict[frozenset[int], list[str]] = defaultdict(list)
    for nodes, names in named:
        for ends in nodes[:, :2].tolist():
            names_of[frozenset(ends)] += names
    chosen = [(side, tuple(names_of.pop(frozenset(side[:2].tolist()), ()))) for side in sides]
    if inner := sum(map(bool, names_of.values())):
        reading.warnings.append(
            f"{inner} line element(s) of physical curves are not on the boundary, and are not walls"
        )
    lines = _lines(chosen, points, reading)
    region = region_of_sides(np.array([side[:2] for side in sides]), lines, reading)
    return labelled(region, Segments.of(lines), [line.labels for line in lines], reading, sided=True)


def _prepared(text: str) -> tuple[bytes, dict[int, list[int]] | None]:
    """The text as meshio can take it, and in version 4 the physical groups of each curve.

    meshio keeps one group a curve, and fails when only some entities have one.
    """
    text = re.sub(r"\n\s+", "\n", text[max(text.find("$MeshFormat"), 0) :]) + "\n"
    if not (found := FORMAT.match(text[:200].encode())):
        raise InputError("this is not a Gmsh mesh of version 2 or 4, as it has no $MeshFormat; export it from Gmsh")
    text = re.sub(r"^(\$MeshFormat\s+)4(?=\s)", r"\g<1>4.0", text)  # meshio takes a plain 4 for 4.1
    nodes = _section(text, "Nodes")
    header = nodes[:200].split()
    largest = r"(?m)^\d{9,}[ \t]*$" if found[1] == b"4.1" else r"(?m)^\d{9,}\s"
    if re.search(largest, nodes):
        raise InputError(f"a node has a number above {MAX_NODE_NUMBER:,}; renumber the nodes")
    if len(header) > 1 and (count := header[found[1].startswith(b"4")]).isdecimal():
        check_vertex_count(float(count))
    if "$EndElements" not in text:
        raise InputError("the file has no elements or is cut short; mesh the geometry and save it again")
    if not (entities := _section(text, "Entities")):
        return text.encode(), None
    try:
        counts, *rows = (line.split() for line in entities.strip().split("\n"))
        curves = rows[int(counts[0]) : int(counts[0]) + int(counts[1])]
        groups = {int(row[0]): [abs(int(tag)) for tag in row[8 : 8 + int(row[7])]] for row in curves}
    except (ValueError, IndexError):
        raise InputError("the $Entities section is damaged; save the mesh again") from None
    return text.replace(f"$Entities{entities}$EndEntities", "").encode(), groups


def _section(text: str, name: str) -> str:
    return text.partition(f"${name}")[2].partition(f"$End{name}")[0]


def _mesh(data: bytes) -> Any:
    with tempfile.TemporaryDirectory() as folder:
        (copy := Path(folder, "mesh.msh")).write_bytes(data)  # meshio needs a real file
        try:
            with contextlib.redirect_stderr(io.StringIO()), warnings.catch_warnings(action="ignore"):
                mesh = meshio.gmsh.read(copy)
        except Exception as error:  # meshio has no one error for a damaged file
            raise InputError(
                f"the mesh cannot be read ({repr(error)[:200]}); save it again as ASCII, in version 2.2 or 4.1"
            ) from None
    if np.ndim(mesh.points) != 2 or not len(mesh.points):
        raise InputError("the mesh has no nodes; mesh the geometry and save it again")
    check_vertex_count(len(mesh.points))
    return mesh


def _names(data: bytes) -> dict[int, str]:
    section = data.partition(b"$PhysicalNames")[2].partition(b"$EndPhysicalNames")[0].decode(errors="replace")
    return {int(tag): name for tag, name in re.findall(r'(?m)^1[ \t]+(\d{1,18})[ \t]+"(.*)"', section)}


def _line_elements(
    mesh: Any, names: dict[int, str], groups: dict[int, list[int]] | None
) -> Iterator[tuple[Ints, tuple[str, ...]]]:
    """A physical group without a name goes by its number."""
    tags = mesh.cell_data.get("gmsh:physical" if groups is None else "gmsh:geometrical")
    for at, block in enumerate(mesh.cells):
        if block.dim == 1:
            own = tags[at] if tags else np.zeros(len(block.data), int)
            sets = [n for n in names.values() if groups is None and n in mesh.cell_sets and len(mesh.cell_sets[n][at])]
            for tag in np.unique(own).tolist():
                numbers = [tag] if groups is None else groups.get(tag, [])
                yield (
                    block.data[own == tag],
                    (*(names.get(number) or str(number) for number in numbers if number), *sets),
                )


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
