"""A report as CSV. The file stays a plain table, so its record goes into a companion."""

import csv
import hashlib
import io
import json
from pathlib import Path
from typing import Any

import numpy as np

from mcpde.errors import InputError
from mcpde.runtime.field import Field
from mcpde.runtime.report import Report
from mcpde.storage.archive import Archive
from mcpde.storage.columns import field_lines, flat_about
from mcpde.storage.gradients import gradient_columns
from mcpde.storage.record import Columns, as_record
from mcpde.storage.run_report import RunReport
from mcpde.storage.text import csv_text, printable, to_json


def as_csv(report: Report) -> str:
    if isinstance(field := report.estimates, Field):
        names = [*flat_about(field[0]), *field.columns]
        pattern = "\n" + ",".join("%d" if name == "samples" else "%r" for name in names)
        return ",".join(names) + "".join(field_lines(field, pattern))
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


class Csv(Archive):
    """A plain table, with the problem and the seed in a file beside it."""

    name, suffixes = "csv", (".csv",)
    companions = (".json",)

    def write(self, path: Path, report: RunReport, *companions: Path) -> None:
        path.write_bytes(table := (as_csv(report) + "\n").encode())
        companions[0].write_text(to_json(as_record(report) | {"csv_sha256": _digest(table)}) + "\n", encoding="utf-8")

    def read(self, path: Path) -> tuple[dict[str, Any], Columns]:
        if not (companion := path.with_name(path.name + self.companions[0])).is_file():
            raise InputError(f"its problem and its seed are in {companion.name}, which is missing; put it back")
        record, table = json.loads(companion.read_bytes()), path.read_bytes()
        if record["csv_sha256"] != _digest(table):
            raise InputError(f"the table has changed since {companion.name} was written; write both again with -o")
        if "grid" not in record:
            return record, None
        header, *lines = table.decode().splitlines()
        return record, dict(zip(header.split(","), np.loadtxt(lines, delimiter=",", ndmin=2).T, strict=True))


def _digest(table: bytes) -> str:
    return hashlib.sha256(table.replace(b"\r\n", b"\n")).hexdigest()
