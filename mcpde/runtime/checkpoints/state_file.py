"""A checkpoint's file: a line that names the format, a checksum, JSON, and the bytes of the arrays in it.

Reading one builds numbers, arrays and tallies, and runs no code of the file's choosing.
"""

import dataclasses
import hashlib
import json
import math
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from mcpde.atomic import replacing
from mcpde.errors import InputError
from mcpde.file_guard import unguarded
from mcpde.runtime.draws import DrawTally, Kept
from mcpde.runtime.tally import Tally

MAGIC = b"mcpde checkpoint "
FORMAT_VERSION = 1
_REMEDY = "it is left as it is; remove it, or name another file"
# By the names that files hold. Those, and the names of the fields, must stay if a class is renamed.
_RECORDS: dict[str, Any] = {"Tally": Tally, "DrawTally": DrawTally, "Kept": Kept}


def refusal(path: Path, cause: str) -> InputError:
    return InputError(f"{path}: {cause}; {_REMEDY}")


def write_state(path: Path, state: Any) -> None:
    arrays: list[np.ndarray] = []
    parts: list[Any] = [json.dumps(_encode(state, arrays)).encode() + b"\n", *(array.data for array in arrays)]
    checksum = hashlib.sha256()
    for part in parts:
        checksum.update(part)
    with replacing(path) as draft, draft.open("wb") as file:
        file.writelines([b"%s%d\n%s\n" % (MAGIC, FORMAT_VERSION, checksum.hexdigest().encode()), *parts])


def read_state(path: Path) -> Any:
    try:
        with unguarded(), path.open("rb") as file:
            first = file.readline(100)
            if not first.startswith(MAGIC):
                raise refusal(path, "this is not a checkpoint of mcpde, or it is damaged")
            checksum, body = file.readline(100).strip(), file.read()
    except OSError as error:
        raise refusal(path, f"the checkpoint cannot be read ({error.strerror})") from None
    if (version := first.removeprefix(MAGIC).strip()).isdigit() and int(version) != FORMAT_VERSION:
        raise refusal(path, f"the checkpoint has format {int(version)}, and this mcpde reads format {FORMAT_VERSION}")
    if not version.isdigit() or hashlib.sha256(body).hexdigest().encode() != checksum:
        raise refusal(path, "the checkpoint is damaged: its checksum does not match")
    try:
        end = body.index(b"\n")
        return _Decoder(memoryview(body)[end + 1 :]).decode(json.loads(body[:end]))
    except (ValueError, TypeError, KeyError, RecursionError):
        raise refusal(path, "the checkpoint is damaged, or holds tallies that this mcpde does not know") from None


def _encode(value: Any, arrays: list[np.ndarray]) -> Any:
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, np.ndarray):
        arrays.append(np.ascontiguousarray(value).ravel())
        return {"array": [value.dtype.str, value.shape]}
    if isinstance(value, Mapping):
        kind = "counter" if isinstance(value, Counter) else "dict"
        return {kind: {key: _encode(item, arrays) for key, item in value.items()}}
    if isinstance(value, Tally) or hasattr(value, "_fields"):
        names = [field.name for field in dataclasses.fields(value)] if isinstance(value, Tally) else value._fields
        [kind] = [name for name, known in _RECORDS.items() if type(value) is known]
        return {"record": [kind, {name: _encode(getattr(value, name), arrays) for name in names}]}
    return [_encode(item, arrays) for item in value]


class _Decoder:
    """Arrays come in the order in which they were met."""

    def __init__(self, blob: memoryview) -> None:
        self._blob, self._offset = blob, 0

    def decode(self, value: Any) -> Any:
        if isinstance(value, list):
            return [self.decode(item) for item in value]
        if not isinstance(value, dict):
            return value
        [(kind, content)] = value.items()
        if kind == "array":
            array = np.frombuffer(self._blob, np.dtype(content[0]), math.prod(content[1]), self._offset)
            self._offset += array.nbytes
            return array.reshape(content[1]).copy()
        items = {key: self.decode(item) for key, item in (content[1] if kind == "record" else content).items()}
        return _RECORDS[content[0]](**items) if kind == "record" else Counter(items) if kind == "counter" else items
