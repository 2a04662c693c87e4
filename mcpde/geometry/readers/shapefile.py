"""Esri shapefiles. The .shp file holds the shapes; the files beside it say which count, and in what units."""

import io
import warnings
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np
import shapefile
import shapely

from mcpde.errors import InputError
from mcpde.geometry.plane.areas import region_of_features
from mcpde.geometry.plane.curves import size_of
from mcpde.geometry.plane.nesting import nested_polygons
from mcpde.geometry.plane.projections import tell_of_systems
from mcpde.geometry.plane.reading import Reading, listed
from mcpde.geometry.plane.region import Region
from mcpde.geometry.plane.segments import as_complex
from mcpde.geometry.readers.shapefile_records import LINES, POLYGONS, repacked
from mcpde.geometry.text import beside, decode, read_bytes, read_limited

COMPANIONS = (".shx", ".dbf", ".prj")


def read(path: Path, reading: Reading) -> Region:
    data = read_bytes(path)
    if path.suffix.lower() == ".zip":
        data, shx, dbf, prj = _unzipped(data)
    else:
        shx, dbf, prj = (_beside(path, suffix, reading) for suffix in COMPANIONS)
    data, numbers = repacked(data, shx, dbf, reading)
    geometries: list[Any] = []
    empty, wanted = 0, None if reading.options.layers is None else _named_records(dbf, reading)
    for number, shape in zip(numbers, _shapes(data), strict=True):
        if wanted is not None and number not in wanted:
            continue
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
            raise InputError(f"record {number} has a part with too few points; correct or remove it")
        geometries += nested_polygons(parts, reading) if shape.shapeType in POLYGONS else map(shapely.LineString, parts)
    if empty:
        reading.notes.append(f"ignored {empty} record(s) without geometry")
    region = region_of_features(geometries, reading)
    try:
        system = decode(prj)
    except InputError as error:
        reading.warnings.append(f"the units are unknown, as the .prj file cannot be read: {error}")
        system = ""
    tell_of_systems(region, reading, [system])
    return region


def _named_records(dbf: bytes, reading: Reading) -> set[int]:
    """The numbers of the records whose field `name` or `label` is among the layers."""
    try:
        with warnings.catch_warnings(action="ignore"):
            records = shapefile.Reader(dbf=io.BytesIO(dbf), encodingErrors="replace").iterRecords()
            fields = [(record.oid + 1, *field) for record in records if record for field in record.as_dict().items()]
    except Exception:  # pyshp has no one error for a damaged file
        raise InputError("the features' names are in the .dbf file, which is missing or damaged; restore it") from None
    names = [(number, str(value)) for number, key, value in fields if key.lower() in ("name", "label")]
    chosen = reading.chosen_layers(name for _, name in names) or set()
    return {number for number, name in names if name in chosen}


def _beside(path: Path, suffix: str, reading: Reading) -> bytes:
    try:
        return read_bytes(other) if (other := beside(path, suffix)) else b""
    except InputError as error:
        reading.warnings.append(f"the {suffix} file was left out, though it may change the region: {error}")
        return b""


def _unzipped(data: bytes) -> list[bytes]:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            names = {name.lower(): name for name in archive.namelist() if not name.startswith("__MACOSX")}
            found = [name for name in names if name.endswith(".shp")]
            if len(found) != 1:
                raise InputError(f"the archive holds {listed(found) or 'no .shp file'}; unpack it and name one file")
            wanted = (found[0][:-4] + suffix for suffix in (".shp", *COMPANIONS))
            return [read_limited(archive.open(names[name])) if name in names else b"" for name in wanted]
    except InputError:
        raise
    except (zipfile.BadZipFile, zlib.error, RuntimeError, EOFError, OSError, ValueError) as error:
        raise InputError(f"the archive cannot be opened ({error}); unpack it") from None


def _shapes(data: bytes) -> list[Any]:
    try:
        with warnings.catch_warnings(action="ignore"):
            # Given bytes, not a name, pyshp cannot take the name for a URL.
            return list(shapefile.Reader(shp=io.BytesIO(data)).iterShapes())
    except Exception as error:  # pyshp has no one error for a damaged file
        raise InputError(f"the shapefile is damaged ({error!r}); export it again") from None
