"""Writing a file so that it is either whole or as it was."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from mcpde.errors import InputError


def _draft_for(path: Path) -> Path:
    if path.exists() and not path.is_file():
        raise InputError(f"{path}: this is a folder or a device; name a file")
    draft = path.with_name(f".{path.stem[:100]}-{secrets.token_hex(4)}{path.suffix}")
    try:
        draft.touch(exist_ok=False)
    except OSError as error:
        raise InputError(
            f"{path}: cannot be written ({error.strerror}); choose a folder that exists and is yours"
        ) from None
    return draft


def check_writable(path: Path) -> None:
    _draft_for(path).unlink()


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yields a new file with the same suffix, which takes the place of `path` if all goes well."""
    target = Path(os.path.realpath(path)) if path.is_symlink() else path
    draft = _draft_for(target)
    try:
        yield draft
        with draft.open("rb+") as written:
            os.fsync(written.fileno())
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
