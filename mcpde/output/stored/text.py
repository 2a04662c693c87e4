"""JSON, and CSV. A CSV file stays a plain table, so its record goes into a companion."""

import hashlib
import json
from pathlib import Path
from typing import Any

import numpy as np

from mcpde.atomic import replacing
from mcpde.errors import InputError
from mcpde.output.result import Result
from mcpde.output.stored.record import Columns, as_record
from mcpde.output.tables import as_csv, as_json, to_json


def write_json(path: Path, result: Result) -> None:
    with replacing(path) as draft:
        draft.write_text(as_json(result, as_record(result)) + "\n", encoding="utf-8")


def read_json(path: Path) -> tuple[dict[str, Any], Columns]:
    return json.loads(path.read_bytes()), None


def companion(path: Path) -> Path:
    return path.with_name(f"{path.name}.json")


def write_csv(path: Path, result: Result) -> None:
    table = (as_csv(result) + "\n").encode()
    with replacing(path) as draft, replacing(companion(path)) as companion_draft:
        draft.write_bytes(table)
        companion_draft.write_text(to_json(as_record(result) | {"csv_sha256": _digest(table)}) + "\n", encoding="utf-8")


def read_csv(path: Path) -> tuple[dict[str, Any], Columns]:
    if not companion(path).is_file():
        raise InputError(f"its problem and its seed are in {companion(path).name}, which is missing; put it back")
    record, table = json.loads(companion(path).read_bytes()), path.read_bytes()
    if record["csv_sha256"] != _digest(table):
        raise InputError(f"the table has changed since {companion(path).name} was written; write both again with -o")
    if "grid" not in record:
        return record, None
    header, *lines = table.decode().splitlines()
    return record, dict(zip(header.split(","), np.loadtxt(lines, delimiter=",", ndmin=2).T, strict=True))


def _digest(table: bytes) -> str:
    return hashlib.sha256(table.replace(b"\r\n", b"\n")).hexdigest()
