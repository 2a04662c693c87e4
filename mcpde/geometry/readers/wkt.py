"""Well-known text: one geometry or many, alone or among other text, as in the column of a CSV file."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import shapely

from mcpde.errors import InputError
from mcpde.geometry.plane.areas import region_of_features
from mcpde.geometry.plane.projections import tell_of_systems
from mcpde.geometry.plane.reading import Reading, check_matches
from mcpde.geometry.plane.region import Region
from mcpde.geometry.text import read_text

MAX_DEPTH = 100
START = re.compile(
    r"(?i)\b((MULTI|CURVE)?POLYGON|(MULTI)?(LINESTRING|POINT)|LINEARRING|GEOMETRYCOLLECTION|MULTI(SURFACE|CURVE)"
    r"|CIRCULARSTRING|COMPOUNDCURVE|TRIANGLE|TIN|POLYHEDRALSURFACE)\s{0,80}(ZM|Z|M)?\s{0,80}\("
)
CURVED = re.compile(r"(?i)CURVE|CIRCULAR|SURFACE")
POSITION = re.compile(r"[(,]\s*[-+.\d][-+.\deE]*\s+[-+.\d]")
BRACKET = re.compile(r"[()]")
SRID = re.compile(r"(?i)SRID ?= ?(\d+) ?;|<(https?://[^\s<>]{1,200})>")


def read(path: Path, reading: Reading) -> Region:
    return parse(read_text(path, reading.notes), reading)


def parse(text: str, reading: Reading) -> Region:
    check_matches(text, ",", POSITION)
    text = re.sub(r"(?m)^[ \t]*(#|--).*", "", text).replace("\u00a0", " ").replace("\u2212", "-")
    spans = list(_spans(text))
    if not spans:
        raise InputError("the file holds no well-known text; write the like of POLYGON ((0 0, 1 0, 0 1, 0 0))")
    starts, stops = zip(*spans, strict=True)
    rest = " ".join(text[stop:start] for stop, start in zip((0, *stops), (*starts, len(text)), strict=True))
    if stray := re.search(r"\(\s*[-+.\d]+\s+[-+.\d]+\s*,", rest):
        raise InputError(f"the coordinates {stray[0]!r} are outside any geometry; check the brackets and the keywords")
    if words := re.sub(r"[\s,;\"']+", " ", SRID.sub("", rest)).strip():
        reading.notes.append(f"ignored the text around the geometry: {words[:40]!r}" + "..." * (len(words) > 40))
    region = region_of_features([_geometry(text, *span, reading) for span in spans], reading)
    systems = ["".join(found) for found in SRID.findall(rest)]
    tell_of_systems(region, reading, [system for system in systems if system != "0"])
    return region


def _spans(text: str) -> Iterator[tuple[int, int]]:
    at = 0
    while start := START.search(text, at):
        depth = 0
        for bracket in BRACKET.finditer(text, start.end() - 1):
            depth += 1 if bracket[0] == "(" else -1
            if depth > MAX_DEPTH:
                raise InputError(f"brackets are nested more than {MAX_DEPTH} deep; flatten the collections")
            if not depth:
                break
        else:
            raise InputError(f"{_line(text, start.start())}: a bracket is never closed; is the file cut short?")
        yield start.start(), (at := bracket.end())


def _geometry(text: str, start: int, stop: int, reading: Reading) -> Any:
    source = text[start:stop]
    if CURVED.search(source):
        raise InputError(f"{_line(text, start)}: curved types are not read; segmentize them, or export as DXF")
    try:
        if (geometry := shapely.from_wkt(source, on_invalid="ignore")) is not None:
            return geometry
        if (geometry := shapely.from_wkt(source, on_invalid="fix")) is not None:
            reading.notes.append("rings that do not end at their first position were closed by a straight edge")
            return geometry
        return shapely.from_wkt(source)
    except (shapely.errors.GEOSException, UnicodeError) as error:
        raise InputError(
            f"{_line(text, start)}: not valid well-known text ({str(error).strip()[:200]}); "
            "put spaces within a position, commas between positions, and use decimal points"
        ) from None


def _line(text: str, at: int) -> str:
    number = text.count("\n", 0, at) + 1
    return f"line {number}"
