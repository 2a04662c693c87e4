"""A problem or a model as plain JSON values: for stored results, and to tell whose a checkpoint is."""

import functools
import hashlib
import json
import os
import types
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from mcpde.errors import InputError
from mcpde.file_guard import file_digest
from mcpde.geometry.plane.region import Region
from mcpde.problem.fingerprint import cell_content, fingerprint
from mcpde.problem.settings import Settings
from mcpde.problem.spec import Problem
from mcpde.schema import Table, check

_OF_THE_RUN = ("checkpoint", "scheduler", "threads")
_OF_THE_METHOD = ("kernel", "method", "sampling", "options")


@dataclass(frozen=True)
class Statement:
    tables: Table
    settings: Settings
    file: Path | None

    def stated(self) -> dict[str, Any]:
        """The tables of a file that asks the same, with the settings that were in force."""
        keys = [key for key in Settings.model_fields if key in self.settings.model_fields_set - set(_OF_THE_RUN)]
        tables = _spelt_out(plain(self.tables))
        if getattr(getattr(self.tables, "query", None), "times", None):
            tables["query"]["time"] = tables["query"].pop("times")
        if getattr(getattr(self.tables, "query", None), "hits", None):
            tables["query"]["hit"] = tables["query"].pop("hits")
        return tables | {"solver": {key: plain(getattr(self.settings, key)) for key in keys}}

    @property
    def folder(self) -> Path:
        return self.file.parent if self.file else Path()

    def inputs(self) -> dict[str, Path]:
        """The files that it names, by their keys."""
        named = {
            "domain.file": getattr(getattr(self.tables, "domain", None), "file", None),
            "query.points": getattr(getattr(self.tables, "query", None), "points", None),
        }
        for key in ("body", "material", "source"):
            named |= {f"{key}[{n}].file": entry.file for n, entry in enumerate(getattr(self.tables, key, ()), 1)}
        return {key: self.folder / name for key, name in named.items() if isinstance(name, str | Path)}

    def _keys(self) -> dict[str, Any]:
        """Each key that bears on the samples."""
        keys = {f"solver.{key}": getattr(self.settings, key) for key in _OF_THE_METHOD}
        for name, table in _given(self.tables).items():
            if name != "solver":
                table = _given(table) if isinstance(table, Table) else table
                keys |= {f"{name}.{k}": v for k, v in table.items()} if isinstance(table, dict) else {name: table}
        return keys

    def functions(self) -> dict[str, Any]:
        """The Python functions among those keys, by names that a message can show."""
        return {name: function for key, value in self._keys().items() for name, function in _functions(key, value)}

    def guide(self) -> str:
        """It changes how a rare event is sampled, and not the answer."""
        guide = self.settings.guide
        return "guide " + (_digest(fingerprint(guide)[:2]) if callable(guide) else str(guide))

    def identity(self, with_functions: bool = False) -> dict[str, str]:
        """A digest of each key. A file counts by what it holds, not by its name.

        Functions have fingerprints of their own; in the checkpoints of the first release they count here.
        """
        parts = {key: plain(value, with_functions) for key, value in self._keys().items()}
        found = {key: _digest([json.dumps(value, sort_keys=True)]) for key, value in parts.items()}
        for key, path in self.inputs().items():
            found[key] = file_digest(path) or found.get(key, "")
        return found


def named_files(value: Any, folder: Path) -> Iterator[Path]:
    """Every file that a text in some tables names, under whatever key."""
    if isinstance(value, str):
        if Path(value).suffix[1:2].isalpha() and os.path.isfile(folder / value):
            yield folder / value
    elif isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            if not isinstance(item, float):
                yield from named_files(item, folder)


def _spelt_out(value: Any, in_box: bool = False) -> Any:
    """JSON has no infinity, so the infinite side of a box becomes a word."""
    if isinstance(value, dict):
        return {key: _spelt_out(item, key in ("box", "boxes")) for key, item in value.items()}
    if isinstance(value, list) and value and (in_box or isinstance(value[0], dict)):
        return [_spelt_out(item, in_box) for item in value]
    return str(value) if in_box and value in (-np.inf, np.inf) else value


def _given(table: Table) -> dict[str, Any]:
    return {key: item for key, item in table if key in table.model_fields_set and item is not None}


def _functions(key: str, value: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(value, Table | Mapping):
        for name, item in (_given(value) if isinstance(value, Table) else value).items():
            yield from _functions(f"{key}.{name}", item)
    elif isinstance(value, list | tuple):
        for number, item in enumerate(value, 1):
            if not isinstance(item, float):
                yield from _functions(f"{key}[{number}]", item)
    elif callable(value):
        yield key, value


def plain(value: Any, with_functions: bool = True) -> Any:
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, Table | Mapping):
        entries = _given(value) if isinstance(value, Table) else value
        return {str(key): plain(item, with_functions) for key, item in entries.items()}
    if callable(value) and not with_functions:
        return {"function": None}
    if isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "biuf":
        return value.tolist()
    if isinstance(value, shapely.Geometry):
        return {"wkt": shapely.to_wkt(value, rounding_precision=-1)}
    if isinstance(value, Region):
        return plain(value.shape) | {"rings": plain(value.rings)}
    if callable(value):
        return {"function": getattr(value, "__name__", type(value).__name__), "digest": _digest(_parts(value, 3))[:16]}
    if isinstance(value, list | tuple | range):
        return [plain(item, with_functions) for item in value]
    return plain(np.asarray(value).tolist()) if hasattr(value, "__array__") else str(value)


def _digest(parts: Iterable[str | bytes]) -> str:
    return hashlib.sha256(b"\0".join(p.encode() if isinstance(p, str) else p for p in parts)).hexdigest()


def _parts(value: Any, depth: int) -> Iterable[str | bytes]:
    """A function's code, and the plain values that it reaches. Stored files hold this digest, so it must not change."""
    inner: Iterable[Any] = ()
    if isinstance(value, str | int | float):
        yield repr(value)
    elif isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
        yield value.tobytes()
    elif isinstance(value, tuple):
        inner = value
    elif isinstance(value, functools.partial):
        inner = (value.func, *value.args, *value.keywords.values())
    elif isinstance(value, types.FunctionType):
        code = value.__code__
        yield code.co_code
        yield from code.co_names
        reached = [value.__globals__.get(name) for name in code.co_names]
        cells = [cell_content(cell) for cell in value.__closure__ or ()]
        inner = (*code.co_consts, *(value.__defaults__ or ()), *cells, *reached)
    for part in inner if depth else ():
        yield from _parts(part, depth - 1)


def restated(tables: Mapping[str, Any], file: Path | None) -> Problem:
    """The problem that was stated so."""
    if '{"function": ' in json.dumps(tables):
        raise InputError("the problem has Python functions, which a file cannot hold; solve it again, and plot that")
    shapes = {key: list(map(_with_geometry, tables[key])) for key in ("body", "material", "source") if key in tables}
    problem = check(Problem, {**tables, **shapes, "domain": _with_geometry(tables["domain"])})
    problem._file = file
    return problem


def _with_geometry(table: dict[str, Any]) -> dict[str, Any]:
    if not isinstance(polygon := table.get("polygon"), dict):
        return table
    shape = shapely.from_wkt(polygon["wkt"])
    rings = tuple(np.array(ring, float) for ring in polygon.get("rings", ()))
    return table | {"polygon": Region(rings, shape) if rings else shape}
