"""Stanford PLY files, in text or binary."""

import io
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from mcpde.arrays import Floats, Ints
from mcpde.errors import InputError
from mcpde.geometry.plane.reading import Reading
from mcpde.geometry.solids.mending import solid_of
from mcpde.geometry.solids.solid import Solid
from mcpde.geometry.solids.surface import Surface, triangulated
from mcpde.geometry.solids.triangles import check_triangle_count
from mcpde.geometry.text import decode, read_bytes

HEADER_END = re.compile(rb"end_header[ \t]*\r?\n")
ELEMENT = re.compile(rb"(?m)^element[ \t]+(\S+)[ \t]+(\d{1,12})\s*$")
Polygons = tuple[Floats, Ints, Ints]  # the vertices, the corners of one face after another, and how many each has


def read(path: Path, reading: Reading) -> Solid:
    data = read_bytes(path)
    if b"format binary" not in data[:10_000]:
        data = re.sub(r"\n\s*\n", "\n", decode(data, reading.notes).strip()).encode() + b"\n"
    if not data.startswith(b"ply") or not (end := HEADER_END.search(data, 0, 1_000_000)):
        raise InputError("this is not a PLY file, or it is cut short in its header; export it again")
    lines = [line.strip() for line in data[: end.start()].splitlines()]
    header = b"".join(line + b"\n" for line in lines if line.startswith((b"ply", b"format", b"element", b"property")))
    announced = {name: int(count) for name, count in ELEMENT.findall(header)}
    check_triangle_count(announced.get(b"face", 0))
    if not announced.get(b"face"):
        raise InputError("the file holds points but no faces; make a closed surface of them, and export that")
    if sum(announced.values()) < len(data):
        for parse in (_by_trimesh, _by_meshio):
            try:
                with warnings.catch_warnings(action="ignore"):
                    vertices, corners, counts = parse(header + b"end_header\n" + data[end.end() :])
            except Exception:  # they tell of damage by whatever goes wrong first
                continue
            if (len(vertices), len(counts)) == (announced.get(b"vertex"), announced[b"face"]):
                return solid_of(Surface.of(vertices, triangulated(vertices, corners, counts)[0]), reading)
    raise InputError(
        "the file does not hold the vertices and faces that its header announces, so it is damaged or cut short; "
        "copy or export it again"
    )


def _by_trimesh(data: bytes) -> Polygons:
    """From its raw elements, since it would fold concave faces."""
    from trimesh.exchange.ply import load_ply

    raw = load_ply(io.BytesIO(data), fix_texture=False, skip_materials=True)["metadata"]["_ply_raw"]
    vertices = np.column_stack([raw["vertex"]["data"][axis] for axis in "xyz"]).astype(float)
    name = next(name for name in raw["face"]["properties"] if name in ("vertex_indices", "vertex_index"))
    faces: Any = raw["face"]["data"][name]
    if faces.dtype.names:
        if (faces["f0"] != faces["f1"].shape[1]).any():
            raise ValueError("the faces differ in size")
        faces = faces["f1"]
    counts = np.full(len(faces), faces.shape[1]) if faces.ndim == 2 else np.array([len(face) for face in faces])
    return vertices, (faces.ravel() if faces.ndim == 2 else np.concatenate(faces)).astype(np.int64), counts


def _by_meshio(data: bytes) -> Polygons:
    """It is slower, but reads binary faces of mixed sizes."""
    from meshio.ply._ply import read_buffer

    if b"format ascii" in data[:100]:
        raise ValueError("it reads no text that trimesh cannot")
    mesh = read_buffer(io.BytesIO(data))
    counts = np.concatenate([np.full(*block.data.shape) for block in mesh.cells])
    corners = np.concatenate([block.data.ravel() for block in mesh.cells]).astype(np.int64)
    return np.asarray(mesh.points, float).reshape(len(mesh.points), 3), corners, counts
