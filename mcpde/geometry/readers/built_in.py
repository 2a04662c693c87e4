"""The built-in readers. A format's module, and its library, are imported when a file of it is read."""

from __future__ import annotations

import importlib
import os
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar

import numpy as np
import shapely

from mcpde.errors import InputError
from mcpde.geometry.plane.reading import Reading, ReadOptions
from mcpde.geometry.plane.region import Region
from mcpde.geometry.readers.base import Reader

if TYPE_CHECKING:
    from mcpde.geometry.solids.solid import Solid

COMMON_KEYS = ("scale", "flip_y", "curve_tolerance", "gap", "open_lines", "crossings")


class _BuiltIn(Reader):
    keys: ClassVar[tuple[str, ...]] = ()  # the options that it takes besides the common ones

    def read(self, path: Path, options: ReadOptions) -> Region | Solid:
        for key in ReadOptions.model_fields.keys() - {*COMMON_KEYS, *self.keys}:
            if getattr(options, key) is not None:
                raise InputError(f"{key} does not apply to the {self.name} format; remove it")
        if os.path.isfile(path) and not path.stat().st_size:
            raise InputError("the file is empty; export it again")
        reading = Reading(options)
        try:
            with np.errstate(all="ignore"):  # what overflows is refused as not finite
                region = importlib.import_module(f"{__package__}.{self.name}").read(path, reading)
        except shapely.errors.GEOSException as error:
            raise InputError(f"the geometry is degenerate ({str(error).strip()}); correct it there") from None
        notes, warnings = (tuple(dict.fromkeys(said)) for said in (reading.notes, reading.warnings))
        return replace(region, notes=notes, warnings=warnings, flattening_error=reading.flattening_error)


class Dxf(_BuiltIn):
    """CAD drawings, with layers as labels."""

    name, suffixes, keys = "dxf", (".dxf",), ("layers",)


class Svg(_BuiltIn):
    """Vector drawings, with layers and ids as labels."""

    name, suffixes, keys = "svg", (".svg", ".svgz"), ("layers",)


class GeoJson(_BuiltIn):
    """GeoJSON geometries, features and sequences."""

    name, suffixes = "geojson", (".geojson", ".json", ".geojsonl", ".geojsons", ".ndjson", ".jsonl")
    keys = ("layers",)


class Wkt(_BuiltIn):
    """Well-known text."""

    name, suffixes = "wkt", (".wkt", ".ewkt")


class Shapefile(_BuiltIn):
    """Esri shapefiles, plain or zipped."""

    name, suffixes, keys = "shapefile", (".shp", ".zip"), ("layers",)


class Gmsh(_BuiltIn):
    """Gmsh meshes, with physical groups as labels."""

    name, suffixes, keys = "gmsh", (".msh",), ("layers",)


class Poly(_BuiltIn):
    """Triangle's .poly files, with markers as labels."""

    name, suffixes = "poly", (".poly",)


class Vertices(_BuiltIn):
    """Tables of vertices, and airfoils."""

    name, suffixes, keys = "vertices", (".csv", ".tsv", ".txt", ".dat", ".xy", ".xyz"), ("columns",)


class Stl(_BuiltIn):
    """STL solids, binary or text, with the names of solids as labels."""

    name, suffixes, keys = "stl", (".stl",), ("layers",)


class Obj(_BuiltIn):
    """Wavefront solids, with groups and objects as labels."""

    name, suffixes, keys = "obj", (".obj",), ("layers",)


class Ply(_BuiltIn):
    """Stanford PLY solids."""

    name, suffixes = "ply", (".ply",)


class Off(_BuiltIn):
    """Geomview OFF solids."""

    name, suffixes = "off", (".off",)


class ThreeMf(_BuiltIn):
    """3MF packages, with the names of objects as labels."""

    name, suffixes, keys = "threemf", (".3mf",), ("layers",)


class Gltf(_BuiltIn):
    """glTF scenes, with the names of nodes and meshes as labels."""

    name, suffixes, keys = "gltf", (".gltf", ".glb"), ("layers",)


class Step(_BuiltIn):
    """STEP parts and assemblies, with the names of products as labels. It needs the extra [step]."""

    name, suffixes, keys = "step", (".step", ".stp"), ("layers",)


class Chip(_BuiltIn):
    """GDSII and OASIS layouts, with texts as labels."""

    name, keys = "gdsii", ("layers", "cell")
    suffixes = (".gds", ".gds2", ".gdsii", ".oas", ".oasis", ".gds.gz", ".oas.gz")


def is_chip_layout(path: Path) -> bool:
    return path.name.lower().endswith(Chip.suffixes)


BUILT_IN_READERS = (
    Dxf,
    Svg,
    GeoJson,
    Wkt,
    Shapefile,
    Gmsh,
    Poly,
    Vertices,
    Stl,
    Obj,
    Ply,
    Off,
    ThreeMf,
    Gltf,
    Step,
    Chip,
)
