"""3MF packages. trimesh is not used for them: it needs lxml, and copies instances before they can be counted."""

import io
import posixpath
import zipfile
import zlib
from array import array
from pathlib import Path
from urllib.parse import unquote
from xml.parsers import expat

import numpy as np

from mcpde.arrays import Floats
from mcpde.errors import InputError
from mcpde.geometry.plane.reading import Reading
from mcpde.geometry.readers.assembly import Node, assembled, damage_in
from mcpde.geometry.solids.mending import solid_of
from mcpde.geometry.solids.solid import Solid
from mcpde.geometry.solids.surface import Surface, check_instance_count
from mcpde.geometry.solids.triangles import check_triangle_count
from mcpde.geometry.text import read_bytes

MAX_UNPACKED = 2_000_000_000  # bytes of the parts that are read
NOT_TRIANGLES = ("beamlattice", "booleanshape", "levelset", "displacementmesh")


def read(path: Path, reading: Reading) -> Solid:
    data = read_bytes(path)
    try:
        with damage_in("3MF"), zipfile.ZipFile(io.BytesIO(data)) as archive:
            surface = _Package(archive, reading).surface()
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, expat.ExpatError) as error:
        raise InputError(f"this is not a whole 3MF package ({str(error)[:100]}); copy or export it again") from None
    return solid_of(surface, reading)


class _Part:
    """One XML part of the package, read as a stream. An object's key is its part's name and its id."""

    def __init__(self, name: str) -> None:
        self.name, self.unit, self.start = name, "millimeter", ""
        self.objects: dict[str, Node] = {}
        self.items: list[tuple[tuple[str, str], Floats]] = []
        self.supports = 0
        self._object: dict[str, str] = {}
        self._places, self._corners, self._children = array("d"), array("q"), list[tuple[tuple[str, str], Floats]]()

    def opening(self, tag: str, given: dict[str, str]) -> None:
        match tag.rpartition(":")[2]:
            case "vertex" if self._object:
                self._places.extend((float(given["x"]), float(given["y"]), float(given["z"])))
            case "triangle" if self._object:
                self._corners.extend((int(given["v1"]), int(given["v2"]), int(given["v3"])))
            case "object":
                self._object, self._places, self._corners, self._children = given, array("d"), array("q"), []
            case "component":
                self._children.append(self._placing(given))
            case "item":
                self.items.append(self._placing(given))
            case "model":
                self.unit = given.get("unit", self.unit)
            case "Relationship" if given.get("Type", "").endswith("/3dmodel"):
                self.start = given["Target"]
            case kind if kind in NOT_TRIANGLES:
                raise InputError(f"an object is given as a {kind}, and not by triangles; export it as a plain mesh")

    def closing(self, tag: str) -> None:
        if self._object and tag.endswith("object"):
            is_model = self._object.get("type") not in ("support", "solidsupport", "other")
            surface = Surface.of(np.array(self._places).reshape(-1, 3), np.array(self._corners))
            node = Node(self._object.get("name", ""), surface if self._corners else None, self._children)
            self.objects[self._object["id"]] = node if is_model else Node("", None, [])
            self.supports, self._object = self.supports + (not is_model), {}

    def check_size(self) -> None:
        check_triangle_count(max(len(self._corners) // 3, len(self._places) // 9))
        check_instance_count(max(len(self.items), len(self._children), len(self.objects)))

    def _placing(self, given: dict[str, str]) -> tuple[tuple[str, str], Floats]:
        matrix = np.eye(4)
        if "transform" in given:
            matrix[:3] = np.array(given["transform"].split(), float).reshape(4, 3).T
        part = next((value for key, value in given.items() if key.endswith(":path")), self.name)
        return (part, given["objectid"]), matrix


class _Package:
    def __init__(self, archive: zipfile.ZipFile, reading: Reading) -> None:
        self._archive, self._reading, self._unpacked = archive, reading, 0
        self._entries = {_spelt(entry.filename): entry for entry in archive.infolist()}
        self._parts: dict[str, _Part] = {}

    def surface(self) -> Surface:
        start = self._part("_rels/.rels").start if "_rels/.rels" in self._entries else ""
        root = self._part(start or "3D/3dmodel.model")
        surface = assembled(Node("", None, root.items), lambda key: self._part(key[0]).objects[key[1]])
        if len({part.unit for part in self._parts.values() if part.objects}) > 1:
            raise InputError("the parts of the package are in different units; export it again in one")
        if left_out := sum(part.supports for part in self._parts.values()):
            self._reading.notes.append(f"{left_out} support(s) or other object(s) that are no model were left out")
        if self._reading.options.scale == (1, 1):
            self._reading.notes.append(f"the file's unit is the {root.unit[:20]}, and was kept; to convert, set scale")
        return surface

    def _part(self, name: str) -> _Part:
        if (name := _spelt(name)) in self._parts:
            return self._parts[name]
        if name not in self._entries:
            raise InputError(
                f"the package lacks its part {name[:80]!r}, and nothing outside it is opened; export it again"
            )
        self._unpacked += self._entries[name].file_size
        if self._unpacked > MAX_UNPACKED:
            raise InputError(f"the package unpacks to more than {MAX_UNPACKED // 10**6:,} MB; export it more coarsely")
        part, parser = _Part(name), expat.ParserCreate()
        parser.StartElementHandler, parser.EndElementHandler = part.opening, part.closing
        parser.StartDoctypeDeclHandler = _refuse_doctype
        with self._archive.open(self._entries[name]) as stream:
            while block := stream.read(1 << 22):
                parser.Parse(block)
                part.check_size()
        parser.Parse(b"", True)
        return self._parts.setdefault(name, part)


def _spelt(name: str) -> str:
    return posixpath.normpath(unquote(name).replace("\\", "/").lower()).lstrip("/")


def _refuse_doctype(*_: object) -> None:
    raise InputError("the package declares a DOCTYPE, which 3MF forbids; export it again")
