"""Readers of geometry files."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from pathlib import Path
from typing import Any, ClassVar

import shapely

from mcpde.errors import InputError
from mcpde.geometry.region import Region
from mcpde.geometry.text import read_text
from mcpde.schema import Table


class ReadOptions(Table):
    """The keys of [domain] that go with `file`."""


class Reader(ABC):
    name: ClassVar[str]
    suffixes: ClassVar[tuple[str, ...]]

    @abstractmethod
    def read(self, path: Path, options: ReadOptions) -> Any:
        """A Region or a Shapely geometry."""


class Wkt(Reader):
    """Well-known text."""

    name, suffixes = "wkt", (".wkt",)

    def read(self, path: Path, options: ReadOptions) -> Any:
        return shapely.from_wkt(read_text(path))


class GeoJson(Reader):
    """GeoJSON."""

    name, suffixes = "geojson", (".geojson", ".json")

    def read(self, path: Path, options: ReadOptions) -> Any:
        return shapely.from_geojson(read_text(path))


BUILT_IN_READERS = (Wkt, GeoJson)


def read_region(path: Path, options: ReadOptions, readers: Iterable[type[Reader]]) -> Region:
    for reader in readers:
        if path.suffix.lower() in reader.suffixes:
            found = reader().read(path, options)
            return found if isinstance(found, Region) else Region.from_shapely(found)
    raise InputError(f"{path}: no reader knows this suffix; see `mcpde plugins`")
