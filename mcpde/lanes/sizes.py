"""The size of lanes, and their names in annotations."""

from typing import Any, TypeAlias

WIDTH = 8
ROW = WIDTH  # floats in a row of a table, which fill one line of the cache

# Lanes, and either lanes or a plain number.
Lanes: TypeAlias = Any
Numbers: TypeAlias = Any
