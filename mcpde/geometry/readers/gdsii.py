"""GDSII and OASIS layouts, flattened: cells, arrays, paths and texts."""

import math
import warnings
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import shapely

from mcpde.arrays import Floats, Ints
from mcpde.errors import InputError, suggestion
from mcpde.geometry.plane.reading import Reading, ReadOptions
from mcpde.geometry.plane.region import Region
from mcpde.geometry.readers.gdsii_file import load_library

MOST_SHAPES, MOST_VERTICES, MOST_DEPTH = 2_000_000, 20_000_000, 100
Layer = tuple[int, int]  # its number and its data type


class Label(NamedTuple):
    text: str
    layer: int
    place: tuple[float, float]
    is_top: bool


class Drawn(NamedTuple):
    """Valid Shapely polygons, the number of each one's layer, and the texts that have one of those numbers."""

    polygons: Any
    layer: Ints
    labels: list[Label]
    layer_names: list[str]  # of those that were read, as `layers` takes them

    def under_labels(self) -> tuple[Ints, Ints]:
        """Pairs of a text and a polygon that it lies on."""
        places = shapely.points(np.reshape([label.place for label in self.labels], (-1, 2)))
        label, polygon = shapely.STRtree(self.polygons).query(places, "intersects")
        matches = np.array([own.layer for own in self.labels], int)[label] == self.layer[polygon]
        return label[matches], polygon[matches]


@dataclass(frozen=True)
class ChipLayout:
    library: Any

    @classmethod
    def open(cls, path: Path) -> "ChipLayout":
        return cls(load_library(path))

    def drawn(self, options: ReadOptions, metres: float | None) -> Drawn:
        """In units of so many metres, or else in the file's own. `scale` and `flip_y` are left to the caller."""
        try:
            return self._drawn(options, metres)
        except TypeError as error:
            if "string" not in str(error):
                raise
            raise InputError("a cell's name or a text is neither ASCII nor UTF-8; rename it") from None

    def _drawn(self, options: ReadOptions, metres: float | None) -> Drawn:
        top, sizes = self._top(options.cell), dict[str, tuple[int, Counter[Layer | int], Counter[Layer]]]()
        _, shapes, vertices = _measure(top, sizes, ())
        layers = _chosen(sorted(key for key in shapes if isinstance(key, tuple)), options.layers)
        numbers = {layer for layer, _ in layers}
        total = sum(shapes[key] for key in (*layers, *numbers))
        if total > MOST_SHAPES or sum(vertices[layer] for layer in layers) > MOST_VERTICES:
            raise InputError(
                f"the cell {top.name!r} unfolds to {total:,} shapes and texts on these layers, and the limits are "
                f"{MOST_SHAPES:,} of them and {MOST_VERTICES:,} vertices; choose a smaller cell, or fewer layers"
            )
        flat = _Flattener(sizes, set(layers), numbers).flattened(top)
        per_unit = round(self.library.unit / self.library.precision, 6)  # steps of the file's grid
        divisor = float(f"{(metres or self.library.unit) / self.library.precision:.12g}")
        points, places = (np.round(own * per_unit) / divisor + 0.0 for own in (flat.points, flat.places))
        if not (np.abs(np.r_[points, places]) < 1e50).all():
            raise InputError("its coordinates are not finite, or too large; export it again")
        polygons, index = _valid(shapely.polygons(shapely.linearrings(points, indices=flat.ring)))
        if not len(polygons):
            raise InputError("its shapes on these layers have no area; choose other layers")
        own_texts = sum(_copies(label) for label in top.labels if label.layer in numbers)
        labels = [
            Label(label.text.strip(), label.layer, (x, y), number < own_texts)
            for number, (label, (x, y)) in enumerate(zip(flat.labels, places.tolist(), strict=True))
        ]
        names = [f"{layer}/{kind}" for layer, kind in layers]
        return Drawn(polygons, flat.layer[index], [label for label in labels if label.text], names)

    def _top(self, name: str | None) -> Any:
        cells = {cell.name: cell for cell in self.library.cells}
        if name is not None:
            if name not in cells:
                raise InputError(f"cell: the layout has no cell {name!r}; {suggestion(name, list(cells)[:200])}")
            return cells[name]
        used = {reference.cell_name for cell in cells.values() for reference in cell.references}
        tops = sorted(name for name in cells if name not in used and name != "$$$CONTEXT_INFO$$$")
        if len(tops) > 1:
            listed = ", ".join(map(repr, tops[:20])) + ", …" * (len(tops) > 20)
            raise InputError(f"the layout has {len(tops)} top cells ({listed}); say which with cell = {tops[0]!r}")
        if not cells:
            raise InputError("the layout has no cells; export it again")
        return cells[tops[0]] if tops else next(cells[name] for name in cells if cells[name].references)


def _copies(element: Any) -> int:
    return max(element.repetition.size, 1)


def _own_polygons(cell: Any) -> list[Any]:
    return [*cell.polygons, *(polygon for path in cell.paths for polygon in path.to_polygons())]


def _measure(cell: Any, sizes: dict[str, Any], above: tuple[str, ...]) -> tuple[int, Counter[Any], Counter[Layer]]:
    """Its depth; its shapes by layer and its texts by number; and its vertices. Nothing is unfolded."""
    if cell.name in above:
        circle = " → ".join(map(repr, [*above[above.index(cell.name) :], cell.name]))
        raise InputError(f"a cell refers to itself ({circle}); remove one of those references")
    if len(above) + sizes.get(cell.name, (0,))[0] > MOST_DEPTH:
        raise InputError(f"its cells are nested more than {MOST_DEPTH} deep; flatten some of them")
    if cell.name not in sizes:
        depth, shapes, vertices = 0, Counter[Any](), Counter[Layer]()
        for polygon in _own_polygons(cell):
            shapes[polygon.layer, polygon.datatype] += (copies := _copies(polygon))
            vertices[polygon.layer, polygon.datatype] += copies * polygon.size
        for label in cell.labels:
            shapes[label.layer] += _copies(label)
        for reference in cell.references:
            if isinstance(reference.cell, str):
                raise InputError(f"{cell.name!r} uses the cell {reference.cell!r}, which is missing; export it too")
            below, *counts = _measure(reference.cell, sizes, (*above, cell.name))
            depth, copies = max(depth, below + 1), _copies(reference)
            for total, own in zip((shapes, vertices), counts, strict=True):
                total.update({key: count * copies for key, count in own.items()})
        sizes[cell.name] = depth, shapes, vertices
    return sizes[cell.name]


def _chosen(present: list[Layer], wanted: Sequence[str] | None) -> list[Layer]:
    """A number alone stands for all of its data types."""
    names = {layer: f"{layer[0]}/{layer[1]}" for layer in present}
    if not present:
        raise InputError("nothing is drawn in its top cell; choose another with cell")
    found = list[Layer]()
    for name in ("".join(name.split()) for name in wanted or ()):
        if not (own := [layer for layer in present if name in (names[layer], str(layer[0]))]):
            raise InputError(f"layers: nothing is drawn on {name!r}; the file has {', '.join(names.values())}")
        found += own
    return list(dict.fromkeys(found)) or present


class _Flat(NamedTuple):
    points: Floats
    ring: Ints  # for each point
    layer: Ints  # for each ring
    labels: list[Any]
    places: Floats

    def placed(self, matrix: Floats, origins: Floats) -> "_Flat":
        points, places = ((own @ matrix.T + origins[:, None]).reshape(-1, 2) for own in (self.points, self.places))
        ring = (self.ring + len(self.layer) * np.arange(len(origins))[:, None]).ravel()
        return _Flat(points, ring, np.tile(self.layer, len(origins)), self.labels * len(origins), places)


class _Flattener:
    """Arrays are unfolded as arrays of numbers, and only where they hold something on the chosen layers."""

    def __init__(self, sizes: dict[str, Any], layers: set[Layer], numbers: set[int]) -> None:
        self.sizes, self.layers, self.numbers, self.done = sizes, layers, numbers, dict[str, _Flat]()

    def flattened(self, cell: Any) -> _Flat:
        """The cell's own texts come first."""
        if cell.name in self.done:
            return self.done[cell.name]
        polygons = [p for p in _own_polygons(cell) if (p.layer, p.datatype) in self.layers and p.size > 2]
        labels, plain = [label for label in cell.labels if label.layer in self.numbers], np.eye(2)
        groups = [_flat([], [label]).placed(plain, _offsets(label)) for label in labels]
        groups.append(_flat([polygon for polygon in polygons if not polygon.repetition.size], []))
        groups += [_flat([p], []).placed(plain, _offsets(p)) for p in polygons if p.repetition.size]
        for reference in cell.references:
            if any(key in self.layers or key in self.numbers for key in self.sizes[reference.cell.name][1]):
                cosine, sine = math.cos(reference.rotation), math.sin(reference.rotation)
                matrix = np.array([[cosine, -sine], [sine, cosine]]) * [1, -1 if reference.x_reflection else 1]
                origins = _offsets(reference) + reference.origin
                groups.append(self.flattened(reference.cell).placed(matrix * reference.magnification, origins))
        firsts = np.cumsum([0, *(len(group.layer) for group in groups)])
        self.done[cell.name] = _Flat(
            np.concatenate([group.points for group in groups]),
            np.concatenate([group.ring + first for group, first in zip(groups, firsts, strict=False)]),
            np.concatenate([group.layer for group in groups]),
            [label for group in groups for label in group.labels],
            np.concatenate([group.places for group in groups]),
        )
        return self.done[cell.name]


def _flat(polygons: list[Any], labels: list[Any]) -> _Flat:
    points = np.concatenate([np.empty((0, 2)), *(polygon.points for polygon in polygons)])
    ring = np.arange(len(polygons)).repeat([polygon.size for polygon in polygons])
    layer = np.array([polygon.layer for polygon in polygons], int)
    return _Flat(points, ring, layer, labels, np.reshape([label.origin for label in labels], (-1, 2)))


def _offsets(element: Any) -> Floats:
    return np.asarray(element.repetition.get_offsets()) if element.repetition.size else np.zeros((1, 2))


def _valid(polygons: Any) -> tuple[Any, Ints]:
    """A layout draws a hole by a cut to it. Also returns where each polygon came from."""
    is_faulty = ~shapely.is_valid(polygons)
    with warnings.catch_warnings(action="ignore"):
        polygons[is_faulty] = shapely.make_valid(polygons[is_faulty], method="structure", keep_collapsed=False)
    parts, index = shapely.get_parts(polygons, return_index=True)
    has_area = shapely.area(parts) > 0
    return parts[has_area], index[has_area]


def region_of(drawn: Drawn) -> Region:
    """Each text labels the outline of the part that it lies on."""
    region = Region.from_shapely(shapely.union_all(drawn.polygons))
    parts = shapely.get_parts(region.shape)
    places = shapely.points(np.reshape([label.place for label in drawn.labels], (-1, 2)))
    label, part = shapely.STRtree(parts).query(places, "intersects")
    ring_part = np.arange(len(parts)).repeat(shapely.get_num_interior_rings(parts) + 1)
    edge_part, labels = ring_part.repeat([len(ring) for ring in region.rings]), dict[str, Any]()
    for number, own in zip(label[:1000], part, strict=False):
        labels[drawn.labels[number].text] = labels.get(drawn.labels[number].text, False) | (edge_part == own)
    return Region(region.rings, region.shape, labels)


def read(path: Path, reading: Reading) -> Region:
    layout = ChipLayout.open(path)
    if reading.options._metres is None:
        reading.notes.append(f"its coordinates are in the file's own unit, {layout.library.unit:g} m")
    drawn = layout.drawn(reading.options, reading.options._metres)
    if reading.options.layers is None and len(drawn.layer_names) > 1:
        reading.notes.append(f"its layers are united: {', '.join(drawn.layer_names)}; choose among them with layers")
    return region_of(drawn)
