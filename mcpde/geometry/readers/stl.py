"""STL files, binary or text. trimesh is not used for them: it takes a file that is cut short for an empty one."""

import re
from pathlib import Path

import numpy as np

from mcpde.errors import InputError
from mcpde.geometry.plane.reading import Reading
from mcpde.geometry.readers.mesh_text import numbers
from mcpde.geometry.solids.mending import solid_of
from mcpde.geometry.solids.solid import Solid
from mcpde.geometry.solids.surface import Surface, gathered
from mcpde.geometry.solids.triangles import check_triangle_count
from mcpde.geometry.text import NOT_TEXT, decode, read_bytes

HEADER = 84
RECORD = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("colour", "<u2")])
KEYWORD = re.compile(r"(?i)solid\b")
CORNER = re.compile(r"vertex([^\nve]*(?:e(?!n)[^\nve]*)*)")
BLOCK = 1 << 24  # characters


def read(path: Path, reading: Reading) -> Solid:
    return solid_of(_surface(read_bytes(path), reading), reading)


def _surface(data: bytes, reading: Reading) -> Surface:
    """Many binary files begin with the word that should mark a text, so the length decides."""
    count = int.from_bytes(data[HEADER - 4 : HEADER], "little")
    held, spare = divmod(len(data) - HEADER, RECORD.itemsize)
    is_text = b"\0" not in data[:1000].rstrip(b"\0") or b"facet" in data[:1000].replace(b"\0", b"")[:400].lower()
    if (held, spare) != (count, 0) and (is_text or data.startswith(tuple(NOT_TEXT))):
        return _from_text(decode(data, reading.notes))
    if held < count or held < 0:
        raise InputError(
            f"the file is cut short: it announces {count:,} triangles and holds {max(held, 0):,}; "
            "copy or export it again"
        )
    if held > count and not spare and data[HEADER + count * RECORD.itemsize :].strip(b"\0"):
        reading.notes.append(f"the header announces {count:,} triangles, but all {held:,} of the file were read")
        count = held
    check_triangle_count(count)
    return Surface.of(np.frombuffer(data, RECORD, count, HEADER)["corners"].reshape(-1, 3), np.arange(3 * count))


def _from_text(text: str) -> Surface:
    solids, name, start = [], None, 0
    for word in KEYWORD.finditer(text):
        if word.start() < start:
            continue
        before = text[max(start, word.start() - 40) : word.start()].rpartition("\n")[2].strip().lower()
        end = text.find("\n", word.end()) % (len(text) + 1)
        if before in ("end", "") and name is not None:
            solids.append(_facets(text[start : word.start()].lower(), name))
        if before in ("end", ""):
            name, start = None if before else text[word.end() : end].strip(), end
    if name is not None:
        raise InputError("the file is cut short: its last solid has no endsolid; copy or export it again")
    if not solids:
        raise InputError("this is not an STL file: it has no line that begins with solid; export it again")
    return gathered(solids)


def _facets(text: str, name: str) -> Surface:
    facets = text.count("endloop")
    check_triangle_count(facets)
    blocks, start = [np.empty(0)], 0
    while start < len(text):
        end = text.find("\n", start + BLOCK) % (len(text) + 1)
        blocks.append(numbers(" ".join(CORNER.findall(text, start, end)), float))
        start = end
    values = np.concatenate(blocks)
    if len(values) != 9 * facets or text.count("vertex") != 3 * facets:
        raise InputError("a facet does not have three vertices of three numbers each; export the file again")
    return Surface.of(values.reshape(-1, 3), np.arange(3 * facets), [name])
