"""VTK, for ParaView: an unstructured grid of the cells that lie in the domain, with the record as field data."""

import base64
import itertools
import json
import re
from pathlib import Path
from typing import Any

import numpy as np

from mcpde.arrays import Bools, Floats, Ints
from mcpde.errors import InputError
from mcpde.problem.grid import Grid, SurfaceGrid
from mcpde.runtime.field import COLUMNS, columns_of
from mcpde.storage.archive import Archive
from mcpde.storage.gradients import gradient_table
from mcpde.storage.record import Columns, as_record
from mcpde.storage.run_report import RunReport
from mcpde.storage.text import to_json

_SQUARE = [(0, 0), (0, 1), (1, 1), (1, 0)]
_CELLS: dict[int, tuple[str, list[Any]]] = {
    1: ("line", [(0,), (1,)]),
    2: ("quad", _SQUARE),
    3: ("hexahedron", [(level, *corner) for level in (0, 1) for corner in _SQUARE]),
}
# meshio writes no field data, so it is put in after these marks.
_LEGACY_MARK, _XML_MARK = b"DATASET UNSTRUCTURED_GRID\n", b"<UnstructuredGrid>"
_LEGACY_RECORD = re.compile(rb"FIELD FieldData 1\nmcpde_record 1 (\d+) unsigned_char\n")
_XML_RECORD = re.compile(rb'<FieldData><DataArray [^>]*Name="mcpde_record"[^>]*>([^<]*)</DataArray></FieldData>')


class Vtk(Archive):
    """Values at points, for ParaView."""

    name, suffixes = "vtk", (".vtu", ".vtk")

    def write(self, path: Path, report: RunReport) -> None:
        import meshio

        columns = columns_of(report.estimates)
        if field := report._field:
            points, cells = field.points, _cells(field.grid, field.inside)
            if points.shape[1] > 3:
                points = points[:, [len(axis) > 1 for axis in field.grid.axes]]
            times = field.times
        elif at_points := [estimate for estimate in report.estimates if "point" in estimate.about]:
            # All points of one time come before those of the next. Totals are only in the record.
            times = tuple(dict.fromkeys(e.about["time"] for e in at_points if "time" in e.about))
            places = [estimate.about["point"][:3] for estimate in at_points]
            points = np.array(places[: len(places) // len(times or [0])], float)
            cells = [("vertex", np.arange(len(points))[:, None])]
            columns = columns_of(at_points) | gradient_table(at_points)
        else:
            raise InputError("VTK holds values at points, and this result has none; use .json, .csv or .nc")
        arrays = {
            name + suffix: row
            for name, column in columns.items()
            for suffix, row in zip(_suffixes(times), column.reshape(-1, len(points)), strict=True)
        }
        mesh = meshio.Mesh(np.pad(points, ((0, 0), (0, 3 - points.shape[1]))), cells, point_data=arrays)
        record, is_xml = to_json(as_record(report)).encode(), path.suffix.lower() == ".vtu"
        if is_xml:
            meshio.vtu.write(path, mesh, compression=None, header_type="UInt32")
            data = base64.b64encode(len(record).to_bytes(4, "little") + record)
            head = b'type="UInt8" Name="mcpde_record" NumberOfTuples="%d" format="binary"' % len(record)
            mark, extra = _XML_MARK, b"<FieldData><DataArray %s>%s</DataArray></FieldData>" % (head, data)
        else:
            meshio.write(path, mesh, "vtk42")
            head = b"FIELD FieldData 1\nmcpde_record 1 %d unsigned_char\n" % len(record)
            mark, extra = _LEGACY_MARK, head + record + b"\n"
        path.write_bytes(path.read_bytes().replace(mark, mark + extra, 1))

    def read(self, path: Path) -> tuple[dict[str, Any], Columns]:
        import meshio

        content = path.read_bytes()
        is_xml = path.suffix.lower() == ".vtu"
        if not (found := (_XML_RECORD if is_xml else _LEGACY_RECORD).search(content)):
            raise ValueError("it has no mcpde_record")
        record = json.loads(base64.b64decode(found[1])[4:] if is_xml else content[found.end() :][: int(found[1])])
        arrays: dict[str, Floats] = (meshio.vtu if is_xml else meshio.vtk).read(path).point_data
        if "grid" not in record:
            return record, None
        names = itertools.chain(COLUMNS, ["bias"] * ("bias" in record))
        suffixes = _suffixes(record["grid"]["times"])
        return record, {name: np.concatenate([arrays[name + suffix].ravel() for suffix in suffixes]) for name in names}


def _suffixes(times: Any) -> list[str]:
    return [f"_t{time!r}" for time in times] if times else [""]


def _cells(grid: Grid, inside: Bools) -> list[tuple[str, Ints]]:
    """Cells whose corners are all inside, and a vertex for each point that is in none of them."""
    number = np.where(inside, np.cumsum(inside).reshape(inside.shape) - 1, -1)
    if isinstance(grid, SurfaceGrid):
        kind, cells = "triangle", number[grid.triangles]
    else:
        kind, corners = _CELLS[inside.ndim]
        shifted = [number[tuple(slice(step, step - 1 or None) for step in corner)].ravel() for corner in corners]
        cells = np.column_stack(shifted)
    cells = cells[(cells >= 0).all(axis=1)]
    lone = np.setdiff1d(number[inside], cells)
    return [(name, block) for name, block in ((kind, cells), ("vertex", lone[:, None])) if len(block)]
