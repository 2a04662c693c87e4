"""Which files a run reads and writes, so that no output takes the place of an input or of another output.

Reads are heard through Python's audit hook for `open`. So a plugin or a user's function need not declare its files.
"""

import functools
import hashlib
import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path
from types import FrameType
from typing import Any

from mcpde.errors import InputError

# What these open is code, a cache or a font, and none of the user's data.
_MACHINERY = ("importlib", "_frozen_importlib", "linecache", "numba", "llvmlite", "ezdxf", "matplotlib", "distributed")
_ENTRANCES = ("mcpde.api", "mcpde.cli")
_SYSTEM_FOLDERS = ("/proc/", "/sys/")


@dataclass
class FileGuard:
    """`read` has absolute paths; with `takes_digests`, each with the digest that the file had when it was opened."""

    takes_digests: bool = False
    read: dict[Path, str | None] = field(default_factory=dict)
    written: list[Path] = field(default_factory=list)


_guards: ContextVar[tuple[FileGuard, ...]] = ContextVar("file_guards", default=())


@contextmanager
def _with_guards(guards: tuple[FileGuard, ...]) -> Iterator[None]:
    token = _guards.set(guards)
    try:
        yield
    finally:
        _guards.reset(token)


@contextmanager
def guarding(inputs: Iterable[Path] = (), takes_digests: bool = False) -> Iterator[FileGuard]:
    """Guards nest: an outer one, such as a command's, hears of all that an inner one does."""
    _listen()
    guard = FileGuard(takes_digests)
    with _with_guards((*_guards.get(), guard)):
        for path in inputs:
            note_input(path)
        yield guard


@contextmanager
def unguarded() -> Iterator[None]:
    """For a file that is read in order to be written again."""
    with _with_guards(()):
        yield


def note_input(path: Path) -> None:
    path = path.absolute()
    guards = [guard for guard in _guards.get() if path not in guard.read]
    if not guards or not os.path.isfile(path):
        return
    for guard in guards:
        guard.read[path] = file_digest(path) if guard.takes_digests else None
    for output in (output for guard in guards for output in guard.written):
        check_apart(output, [path])


def reserve_output(path: Path) -> None:
    """Refuses a file that is read or reserved already, and any later reading of it."""
    for guard in _guards.get():
        check_apart(path, [*guard.read, *guard.written])
    for guard in _guards.get():
        guard.written.append(path)


def check_not_input(path: Path) -> None:
    for guard in _guards.get():
        check_apart(path, list(guard.read))


def file_digest(path: Path) -> str | None:
    """None if it cannot be read, which is for its reader to explain."""
    try:
        with unguarded(), path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except (OSError, ValueError):
        return None


def is_same_file(one: Path, other: Path) -> bool:
    """Also through links, and whether or not the file exists yet."""
    try:
        return os.path.samefile(one, other)
    except OSError:
        return os.path.normcase(os.path.realpath(one)) == os.path.normcase(os.path.realpath(other))


def check_apart(output: Path, others: Iterable[Path]) -> None:
    for other in others:
        if is_same_file(output, other):
            alias = "" if other.name == output.name else f" (as {other.name})"
            raise InputError(
                f"{output}: the run reads or writes this file{alias} for something else; choose another name"
            )


@functools.cache
def _listen() -> None:
    sys.addaudithook(_on_event)


def _on_event(event: str, arguments: tuple[Any, ...]) -> None:
    if event != "open" or not _guards.get():
        return
    name, _, flags = arguments
    if isinstance(name, int) or flags & (os.O_WRONLY | os.O_CREAT) or _is_machinery(sys._getframe(1)):
        return
    if not (name := os.fsdecode(name)).startswith(_SYSTEM_FOLDERS):
        note_input(Path(name))


def _is_machinery(frame: FrameType | None) -> bool:
    while frame and not (module := str(frame.f_globals.get("__name__"))).startswith(_ENTRANCES):
        if module.partition(".")[0].removesuffix("_external") in _MACHINERY or module.startswith("mcpde.compile"):
            return True
        frame = frame.f_back
    return False
