"""Wavefront OBJ files. The files of materials that they name are never opened.

trimesh is not used for them: it folds concave faces, and mixes the names of groups with those of materials.
"""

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


def read(path: Path, reading: Reading) -> Solid:
    return solid_of(_surface(read_text(path, reading.notes)), reading)


def _surface(text: str) -> Surface:
    check_triangle_count(text.count("\nf "))
    places, faces, counts, listed, group = list[str](), list[str](), list[int](), list[int](), list[int]()
    groups: dict[tuple[str, tuple[str, ...]], int] = {("", ()): 0}
    body, current = "", 0
    for line in text.replace("\\\n", " ").split("\n"):
        match line.partition("#")[0].split():
            case ["v", *words]:
                if len(words) < 3:
                    raise InputError(f"the vertex {line[:60]!r} lacks a coordinate; export the file again")
                places.append(" ".join(words[:3]))
            case ["f", *words]:
                faces.append(" ".join(words))
                counts.append(len(words))
                listed.append(len(places))
                group.append(current)
            case ["g", *words]:
                current = groups.setdefault((body, tuple(words)), len(groups))
            case ["o", *words]:
                current = groups.setdefault((body := " ".join(words), ()), len(groups))
            case ["surf", *_]:
                raise InputError("the file has free-form surfaces; export it as a polygon mesh, or as STEP")
    vertices, sizes = numbers(" ".join(places), float), np.array(counts, np.int64)
    corners = numbers(re.sub(r"/\S*", "", " ".join(faces)), int)
    if len(corners) != sizes.sum() or len(vertices) != 3 * len(places):
        raise InputError("a face or a vertex is not a list of numbers; export the file again")
    corners = np.where(corners < 0, corners + np.repeat(np.array(listed, np.int64), sizes), corners - 1)
    triangles, polygon = triangulated(vertices := vertices.reshape(-1, 3), corners, sizes)
    bodies = np.unique([name for name, _ in groups], return_inverse=True)[1]
    # By the standard a line names several groups, but many programs write one name with blanks in it.
    names = [tuple(dict.fromkeys((name, *own, " ".join(own)))) for name, own in groups]
    return Surface(vertices, triangles, np.array(group, np.int64)[polygon], names, bodies)
