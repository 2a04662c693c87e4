"""Geomview's OFF files, in text. trimesh is not used for them, as it fails on faces of over four corners."""

import re
from pathlib import Path

import numpy as np

from mcpde.errors import InputError
from mcpde.geometry.plane.reading import Reading
from mcpde.geometry.readers.mesh_text import numbers
from mcpde.geometry.solids.mending import solid_of
from mcpde.geometry.solids.solid import Solid
from mcpde.geometry.solids.surface import Surface, triangulated
from mcpde.geometry.solids.triangles import check_triangle_count
from mcpde.geometry.text import read_text

HEADER = re.compile(r"\s*(?:(?:ST)?C?N?OFF\s*)?(\d{1,12})\s+(\d{1,12})(?:[ \t]+\d+)?[ \t]*\n")


def read(path: Path, reading: Reading) -> Solid:
    text = re.sub(r"#.*", "", read_text(path, reading.notes))
    if not (header := HEADER.match(text)):
        raise InputError("this is not an OFF file in text: it does not begin with OFF and its counts; export it again")
    vertex_count, face_count = int(header[1]), int(header[2])
    check_triangle_count(face_count)
    lines = [line for line in text[header.end() :].split("\n") if line.strip()]
    if len(lines) < vertex_count + face_count:
        raise InputError(
            f"the file is cut short: it announces {vertex_count + face_count:,} vertices and faces, and holds "
            f"{len(lines):,}; copy or export it again"
        )
    # Normals and colours may follow on a line.
    vertices = numbers(" ".join(" ".join(line.split()[:3]) for line in lines[:vertex_count]), float)
    faces = lines[vertex_count : vertex_count + face_count]
    counts = numbers(" ".join(line.split(None, 1)[0] for line in faces), int)
    listed = (" ".join(line.split()[1 : count + 1]) for line, count in zip(faces, counts.tolist(), strict=False))
    corners = numbers(" ".join(listed), int)
    if len(vertices) != 3 * vertex_count or len(counts) != face_count or len(corners) != np.sum(counts, dtype=float):
        raise InputError("a vertex or a face lacks some of its numbers; export the file again")
    vertices = vertices.reshape(-1, 3)
    return solid_of(Surface.of(vertices, triangulated(vertices, corners, counts)[0]), reading)
