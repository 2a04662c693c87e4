"""DXF drawings: the model space, with its blocks expanded."""

import io
import logging
import re
import tempfile
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import ezdxf
from ezdxf import recover
from ezdxf.math import Matrix44
from ezdxf.tools.codepage import toencoding

from mcpde.errors import InputError
from mcpde.geometry.curves import Stroke, flatten
from mcpde.geometry.linework import region_of_lines
from mcpde.geometry.readers.dxf_entities import is_curve, strokes_of
from mcpde.geometry.reading import Reading, check_vertex_count, counted, listed
from mcpde.geometry.region import Region
from mcpde.geometry.text import decode, read_bytes

MAX_DEPTH = 64  # of blocks within blocks
MAX_ENTITIES = 1_000_000  # with blocks expanded
UNITS = {1: "inches", 2: "feet", 4: "millimetres", 5: "centimetres", 6: "metres", 13: "micrometres"}
CONSTRUCTION = re.compile(r"(?i)cent(er|re)|hidden|phantom|dash|dot|divide|ACAD_ISO(?!01)")
UNREAD = ("REGION", "3DSOLID", "BODY", "MESH", "POLYLINE", "3DFACE", "MLINE", "ACAD_PROXY_ENTITY", "SURFACE")
FILLS = ("HATCH", "MPOLYGON", "SOLID", "TRACE")


class Drawn(NamedTuple):
    entity: Any
    matrix: Matrix44
    layer: str
    hidden: bool  # by the layer of the entity or of an insert around it
    linetype: str


def read(path: Path, reading: Reading) -> Region:
    with _blaming_the_file():
        document = _document(read_bytes(path), reading)
        drawing = _Drawing(document, reading)
        strokes = _strokes(_outlines(list(drawing.model()), reading))
        if unit := UNITS.get(document.units if document.dxfversion > "AC1009" else 0):
            reading.notes.append(f"the drawing gives its unit as {unit}; only scale changes the coordinates")
        lines = flatten(strokes, reading)
    return region_of_lines(lines, reading)


@contextmanager
def _blaming_the_file() -> Iterator[None]:
    logger = logging.getLogger("ezdxf")
    logger.addHandler(quiet := logging.NullHandler())
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # ezdxf has no one error for a damaged file, and finds some damage late
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        raise InputError(f"not a valid DXF file ({cause}); export it again") from None
    finally:
        logger.removeHandler(quiet)


def _document(data: bytes, reading: Reading) -> Any:
    if data.startswith(b"AC10"):
        raise InputError("this is a DWG file; save the drawing as DXF")
    if data.startswith(b"AutoCAD Binary DXF"):
        with tempfile.TemporaryDirectory() as folder:
            (copy := Path(folder, "drawing.dxf")).write_bytes(data)
            return ezdxf.readfile(copy)
    page = re.search(rb"\$DWGCODEPAGE\s+3\s+(\w+)", data[:20_000])
    text = decode(data, reading.notes, toencoding(page[1].decode()) if page else None).strip() + "\n"
    if " \n" in text:
        text = "\n".join(map(str.rstrip, text.split("\n")))
    check_vertex_count(text.count("\n 10\n") / 2)
    if not re.search(r"(?m)^\s?\s?0\s*\n\s*SECTION", text[:100_000]):
        raise InputError("this is not a DXF file, as it has no SECTION; export it again")
    if "ENDSEC" not in text.partition("\nENTITIES")[2]:
        raise InputError("the file has no entities or is cut short; export or copy it again")
    text, commas = re.subn(r"(?m)^( *[1-5]\d\n *-?\d+),(\d+(?:[eE][-+]?\d+)? *)$", r"\1.\2", text)
    if commas:
        reading.notes.append(f"read {commas} decimal comma(s) as points")
    try:
        return ezdxf.read(io.StringIO(text))
    except (ezdxf.DXFError, ValueError, TypeError) as error:
        if re.search("Invalid (?!handle)", str(error)):  # recovery would guess at the number
            raise
        document, _ = recover.read(io.BytesIO(text.encode("ascii", "dxfreplace")))
        reading.warnings.append(f"the file is damaged ({str(error).strip()}) and was recovered; check it with a plot")
        return document


class _Drawing:
    def __init__(self, document: Any, reading: Reading) -> None:
        self.document, self.reading = document, reading
        self.layers = {layer.dxf.name.casefold(): layer for layer in document.layers}
        self.sizes: dict[str, tuple[int, int]] = {}

    def model(self) -> Iterator[Drawn]:
        space = self.document.modelspace()
        on_paper = [e for layout in self.document.layouts if layout.is_any_paperspace for e in layout if is_curve(e)]
        if on_paper and not len(space):
            self.reading.notes.append("the model space is empty, so the paper space was read")
            space = on_paper
        elif on_paper:
            self.reading.notes.append(f"ignored {len(on_paper)} line(s) in paper space")
        entities, vertices = self._size(space, ())
        if entities > MAX_ENTITIES:
            raise InputError(f"with its blocks expanded, the drawing has more than {MAX_ENTITIES:,} entities; trim it")
        check_vertex_count(vertices)
        return self._expand(space, Drawn(None, Matrix44(), "0", False, ""))

    def _size(self, entities: Any, within: tuple[str, ...]) -> tuple[int, int]:
        """Entities and the fewest vertices, counted without expanding, so that a few blocks cannot make billions."""
        total = vertices = 0
        for entity in entities:
            total += 1
            vertices += len(entity) if entity.dxftype().endswith("POLYLINE") else 12 * (entity.dxftype() == "CIRCLE")
            if entity.dxftype() == "INSERT" and (block := entity.block()) is not None:
                if block.name in within:
                    raise InputError(f"the block {block.name!r} contains itself; correct it")
                if len(within) >= MAX_DEPTH:
                    raise InputError(f"blocks are nested more than {MAX_DEPTH} deep; explode some of them")
                if block.name not in self.sizes:
                    self.sizes[block.name] = self._size(block, (*within, block.name))
                total += max(entity.mcount, 1) * (self.sizes[block.name][0] + 1)
                vertices += max(entity.mcount, 1) * self.sizes[block.name][1]
        return total, vertices

    def _expand(self, entities: Any, parent: Drawn) -> Iterator[Drawn]:
        for entity in entities:
            drawn = self._placed(entity, parent)
            if entity.dxftype() != "INSERT":
                yield drawn
            elif (block := entity.block()) is None or block.block_record.is_xref:
                self.reading.warnings.append(
                    f"the block {entity.dxf.name!r} is missing or in another file, and was left out; bind it"
                )
            elif entity.dxf.invisible:
                self.reading.notes.append(f"ignored an invisible insert of the block {block.name!r}")
            else:
                if entity.has_extension_dict and "ACAD_FILTER" in entity.get_extension_dict():
                    self.reading.warnings.append(f"the block {block.name!r} is clipped, but was read whole")
                for copy in entity.multi_insert() if entity.mcount > 1 else [entity]:
                    yield from self._expand(block, drawn._replace(matrix=copy.matrix44() @ parent.matrix))

    def _placed(self, entity: Any, parent: Drawn) -> Drawn:
        """In a block, layer 0 stands for the layer of the insert."""
        if not hasattr(entity, "graphic_properties"):  # of a type that ezdxf does not know
            return parent._replace(entity=entity)
        name = parent.layer if entity.dxf.layer == "0" else ezdxf.decode_dxf_unicode(entity.dxf.layer)
        layer, linetype = self.layers.get(name.casefold()), entity.dxf.linetype.upper()
        off = layer is not None and (layer.is_frozen() or (layer.is_off() and entity.dxftype() != "INSERT"))
        if linetype == "BYLAYER":
            linetype = "" if layer is None else layer.dxf.linetype
        linetype = parent.linetype if linetype == "BYBLOCK" else linetype
        return Drawn(entity, parent.matrix, name, parent.hidden or off or name.casefold() == "defpoints", linetype)


def _outlines(drawn: list[Drawn], reading: Reading) -> list[Drawn]:
    """The entities that bound the region. All others are accounted for."""
    usable = [item for item in drawn if is_curve(item.entity) or item.entity.dxftype() in FILLS]
    others = Counter(item.entity.dxftype() for item in drawn) - Counter(item.entity.dxftype() for item in usable)
    chosen = reading.chosen_layers(item.layer for item in usable)
    kept = [item for item in usable if (not item.hidden if chosen is None else item.layer in chosen)]
    if left := sorted({item.layer for item in usable} - {item.layer for item in kept}):
        reading.notes.append(f"left out the {'hidden ' * (chosen is None)}layers {listed(left)}")
    others["invisible"] = sum(item.entity.dxf.invisible for item in kept)
    kept = [item for item in kept if not item.entity.dxf.invisible]
    if curves := [item for item in kept if is_curve(item.entity)]:
        others += Counter(item.entity.dxftype() for item in kept if not is_curve(item.entity))
        kept = curves
    if chosen is None and (solid := [item for item in kept if not CONSTRUCTION.search(item.linetype)]):
        if dashed := [item.layer for item in kept if CONSTRUCTION.search(item.linetype)]:
            reading.warnings.append(
                f"ignored {len(dashed)} dashed or centre line(s) on {listed(sorted(set(dashed)))}; "
                "to read them, name the layers to use in `layers`"
            )
        kept = solid
    unread = Counter({kind: count for kind, count in others.items() if kind.endswith(UNREAD)})
    if not kept:
        found = f", only {counted(+others)}" if +others else ""
        remedy = f"choose among the layers {listed(left)}" if left else "export the outline as lines, arcs or splines"
        raise InputError(f"the drawing shows no outline{found}; {remedy}")
    if unread:
        reading.warnings.append(f"cannot read {counted(unread)}; if the outline needs them, explode them into curves")
    if others - unread:
        reading.notes.append(f"ignored {counted(others - unread)}")
    return kept


def _strokes(drawn: list[Drawn]) -> list[Stroke]:
    strokes, count = [], 0
    for item in drawn:
        for stroke in strokes_of(item.entity, item.matrix):
            check_vertex_count(count := count + sum(len(piece) - 1 for piece in stroke.pieces))
            strokes.append(stroke._replace(labels=(item.layer,)))
    return strokes
