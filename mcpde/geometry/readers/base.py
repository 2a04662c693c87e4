"""What a reader is, and how a file finds its reader."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

import shapely

from mcpde.errors import InputError, McpdeError, described
from mcpde.geometry.plane.reading import ReadOptions
from mcpde.geometry.plane.region import Region
from mcpde.geometry.text import read_bytes

if TYPE_CHECKING:
    from mcpde.geometry.solids.solid import Solid

EXPORTS = {
    ".dwg": "save the drawing as DXF",
    ".geo": "mesh it with `gmsh -2` or `gmsh -3`, and give the .msh file",
    **dict.fromkeys((".dbf", ".shx", ".prj"), "give the .shp file that goes with it"),
    **dict.fromkeys((".xls", ".xlsx", ".ods"), "export the sheet as CSV"),
    **dict.fromkeys((".gpkg", ".kml", ".kmz", ".gml", ".topojson"), "export the layer as GeoJSON"),
    **dict.fromkeys((".iges", ".igs", ".brep", ".x_t", ".sat", ".fbx", ".blend"), "export the part as STEP or STL"),
    **dict.fromkeys((".sldprt", ".sldasm", ".ipt", ".f3d", ".fcstd", ".scad", ".3dm"), "export it as STEP or STL"),
}


class Reader(ABC):
    """A format of geometry files. `scale` and `flip_y` are applied to what it returns."""

    name: ClassVar[str]
    suffixes: ClassVar[tuple[str, ...]]  # in lower case, with the dot

    @abstractmethod
    def read(self, path: Path, options: ReadOptions) -> Any:
        """A Region, or a Shapely Polygon or MultiPolygon; or for a solid, anything with `vertices` and `faces`.

        Raises InputError if the file is at fault.
        """


def read_region(path: Path, options: ReadOptions, readers: Iterable[type[Reader]]) -> Region | Solid:
    try:
        found = _read(_reader_for(path, list(readers)), path, options)
        if (region := as_region(found, options)) is None:
            raise McpdeError(f"the reader of {path} returned a {type(found).__name__}, not a Shapely geometry")
        x, y = options.scale
        if (x, y) != (1, 1) or options.flip_y:
            region = region.scaled(x, -y if options.flip_y else y)
    except InputError as error:
        raise InputError(f"{path}: {str(error).removeprefix(f'{path}: ')}") from None
    if region.flattening_error:
        note = f"curves were flattened to within {region.flattening_error:.2g}; for less, set curve_tolerance"
        return replace(region, notes=(*region.notes, note))
    return region


def as_region(found: Any, options: ReadOptions | None = None) -> Region | Solid | None:
    """What a reader returned, as a region; None if it is no geometry."""
    if isinstance(found, shapely.Geometry):
        return Region.from_shapely(found)
    if hasattr(found, "vertices") and hasattr(found, "faces"):
        from mcpde.geometry.solids.mending import solid_of_triangles

        return solid_of_triangles(found.vertices, found.faces, options or ReadOptions.model_validate({}))
    if isinstance(found, Region):
        return found
    from mcpde.geometry.solids.solid import Solid

    return found if isinstance(found, Solid) else None


def _read(reader: type[Reader], path: Path, options: ReadOptions) -> Any:
    try:
        return reader().read(path, options)
    except McpdeError:
        raise
    except Exception as error:
        if isinstance(error, OSError):
            read_bytes(path)  # which says why, if the file cannot be read at all
        raise McpdeError(f"the reader {reader.name!r} failed on {path} with {described(error)}") from error


def _reader_for(path: Path, readers: list[type[Reader]]) -> type[Reader]:
    """The longest suffix wins, and then the last reader, so that a plugin can take a suffix over."""
    name = path.name.lower()
    matches = [(len(s), at) for at, reader in enumerate(readers) for s in reader.suffixes if name.endswith(s.lower())]
    if matches:
        return readers[max(matches)[1]]
    known = " ".join(sorted({suffix for reader in readers for suffix in reader.suffixes}))
    remedy = EXPORTS.get(path.suffix.lower(), f"use one of {known}, or give a reader with --plugin")
    raise InputError(f"no reader knows the suffix {path.suffix!r}; {remedy}")
