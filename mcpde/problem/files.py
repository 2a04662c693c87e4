"""Reading TOML files."""

import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from mcpde.errors import InputError
from mcpde.geometry.text import read_text

FORMAT_VERSION = 1
_LOOK_ALIKES = {"\u00a0\u202f": "a no-break space", "“”‘’": "a curly quote", "−–": "a typographic minus"}


def read_toml(path: Path) -> dict[str, Any]:
    """The tables of a problem or model file."""
    text = read_text(path)
    with naming(path):
        try:
            tables = tomllib.loads(text)
        except ValueError as error:
            pasted = [name for letters, name in _LOOK_ALIKES.items() if any(letter in text for letter in letters)]
            remedy = f"if that is at {pasted[0]}, retype it" if pasted else "correct it, and put expressions in quotes"
            raise InputError(f"not valid TOML: {error}; {remedy}") from None
        except RecursionError:
            raise InputError("lists or tables are nested hundreds deep; flatten them") from None
        version = tables.pop("version", FORMAT_VERSION)
        if version != FORMAT_VERSION:
            raise InputError(f"version: this mcpde reads version {FORMAT_VERSION}, not {version!r}; upgrade mcpde")
    return tables


@contextmanager
def naming(where: object) -> Iterator[None]:
    """Puts `where`, a file or a key, in front of the message of any InputError."""
    try:
        yield
    except InputError as error:
        if where is None or str(error).startswith(f"{where}:"):
            raise
        raise InputError(f"{where}: {error}") from None
