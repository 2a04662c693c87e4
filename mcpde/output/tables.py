"""A report as text, as JSON and as CSV."""

import csv
import io
import json
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from mcpde.engine.field.values import Field
from mcpde.engine.report import Estimate, Report, Trace
from mcpde.errors import format_point
from mcpde.output.gradients import gradient_columns, gradient_parts
from mcpde.problem.grid import coordinate_names

if TYPE_CHECKING:
    from mcpde.output.result import Result

FORMAT_VERSION = 1
LONGEST_FIELD_TABLE = 40
MOST_TRACES = 8
_ROWS_AT_ONCE = 2**14


def printable(text: str) -> str:
    """Users' text, with nothing in it that a terminal would obey."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)


def aligned(rows: Sequence[Sequence[str]]) -> str:
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)


def _to_precision(value: float, stderr: float) -> str:
    """With as many digits as the error bar gives meaning to, and one more."""
    if not (stderr > 0 and value and math.isfinite(value)):
        return f"{value:.10g}"
    digits = math.floor(math.log10(abs(value))) - math.floor(math.log10(stderr)) + 2
    return f"{value:#.{min(max(digits, 2), 15)}g}".replace(".e", "e").rstrip(".")


def _label(value: Any) -> str:
    return format_point(value) if isinstance(value, list | tuple) else "" if value is None else str(value)


def name_of(about: Mapping[str, Any]) -> str:
    """An estimate in a few words."""
    bare = ("point", "expect")
    return ", ".join(_label(value) if key in bare else f"{key} {_label(value)}" for key, value in about.items())


def named_traces(estimates: Sequence[Estimate], traces: Sequence[list[list[float]]]) -> tuple[Trace, ...]:
    """Of all stages' traces, those that ended in an estimate; failing that, the longest."""
    names = {estimate.value: name_of(estimate.about) for estimate in reversed(estimates[:1000])}
    found = [Trace(names[rows[-1][1]], rows) for rows in traces if rows[-1][1] in names]
    longest = sorted(traces, key=lambda rows: rows[-1][0])[-1:]
    return tuple(found[:MOST_TRACES] or [Trace("the longest stage", rows) for rows in longest])


def _about_keys(report: Report) -> list[str]:
    estimates = report.estimates[:1] if isinstance(report.estimates, Field) else report.estimates
    return list(dict.fromkeys(key for estimate in estimates for key in estimate.about))


def table_rows(report: Report, most: int | None = None) -> list[list[str]]:
    """The header first. A large field is summed up."""
    if isinstance(report.estimates, Field) and len(report.estimates) > LONGEST_FIELD_TABLE:
        return _summary_rows(report.estimates)
    keys, biased = _about_keys(report), any(estimate.bias is not None for estimate in report.estimates)
    rows = [[*keys, "value", "stderr", "95% interval", *["bias"] * biased, "samples"]]
    rows[0] += [f"du/d{name}" for estimate in report.estimates[:1] for name, _, _ in gradient_parts(estimate)]
    for estimate in report.estimates[:most]:
        value, low, high = (_to_precision(number, estimate.stderr) for number in (estimate.value, *estimate.ci))
        labels = [_label(estimate.about.get(key)) for key in keys]
        bias = [f"{estimate.bias or 0:.2g}"] * biased
        rows.append([*labels, value, f"{estimate.stderr:.2g}", f"[{low}, {high}]", *bias, f"{estimate.samples:,}"])
        rows[-1] += [f"{_to_precision(slope, error)} ± {error:.2g}" for _, slope, error in gradient_parts(estimate)]
    if left := len(report.estimates) - (len(rows) - 1):
        rows.append([f"and {left:,} more", *[""] * (len(rows[0]) - 1)])
    return rows


def _summary_rows(field: Field) -> list[list[str]]:
    rows = []
    for moment, time in enumerate(field.times or [0.0]):
        part = {name: column.reshape(-1, len(field.points))[moment] for name, column in field.columns.items()}
        value, stderr = part["value"], part["stderr"]
        row = {"time": f"{time:g}"} if field.times else {}
        row |= {"grid": " × ".join(map(str, field.grid.shape[::-1])), "inside": f"{len(value):,}"}
        for name, pick in (("lowest", value.argmin()), ("highest", value.argmax())):
            row[name] = _to_precision(value[pick], stderr[pick])
        row |= {
            "rms stderr": f"{math.hypot(*stderr) / len(stderr) ** 0.5:.2g}",
            "largest stderr": f"{stderr.max():.2g}",
        }
        row |= {"bias": f"{np.abs(part['bias']).max():.2g}"} if "bias" in part else {}
        rows.append(row | {"samples": f"{part['samples'].max():,.0f}"})
    return [list(rows[0]), *(list(row.values()) for row in rows)]


def closing_line(report: Report) -> str:
    return f"{printable(report.method)} ({'exact' if report.exact else 'approximate'}), seed {report.seed}"


def as_text(report: Report) -> str:
    return f"{aligned(table_rows(report))}\n{closing_line(report)}"


def _record(estimate: Estimate) -> dict[str, Any]:
    numbers = {"value": estimate.value, "stderr": estimate.stderr, "ci": estimate.ci, "samples": estimate.samples}
    return {
        **estimate.about,
        **numbers,
        **({} if estimate.bias is None else {"bias": estimate.bias}),
        **estimate.details,
    }


def as_dict(result: "Result") -> dict[str, Any]:
    """A field's `results` are left out: `as_json` writes them faster."""
    if field := result._field:
        biases, body = np.abs(field.columns.get("bias", [])).tolist(), {"grid": _grid_record(field)}
    else:
        biases = [abs(estimate.bias) for estimate in result.estimates if estimate.bias is not None]
        body = {"results": [_record(estimate) for estimate in result.estimates]}  # type: ignore[dict-item]
    return {
        "format_version": FORMAT_VERSION,
        **body,
        "about": _about_keys(result),
        "exact": result.exact,
        **({"bias": float(np.max(biases))} if biases else {}),
        "method": result.method,
        "seed": result.seed,
        "warnings": result.warnings,
        "notes": result.notes,
        "interrupted": result.interrupted,
        "seconds": dict(result.seconds),
        **result.details,
        "mcpde": result.version,
        "problem": result.problem,
    }


def _grid_record(field: Field) -> dict[str, Any]:
    changes = np.flatnonzero(np.diff(field.inside.ravel(), prepend=False))
    return {
        "axes": [axis.tolist() for axis in field.grid.axes],
        "times": field.times,
        "outside_inside": np.diff(changes, prepend=0, append=field.inside.size).tolist(),  # lengths of runs, in turn
        "probability": field.is_probability,
    }


def _field_lines(field: Field, pattern: str) -> Iterator[str]:
    """`pattern` takes the coordinates, the time if there are several, and the columns."""
    for moment, time in enumerate(field.times or [0.0]):
        columns = [column.reshape(-1, len(field.points))[moment] for column in field.columns.values()]
        table = np.column_stack([field.points, *[np.full(len(field.points), time)] * bool(field.times), *columns])
        for first in range(0, len(table), _ROWS_AT_ONCE):
            yield "".join(pattern % tuple(row) for row in table[first : first + _ROWS_AT_ONCE].tolist())


def as_json(result: "Result", record: Mapping[str, Any] | None = None) -> str:
    text = to_json(record or as_dict(result))
    if not (field := result._field):
        return text
    pattern = '{"point": [' + ", ".join(["%r"] * len(field.grid.axes)) + "]" + ', "time": %r' * bool(field.times)
    pattern += ', "value": %r, "stderr": %r, "ci": [%r, %r], "samples": %d' + ', "bias": %r' * ("bias" in field.columns)
    rows = "".join(_field_lines(field, pattern + "}, ")).removesuffix(", ")
    rows = rows.replace("nan", "null").replace("-inf", "null").replace("inf", "null")
    return f'{text[:-1]}, "results": [{rows}]}}'


def to_json(value: Any) -> str:
    """Strict JSON: null stands for a number that is not finite."""
    return json.dumps(json.loads(json.dumps(value), parse_constant=lambda _: None))


def csv_text(text: str) -> str:
    """A cell that a spreadsheet will not take for a formula."""
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text


def csv_line(cells: Sequence[str]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="").writerow(csv_text(printable(cell)) for cell in cells)
    return text.getvalue()


def flat_about(estimate: Estimate) -> dict[str, Any]:
    """With a key for each coordinate of its point."""
    row: dict[str, Any] = {}
    for key, value in estimate.about.items():
        row |= dict(zip(coordinate_names(len(value)), value, strict=True)) if key == "point" else {key: value}
    return row


def as_csv(report: Report) -> str:
    if isinstance(field := report.estimates, Field):
        names = [*flat_about(field[0]), *field.columns]
        pattern = "\n" + ",".join("%d" if name == "samples" else "%r" for name in names)
        return ",".join(names) + "".join(_field_lines(field, pattern))
    rows = []
    for estimate in report.estimates:
        row = {key: csv_text(printable(v)) if isinstance(v, str) else v for key, v in flat_about(estimate).items()}
        row |= {"value": estimate.value, "stderr": estimate.stderr, "ci_low": estimate.ci[0], "ci_high": estimate.ci[1]}
        rows.append(row | {"samples": estimate.samples} | ({} if estimate.bias is None else {"bias": estimate.bias}))
        rows[-1] |= gradient_columns(estimate)
    text = io.StringIO()
    writer = csv.DictWriter(text, list(dict.fromkeys(key for row in rows for key in row)), lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue().rstrip("\n")


FORMATS: dict[str, Any] = {"table": as_text, "json": as_json, "csv": as_csv}
