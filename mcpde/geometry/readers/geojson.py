"""GeoJSON: a geometry, a feature, a collection, or a sequence of them."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from mcpde.arrays import Floats
from mcpde.errors import InputError
from mcpde.geometry.plane.areas import region_of_features
from mcpde.geometry.plane.curves import Line
from mcpde.geometry.plane.nesting import nested_polygons
from mcpde.geometry.plane.projections import tell_of_systems
from mcpde.geometry.plane.reading import Reading, check_matches
from mcpde.geometry.plane.region import Region
from mcpde.geometry.plane.segments import as_complex
from mcpde.geometry.text import read_text

MAX_DEPTH = 100
BETWEEN = re.compile(r"[\s\x1e]*")
POSITION = re.compile(r"\[\s*[-\d]")


def read(path: Path, reading: Reading) -> Region:
    text = read_text(path, reading.notes)
    check_matches(text, "[", POSITION)
    features = _Features(reading)
    for document in _documents(text):
        features.add(document, "", (), 0)
    if features.empty:
        reading.notes.append(f"ignored {features.empty} feature(s) without geometry")
    if (chosen := reading.chosen_layers(features.areas)) is not None:
        features.geometries = list(dict.fromkeys(area for name in sorted(chosen) for area in features.areas[name]))
    region = region_of_features(features.geometries, reading, features.lines)
    tell_of_systems(region, reading, features.systems)
    return region


def _documents(text: str) -> Iterator[Any]:
    decoder, at = json.JSONDecoder(strict=False), 0
    while (at := BETWEEN.match(text, at).end()) < len(text):  # type: ignore[union-attr]
        try:
            document, at = decoder.raw_decode(text, at)
        except ValueError as error:
            raise InputError(f"not valid JSON: {error}; correct it, without comments or trailing commas") from None
        except RecursionError:
            raise _too_deep() from None
        yield document


def _too_deep() -> InputError:
    return InputError(f"lists or collections are nested more than {MAX_DEPTH} deep; flatten them")


class _Features:
    def __init__(self, reading: Reading) -> None:
        self.reading = reading
        self.geometries: list[Any] = []
        self.areas: dict[str, list[Any]] = {}  # the polygons of each feature that has a name
        self.lines: list[Line] = []
        self.systems: list[str] = []
        self.empty = 0

    def add(self, item: Any, where: str, labels: tuple[str, ...], depth: int) -> None:
        if depth > MAX_DEPTH:
            raise _too_deep()
        if item is None:
            self.empty += 1
            return
        if isinstance(item, list):
            if _is_ring(item) or (item and all(map(_is_ring, item))):  # bare coordinates, without a type
                self.geometries += nested_polygons(self._rings([item] if _is_ring(item) else item, where), self.reading)
                return
            for index, member in enumerate(item):
                self.add(member, where or f"feature {index + 1}: ", labels, depth + 1)
            return
        kind = str(item.get("type")).strip().lower() if isinstance(item, dict) else None
        if kind:
            self._heed_members(item)
        if kind in ("featurecollection", "geometrycollection"):
            self.add(item.get("features", item.get("geometries")), where, labels, depth + 1)
        elif kind == "feature":
            properties = item["properties"] if isinstance(item.get("properties"), dict) else {}
            names = [v for k, v in properties.items() if k.lower() in ("label", "name") and isinstance(v, str | int)]
            self.add(item.get("geometry"), where, tuple(map(str, names)), depth + 1)
        elif kind and kind.removeprefix("multi") in ("polygon", "linestring", "point"):
            coordinates = _list(item.get("coordinates"), where)
            for part in coordinates if kind.startswith("multi") else [coordinates]:
                self._add_part(kind.removeprefix("multi"), _list(part, where), where, labels)
        elif kind == "topology":
            raise InputError("this is TopoJSON; export it as GeoJSON")
        else:
            raise InputError(f'{where}not GeoJSON; give an object whose "type" is Polygon, Feature or the like')

    def _heed_members(self, item: dict[str, Any]) -> None:
        """Those from outside the standard of today that bear on the region."""
        if system := item.get("crs"):
            given = system.get("properties", system) if isinstance(system, dict) else system
            self.systems.append(" ".join(map(str, given.values())) if isinstance(given, dict) else str(given))
        if isinstance(item.get("place"), dict):
            self.reading.warnings.append('the "place" geometries of JSON-FG were ignored; export plain GeoJSON')
        properties = item["properties"] if isinstance(item.get("properties"), dict) else {}
        if item.get("exceededTransferLimit") or properties.get("exceededTransferLimit"):
            self.reading.warnings.append(
                "the server sent only some of the features (exceededTransferLimit); download the whole layer"
            )

    def _add_part(self, kind: str, coordinates: list[Any], where: str, labels: tuple[str, ...]) -> None:
        if not coordinates or coordinates == [[]]:
            self.empty += 1
        elif kind == "polygon":
            shell, *holes = self._rings(coordinates, where)
            self.geometries.append(shapely.Polygon(shell, holes))
            for name in labels:
                self.areas.setdefault(name, []).append(self.geometries[-1])
        elif kind == "linestring":
            self.lines.append(Line(as_complex(self._positions(coordinates, where)), labels))
        else:
            self.geometries.append(shapely.Point(self._positions([coordinates], where)[0]))

    def _rings(self, coordinates: list[Any], where: str) -> list[Floats]:
        rings = [self._positions(ring, where) for ring in coordinates]
        if any(len(ring) < 3 for ring in rings):
            raise InputError(f"{where}a ring has fewer than three positions; correct or remove it")
        if any((ring[0] != ring[-1]).any() for ring in rings):
            self.reading.notes.append("rings that do not end at their first position were closed by a straight edge")
        return rings

    def _positions(self, given: Any, where: str) -> Floats:
        try:
            points = np.array([position[:2] for position in given], dtype=float)
        except (TypeError, ValueError, KeyError, OverflowError):
            points = np.empty(0)
        if points.ndim != 2 or points.shape[1] != 2 or not np.isfinite(points).all():
            raise _bad_coordinates(where)
        if len(given[0]) > 2:
            self.reading.notes.append("z coordinates were dropped")
        return points


def _is_ring(item: Any) -> bool:
    first = item[0] if isinstance(item, list) and item else None
    return isinstance(first, list) and bool(first) and isinstance(first[0], int | float)


def _list(given: Any, where: str) -> list[Any]:
    if not isinstance(given, list):
        raise _bad_coordinates(where)
    return given


def _bad_coordinates(where: str) -> InputError:
    return InputError(
        f'{where}"coordinates" must be finite [x, y] positions, in lists nested as the type asks; '
        "a Polygon has [[[x, y], ...]]"
    )
