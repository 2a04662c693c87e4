"""Reading text files."""

from pathlib import Path

from mcpde.errors import InputError


def read_text(path: Path) -> str:
    try:
        return path.read_text(encoding="utf-8-sig")
    except (OSError, UnicodeError) as error:
        raise InputError(f"{path}: cannot be read ({error}); check the name, and save it as UTF-8") from None
