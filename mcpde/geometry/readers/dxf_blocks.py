"""The entities of a DXF drawing where they are drawn: blocks expanded, with the layer and line type that apply."""

import re
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import ezdxf
from ezdxf.lldxf.encoding import decode_mif_to_unicode
from ezdxf.math import Matrix44, Vec3

from mcpde.errors import InputError
from mcpde.geometry.plane.reading import Reading
from mcpde.geometry.readers.dxf_entities import is_curve

MAX_DEPTH = 64  # of blocks within blocks
MAX_ENTITIES = 1_000_000  # with blocks expanded
DASHED = re.compile(r"(?i)cent(er|re)|hidden|phantom|dash|dot|divide|ACAD_ISO(?!01)")
DASH_LENGTH = 49  # the group code in a line type; a negative length is a blank


class Look(NamedTuple):
    layer: str = "0"
    hidden: bool = False  # by the layer of the entity or of an insert around it
    dashed: bool = False


class Drawn(NamedTuple):
    """An entity with one look, at every place where it has that look."""

    entity: Any
    look: Look
    matrices: list[Matrix44]


def drawn_in(document: Any, reading: Reading) -> list[Drawn]:
    space = document.modelspace()
    paper = [entity for layout in document.layouts if layout.is_any_paperspace for entity in layout]
    on_paper = [entity for entity in paper if is_curve(entity) or entity.dxftype() in ("INSERT", "HATCH")]
    if on_paper and not len(space):
        reading.notes.append("the model space is empty, so the paper space was read")
        space = paper
    elif on_paper:
        reading.notes.append(f"ignored {len(on_paper)} line(s) in paper space")
    blocks = _Blocks(document, reading)
    if blocks.count(space, ())[0] > MAX_ENTITIES:
        raise InputError(f"with its blocks expanded, the drawing has more than {MAX_ENTITIES:,} entities; trim it")
    return list(blocks.expand(space, Look(), [Matrix44()]))


def _decoded(name: str) -> str:
    """Before R2007, a letter outside the code page is written as an escape."""
    return decode_mif_to_unicode(ezdxf.decode_dxf_unicode(name)) if "\\" in name else name


def _key(name: str) -> str:
    return _decoded(name).casefold()


def _grid(insert: Any) -> tuple[int, int]:
    """Rows and columns. Those without spacing fall on each other."""
    dxf = insert.dxf
    return max(dxf.row_count, 1) if dxf.row_spacing else 1, max(dxf.column_count, 1) if dxf.column_spacing else 1


def _placements(insert: Any) -> list[Matrix44]:
    """The grid turns with the insert, but is not scaled."""
    (rows, columns), first, dxf, axes = _grid(insert), insert.matrix44(), insert.dxf, insert.ocs()
    across, up = (axes.to_wcs(Vec3(step).rotate_deg(dxf.rotation)) for step in ((1, 0), (0, 1)))
    across, up = across * dxf.column_spacing, up * dxf.row_spacing
    return [first @ Matrix44.translate(*(across * j + up * i).xyz) for i in range(rows) for j in range(columns)]


class _Blocks:
    def __init__(self, document: Any, reading: Reading) -> None:
        self.reading = reading
        self.layers = {_key(layer.dxf.name): layer for layer in document.layers}
        self.dashed = {
            _key(linetype.dxf.name)
            for linetype in document.linetypes
            if any(tag.code == DASH_LENGTH and tag.value < 0 for tag in linetype.pattern_tags.tags)
        }
        self.counts: dict[str, tuple[int, int]] = {}

    def count(self, entities: Iterable[Any], within: tuple[str, ...]) -> tuple[int, int]:
        """Entities and levels of blocks, counted without expanding, so that a few blocks cannot make billions."""
        total = levels = 0
        for entity in entities:
            total += 1
            if entity.dxftype() == "INSERT" and (block := entity.block()) is not None:
                if block.name in within:
                    raise InputError(f"the block {block.name!r} contains itself; correct it")
                if block.name not in self.counts and len(within) < MAX_DEPTH:
                    self.counts[block.name] = self.count(block, (*within, block.name))
                (inner, below), (rows, columns) = self.counts.get(block.name, (0, 0)), _grid(entity)
                total, levels = total + rows * columns * (inner + 1), max(levels, below + 1)
                if len(within) + levels > MAX_DEPTH:
                    raise InputError(f"blocks are nested more than {MAX_DEPTH} deep; explode some of them")
        return total, levels

    def expand(self, entities: Iterable[Any], outer: Look, matrices: list[Matrix44]) -> Iterator[Drawn]:
        """All inserts of a block that look alike are expanded together."""
        inserts: dict[tuple[str, Look], tuple[Any, list[Matrix44]]] = {}
        for entity in entities:
            look = self._look(entity, outer)
            if entity.dxftype() != "INSERT":
                yield Drawn(entity, look, matrices)
            elif (block := self._block_of(entity)) is not None:
                places = inserts.setdefault((block.name, look), (block, []))[1]
                places += [own @ matrix for own in _placements(entity) for matrix in matrices]
        for (_, look), (block, places) in inserts.items():
            yield from self.expand(block, look, places)

    def _block_of(self, insert: Any) -> Any:
        block, name = insert.block(), _decoded(insert.dxf.name)[:60]
        if block is None or block.block_record.is_xref:
            self.reading.warnings.append(f"the block {name!r} is missing or in another file, and was left out; bind it")
            return None
        if insert.dxf.invisible:
            self.reading.notes.append(f"ignored an invisible insert of the block {name!r}")
            return None
        if insert.has_extension_dict and "ACAD_FILTER" in insert.get_extension_dict():
            self.reading.warnings.append(f"the block {name!r} is clipped, but was read whole")
        return block

    def _look(self, entity: Any, outer: Look) -> Look:
        """In a block, layer 0 stands for the layer of the insert."""
        if not hasattr(entity, "graphic_properties"):  # of a type that ezdxf does not know
            return outer
        name = outer.layer if entity.dxf.layer == "0" else _decoded(entity.dxf.layer)
        layer, linetype = self.layers.get(name.casefold()), _key(entity.dxf.linetype)
        off = layer is not None and (layer.is_frozen() or (layer.is_off() and entity.dxftype() != "INSERT"))
        if linetype == "bylayer":
            linetype = "" if layer is None else _key(layer.dxf.linetype)
        dashed = outer.dashed if linetype == "byblock" else linetype in self.dashed or bool(DASHED.search(linetype))
        return Look(name, outer.hidden or off or name.casefold() == "defpoints", dashed)
