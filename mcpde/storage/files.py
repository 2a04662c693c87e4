"""Reports as files. A file's suffix chooses its writer."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from mcpde.atomic import check_writable, replacing
from mcpde.errors import InputError, McpdeError, described
from mcpde.file_guard import check_apart, is_same_file
from mcpde.plugin.registry import is_built_in
from mcpde.plugin.writer import Writer
from mcpde.problem.files import naming
from mcpde.problem.statement import named_files
from mcpde.storage.archive import Archive
from mcpde.storage.csv_format import Csv
from mcpde.storage.json_format import Json
from mcpde.storage.netcdf import NetCdf
from mcpde.storage.record import from_record
from mcpde.storage.run_report import RunReport
from mcpde.storage.spice import Spice
from mcpde.storage.vtk import Vtk

BUILT_IN_WRITERS: tuple[type[Writer], ...] = (Json, Csv, NetCdf, Vtk, Spice)
Writers = Sequence[type[Writer]]


def writer_of(path: Path, writers: Writers) -> type[Writer]:
    """The first with the suffix, so that no plugin can take over a format of mcpde's own."""
    for writer in writers:
        if path.name.lower().endswith(tuple(suffix.lower() for suffix in writer.suffixes)):
            return writer
    suffixes = dict.fromkeys(suffix for writer in writers for suffix in writer.suffixes)
    raise InputError(f"{path}: a result's name must end in one of {', '.join(suffixes)}")


def files_of(path: Path, writers: Writers) -> list[Path]:
    """All that a result of this name is written to."""
    writer = writer_of(path, writers)
    endings = writer.companions if issubclass(writer, Archive) else ()
    return [path, *(path.with_name(path.name + ending) for ending in endings)]


def check_result_path(path: Path, writers: Writers) -> None:
    for file in files_of(path, writers):
        check_writable(file)


def write_report(path: Path, report: RunReport, writers: Writers) -> None:
    source, writer, files = report._loaded_from, writer_of(path, writers), files_of(path, writers)
    # A result may be saved where it was loaded from, but not over a part of that.
    is_in_place = source is None or (source.suffix == path.suffix and is_same_file(source, path))
    kept = files_of(source, BUILT_IN_WRITERS) if source and not is_in_place else []
    for file in files:
        check_apart(file, [*report._inputs, *kept])
    with naming(path), ExitStack() as stack:
        draft, *companions = (stack.enter_context(replacing(file)) for file in files)
        try:
            writer().write(draft, report, *companions)
        except (McpdeError, OSError):
            raise
        except Exception as error:
            if is_built_in(writer):
                raise
            raise McpdeError(f"the writer {writer.name!r} is at fault: it raised {described(error)}") from error
        if not (draft.is_file() and draft.stat().st_size):
            raise McpdeError(f"the writer {writer.name!r} is at fault: it wrote nothing; write to the path it is given")


def _with_inputs(report: RunReport, path: Path) -> RunReport:
    """The problem's files are looked for beside the result too, as its folder may have been moved."""
    named = [report.problem, report.file and report.file.name]
    folders = (report.file.parent if report.file else Path(), path.parent)
    found = [file.absolute() for folder in folders for file in named_files(named, folder)]
    return replace(report, _inputs=(*report._inputs, *found), _loaded_from=path)


def read_report(path: Path) -> RunReport:
    with naming(path):
        archive = writer_of(path, [writer for writer in BUILT_IN_WRITERS if issubclass(writer, Archive)])()
        assert isinstance(archive, Archive)
        try:
            path.open("rb").close()
        except OSError as error:
            raise InputError(f"cannot be read ({error.strerror}); check the name") from None
        try:
            return _with_inputs(from_record(*archive.read(path)), path.absolute())
        except InputError:
            raise
        except Exception as error:  # each library has faults of its own for a damaged file
            raise InputError(
                f"this is not a result of mcpde, or it is damaged ({type(error).__name__}: {error!s:.100}); "
                "write it again with -o"
            ) from None
