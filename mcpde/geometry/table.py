"""Tables of numbers."""

from pathlib import Path

import numpy as np

from mcpde.arrays import Floats
from mcpde.errors import InputError
from mcpde.geometry.text import read_text


def read_points(path: Path, dimension: int) -> Floats:
    try:
        return np.loadtxt(read_text(path).splitlines(), delimiter=",", ndmin=2, usecols=range(dimension))
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None
