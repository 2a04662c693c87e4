"""Tables of vertices, and airfoils in the Selig and Lednicer layouts."""

import re
from pathlib import Path

import numpy as np
import shapely

from mcpde.arrays import Complexes, Ints
from mcpde.errors import InputError, suggestion
from mcpde.geometry.number_table import NumberTable
from mcpde.geometry.plane.areas import region_of_features
from mcpde.geometry.plane.curves import Line, size_of
from mcpde.geometry.plane.degrees import spans_the_date_line, warn_of_degrees
from mcpde.geometry.plane.linework import region_of_lines
from mcpde.geometry.plane.nesting import check_nesting
from mcpde.geometry.plane.reading import Reading, check_matches, check_vertex_count
from mcpde.geometry.plane.region import Region
from mcpde.geometry.plane.segments import as_complex, as_xy
from mcpde.geometry.readers import wkt
from mcpde.geometry.table import SEPARATOR, parse_table
from mcpde.geometry.text import read_text

ROW = re.compile(r"(?m)^[^#%!/\n\d]*\d")
RING_COLUMN = re.compile(r"(?i)(vertex_)?(ring|part|polygon|shape|loop|contour|path)([ _]?(id|no|index|ring))?|f?id")


def read(path: Path, reading: Reading) -> Region:
    text = read_text(path, reading.notes)
    if re.search(r"(?i)(POLYGON|LINESTRING) ?[ZM]{0,2} ?\([( \n]*[-+.\d]+ +[-+.\d]+[ ,]", text[:100_000]):
        return wkt.parse(text, reading)
    check_matches(text, "\n", ROW)
    table = parse_table(text, reading.notes, separators=True)
    reading.notes[:] = table.remarks
    check_vertex_count(len(table.values))
    axes = _axes(table, reading)
    points = as_complex(table.values[:, axes])
    rings = _airfoil(points, reading) or _rings(points, table, axes, text, reading)
    if min(map(len, rings)) < 3:
        raise InputError("an outline needs at least three vertices; give one a line")
    if len(rings) == 1:
        region = region_of_features([shapely.Polygon(as_xy(_without_overshoot(rings[0], reading)))], reading)
    else:
        reading.notes.append(f"the table holds {len(rings)} outlines; nested ones are holes")
        check_nesting(np.array([shapely.Polygon(as_xy(ring)) for ring in rings]))
        region = region_of_lines([Line(np.append(ring, ring[0])) for ring in rings], reading)
    low, high = region.bounds
    if table.names and table.names[axes[0]].lower().startswith(("lon", "lng")):
        warn_of_degrees(region, reading, True)
    elif np.abs(low).max() > 5 * (high - low).max() or spans_the_date_line(region):
        warn_of_degrees(region, reading, False)
    return region


def _axes(table: NumberTable, reading: Reading) -> list[int]:
    count = table.values.shape[1]
    if reading.options.columns:
        return [_column(table, wanted) for wanted in reading.options.columns]
    if count < 2:
        raise InputError(
            "the table has one column of numbers, but a vertex has two; separate them by a comma, a semicolon or blanks"
        )
    if not (axes := table.axes(2)):
        axes = [1, 2] if count > 2 and table.numbered else [0, 1]
        # Whole numbers may be the halves of decimal commas, or count rings; x, y, z is the one safe guess.
        unsure = count > 2 and not table.numbered and not (table.values[:, 0] % 1).any() and np.ptp(table.values[:, 2])
        if count > axes[1] + 2 or unsure:
            raise InputError(
                f"the table has {count} columns of numbers, and which are x and y is ambiguous; name them in a header, "
                "or set columns = [1, 2] (with decimal commas, separate columns by semicolons)"
            )
    if count > 2:
        reading.notes.append(f"x and y are columns {table.positions[axes[0]]} and {table.positions[axes[1]]}")
    return axes


def _column(table: NumberTable, wanted: int | str) -> int:
    if isinstance(wanted, str) and wanted.isdecimal() and wanted not in (table.names or ()):
        wanted = int(wanted)
    known = table.positions if isinstance(wanted, int) else table.names or ()
    if wanted not in known:
        remedy = suggestion(str(wanted), map(str, known or table.positions))
        raise InputError(f"columns: the table has no column {wanted!r} of numbers; {remedy}")
    return known.index(wanted)


def _airfoil(points: Complexes, reading: Reading) -> list[Complexes] | None:
    """Lednicer's layout has the two counts, and then each surface from the leading edge."""
    upper, lower = points[0].real, points[0].imag
    if upper % 1 or lower % 1 or min(upper, lower) < 2 or upper + lower != len(points) - 1:
        return None
    top, bottom = points[1 : int(upper) + 1], points[int(upper) + 1 :]
    if not all((np.diff(side.real) >= 0).all() for side in (top, bottom)):
        return None
    reading.notes.append("read as an airfoil in Lednicer's layout")
    return [np.r_[top[::-1], bottom]]


def _rings(points: Complexes, table: NumberTable, axes: list[int], text: str, reading: Reading) -> list[Complexes]:
    ids = [at for at, name in enumerate(table.names or ()) if at not in axes and RING_COLUMN.fullmatch(name)]
    changes = [_changes(table.values[:, at]) for at in ids]
    starts = [own for own in changes if _shortest(own, points) >= 3]
    named = [column for column in table.texts if RING_COLUMN.fullmatch(column.name)]
    named = [column for column in named if _shortest(_changes(_filled_down(column.cells)), points) >= 3]
    starts += [_changes(_filled_down(column.cells)) for column in named]
    reading.notes += table.notes_using(*named)[len(table.remarks) :]
    breaks = np.flatnonzero(np.diff(table.lines) > 1) + 1
    if len(breaks):
        lines = text.split("\n")
        between = [lines[table.lines[row - 1] : table.lines[row] - 1] for row in breaks]
        starts.append(breaks[[any(SEPARATOR.fullmatch(line.strip()) for line in own) for own in between]])
    cuts = np.unique(np.concatenate([np.empty(0, int), *starts]))
    if not len(cuts):
        cuts = _returns(points)
    if not len(cuts) and len(breaks) and _shortest(breaks, points) >= 3:
        # Empty rows may part outlines or mean nothing. They part them if the vertices make no single outline.
        blocks = [shapely.LinearRing(as_xy(block)) for block in np.split(points, breaks)]
        if shapely.MultiLineString(blocks).is_simple:
            if not shapely.LinearRing(as_xy(points)).is_simple:
                return np.split(points, breaks)
            reading.notes.append(
                f"the empty row above line {table.lines[breaks[0]]} was skipped; "
                "to start a new outline there, end each outline with its first vertex"
            )
    if not len(cuts):
        _warn_of_groups(points, table, axes, reading)
    return np.split(points, cuts)


def _changes(column: np.ndarray) -> Ints:
    return np.flatnonzero(column[1:] != column[:-1]) + 1


def _shortest(cuts: Ints, points: Complexes) -> int:
    return int(np.diff(np.r_[0, cuts, len(points)]).min())


def _filled_down(cells: tuple[str, ...]) -> np.ndarray:
    """A name may stand on an outline's first row alone."""
    names = np.array(cells, dtype=object)
    return names[np.maximum.accumulate(np.arange(len(names)) * (names != ""))]


def _warn_of_groups(points: Complexes, table: NumberTable, axes: list[int], reading: Reading) -> None:
    """A column of any other name may mean outlines, or only stretches of one outline."""
    others = {position: table.values[:, at] for at, position in enumerate(table.positions) if at not in axes}
    for position, column in (others | {text.position: _filled_down(text.cells) for text in table.texts}).items():
        if len(cuts := _changes(column)) and _shortest(cuts, points) >= 3:
            reading.warnings.append(
                f"column {position} divides the rows into {len(cuts) + 1} groups, which were read as one outline; "
                "if each is an outline, name the column ring"
            )


def _returns(points: Complexes) -> Ints:
    """Where new outlines start, if the list is a series of outlines that each return to their first vertex."""
    moved = np.flatnonzero(np.r_[True, points[1:] != points[:-1]])
    starts, first = [], None
    for row, point in zip(moved.tolist(), points[moved].tolist(), strict=True):
        if first is None:
            starts.append(row)
            first = point
        elif point == first:
            first = None
    if first is not None and len(starts) > 1 and (len(starts) == 2 or len(points) - starts[-1] < 3):
        tail = points[starts[-1] :]
        if len(tail) < 3 or points[0] in tail:  # a slit from the first vertex, or the list runs on round again
            return np.empty(0, int)
    cuts = np.array(starts[1:], dtype=int)
    return cuts if _shortest(cuts, points) >= 3 else cuts[:0]


def _without_overshoot(ring: Complexes, reading: Reading) -> Complexes:
    """The last vertex may be the first one again, rounded differently."""
    miss = abs(ring[-1] - ring[0])
    if len(ring) > 3 and 0 < miss <= min(reading.gap(size_of(ring)), abs(ring[-1] - ring[-2]) / 10):
        reading.notes.append(f"the last vertex is {miss:.3g} from the first and was joined to it")
        return ring[:-1]
    return ring
