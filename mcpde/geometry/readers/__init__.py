"""Readers of geometry files, one module a format."""

from mcpde.geometry.plane.reading import ReadOptions
from mcpde.geometry.readers.base import Reader, read_region
from mcpde.geometry.readers.built_in import BUILT_IN_READERS

__all__ = ["BUILT_IN_READERS", "ReadOptions", "Reader", "read_region"]
