"""Esri shapefiles. The .shp file holds all the geometry, and the .prj file says whether it is in degrees."""

import io
import struct
import warnings
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np
import shapefile
import shapely

from mcpde.errors import InputError
from mcpde.geometry.areas import region_of_features
from mcpde.geometry.curves import size_of
from mcpde.geometry.degrees import warn_of_degrees
from mcpde.geometry.reading import Reading, check_vertex_count, listed
from mcpde.geometry.region import Region
from mcpde.geometry.segments import as_complex
from mcpde.geometry.text import beside, read_bytes, read_limited

MAGIC = b"\x00\x00\x27\x0a"
POLYGONS = (shapefile.POLYGON, shapefile.POLYGONM, shapefile.POLYGONZ)
LINES = (shapefile.POLYLINE, shapefile.POLYLINEM, shapefile.POLYLINEZ)


def read(path: Path, reading: Reading) -> Region:
    data = read_bytes(path)
    if path.suffix.lower() == ".zip":
        data, projection = _unzipped(data)
    else:
        projection = read_bytes(other) if (other := beside(path, ".prj")) else b""
    geometries: list[Any] = []
    empty = 0
    for shape in _shapes(data):
        if shape.shapeType == shapefile.NULL or not len(shape.points):
            empty += 1
            continue
        if shape.shapeType not in POLYGONS + LINES:
            raise InputError(f"the file holds shapes of type {shape.shapeTypeName}; export polygons or lines")
        if shape.shapeType in (shapefile.POLYGONZ, shapefile.POLYLINEZ):
            reading.notes.append("z coordinates were dropped")
        points = np.array(shape.points, dtype=float)[:, :2]
        size_of(as_complex(points))
        parts = np.split(points, list(shape.parts[1:]))
        if min(map(len, parts)) < (3 if shape.shapeType in POLYGONS else 2):
            raise InputError(f"record {shape.oid + 1} has a part with too few points; correct or remove it")
        geometries += _polygons(parts) if shape.shapeType in POLYGONS else map(shapely.LineString, parts)
    if empty:
        reading.notes.append(f"ignored {empty} record(s) without geometry")
    region = region_of_features(geometries, reading)
    system = projection.lstrip(b"\xef\xbb\xbf \r\n").upper()
    warn_of_degrees(region, reading, system.startswith(b"GEO") if system else None)
    return region


def _unzipped(data: bytes) -> tuple[bytes, bytes]:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            names = {name.lower(): name for name in archive.namelist() if not name.startswith("__MACOSX")}
            found = [name for name in names if name.endswith(".shp")]
            if len(found) != 1:
                raise InputError(f"the archive holds {listed(found) or 'no .shp file'}; unpack it and name one file")
            wanted = (found[0], found[0][:-3] + "prj")
            shp, prj = (read_limited(archive.open(names[name])) if name in names else b"" for name in wanted)
            return shp, prj
    except InputError:
        raise
    except (zipfile.BadZipFile, zlib.error, RuntimeError, EOFError, OSError, ValueError) as error:
        raise InputError(f"the archive cannot be opened ({error}); unpack it") from None


def _shapes(data: bytes) -> list[Any]:
    if len(data) < 100 or not data.startswith(MAGIC):
        raise InputError("this is not a shapefile; export it again")
    _check_records(data)
    try:
        with warnings.catch_warnings(action="ignore"):
            # Given bytes, not a name, pyshp cannot take the name for a URL.
            return list(shapefile.Reader(shp=io.BytesIO(data)).iterShapes())
    except Exception as error:  # pyshp has no one error for a damaged file
        raise InputError(f"the shapefile is damaged ({error!r}); export it again") from None


def _check_records(data: bytes) -> None:
    """pyshp believes the lengths and the counts that it reads."""
    at, vertices, whole = 100, 0, 2 * struct.unpack_from(">i", data, 24)[0] <= len(data)
    while whole and at + 12 <= len(data):
        length, kind = 2 * struct.unpack_from(">i", data, at + 4)[0], struct.unpack_from("<i", data, at + 8)[0]
        whole = 4 <= length <= len(data) - at - 8
        if whole and kind in POLYGONS + LINES:
            parts, points = struct.unpack_from("<II", data, at + 44) if length >= 44 else (1, 0)
            whole = 44 + 4 * parts + 16 * points <= length
            vertices += points
        at += 8 + length
    if not whole:
        raise InputError("the shapefile is damaged or cut short; export or copy it again")
    check_vertex_count(vertices)


def _polygons(rings: list[Any]) -> list[Any]:
    """The rings of a record. Many writers get their directions wrong, so nesting decides which are holes."""
    filled = np.array([shapely.Polygon(ring) for ring in rings])
    if len(filled) == 1:
        return list(filled)
    area, clockwise = shapely.area(filled), ~shapely.is_ccw(shapely.get_exterior_ring(filled))
    outer, inner = shapely.STRtree(shapely.point_on_surface(filled)).query(filled, predicate="contains")
    outer, inner = outer[keep := area[outer] > area[inner]], inner[keep]
    shapely.prepare(filled)
    # A hole that sticks out of its shell stays a hole, and is refused as one.
    keep = (clockwise[outer] != clockwise[inner]) | shapely.covers(filled[outer], filled[inner])
    outer, inner = outer[keep], inner[keep]
    depth = np.bincount(inner, minlength=len(rings))
    holes: dict[int, list[Any]] = {int(shell): [] for shell in np.flatnonzero(depth % 2 == 0)}
    parent = {int(inner[pair]): int(outer[pair]) for pair in np.argsort(-area[outer])}
    for hole in np.flatnonzero(depth % 2).tolist():
        if parent[hole] not in holes:
            raise InputError("the holes of a record overlap; correct them")
        holes[parent[hole]].append(rings[hole])
    return [shapely.Polygon(rings[shell], own) for shell, own in holes.items()]
