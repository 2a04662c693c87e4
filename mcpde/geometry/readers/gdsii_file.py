"""Opens a layout with gdstk. A damaged file can crash that library, so a process of its own tries the file first."""

import gzip
import io
import subprocess
import sys
import tempfile
import warnings
import zlib
from pathlib import Path
from typing import Any

from mcpde.errors import InputError
from mcpde.geometry.text import read_bytes, read_limited

GDS_START, OASIS_START, GZIP_START = b"\x00\x06\x00\x02", b"%SEMI-OASIS", b"\x1f\x8b"
OASIS_END, OASIS_END_BYTES = 2, 256  # the kind and the length of the last record
TRIAL = "import sys; sys.path[:] = sys.argv[3:]; import gdstk; getattr(gdstk, sys.argv[1])(sys.argv[2])"
TRIAL_SECONDS, TRIAL_BYTES_A_SECOND = 30, 1e6
HARMLESS = ("Missing reference", "Unsupported record")  # the first is refused later, by name


def load_library(path: Path) -> Any:
    if not (data := read_bytes(path)).startswith(GZIP_START):
        return _load(path, data)
    try:
        data = read_limited(gzip.GzipFile(fileobj=io.BytesIO(data)))  # type: ignore[arg-type]
    except (OSError, EOFError, zlib.error):
        raise InputError("the compressed layout is damaged or cut short; copy it again") from None
    with tempfile.TemporaryDirectory() as folder:  # gdstk reads only files
        (unpacked := Path(folder, "layout")).write_bytes(data)
        return _load(unpacked, data)


def _load(path: Path, data: bytes) -> Any:
    import gdstk

    if not data.startswith((GDS_START, OASIS_START)):
        raise InputError("this is neither a GDSII nor an OASIS file; unpack it, or export it again")
    function = "read_gds" if data.startswith(GDS_START) else "read_oas"
    is_cut = function == "read_oas" and data[-OASIS_END_BYTES:][0] != OASIS_END
    if is_cut or not _survives(function, path, TRIAL_SECONDS + len(data) / TRIAL_BYTES_A_SECOND):
        raise InputError("the layout is damaged or cut short; export it again")
    with warnings.catch_warnings(record=True, action="always") as caught:
        library = getattr(gdstk, function)(str(path))
        if function == "read_oas" and gdstk.oas_validate(str(path))[0] is False:
            raise InputError("the layout fails its own checksum; export it again")
    for fault in [str(each.message) for each in caught or () if not str(each.message).startswith(HARMLESS)]:
        if "checksum" not in fault.lower():  # it need not have one
            raise InputError(f"the layout is damaged ({fault}); export it again")
    if not (0 < library.precision < 1e3 and 0 < library.unit < 1e3):
        raise InputError("the layout's unit is not a length; export it again")
    return library


def _survives(function: str, path: Path, seconds: float) -> bool:
    command = [sys.executable, "-I", "-c", TRIAL, function, str(path), *sys.path]
    try:
        return not subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, timeout=seconds).returncode
    except subprocess.TimeoutExpired:
        return False
