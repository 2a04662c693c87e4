"""Which records of a .shp file count. Editors leave old and deleted ones in it until they repack the file."""

import struct
from collections.abc import Iterator

import numpy as np
import shapefile

from mcpde.errors import InputError
from mcpde.geometry.plane.reading import Reading, check_vertex_count

MAGIC = b"\x00\x00\x27\x0a"
HEADER = 100  # bytes
POLYGONS = (shapefile.POLYGON, shapefile.POLYGONM, shapefile.POLYGONZ)
LINES = (shapefile.POLYLINE, shapefile.POLYLINEM, shapefile.POLYLINEZ)


def repacked(shp: bytes, shx: bytes, dbf: bytes, reading: Reading) -> tuple[bytes, list[int]]:
    """A .shp file of the records that the index lists and the table has not deleted, and their numbers."""
    if len(shp) < HEADER or not shp.startswith(MAGIC):
        raise InputError("this is not a shapefile; export it again")
    records = _indexed(shp, shx) if shx else None
    if records is None:
        records = list(_in_sequence(shp, reading))
        if shx:
            reading.warnings.append("the .shx file does not fit the .shp file, so every shape in the latter was read")
    deleted = _deleted(dbf, len(records), reading) if dbf else set()
    live = {row + 1: record for row, record in enumerate(records) if row not in deleted and record.stop}
    check_vertex_count(sum(_vertices(shp, record) for record in live.values()))
    body = b"".join(shp[record] for record in live.values())
    return shp[:24] + struct.pack(">i", (HEADER + len(body)) // 2) + shp[28:HEADER] + body, list(live)


def _record(shp: bytes, at: int) -> slice | None:
    """The record that starts `at`, if it is whole. pyshp believes the lengths and the counts that it reads."""
    if not HEADER <= at <= len(shp) - 12:
        return None
    length = 2 * struct.unpack_from(">i", shp, at + 4)[0]
    if not 4 <= length <= len(shp) - at - 8:
        return None
    if _has_parts(shp, at):
        parts, points = struct.unpack_from("<II", shp, at + 44) if length >= 44 else (1, 0)
        if 44 + 4 * parts + 16 * points > length:
            return None
    return slice(at, at + 8 + length)


def _has_parts(shp: bytes, at: int) -> bool:
    return struct.unpack_from("<i", shp, at + 8)[0] in POLYGONS + LINES


def _vertices(shp: bytes, record: slice) -> int:
    return struct.unpack_from("<I", shp, record.start + 48)[0] if _has_parts(shp, record.start) else 1


def _indexed(shp: bytes, shx: bytes) -> list[slice] | None:
    """None if the index is damaged, or is that of another file."""
    if len(shx) < HEADER or not shx.startswith(MAGIC) or 2 * struct.unpack_from(">i", shx, 24)[0] > len(shx):
        return None
    entries = 2 * np.frombuffer(shx, ">i4", (len(shx) - HEADER) // 8 * 2, HEADER).astype(np.int64).reshape(-1, 2)
    check_vertex_count(len(entries))
    records = []
    for at, length in entries.tolist():
        if not at and not length:  # no shape
            records.append(slice(0, 0))
        elif (record := _record(shp, at)) and record.stop - at - 8 == length:
            records.append(record)
        else:
            return None
    # An index that was not brought up to date lacks the records that were added since.
    after = _record(shp, max((record.stop for record in records), default=HEADER))
    return None if after and struct.unpack_from(">i", shp, after.start)[0] > len(records) else records


def _in_sequence(shp: bytes, reading: Reading) -> Iterator[slice]:
    declared, at, numbers = 2 * struct.unpack_from(">i", shp, 24)[0], HEADER, []
    while at + 12 <= len(shp) or declared > len(shp):
        if not (record := _record(shp, at)):
            raise InputError(
                "the shapefile is damaged or cut short, or was edited and lacks its .shx file; export or copy it again"
            )
        numbers.append(struct.unpack_from(">i", shp, at)[0])
        check_vertex_count(len(numbers))
        yield record
        at = record.stop
    if len(set(numbers)) < len(numbers) or at > declared:
        reading.warnings.append(
            "the .shp file seems to hold old versions of edited shapes, and all were read; "
            "put its .shx file beside it, or export it again"
        )


def _deleted(dbf: bytes, count: int, reading: Reading) -> set[int]:
    rows, start, width = struct.unpack_from("<IHH", dbf, 4) if len(dbf) >= 32 else (0, 0, 0)
    flags = dbf[start::width][:rows] if width else b""
    if not rows == len(flags) == count:
        reading.warnings.append(
            f"the .dbf file has {len(flags)} row(s) for {count} shape(s), so no shape counted as deleted; "
            "export the layer again"
        )
        return set()
    if deleted := {row for row, flag in enumerate(flags) if flag == ord("*")}:
        reading.notes.append(f"left out {len(deleted)} record(s) that the .dbf file marks as deleted")
    return deleted
