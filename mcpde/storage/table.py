"""A report as a table for people to read."""

import math

import numpy as np

from mcpde.rounding import rounded, rounded_error, with_error
from mcpde.runtime.field import Field
from mcpde.runtime.report import Estimate, Report
from mcpde.storage.columns import about_keys
from mcpde.storage.gradients import gradient_parts
from mcpde.storage.names import label_of
from mcpde.storage.text import aligned, printable

LONGEST_FIELD_TABLE = 40
PREFIXES = ("", "m", "µ", "n", "p", "f", "a", "z")


def table_rows(report: Report, most: int | None = None) -> list[list[str]]:
    """The header first. A large field is summed up."""
    if isinstance(report.estimates, Field) and len(report.estimates) > LONGEST_FIELD_TABLE:
        return _summary_rows(report.estimates)
    keys, biased = about_keys(report), any(estimate.bias is not None for estimate in report.estimates)
    rows = [[*keys, "value", "stderr", "95% interval", *["bias"] * biased, "samples"]]
    rows[0] += [f"du/d{name}" for estimate in report.estimates[:1] for name, _, _ in gradient_parts(estimate)]
    for estimate in report.estimates[:most]:
        size, unit = _prefixed(report, estimate)
        stderr = estimate.stderr / size
        value, low, high = (rounded(number / size, stderr) for number in (estimate.value, *estimate.ci))
        labels = [label_of(estimate.about.get(key)) for key in keys]
        numbers = [value, rounded_error(stderr), f"[{low}, {high}]", *[f"{(estimate.bias or 0) / size:.2g}"] * biased]
        numbers = ["unknown" if "nan" in cell else cell for cell in numbers]
        rows.append([*labels, *(number + unit for number in numbers), f"{estimate.samples:,}"])
        rows[-1] += [with_error(slope, error) for _, slope, error in gradient_parts(estimate)]
        rows[-1] += [""] * (len(rows[0]) - len(rows[-1]))  # a total has no gradient
    if left := len(report.estimates) - (len(rows) - 1):
        rows.append([f"and {left:,} more", *[""] * (len(rows[0]) - 1)])
    return rows


def _prefixed(report: Report, estimate: Estimate) -> tuple[float, str]:
    """For a capacitance: the unit that suits its value and its error, in farads and in words."""
    if "capacitance" not in estimate.about:
        return 1.0, ""
    size = max(abs(estimate.value), estimate.stderr)
    steps = int(np.clip(-(math.log10(size) // 3), 0, len(PREFIXES) - 1)) if 0 < size < math.inf else 0
    return 1e-3**steps, f" {PREFIXES[steps]}{report.details.get('capacitance_unit', 'F')}"


def with_unit(report: Report, estimate: Estimate) -> str:
    """Such as 1.82 ± 0.01 fF."""
    size, unit = _prefixed(report, estimate)
    return with_error(estimate.value / size, estimate.stderr / size) + unit


def _summary_rows(field: Field) -> list[list[str]]:
    rows = []
    for moment, time in enumerate(field.times or [0.0]):
        part = {name: column.reshape(-1, len(field.points))[moment] for name, column in field.columns.items()}
        value, stderr = part["value"], part["stderr"]
        row = {"time": f"{time:g}"} if field.times else {}
        row |= {"grid": " × ".join(map(str, field.grid.shape[::-1])), "inside": f"{len(value):,}"}
        for name, pick in (("lowest", value.argmin()), ("highest", value.argmax())):
            row[name] = rounded(value[pick], stderr[pick])
        row |= {
            "rms stderr": rounded_error(math.hypot(*stderr) / len(stderr) ** 0.5),
            "largest stderr": rounded_error(stderr.max()),
        }
        row |= {"bias": f"{np.abs(part['bias']).max():.2g}"} if "bias" in part else {}
        rows.append(row | {"samples": f"{part['samples'].max():,.0f}"})
    return [list(rows[0]), *(list(row.values()) for row in rows)]


def closing_line(report: Report) -> str:
    return f"{printable(report.method)} ({'exact' if report.exact else 'approximate'}), seed {report.seed}"


def as_text(report: Report) -> str:
    return f"{aligned(table_rows(report))}\n{closing_line(report)}"
