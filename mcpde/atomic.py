"""Writing a file so that it is either whole or as it was. Every write goes through here, and past the file guard."""

import os
import secrets
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from mcpde.errors import InputError
from mcpde.file_guard import check_not_input, reserve_output, unguarded


class _Draft(NamedTuple):
    path: Path
    target: Path  # at the end of any links
    replaced: os.stat_result | None


def _new_draft(path: Path) -> _Draft:
    try:
        try:
            replaced = path.stat()
        except FileNotFoundError:
            replaced = None
        if replaced and not stat.S_ISREG(replaced.st_mode):
            raise InputError(f"{path}: this is a folder or a device; name a file")
        target = Path(os.path.realpath(path))
        draft = target.with_name(f".mcpde-{secrets.token_hex(6)}{path.suffix[:16]}")
        draft.touch(0o600 if replaced else 0o666, exist_ok=False)
    except InputError:
        raise
    except (OSError, ValueError) as error:
        link = f", a link to {os.readlink(path)}," if os.path.islink(path) else ":"
        raise InputError(
            f"{path}{link} cannot be written ({getattr(error, 'strerror', None) or error}); "
            "choose a plain name in a folder that exists and is yours"
        ) from None
    return _Draft(draft, target, replaced)


def check_writable(path: Path) -> None:
    """Call it once for each output, before the work."""
    _new_draft(path).path.unlink()
    reserve_output(path)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yields a new file with the same suffix, which takes the place and the permissions of `path` if all goes well."""
    draft, target, replaced = _new_draft(path)
    try:
        check_not_input(path)
        yield draft
        with unguarded(), draft.open("rb+") as written:
            os.fsync(written.fileno())
        if replaced:
            with suppress(OSError, AttributeError):  # not every system has groups, or lets a user give one
                os.chown(draft, -1, replaced.st_gid)
            with suppress(OSError):
                draft.chmod(stat.S_IMODE(replaced.st_mode))
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
