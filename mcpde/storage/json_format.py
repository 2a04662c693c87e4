"""A report as JSON."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mcpde.storage.archive import Archive
from mcpde.storage.columns import field_lines
from mcpde.storage.record import Columns, as_dict, as_record
from mcpde.storage.run_report import RunReport
from mcpde.storage.text import to_json


def as_json(report: RunReport, record: Mapping[str, Any] | None = None) -> str:
    text = to_json(record or as_dict(report))
    if not (field := report._field):
        return text
    pattern = '{"point": [' + ", ".join(["%r"] * len(field.grid.axes)) + "]" + ', "time": %r' * bool(field.times)
    pattern += ', "value": %r, "stderr": %r, "ci": [%r, %r], "samples": %d' + ', "bias": %r' * ("bias" in field.columns)
    rows = "".join(field_lines(field, pattern + "}, ")).removesuffix(", ")
    rows = rows.replace("nan", "null").replace("-inf", "null").replace("inf", "null")
    return f'{text[:-1]}, "results": [{rows}]}}'


class Json(Archive):
    """All digits, the problem and the seed, as JSON."""

    name, suffixes = "json", (".json",)

    def write(self, path: Path, report: RunReport) -> None:
        path.write_text(as_json(report, as_record(report)) + "\n", encoding="utf-8")

    def read(self, path: Path) -> tuple[dict[str, Any], Columns]:
        return json.loads(path.read_bytes()), None
