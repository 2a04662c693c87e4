"""Materials in a solid."""

from collections.abc import Sequence

import numpy as np

from mcpde.arrays import Bools, Floats, Ints
from mcpde.geometry.boxes import BoxUnion
from mcpde.geometry.layout import THIN, Layout
from mcpde.geometry.solids.partition import OUTSIDE, partition
from mcpde.geometry.solids.primitives import as_solid
from mcpde.geometry.solids.searches import nearest_triangles, seen_triangles
from mcpde.geometry.solids.solid import Solid
from mcpde.geometry.solids.triangle_tree import build_tree
from mcpde.geometry.solids.triangles import lengths

SAMPLES = 256  # in each material
MOST_CELLS = 4096  # that hold a material, for drawing places in it


class SolidLayout(Layout):
    """Each of its `interfaces` is the box around a triangle. The `partition` has the triangles themselves."""

    def __init__(self, domain: Solid, shapes: Sequence[Solid | Floats]) -> None:
        solids = [shape if isinstance(shape, Solid) else as_solid(BoxUnion.of(shape)) for shape in shapes]
        self.partition = parts = partition(domain, solids)
        corners, is_interface = parts.vertices[parts.triangles], parts.ahead != OUTSIDE
        self._tree, self._interface_tree = build_tree(corners), build_tree(corners[is_interface])
        self.volumes = parts.volumes
        self.interfaces = np.stack([corners[is_interface].min(axis=1), corners[is_interface].max(axis=1)], axis=1)
        self.samples = np.concatenate([own.interior_points(SAMPLES) for own in parts.solids if own])
        self.sliver = _sliver(parts.solids[-1], domain.size) if self.volumes[:-1].any() else None
        self._cells: dict[int, Floats] = {}

    def material_at(self, places: Floats) -> Ints:
        material = self._region_at(places)
        if len(rows := np.flatnonzero(material == OUTSIDE)):
            material[rows] = self.partition.behind[nearest_triangles(self._tree, places[rows])[1]]
        return material

    def clearance(self, places: Floats) -> Floats:
        return nearest_triangles(self._tree, places)[0]

    def headroom(self, places: Floats) -> Floats:
        if not len(self.interfaces):
            return np.full(len(places), np.inf)
        return nearest_triangles(self._interface_tree, places)[0] / 3**0.5

    def meets(self, low: Floats, high: Floats) -> Bools:
        middles, found = (low + high) / 2, np.zeros((len(low), len(self.volumes)), bool)
        is_mixed = self.clearance(middles) <= lengths(high - low) / 2
        for number, solid in enumerate(self.partition.solids):
            if solid:
                found[:, number] = is_mixed & ((low <= solid.bounds[1]) & (high >= solid.bounds[0])).all(axis=1)
        found[np.arange(len(low)), self.material_at(middles)] |= ~is_mixed
        return found

    def scatter(self, materials: Ints, count: int, generator: np.random.Generator) -> Floats:
        materials = materials[self.volumes[materials] > 0]
        chosen = generator.choice(materials, count, p=self.volumes[materials] / self.volumes[materials].sum())
        places = np.empty((count, 3))
        for material in np.unique(chosen).tolist():
            places[chosen == material] = self._scatter_in(material, int((chosen == material).sum()), generator)
        return places

    def _scatter_in(self, material: int, count: int, generator: np.random.Generator) -> Floats:
        if material not in self._cells:
            self._cells[material] = self._cover(material)
        cells, found = self._cells[material], np.empty((0, 3))
        share = self.volumes[material] / np.prod(cells[:, 1] - cells[:, 0], axis=1).sum()
        while len(found) < count:
            tries = int(min(1.2 * (count - len(found)) / share + 16, 1e6))
            low, high = cells[generator.integers(len(cells), size=tries)].transpose(1, 0, 2)
            places = low + (high - low) * generator.random((tries, 3))
            found = np.r_[found, places[self._region_at(places) == material]]
        return found[:count]

    def _region_at(self, places: Floats) -> Ints:
        triangle, in_front = seen_triangles(self._tree, places)
        region = np.where(in_front, self.partition.ahead[triangle], self.partition.behind[triangle])
        return np.where(triangle < 0, OUTSIDE, region)

    def _cover(self, material: int) -> Floats:
        """Equal boxes that hold all of the material, and which are halved until it fills a fair share of them."""
        solid = self.partition.solids[material]
        assert solid
        tree, low, width = build_tree(solid.corners), solid.bounds[:1], np.ptp(solid.bounds, axis=0)
        while len(low) < MOST_CELLS and len(low) * width.prod() > 4 * solid.volume:
            step = np.eye(3)[width.argmax()] * width / 2
            low, width = np.r_[low, low + step], width - step
            is_cut = nearest_triangles(tree, low + width / 2)[0] <= lengths(width) / 2
            low = low[is_cut | (self._region_at(low + width / 2) == material)]
        return np.stack([low, low + width], axis=1)


def _sliver(background: Solid | None, size: float) -> Floats | None:
    for part in background.split() if background else ():
        if 2 * part.volume < THIN * size * part.areas.sum():
            return np.asarray(part.corners[part.areas.argmax()].mean(axis=0))
    return None
