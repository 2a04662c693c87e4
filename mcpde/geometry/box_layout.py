"""Materials in a union of boxes."""

from collections.abc import Sequence

import numpy as np

from mcpde.arrays import Bools, Floats, Ints
from mcpde.errors import InputError
from mcpde.geometry.boxes import meets, subtract
from mcpde.geometry.layout import ROUNDING, THIN, Layout

MOST_CELLS = 2000


class BoxLayout(Layout):
    """`cells` are boxes that do not overlap, each of one `material`. An interface is a box with no width along its
    axis, and has the materials of its low and its high side."""

    def __init__(self, boxes: Floats, walls: Floats, shapes: Sequence[Floats]) -> None:
        self._walls, dimension = walls, boxes.shape[2]
        cells, material = np.empty((0, 2, dimension)), list[int]()
        for number, shape in enumerate([*_aligned(shapes, walls), boxes]):
            for box in shape:
                for inside in boxes.clip(*box):
                    parts = subtract(inside, cells) if (inside[0] < inside[1]).all() else []
                    cells, material = (
                        np.concatenate([cells, *(p[None] for p in parts)]),
                        material + [number] * len(parts),
                    )
                if len(cells) > MOST_CELLS:
                    raise InputError(f"the materials cut the domain into more than {MOST_CELLS:,} boxes; join some")
        self.cells, self.material, widths = cells, np.array(material), cells[:, 1] - cells[:, 0]
        self.volumes = np.bincount(self.material, widths.prod(axis=1), len(shapes) + 1).astype(float)
        self.samples = cells[:, 0] + 0.4817 * widths
        self.interfaces, self.axis, self.sides = self._interfaces()
        self.sliver = self._sliver(len(shapes))

    def _interfaces(self) -> tuple[Floats, Ints, Ints]:
        faces, axes, sides = [], [], []
        for cell, own in zip(self.cells, self.material, strict=True):
            for other in np.flatnonzero(meets(self.cells, cell) & (self.material > own)):
                shared = self.cells[other].clip(*cell)
                if len(flat := np.flatnonzero(shared[0] == shared[1])) == 1:
                    is_below = cell[1, flat[0]] == shared[0, flat[0]]
                    faces.append(shared)
                    axes.append(flat[0])
                    sides.append([own, self.material[other]][:: 1 if is_below else -1])
        shape = -1, *self.cells.shape[1:]
        return np.reshape(faces, shape), np.array(axes, np.int64), np.array(sides, np.int64).reshape(-1, 2)

    def _sliver(self, background: int) -> Floats | None:
        """A thin cell of the background that lies against a material, and has no background on its other side."""
        for cell in self.cells[self.material == background]:
            for axis in np.flatnonzero(cell[1] - cell[0] < THIN):
                beside = np.tile(middle := cell.mean(axis=0), (2, 1))
                beside[:, axis] = cell[:, axis] + [-ROUNDING / 2, ROUNDING / 2]
                found = [self.material[meets(self.cells, np.array([place, place]))] for place in beside]
                if len(both := np.concatenate(found)) and background not in both:
                    return np.asarray(middle)
        return None

    def material_at(self, places: Floats) -> Ints:
        found, best = np.zeros(len(places), np.int64), np.full(len(places), np.inf)
        for cell, material in zip(self.cells, self.material, strict=True):
            gap = _gaps(cell, places)
            found[gap < best], best = material, np.minimum(best, gap)
        return found

    def clearance(self, places: Floats) -> Floats:
        return np.minimum(self.headroom(places), _least_gap(self._walls, places))

    def headroom(self, places: Floats) -> Floats:
        return _least_gap(self.interfaces, places)

    def meets(self, low: Floats, high: Floats) -> Bools:
        found = np.zeros((len(low), len(self.volumes)), bool)
        for cell, material in zip(self.cells, self.material, strict=True):
            found[:, material] |= ((low <= cell[1]) & (high >= cell[0])).all(axis=1)
        return found

    def scatter(self, materials: Ints, count: int, generator: np.random.Generator) -> Floats:
        low, high = self.cells[np.isin(self.material, materials)].transpose(1, 0, 2)
        volumes = (high - low).prod(axis=1)
        cell = generator.choice(len(low), count, p=volumes / volumes.sum())
        return np.asarray(low[cell] + (high - low)[cell] * generator.random((count, low.shape[1])))


def _gaps(box: Floats, places: Floats) -> Floats:
    """The largest distance along an axis."""
    gaps = np.full(len(places), -np.inf)
    for column, low, high in zip(places.T, *box, strict=True):
        gaps = np.maximum(gaps, np.maximum(low - column, column - high))
    return gaps


def _least_gap(boxes: Floats, places: Floats) -> Floats:
    least = np.full(len(places), np.inf)
    for box in boxes:
        least = np.minimum(least, _gaps(box, places))
    return least


def _aligned(shapes: Sequence[Floats], walls: Floats) -> list[Floats]:
    """Each coordinate takes the value of a wall's or an earlier shape's, if they differ only by rounding."""
    moved = [shape.copy() for shape in shapes]
    for axis in range(walls.shape[2]):
        known = np.unique(walls[:, :, axis])
        for shape in moved:
            for value in np.unique(shape[:, :, axis]):
                nearest = known[np.abs(known - value).argmin()]
                if abs(nearest - value) <= ROUNDING:
                    shape[:, :, axis][shape[:, :, axis] == value] = nearest
                else:
                    known = np.append(known, value)
    return moved
