"""Reports as files. Every format holds the same record, so that any of them reads back whole."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from mcpde.atomic import check_writable
from mcpde.errors import InputError
from mcpde.file_guard import check_apart, is_same_file
from mcpde.problem.files import naming
from mcpde.problem.statement import named_files
from mcpde.storage import csv_format, json_format, netcdf, vtk
from mcpde.storage.record import from_record
from mcpde.storage.run_report import RunReport

_FORMATS: dict[str, tuple[Any, Any]] = {
    ".json": (json_format.write, json_format.read),
    ".csv": (csv_format.write, csv_format.read),
    ".nc": (netcdf.write, netcdf.read),
    ".vtu": (vtk.write, vtk.read),
    ".vtk": (vtk.write, vtk.read),
}


def _format_of(path: Path) -> tuple[Any, Any]:
    if path.suffix.lower() not in _FORMATS:
        raise InputError(f"{path}: a result's name must end in one of {', '.join(_FORMATS)}")
    return _FORMATS[path.suffix.lower()]


def files_of(path: Path) -> list[Path]:
    """All that a result of this name is written to."""
    return [path, csv_format.companion(path)] if path.suffix.lower() == ".csv" else [path]


def check_result_path(path: Path) -> None:
    _format_of(path)
    for file in files_of(path):
        check_writable(file)


def write_report(path: Path, report: RunReport) -> None:
    source = report._loaded_from
    # A result may be saved where it was loaded from, but not over a part of that.
    is_in_place = source is None or (source.suffix == path.suffix and is_same_file(source, path))
    for file in files_of(path):
        check_apart(file, [*report._inputs, *(files_of(source) if source and not is_in_place else ())])
    with naming(path):
        _format_of(path)[0](path, report)


def _with_inputs(report: RunReport, path: Path) -> RunReport:
    """The problem's files are looked for beside the result too, as its folder may have been moved."""
    named = [report.problem, report.file and report.file.name]
    folders = (report.file.parent if report.file else Path(), path.parent)
    found = [file.absolute() for folder in folders for file in named_files(named, folder)]
    return replace(report, _inputs=(*report._inputs, *found), _loaded_from=path)


def read_report(path: Path) -> RunReport:
    with naming(path):
        read = _format_of(path)[1]
        try:
            path.open("rb").close()
        except OSError as error:
            raise InputError(f"cannot be read ({error.strerror}); check the name") from None
        try:
            return _with_inputs(from_record(*read(path)), path.absolute())
        except InputError:
            raise
        except Exception as error:  # each library has faults of its own for a damaged file
            raise InputError(
                f"this is not a result of mcpde, or it is damaged ({type(error).__name__}: {error!s:.100}); "
                "write it again with -o"
            ) from None
