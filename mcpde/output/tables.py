"""A report as text, as JSON and as CSV."""

import csv
import io
import json
import math
from collections.abc import Sequence
from typing import Any

from mcpde.engine.report import Estimate, Report
from mcpde.errors import format_point

FORMAT_VERSION = 1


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


def _about_keys(report: Report) -> list[str]:
    return list(dict.fromkeys(key for estimate in report.estimates for key in estimate.about))


def as_text(report: Report) -> str:
    keys, biased = _about_keys(report), any(estimate.bias is not None for estimate in report.estimates)
    rows = [[*keys, "value", "stderr", "95% interval", *["bias"] * biased, "samples"]]
    for estimate in report.estimates:
        value, low, high = (_to_precision(number, estimate.stderr) for number in (estimate.value, *estimate.ci))
        labels = [_label(estimate.about.get(key)) for key in keys]
        bias = [f"{estimate.bias or 0:.2g}"] * biased
        rows.append([*labels, value, f"{estimate.stderr:.2g}", f"[{low}, {high}]", *bias, f"{estimate.samples:,}"])
    verdict = "exact" if report.exact else "approximate"
    return f"{aligned(rows)}\n{printable(report.method)} ({verdict}), seed {report.seed}"


def _record(estimate: Estimate) -> dict[str, Any]:
    numbers = {"value": estimate.value, "stderr": estimate.stderr, "ci": estimate.ci, "samples": estimate.samples}
    return {
        **estimate.about,
        **numbers,
        **({} if estimate.bias is None else {"bias": estimate.bias}),
        **estimate.details,
    }


def as_dict(report: Report) -> dict[str, Any]:
    biases = [abs(estimate.bias) for estimate in report.estimates if estimate.bias is not None]
    return {
        "format_version": FORMAT_VERSION,
        "results": [_record(estimate) for estimate in report.estimates],
        "exact": report.exact,
        **({"bias": max(biases)} if biases else {}),
        "method": report.method,
        "seed": report.seed,
        "warnings": report.warnings,
        "notes": report.notes,
        "seconds": dict(report.seconds),
        **report.details,
    }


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


def as_csv(report: Report) -> str:
    rows = []
    for estimate in report.estimates:
        row: dict[str, Any] = {}
        for key, value in estimate.about.items():
            if key == "point":
                names = "xyz" if len(value) <= 3 else [f"x{axis + 1}" for axis in range(len(value))]
                row |= dict(zip(names, value, strict=False))
            else:
                row[key] = csv_text(printable(value)) if isinstance(value, str) else value
        row |= {"value": estimate.value, "stderr": estimate.stderr, "ci_low": estimate.ci[0], "ci_high": estimate.ci[1]}
        rows.append(row | {"samples": estimate.samples} | ({} if estimate.bias is None else {"bias": estimate.bias}))
    text = io.StringIO()
    writer = csv.DictWriter(text, list(dict.fromkeys(key for row in rows for key in row)), lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue().rstrip("\n")


FORMATS = {"table": as_text, "json": lambda report: to_json(as_dict(report)), "csv": as_csv}
