"""The sections of a Gmsh file of version 2, 4.0 or 4.1, in text or binary.

meshio is not used for this: it refuses parametric nodes and partial data, and loses physical groups.
"""

import re
import warnings
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from mcpde.arrays import Floats, Ints
from mcpde.errors import InputError
from mcpde.geometry.plane.reading import check_vertex_count
from mcpde.geometry.text import decode

FORMAT = re.compile(rb"\$MeshFormat\s+(\d)\.?(\d*)\s+([01])\s+(\d+)[ \t\r]*\n")
OPENING = re.compile(rb"\$(\w+)[ \t\r]*\n")
NAME = re.compile(r'(?m)^[ \t]*([123])[ \t]+(\d{1,18})[ \t]+"(.*)"')
LINES, TRIANGLES = (1, 8, 26, 27, 28, 62, 63, 64, 65, 66), (2, 9, 21, 23, 25, 42, 43, 44, 45, 46)
QUADRANGLES = (3, 10, 36, 37, 38, 47, 48, 49, 50, 51)
HOLLOW_TRIANGLES, HOLLOW_QUADRANGLES = (20, 22, 24, 52, 53, 54, 55, 56), (16, 39, 40, 41, 57, 58, 59, 60, 61)
# An element's type gives its corners, its order and its nodes. Hollow ones have nodes on their sides alone.
TYPES = {
    15: (1, 0, 1),
    **{kind: (2, order, order + 1) for order, kind in enumerate(LINES, 1)},
    **{kind: (3, order, (order + 1) * (order + 2) // 2) for order, kind in enumerate(TRIANGLES, 1)},
    **{kind: (4, order, (order + 1) ** 2) for order, kind in enumerate(QUADRANGLES, 1)},
    **{kind: (3, order, 3 * order) for order, kind in enumerate(HOLLOW_TRIANGLES, 3)},
    **{kind: (4, order, 4 * order) for order, kind in enumerate(HOLLOW_QUADRANGLES, 2)},
}
VOLUME_TYPES = {  # tetrahedra, pyramids, prisms and hexahedra, by their corners: each type and its nodes
    4: {4: 4, 11: 10, 29: 20, 30: 35, 31: 56},
    5: {7: 5, 14: 14, 19: 13},
    6: {6: 6, 13: 18, 18: 15, 90: 40},
    8: {5: 8, 12: 27, 17: 20, 92: 64, 93: 125},
}
VOLUMES = {kind: (corners, nodes) for corners, kinds in VOLUME_TYPES.items() for kind, nodes in kinds.items()}


class Block(NamedTuple):
    """Elements of one type."""

    corners: int  # 2 for lines
    nodes: Ints  # the numbers of each one's corners, and then of the nodes along its sides
    owners: Ints  # each one's physical group in version 2, and its entity in version 4
    dimension: int


class _Numbers:
    """Reads a section's numbers in order. Text is converted at once, and has no use for their C types."""

    def __init__(self, body: bytes, byte_order: str | None, size_bytes: int) -> None:
        self._body, self._at, self._order = body, 0, byte_order
        self._types = {"int": "i4", "size": f"u{size_bytes}", "double": "f8"}
        if not byte_order:
            with warnings.catch_warnings(action="error"):
                self._values = np.fromstring(body, sep=" ") if body.strip() else np.empty(0)

    def rows(self, count: int, *fields: tuple[str, int]) -> Floats:
        """A field is a C type, and how many of it follow each other in a row."""
        if count < 0:
            raise ValueError
        start, width = self._at, sum(size for _, size in fields)
        if not self._order:
            self._at += count * width
            return self._values[start : self._at].reshape(count, width)
        layout = np.dtype([("", self._order + self._types[kind], (size,)) for kind, size in fields])
        self._at += count * layout.itemsize
        found = np.frombuffer(self._body, layout, count, start)
        return np.hstack([found[name] for name in layout.names or ()], dtype=float)

    def take(self, kind: str, count: int) -> list[int]:
        return _whole(self.rows(count, (kind, 1)))[:, 0].tolist()

    def one(self, kind: str) -> int:
        return self.take(kind, 1)[0]

    def rest(self) -> Ints:
        return _whole(self.rows((len(self._body) - self._at) // 4 if self._order else self.left, ("int", 1)))[:, 0]

    @property
    def left(self) -> int:
        return len(self._body[self._at :].strip()) if self._order else len(self._values) - self._at


def _whole(values: Floats) -> Ints:
    if not ((np.abs(values) < 2**53) & (values % 1 == 0)).all():
        raise ValueError
    return values.astype(np.int64)


class GmshFile:
    """Sections may repeat. Those that do not bear on the region, such as data and comments, are skipped."""

    def __init__(self, data: bytes, notes: list[str]) -> None:
        if not ((found := FORMAT.search(data, 0, 10_000)) and found[3] == b"1"):
            found = FORMAT.search(data := decode(data, notes).encode() + b"\n")
        if not found or found[1] not in b"24":
            raise InputError("this is not a Gmsh mesh of version 2 or 4, by its $MeshFormat; export it from Gmsh")
        self.version = 2 if found[1] == b"2" else 4.1 if found[2].strip(b"0") else 4.0
        self._binary, self._size_bytes = found[3] == b"1", int(found[4])
        self._order = (">" if data[found.end() :][:1] == b"\0" else "<") if self._binary else None
        self.names: dict[int, str] = {}  # of physical curves
        self.surface_names: dict[int, str] = {}
        self.volume_names: dict[int, str] = {}
        self.groups: dict[tuple[int, int], list[int]] = {}  # the physical groups of an entity, by dimension and tag
        self.seams: set[int] = set()  # the curves between partitions
        self.partitions, self.partitions_held = 0, set[int]()  # version 2 does not say how many there are
        self._partitions_of: dict[tuple[int, int], list[int]] = {}  # by surface or volume
        self.nodes: list[Floats] = []  # number, x, y, z
        self.blocks: list[Block] = []
        self.sections = set()
        for name, body in _sections(data, found.start()):
            self.sections.add(name)
            if name == "PhysicalNames":
                for dimension, tag, text in NAME.findall(decode(body, notes)):
                    (self.names, self.surface_names, self.volume_names)[int(dimension) - 1][int(tag)] = text
            elif name in ("Entities", "PartitionedEntities", "Nodes", "ParametricNodes", "Elements"):
                with _damage_in(name):
                    self._read(name, body)

    def _read(self, name: str, body: bytes) -> None:
        count = 0
        if self.version == 2:  # its counts are text even in a binary file
            first, _, body = (body if self._binary else body.lstrip()).partition(b"\n")
            count = int(first)
        elif name == "Nodes" and not self._binary:
            count = int(body.split(maxsplit=2)[1])
        if name.endswith("Nodes"):
            check_vertex_count(count)
        numbers = _Numbers(body, self._order, self._size_bytes)
        if name.endswith("Entities"):
            self._entities(numbers, partitioned=name != "Entities")
        elif name == "ParametricNodes":
            self._parametric_nodes(numbers, count)
        elif name == "Nodes":
            self.nodes += (
                [numbers.rows(count, ("int", 1), ("double", 3))] if self.version == 2 else self._nodes(numbers)
            )
        else:
            self.blocks += (
                self._listed_elements(numbers.rest(), count) if self.version == 2 else self._elements(numbers)
            )
        if numbers.left:
            raise ValueError

    def _entities(self, numbers: _Numbers, partitioned: bool) -> None:
        if partitioned:
            self.partitions = numbers.one("size")
            numbers.take("int", 2 * numbers.one("size"))  # ghosts
        for dimension, count in enumerate(numbers.take("size", 4)):
            for _ in range(count):
                tag = numbers.one("int")
                if partitioned:
                    parent_dimension, _ = numbers.take("int", 2)
                    partitions = numbers.take("int", numbers.one("size"))
                    self._partitions_of |= {(dimension, tag): partitions} if dimension >= 2 else {}
                    self.seams.update([tag] if dimension == 1 < parent_dimension else ())
                numbers.rows(1, ("double", 6 if dimension or self.version == 4.0 else 3))
                self.groups[dimension, tag] = [abs(group) for group in numbers.take("int", numbers.one("size"))]
                if dimension:
                    numbers.take("int", numbers.one("size"))  # its boundary

    def _block_headers(self, numbers: _Numbers) -> Iterator[tuple[int, int, int, int]]:
        """The dimension, the entity, the type or whether it is parametric, and the count."""
        for _ in range(numbers.take("size", 2 if self.version == 4.0 else 4)[0]):
            first, second, kind, count = _whole(numbers.rows(1, ("int", 3), ("size", 1)))[0].tolist()
            yield (second, first, kind, count) if self.version == 4.0 else (first, second, kind, count)

    def _nodes(self, numbers: _Numbers) -> Iterator[Floats]:
        total = 0
        for dimension, _, parametric, count in self._block_headers(numbers):
            check_vertex_count(total := total + count)
            place = ("double", 3 + dimension * bool(parametric))
            if self.version == 4.0:
                yield numbers.rows(count, ("int", 1), place)[:, :4]
            else:
                yield np.c_[numbers.rows(count, ("size", 1)), numbers.rows(count, place)[:, :3]]

    def _parametric_nodes(self, numbers: _Numbers, count: int) -> None:
        rows = np.empty((count, 4))
        for row in rows:
            *row[:], dimension, _ = numbers.rows(1, ("int", 1), ("double", 3), ("int", 2))[0]
            numbers.rows(int(dimension) % 3, ("double", 1))
        self.nodes.append(rows)

    def _elements(self, numbers: _Numbers) -> Iterator[Block]:
        for dimension, entity, kind, count in self._block_headers(numbers):
            self.partitions_held.update(self._partitions_of.get((dimension, entity), ()) if count else ())
            rows = _whole(numbers.rows(count, ("int" if self.version == 4.0 else "size", 1 + _node_count(kind))))
            yield _block(kind, rows[:, 1:], np.full(count, entity))

    def _listed_elements(self, values: Ints, count: int) -> Iterator[Block]:
        """In version 2 each element has its own type and number of tags; in binary, each run of them."""
        starts: dict[tuple[int, int], list[int]] = defaultdict(list)
        at, item = 0, values.item
        while count > 0:
            kind, run, tags = (
                (item(at), item(at + 1), item(at + 2)) if self._binary else (item(at + 1), 1, item(at + 2))
            )
            width = tags + _node_count(kind) + self._binary
            if tags < 0 or not 0 <= run <= (len(values) - at) // width:
                raise ValueError
            starts[kind, tags] += range(at + 3 + self._binary, at + 3 + run * width, width)
            at, count = at + 3 + run * width, count - run
        if at != len(values):
            raise ValueError
        for (kind, tags), own in starts.items():
            first = np.array(own, dtype=np.int64)
            nodes = values[first[:, None] + tags + np.arange(_node_count(kind))]
            self.partitions_held.update(np.unique(values[first + 3]).tolist() if tags > 3 else ())
            yield _block(kind, nodes, np.abs(values[first]) * bool(tags))


def _sections(data: bytes, at: int) -> Iterator[tuple[str, bytes]]:
    while opening := OPENING.search(data, at):
        name = opening[1].decode()
        if (end := data.find(b"$End" + opening[1], opening.end())) < 0:
            raise InputError(f"${name[:40]} has no $End{name[:40]}, so the file is cut short; save or copy it again")
        yield name, data[opening.end() : end]
        at = end + len("$End")


@contextmanager
def _damage_in(section: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (ValueError, IndexError, OverflowError, TypeError, DeprecationWarning):
        raise InputError(
            f"the ${section} section does not hold the numbers that its counts announce; "
            "undo any edits to it, or mesh the geometry again"
        ) from None


def _node_count(kind: int) -> int:
    if kind not in TYPES and kind not in VOLUMES:
        raise InputError(f"the mesh has elements of an unusual type ({kind}); mesh it again with order 1 or 2")
    return (TYPES.get(kind) or VOLUMES[kind])[-1]


def _block(kind: int, nodes: Ints, owners: Ints) -> Block:
    if kind in VOLUMES:
        return Block(VOLUMES[kind][0], nodes, owners, 3)
    corners, order, _ = TYPES[kind]
    return Block(corners, nodes[:, : corners * order] if corners > 2 else nodes, owners, min(corners - 1, 2))
