"""Whose a checkpoint is: the problem's tables, every file that was read, and the code of functions and plugins."""

import os
import platform
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from llvmlite.binding import get_host_cpu_name

from mcpde.file_guard import FileGuard, file_digest
from mcpde.plugin.registry import Registry, is_built_in
from mcpde.problem.fingerprint import Fingerprint, fingerprint
from mcpde.problem.statement import Statement
from mcpde.version import VERSION


def platform_name() -> str:
    """What, other than mcpde, decides how numbers are rounded."""
    processor = os.environ.get("NUMBA_CPU_NAME") or get_host_cpu_name()
    return f"{platform.machine()} {processor}, NumPy {np.__version__}"


class Comparison(NamedTuple):
    changed: list[str]
    unknown_files: list[str]  # those that only one of the two runs has a record of
    unknown_code: list[str]  # functions and plugins of which a change might not show in their digests


@dataclass
class Identity:
    """`files` hears of what is read while the problem is posed and sampled."""

    statement: Statement
    files: FileGuard
    registry: Registry

    @property
    def accuracy(self) -> list[float | None]:
        settings = self.statement.settings
        return [settings.rtol, settings.atol, settings.samples]

    @cached_property
    def code(self) -> Mapping[str, Any]:
        """The user's functions by their keys, and the plugins that may serve this run."""
        found = self.statement.functions()
        tables, kernel = self.statement.tables, self.statement.settings.kernel
        sampling = self.statement.settings.sampling
        drawing = str(self.statement.inputs().get("domain.file", "")).lower()
        model = getattr(getattr(tables, "model", None), "kind", None)
        for (role, name), entry in self.registry.entries.items():
            kind = entry.implementation
            if role == "reader":
                serves = drawing.endswith(tuple(suffix.lower() for suffix in kind.suffixes))
            elif role == "kernel":
                serves = not model and (kernel == name or (kernel == "auto" and kind.priority is not None))
            elif role == "estimator":
                is_automatic = sampling == "auto" and getattr(kind, "priority", None) is not None
                serves = not model and (sampling == name or is_automatic)
            else:
                serves = role == "sampler" and model == name
            if serves and not is_built_in(kind):
                found[f"the {role} {name!r}"] = kind
        return found

    @cached_property
    def _at_start(self) -> dict[str, Fingerprint]:
        return {name: fingerprint(code) for name, code in self.code.items()}

    def _file_digests(self) -> dict[str, str]:
        """By their paths from the problem's folder. The files that the tables' own digests cover are left out."""
        folder, covered = self.statement.folder.absolute(), {p.absolute() for p in self.statement.inputs().values()}
        return {
            str(path.relative_to(folder) if path.is_relative_to(folder) else path): digest
            for path, digest in list(self.files.read.items())
            if digest and path not in covered
        }

    def record(self) -> dict[str, Any]:
        """Data that the run itself changes, such as a function's cache or its count of calls, have no digest."""
        code = {
            name: [first.code, first.data if fingerprint(self.code[name]).data == first.data else None]
            for name, first in self._at_start.items()
        }
        program = {"mcpde": VERSION, "platform": platform_name(), "python": sys.implementation.cache_tag}
        return program | {"files": self._file_digests(), "code": code}

    def compare(self, record: Mapping[str, Any] | None) -> Comparison:
        """With the record of an earlier run. The first release kept none, but digests of simple functions."""
        files, prints = self._file_digests(), self._at_start
        if record is None:
            return Comparison([], list(files), [name for name, found in prints.items() if not found.is_simple])
        changed, unknown_code = [], []
        # A file that is read only while drawing has not been opened yet.
        now = {name: files.get(name) or file_digest(self.statement.folder / name) for name in record["files"]}
        added = {name: digest for name, digest in files.items() if name not in now}
        renamed = set(added.values()) & set(record["files"].values())
        differing = [name for name, digest in record["files"].items() if now[name] != digest]
        changed += [name for name in differing if name in files or (now[name] and record["files"][name] not in renamed)]
        unknown_files = [name for name in differing if record["files"][name] not in renamed]
        unknown_files += [name for name, digest in added.items() if digest not in renamed]
        for name, found in prints.items():
            code, data = record["code"].get(name, (None, None))
            if code is None or record["python"] != sys.implementation.cache_tag:
                unknown_code.append(name)
            elif code != found.code or data not in (None, found.data):
                changed.append(f"{name} (changed in Python, so its samples come out differently)")
            elif data is None or not found.is_complete:
                unknown_code.append(name)
        return Comparison(changed, unknown_files, unknown_code)
