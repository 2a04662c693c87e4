"""A report as a record of JSON values and, for a field, flat columns of numbers beside it."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mcpde.arrays import Floats
from mcpde.errors import InputError
from mcpde.problem.grid import MAX_VALUES, Grid, SurfaceGrid
from mcpde.runtime.field import COLUMNS, Field, columns_of
from mcpde.runtime.report import Estimate, Trace
from mcpde.storage.columns import about_keys
from mcpde.storage.run_report import FORMAT_VERSION, RunReport
from mcpde.storage.sketch import Sketch

Columns = Mapping[str, Floats] | None

_NUMBERS = ("value", "stderr", "ci", "samples", "bias")
_KNOWN = "format_version mcpde results about grid exact bias method seed warnings notes seconds interrupted problem"
_STORED_ONLY = "file inputs outline convergence csv_sha256"


def as_dict(report: RunReport) -> dict[str, Any]:
    """A field's `results` are left out: `as_json` writes them faster."""
    if field := report._field:
        biases, body = np.abs(field.columns.get("bias", [])).tolist(), {"grid": _grid_record(field)}
    else:
        biases = [abs(estimate.bias) for estimate in report.estimates if estimate.bias is not None]
        body = {"results": [_estimate_record(estimate) for estimate in report.estimates]}  # type: ignore[dict-item]
    return {
        "format_version": FORMAT_VERSION,
        **body,
        "about": about_keys(report),
        "exact": report.exact,
        **({"bias": float(np.max(biases))} if biases else {}),
        "method": report.method,
        "seed": report.seed,
        "warnings": report.warnings,
        "notes": report.notes,
        "interrupted": report.interrupted,
        "seconds": dict(report.seconds),
        **report.details,
        "mcpde": report.version,
        "problem": report.problem,
    }


def _estimate_record(estimate: Estimate) -> dict[str, Any]:
    numbers = {"value": estimate.value, "stderr": estimate.stderr, "ci": estimate.ci, "samples": estimate.samples}
    return {
        **estimate.about,
        **numbers,
        **({} if estimate.bias is None else {"bias": estimate.bias}),
        **estimate.details,
    }


def _grid_record(field: Field) -> dict[str, Any]:
    changes = np.flatnonzero(np.diff(field.inside.ravel(), prepend=False))
    return {
        "axes": [axis.tolist() for axis in field.grid.axes],
        **({"triangles": field.grid.triangles.tolist()} if isinstance(field.grid, SurfaceGrid) else {}),
        "times": field.times,
        "outside_inside": np.diff(changes, prepend=0, append=field.inside.size).tolist(),  # lengths of runs, in turn
        "probability": field.is_probability,
    }


def as_record(report: RunReport) -> dict[str, Any]:
    """What `--format json` prints, and what only pictures need. A field's rows are left to the format."""
    return as_dict(report) | {
        "file": report.file and str(report.file),
        "inputs": [str(path) for path in report._inputs],
        "outline": report._sketch and report._sketch.as_dict(),
        "convergence": [trace._asdict() for trace in report.convergence],
    }


def from_record(record: dict[str, Any], columns: Columns) -> RunReport:
    if record["format_version"] != FORMAT_VERSION:
        found = record["format_version"]
        raise InputError(f"the result has format {found!r:.20}, and this mcpde reads {FORMAT_VERSION}; upgrade mcpde")
    estimates: Sequence[Estimate] = tuple(_estimate(row, record["about"]) for row in record.get("results", ()))
    if "grid" in record:
        estimates = _field(record["grid"], columns or columns_of(estimates))
    traces = (
        Trace(str(t["label"]), [list(map(_number, row)) for row in t["rows"]]) for t in record.get("convergence", ())
    )
    return RunReport(
        estimates,
        bool(record["exact"]),
        int(record["seed"]),
        str(record["method"]),
        warnings=tuple(map(str, record["warnings"])),
        notes=tuple(map(str, record["notes"])),
        seconds=dict(record["seconds"]),
        details={key: value for key, value in record.items() if key not in f"{_KNOWN} {_STORED_ONLY}".split()},
        interrupted=bool(record["interrupted"]),
        convergence=tuple(traces),
        problem=record["problem"],
        file=Path(record["file"]) if record.get("file") else None,
        version=str(record["mcpde"]),
        _sketch=Sketch.from_dict(record["outline"], record["problem"]) if record.get("outline") else None,
        _inputs=tuple(map(Path, record.get("inputs", ()))),
    )


def _number(value: Any, missing: float = math.nan) -> float:
    return missing if value is None else float(value)


def _estimate(row: dict[str, Any], about: list[str]) -> Estimate:
    """JSON has null for every number that is not finite. Around a finite value, that is an open interval."""
    endless = math.nan if row["value"] is None else math.inf
    return Estimate(
        {key: value for key, value in row.items() if key in about},
        _number(row["value"]),
        _number(row["stderr"], endless),
        (_number(row["ci"][0], -endless), _number(row["ci"][1], endless)),
        int(row["samples"]),
        _number(row["bias"]) if "bias" in row else None,
        {key: value for key, value in row.items() if key not in about and key not in _NUMBERS},
    )


def _field(record: dict[str, Any], columns: Mapping[str, Floats]) -> Field:
    grid, runs = Grid(tuple(np.array(axis, float).ravel() for axis in record["axes"])), record["outside_inside"]
    if "triangles" in record:
        grid = SurfaceGrid(grid.axes, np.array(record["triangles"], np.int64).reshape(-1, 3))
        if not 0 <= grid.triangles.min() <= grid.triangles.max() < len(np.column_stack(grid.axes)):
            raise ValueError("the triangles do not fit the vertices")
    times = tuple(map(float, record["times"])) if record["times"] else None
    if sum(runs) != math.prod(grid.shape) or sum(runs) * len(times or [0]) > MAX_VALUES:
        raise ValueError("the mask does not fit the grid")
    inside = np.repeat(np.arange(len(runs)) % 2 == 1, runs).reshape(grid.shape)
    names = [*COLUMNS, *["bias"] * ("bias" in columns)]
    flat = {name: np.array(columns[name], float).reshape(int(inside.sum()) * len(times or [0])) for name in names}
    return Field(grid, inside, times, flat, bool(record["probability"]))
