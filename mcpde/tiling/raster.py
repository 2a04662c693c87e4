"""Square cells over a plane domain, for tables that only have to be roughly right."""

import math
from typing import NamedTuple, Self

import numpy as np

from mcpde.arrays import Floats
from mcpde.compiled import inlined, unsigned


class Raster(NamedTuple):
    origin_x: float
    origin_y: float
    cells_per_unit: float
    columns: int
    rows: int

    @classmethod
    def over(cls, bounds: Floats, cells: int) -> Self:
        extent = bounds[1] - bounds[0]
        per_unit = float(min(math.sqrt(cells / extent.prod()), cells / extent.max()))
        columns, rows = np.ceil(extent * per_unit).astype(int).tolist()
        return cls(float(bounds[0, 0]), float(bounds[0, 1]), per_unit, columns, rows)

    def lines(self) -> tuple[Floats, Floats]:
        """The x and the y of the cells' centres."""
        x, y = ((np.arange(count) + 0.5) / self.cells_per_unit for count in (self.columns, self.rows))
        return self.origin_x + x, self.origin_y + y


@inlined
def cell_at(raster: Raster, x: float, y: float) -> int:
    column = min(max(int((x - raster.origin_x) * raster.cells_per_unit), 0), raster.columns - 1)
    row = min(max(int((y - raster.origin_y) * raster.cells_per_unit), 0), raster.rows - 1)
    return unsigned(row * raster.columns + column)
