"""A report as an xarray Dataset, and as netCDF. The record is the attribute `mcpde_record`."""

import json
import numbers
from pathlib import Path
from typing import Any

import numpy as np

from mcpde.problem.grid import SurfaceGrid
from mcpde.runtime.field import columns_of
from mcpde.storage.archive import Archive
from mcpde.storage.columns import field_axes, flat_about
from mcpde.storage.gradients import gradient_table
from mcpde.storage.record import Columns, as_record
from mcpde.storage.run_report import FORMAT_VERSION, RunReport
from mcpde.storage.text import to_json

_LONG_NAMES = {
    "stderr": "standard error",
    "ci_low": "lower end of the 95% confidence interval",
    "ci_high": "upper end of the 95% confidence interval",
    "bias": "estimated bias",
}


def as_dataset(report: RunReport) -> Any:
    import xarray

    columns, coordinates = columns_of(report.estimates), dict[str, Any]()
    if field := report._field:
        dimensions, coordinates = list(field_axes(field)), {**field_axes(field), **field.grid.fixed}
        if isinstance(field.grid, SurfaceGrid):
            coordinates |= {name: ("vertex", values) for name, values in zip("xyz", field.grid.axes, strict=True)}
        columns = {name: field.array(name) for name in columns}
    else:
        dimensions, rows = ["result"], [flat_about(estimate) for estimate in report.estimates]
        columns |= gradient_table(report.estimates)
        for key in dict.fromkeys(key for row in rows for key in row):
            if all(isinstance(row.get(key, 0), numbers.Real) for row in rows):
                coordinates[key] = ("result", [float(row.get(key, np.nan)) for row in rows])
            else:
                coordinates[key] = ("result", [str(row.get(key, "")) for row in rows])
    variables = {name: (dimensions, data, {"long_name": _LONG_NAMES.get(name, name)}) for name, data in columns.items()}
    attributes = {
        "format_version": FORMAT_VERSION,
        "mcpde": report.version,
        "seed": str(report.seed),  # it may be too large for netCDF's integers
        "method": report.method,
        "exact": int(report.exact),
        "problem": to_json(report.problem),
    }
    return xarray.Dataset(variables, coordinates, attributes)


def labelled_matrix(report: RunReport, key: str) -> Any:
    """None if the report has none."""
    if report._field or not (entries := [e for e in report.estimates if key in e.about]):
        return None
    import xarray

    rows, held = (list(dict.fromkeys(entry.about[key][side] for entry in entries)) for side in (0, 1))
    arrays = {name: (("through", "held"), data.reshape(len(rows), -1)) for name, data in columns_of(entries).items()}
    return xarray.Dataset(arrays, {"through": rows, "held": held})


class NetCdf(Archive):
    """Arrays with their coordinates, for xarray."""

    name, suffixes = "netcdf", (".nc",)

    def write(self, path: Path, report: RunReport) -> None:
        dataset = as_dataset(report).assign_attrs(mcpde_record=to_json(as_record(report)))
        dataset.to_netcdf(path, engine="scipy", format="NETCDF3_64BIT")

    def read(self, path: Path) -> tuple[dict[str, Any], Columns]:
        import xarray

        with xarray.open_dataset(path, engine="scipy", mmap=False) as dataset:
            record = json.loads(dataset.attrs["mcpde_record"])
            if "grid" not in record:
                return record, None
            inside = ~np.isnan(dataset["samples"].values)
            return record, {str(name): variable.values[inside] for name, variable in dataset.data_vars.items()}
