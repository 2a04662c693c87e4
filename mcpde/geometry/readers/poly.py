"""Triangle's planar straight-line graphs. Osmosis's polygon files share their suffix."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from mcpde.arrays import Bools, Floats, Ints
from mcpde.errors import InputError, format_point
from mcpde.geometry.plane.areas import region_of_features
from mcpde.geometry.plane.curves import Line
from mcpde.geometry.plane.degrees import warn_of_degrees
from mcpde.geometry.plane.linework import region_of_lines
from mcpde.geometry.plane.nesting import check_nesting
from mcpde.geometry.plane.reading import Reading, check_matches, check_vertex_count
from mcpde.geometry.plane.region import Region
from mcpde.geometry.plane.segments import as_complex
from mcpde.geometry.text import beside, read_text


def read(path: Path, reading: Reading) -> Region:
    text = read_text(path)
    if re.search(r"\bEND\s+END\s*$", text[-1000:]):
        return _osmosis(text, reading)
    rows = _Rows(text)
    ids, points, vertex_markers = _vertices(rows)
    if not len(ids):
        if not (nodes := beside(path, ".node")):
            raise InputError(f"the vertices are in {path.with_suffix('.node').name}, which is missing; put it beside")
        ids, points, vertex_markers = _vertices(_Rows(read_text(nodes), f"{nodes.name}, "))
    count, marked, *_ = (*rows.counts("segments"), 0)
    if not count:
        raise InputError("the file has no segments; list those of the boundary")
    segments = rows.table(count, 3, 4 if marked else 3, "segment")
    ends = _rows_of(segments[:, 1:3], ids)
    if (np.diff(ids) != 1).any() and len(np.unique(ids)) == len(ids):
        reading.warnings.append(
            "the vertices are not numbered in order; segments went by their numbers, where Triangle counts the rows"
        )
    shared = np.where(vertex_markers[ends[:, 0]] == vertex_markers[ends[:, 1]], vertex_markers[ends[:, 0]], 0)
    markers = segments[:, 3] if marked else shared
    holes = rows.table(rows.counts("holes", optional=True)[0], 3, 3, "hole")[:, 1:]
    _check_the_rest(rows, reading)

    def inside(faces: Any) -> Bools:
        hole, face = shapely.STRtree(faces).query(shapely.points(holes), predicate="within")
        for lost in np.delete(holes, hole, axis=0)[:1]:
            reading.warnings.append(f"the hole point {format_point(lost)} lies in no closed outline and was ignored")
        return np.bincount(face, minlength=len(faces)) == 0

    return region_of_lines(_lines(as_complex(points), ends, markers), reading, inside)


def _check_the_rest(rows: "_Rows", reading: Reading) -> None:
    """Only regional attributes may follow the holes. They steer the meshing, and leave the region as it is."""
    rest = [(line, numbers) for line, cells in rows.rows if (numbers := rows.numbers(cells))]
    if rest and (len(rest[0][1]) > 1 or rest[0][1][0] < len(rest) - 1):
        reading.warnings.append(
            f"line {rest[0][0]} and all below it were ignored; check the counts of segments and holes"
        )
    elif len(rest) > 1:
        reading.notes.append(f"ignored {len(rest) - 1} regional attribute(s)")


class _Rows:
    def __init__(self, text: str, name: str = "") -> None:
        rows = (line.partition("#")[0].replace("\u2212", "-").split() for line in text.split("\n"))
        self.rows: Iterator[tuple[int, list[str]]] = ((at + 1, cells) for at, cells in enumerate(rows) if cells)
        self.name, self.line = name, 0

    def fault(self, message: str) -> InputError:
        return InputError(f"{self.name}line {self.line}: {message}")

    def numbers(self, cells: list[str]) -> list[float]:
        """Triangle allows commas between numbers. Within a line that also has blanks, one is a decimal comma."""
        cells = cells[0].split(",") if len(cells) == 1 else cells
        found = []
        for cell in filter(None, (cell.strip(",") for cell in cells)):
            try:
                found.append(float(cell.replace(",", ".")))
            except ValueError:
                break  # a remark
        if not all(map(math.isfinite, found)):
            raise self.fault("a number is not finite; correct it")
        return found

    def counts(self, what: str, optional: bool = False) -> list[int]:
        for self.line, cells in self.rows:  # noqa: B020
            if numbers := self.numbers(cells):
                if any(number < 0 or number % 1 for number in numbers):
                    raise self.fault(f"the number of {what} should stand here; check the counts above")
                check_vertex_count(numbers[0])
                return [int(number) for number in numbers]
        if not optional:
            raise self.fault(f"the file ends before the number of {what}; is it cut short?")
        return [0]

    def table(self, count: int, needed: int, width: int, what: str) -> Floats:
        values = np.zeros((count, width))
        for row in range(count):
            self.line, cells = next(self.rows, (self.line, []))
            if len(numbers := self.numbers(cells)[:width]) < needed:
                raise self.fault(f"{what} {row + 1} of {count} should follow, with {needed} numbers; check the count")
            values[row, : len(numbers)] = numbers
        return values


def _vertices(rows: _Rows) -> tuple[Floats, Floats, Floats]:
    header = rows.counts("vertices")
    count, dimension, attributes, marked = (*header, *(0, 2, 0, 0)[len(header) :])[:4]
    if dimension != 2:
        raise rows.fault(f"the dimension is {dimension}; give a plane graph, of dimension 2")
    if attributes > 20:
        raise rows.fault("a vertex has more than 20 attributes; check the header")
    table = rows.table(count, 3, 4 + attributes, "vertex")
    return table[:, 0], table[:, 1:3], table[:, -1] * bool(marked)


def _rows_of(wanted: Floats, ids: Floats) -> Ints:
    order = np.argsort(ids)
    if (np.diff(ids[order]) == 0).any():  # Triangle itself counts on from the first number
        ids, order = ids[0] + np.arange(len(ids)), np.arange(len(ids))
    for segment, end in np.argwhere(~np.isin(wanted, ids))[:1]:
        raise InputError(f"segment {segment + 1} ends at vertex {wanted[segment, end]:g}, which is not listed; add it")
    return order[np.searchsorted(ids[order], wanted)]


def _lines(points: Any, ends: Ints, markers: Floats) -> list[Line]:
    starts = np.flatnonzero(np.r_[True, (ends[1:, 0] != ends[:-1, 1]) | (markers[1:] != markers[:-1])])
    return [
        Line(points[np.r_[run[0, 0], run[:, 1]]], (f"{marker:.15g}",) if marker else ())
        for run, marker in zip(np.split(ends, starts[1:]), markers[starts], strict=True)
    ]


def _osmosis(text: str, reading: Reading) -> Region:
    """A title, and then rings that each have a name above and END below."""
    check_matches(text, "\n", re.compile(r"\d[ \t]+[-+.\d]"))
    rings, subtracts = [], []
    for section in re.split(r"(?m)^[ \t]*END[ \t]*$", text.lstrip("\n").partition("\n")[2].strip())[:-2]:
        name, _, body = section.strip().partition("\n")
        try:
            rings.append(shapely.Polygon(np.array(body.replace("\u2212", "-").split(), dtype=float).reshape(-1, 2)))
        except ValueError:
            raise InputError(
                f"ring {name[:40]!r} should have three or more lines, with a longitude and a latitude on each"
            ) from None
        subtracts.append(name.startswith("!"))
    check_nesting(np.array(rings))
    region = region_of_features(_subtracted(np.array(rings), np.array(subtracts, bool), reading), reading)
    warn_of_degrees(region, reading, True)
    return region


def _subtracted(rings: Any, subtracts: Bools, reading: Reading) -> list[Any]:
    """A ring whose name starts with ! is taken from those above it."""
    for at in np.flatnonzero(~shapely.is_valid(rings)):
        rings[at] = region_of_features([rings[at]], reading).shape
    taken = defaultdict(list)
    cuts = np.flatnonzero(subtracts)
    for cut, at in shapely.STRtree(rings).query(rings[cuts]).T.tolist():
        if at < cuts[cut] and not subtracts[at]:
            taken[at].append(cuts[cut])
    if idle := len(set(cuts).difference(*taken.values())):
        reading.warnings.append(f"{idle} ring(s) marked with ! lie in no ring above them, and cut nothing out")
    return [rings[at].difference(shapely.union_all(rings[taken[at]])) for at in np.flatnonzero(~subtracts)]
