"""DXF drawings: which entities of the model space bound the region."""

from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path

from ezdxf.math import Matrix44

from mcpde.errors import InputError
from mcpde.geometry.plane.curves import Affine, Stroke, flatten
from mcpde.geometry.plane.linework import region_of_lines
from mcpde.geometry.plane.reading import Reading, check_vertex_count, counted, listed
from mcpde.geometry.plane.region import Region
from mcpde.geometry.plane.sheet_frame import warn_of_a_frame
from mcpde.geometry.readers.dxf_blocks import Drawn, drawn_in
from mcpde.geometry.readers.dxf_document import blaming_the_file, document_of
from mcpde.geometry.readers.dxf_entities import is_curve, is_tilted, is_wide, strokes_of
from mcpde.geometry.readers.dxf_fills import Fill, region_of_both, region_of_fills
from mcpde.geometry.readers.dxf_splines import doubt_about
from mcpde.geometry.text import read_bytes

UNITS = {1: "inches", 2: "feet", 4: "millimetres", 5: "centimetres", 6: "metres", 13: "micrometres"}
FILLS = ("HATCH", "MPOLYGON", "SOLID", "TRACE")
# The endings of the types that never bound a region. Any other that is not read gets a warning.
ANNOTATIONS = (
    *("TEXT", "ATTRIB", "ATTDEF", "DIMENSION", "LEADER", "TOLERANCE", "TABLE", "POINT", "XLINE", "RAY"),
    *("IMAGE", "FRAME", "VIEWPORT", "LIGHT", "invisible"),
)


def read(path: Path, reading: Reading) -> Region:
    with blaming_the_file():
        document = document_of(read_bytes(path), reading)
        kept = _outlines(drawn_in(document, reading), reading)
        if unit := UNITS.get(document.units if document.dxfversion > "AC1009" else 0):
            reading.notes.append(f"the drawing gives its unit as {unit}; only scale changes the coordinates")
        view = _View()
        curves = [item for item in kept if is_curve(item.entity)]
        lines = flatten([stroke for item in curves for copy in view.copies(item) for stroke in copy], reading)
        fills = [
            Fill(copy, item.entity.dxf.hatch_style if item.entity.dxftype() == "HATCH" else 0)
            for item in kept
            if not is_curve(item.entity)
            for copy in view.copies(item)
        ]
        _warn_of_shapes(curves, reading)
    tilted = f"{counted(view.tilted)} not parallel to the xy plane"
    try:
        if lines:
            region = region_of_both(lines, fills, reading) if fills else region_of_lines(lines, reading)
        else:
            region = region_of_fills(fills, reading)
    except InputError as error:
        if not view.tilted:
            raise
        if 4 * view.tilted.total() < len(lines):  # too few to be the likely cause
            raise InputError(f"{error} (the drawing also has {tilted})") from None
        seen = str(error).partition(";")[0]
        raise InputError(f"the drawing has {tilted}; rotate or flatten it (seen from above, {seen})") from None
    if view.tilted:
        reading.warnings.append(f"the drawing has {tilted}, and was read as seen from above; check it with a plot")
    warn_of_a_frame(region, reading)
    return region


def _kinds(drawn: Iterable[Drawn]) -> Counter[str]:
    kinds: Counter[str] = Counter()
    for item in drawn:
        kinds[item.entity.dxftype()] += len(item.matrices)
    return kinds


def _layers(drawn: Iterable[Drawn]) -> set[str]:
    return {item.look.layer for item in drawn}


def _outlines(drawn: list[Drawn], reading: Reading) -> list[Drawn]:
    """The curves and fills that may bound the region. All other entities are accounted for."""
    usable = [item for item in drawn if is_curve(item.entity) or item.entity.dxftype() in FILLS]
    others = _kinds(drawn) - _kinds(usable)
    chosen = reading.chosen_layers(_layers(usable))
    kept = [item for item in usable if (not item.look.hidden if chosen is None else item.look.layer in chosen)]
    if left := sorted(_layers(usable) - _layers(kept)):
        reading.notes.append(f"left out the {'hidden ' * (chosen is None)}layers {listed(left)}")
    others["invisible"] = _kinds(item for item in kept if item.entity.dxf.invisible).total()
    kept = [item for item in kept if not item.entity.dxf.invisible]
    dashed = [item for item in kept if item.look.dashed and is_curve(item.entity)]
    if chosen is None and 0 < len(dashed) < len(kept):
        solid = [item for item in kept if not (item.look.dashed and is_curve(item.entity))]
        if any(is_curve(item.entity) or item.entity.dxftype() == "HATCH" for item in solid):
            reading.warnings.append(
                f"ignored {_kinds(dashed).total()} dashed or centre line(s) on {listed(sorted(_layers(dashed)))}; "
                "to read them, name the layers to use in `layers`"
            )
            kept = solid
    unread = Counter({kind: count for kind, count in others.items() if not kind.endswith(ANNOTATIONS)})
    if not kept:
        found = f", only {counted(+others)}" if +others else ""
        remedy = f"choose among the layers {listed(left)}" if left else "export the outline as lines, arcs or splines"
        raise InputError(f"the drawing shows no outline{found}; {remedy}")
    if unread:
        reading.warnings.append(f"cannot read {counted(unread)}; if the outline needs them, explode them into curves")
    if others - unread:
        reading.notes.append(f"ignored {counted(others - unread)}")
    return kept


def _warn_of_shapes(curves: list[Drawn], reading: Reading) -> None:
    if wide := [item for item in curves if is_wide(item.entity)]:
        reading.warnings.append(
            f"polylines on {listed(sorted(_layers(wide)))} have a width, and were read along their middles; "
            "if their edges are meant, draw those"
        )
    for item in curves:
        if item.entity.dxftype() == "SPLINE" and (doubt := doubt_about(item.entity)):
            reading.warnings.append(f"on {listed([item.look.layer])}, {doubt}; check it with a plot")


class _View:
    """Entities from above. Copies share their pieces, so that they can be counted before they are flattened."""

    def __init__(self) -> None:
        self.tilted: Counter[str] = Counter()
        self.seen: dict[tuple[int, tuple[float, ...]], tuple[list[Stroke], bool]] = {}
        self.pieces = 0

    def copies(self, item: Drawn) -> Iterator[list[Stroke]]:
        labels = (item.look.layer,)
        for matrix in item.matrices:
            xx, xy, xz, _, yx, yy, yz, _, zx, zy, zz, _, x, y, _, _ = matrix
            if abs(xz) + abs(yz) + abs(zx) + abs(zy) <= 1e-14 * abs(zz):
                turn: tuple[float, ...] = ()
                placed = Affine(complex(xx, xy), complex(yx, yy), complex(x, y))
            else:
                turn, placed = (xx, xy, xz, 0, yx, yy, yz, 0, zx, zy, zz, 0, 0, 0, 0, 1), Affine(origin=complex(x, y))
            if (key := (id(item.entity), turn)) not in self.seen:
                turned = Matrix44(turn) if turn else Matrix44()
                self.seen[key] = list(strokes_of(item.entity, turned)), is_tilted(item.entity, turned)
            strokes, tilted = self.seen[key]
            if tilted:
                self.tilted[item.entity.dxftype()] += 1
            self.pieces += len(strokes)
            check_vertex_count(self.pieces)
            yield [Stroke(own.pieces, own.closed, labels, placed.after(own.transform)) for own in strokes]
