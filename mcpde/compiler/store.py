"""Compiled code on disk. An entry that is stale or damaged counts as missing, and is compiled again."""

import functools
import hashlib
import os
import tempfile
from contextlib import suppress
from pathlib import Path

from mcpde.compiler.keys import source_stamp

CHECKSUM = 32  # bytes


def folder_of(module: str) -> Path:
    return _cache_root() / f"{module}-{source_stamp(module)}"


def read_entry(path: Path) -> bytes | None:
    with suppress(OSError):
        stored = path.read_bytes()
        if stored[:CHECKSUM] == hashlib.sha256(stored[CHECKSUM:]).digest():
            return stored[CHECKSUM:]
    return None


def write_entry(path: Path, entry: bytes) -> None:
    with suppress(OSError):  # a full disk must not end the run
        path.parent.mkdir(exist_ok=True)
        handle, draft = tempfile.mkstemp(dir=path.parent)
        try:
            with os.fdopen(handle, "wb") as file:
                file.write(hashlib.sha256(entry).digest() + entry)
            os.replace(draft, path)
        finally:
            Path(draft).unlink(missing_ok=True)


@functools.cache
def _cache_root() -> Path:
    try:
        home = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
        return _writable(Path(os.environ.get("MCPDE_CACHE") or Path(home, "mcpde")))
    except (OSError, RuntimeError):
        import getpass
    try:
        folder = _writable(Path(tempfile.gettempdir(), f"mcpde-{getpass.getuser()}"))
        # The cache holds code, so a folder that someone else made or can write is not to be trusted.
        if not hasattr(os, "getuid") or (folder.lstat().st_uid == os.getuid() and not folder.lstat().st_mode & 0o022):
            return folder
    except (OSError, KeyError):
        pass
    return Path(tempfile.mkdtemp(prefix="mcpde-"))


def _writable(folder: Path) -> Path:
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    tempfile.TemporaryFile(dir=folder).close()
    return folder
