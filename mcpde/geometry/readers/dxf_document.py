"""From the bytes of a DXF file to ezdxf's document."""

import io
import logging
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import ezdxf
from ezdxf import recover
from ezdxf.tools.codepage import toencoding

from mcpde.errors import InputError
from mcpde.geometry.plane.reading import Reading, check_vertex_count
from mcpde.geometry.text import decode


@contextmanager
def blaming_the_file() -> Iterator[None]:
    logger = logging.getLogger("ezdxf")
    logger.addHandler(quiet := logging.NullHandler())
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # ezdxf has no one error for a damaged file, and finds some damage late
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        raise InputError(f"not a valid DXF file ({cause}); export it again") from None
    finally:
        logger.removeHandler(quiet)


def document_of(data: bytes, reading: Reading) -> Any:
    if data.startswith(b"AC10"):
        raise InputError("this is a DWG file; save the drawing as DXF")
    if data.startswith(b"AutoCAD Binary DXF"):
        with tempfile.TemporaryDirectory() as folder:
            (copy := Path(folder, "drawing.dxf")).write_bytes(data)
            return ezdxf.readfile(copy)
    page = re.search(rb"\$DWGCODEPAGE\s+3\s+(\w+)", data[:20_000])
    text = decode(data, reading.notes, toencoding(page[1].decode()) if page else None).strip() + "\n"
    if " \n" in text:
        text = "\n".join(map(str.rstrip, text.split("\n")))
    check_vertex_count(text.count("\n 10\n") / 2)
    if not re.search(r"(?m)^\s?\s?0\s*\n\s*SECTION", text[:100_000]):
        raise InputError("this is not a DXF file, as it has no SECTION; export it again")
    if "ENDSEC" not in text.partition("\nENTITIES")[2]:
        raise InputError("the file has no entities or is cut short; export or copy it again")
    text, commas = re.subn(r"(?m)^( *[1-5]\d\n *-?\d+),(\d+(?:[eE][-+]?\d+)? *)$", r"\1.\2", text)
    if commas:
        reading.notes.append(f"read {commas} decimal comma(s) as points")
    try:
        return ezdxf.read(io.StringIO(text))
    except (ezdxf.DXFError, ValueError, TypeError) as error:
        if re.search("Invalid (?!handle)", str(error)):  # recovery would guess at the number
            raise
        document, _ = recover.read(io.BytesIO(text.encode("ascii", "dxfreplace")))
        reading.warnings.append(f"the file is damaged ({str(error).strip()}) and was recovered; check it with a plot")
        return document
