"""Stanford PLY files, in text or binary."""

import io
import re
import struct
import warnings
from collections import defaultdict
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
TYPES = "char uchar short ushort int uint float double int8 uint8 int16 uint16 int32 uint32 float32 float64"
CODES = dict(zip(TYPES.split(), 2 * "bBhHiIfd", strict=True))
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
        for parse in (_by_trimesh, _row_by_row):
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


def _row_by_row(data: bytes) -> Polygons:
    """Binary faces of mixed sizes, which trimesh cannot read, and meshio only with some names and types."""
    header, _, body = data.partition(b"end_header\n")
    kind, *elements = header.decode().split("\nelement")
    order, at = {"binary_little_endian": "<", "binary_big_endian": ">"}[kind.split()[2]], 0
    columns: dict[tuple[str, str], list[Any]] = defaultdict(list)
    for element in elements:
        (name, count), *properties = (line.split() for line in element.strip().splitlines())
        for _ in range(int(count)):
            for _, *types, key in properties:
                length = 1
                if types[0] == "list":
                    [length] = struct.unpack_from(code := order + CODES[types[1]], body, at)
                    at += struct.calcsize(code)
                columns[name, key].append(struct.unpack_from(code := f"{order}{length}{CODES[types[-1]]}", body, at))
                at += struct.calcsize(code)
    faces = columns["face", "vertex_indices"] or columns["face", "vertex_index"]
    vertices = np.hstack([np.array(columns["vertex", axis], float) for axis in "xyz"])
    return vertices, np.concatenate(faces).astype(np.int64), np.array([len(face) for face in faces])
