"""From the tables of a problem to a scene."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import shapely

from mcpde.arrays import Bools, Floats, Ints
from mcpde.errors import InputError
from mcpde.geometry.plane.region import Region
from mcpde.geometry.readers.built_in import is_chip_layout
from mcpde.geometry.scenes import nets
from mcpde.geometry.scenes.gaps import box_gaps
from mcpde.geometry.scenes.items import ENDLESS, Items, boxes_in_space
from mcpde.geometry.scenes.media import Media
from mcpde.geometry.scenes.parts import Parts
from mcpde.geometry.scenes.scene import Scene
from mcpde.geometry.solids.solid import Solid
from mcpde.problem.domain import OUTSIDE
from mcpde.problem.files import naming
from mcpde.problem.layouts import material_key
from mcpde.problem.materials import MOST_CONTRAST, positive
from mcpde.problem.scenes.scope import Unserved
from mcpde.problem.shapes import Shapes, boxes_of
from mcpde.problem.spec import Problem
from mcpde.problem.tables import METRES, Body, Shape

if TYPE_CHECKING:
    from mcpde.geometry.readers.gdsii import ChipLayout

MARGIN = 0.25  # of the size of all that is finite
TALLEST = 30  # times its width: a layer any higher suggests a wrong unit


def build_scene(shapes: Shapes) -> Scene:
    problem = shapes.problem
    with naming("domain"):
        if problem.domain.box is None and len(problem.domain.boxes or ()) != 1:
            raise Unserved("with an infinite side, or with a sheet in it, it must be one box; cut bodies out of that")
        box = boxes_of(problem.domain)[0]
    reader, (media, material) = _BodyReader(shapes, box.shape[1]), _media(problem, box)
    groups = [reader.parts(f"body[{number}]", body) for number, body in enumerate(problem.body, 1)]
    parts, entry = Parts.joined(groups), np.arange(len(groups)).repeat([group.number for group in groups])
    is_inside = _reaches_into(box, parts.items)
    for number in np.setdiff1d(np.arange(len(groups)), entry[parts.part[is_inside]])[:1]:
        is_chip = (file := problem.body[number].file) and is_chip_layout(file)
        unit = f". A layout is converted to domain.unit, which is {problem.domain.unit!r}" * bool(is_chip)
        raise InputError(f"body[{number + 1}]: {OUTSIDE}{unit}")
    with naming("body"):
        net, names = _nets(parts, [problem.body[number].name for number in entry], reader, is_inside)
    # A closed surface is kept whole, since it tells inside from outside.
    kept = is_inside | (parts.closed & np.isin(parts.part, parts.part[is_inside]))
    parts, notes, warnings = parts.only(kept), tuple(dict.fromkeys(reader.notes)), tuple(dict.fromkeys(reader.warnings))
    bounds = _bounds(problem, box, parts.items, media)
    return Scene(box, parts, net[parts.part], names, media, material, bounds, notes, warnings)


@dataclass
class _BodyReader:
    shapes: Shapes
    dimension: int
    count: int = 0  # of the parts so far
    texts: list[nets.Text] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def parts(self, key: str, body: Body) -> Parts:
        found, dimension = self._read(key, body)
        _check_dimension(key, dimension, self.dimension)
        self.count += found.number
        return found

    @functools.cached_property
    def _open(self) -> Callable[[Path], "ChipLayout"]:
        from mcpde.geometry.readers.gdsii import ChipLayout

        return functools.cache(ChipLayout.open)

    def _read(self, key: str, body: Body) -> tuple[Parts, int]:
        with naming(f"{key}.{body.shape_key}"):
            if plain := _boxes_or_ball(body, may_be_flat=True):
                return Parts.each(plain[0]), plain[1]
            if body.file and is_chip_layout(body.file):
                with naming(path := self.shapes.problem.locate(body.file)):
                    return self._layout(path, body), 2 + bool(body.extrude)
        if lines := self.shapes.lines(key, body):
            return Parts.of_lines(lines), 2
        shape = self.shapes.region(key, body.model_copy(update={"extrude": None}))
        self.notes += shape.notes
        self.warnings += shape.warnings
        if isinstance(shape, Region):
            return Parts.of_polygons(shapely.get_parts(shape.shape), body.extrude), 2 + bool(body.extrude)
        if isinstance(shape, Solid):
            return Parts.surface(shape.corners, shape.part_of, closed=True), 3 + bool(body.extrude)
        return Parts.joined([]), shape.dimension

    def _layout(self, path: Path, body: Body) -> Parts:
        if body.layers is None and body.extrude:
            self.notes.append(f"{path.name}: with no `layers`, all of its layers stand between the same heights")
        drawn = self._open(path).drawn(body, METRES[self.shapes.problem.domain.unit])
        self._check_unit(path, body, drawn.polygons)
        if body.name is None:
            for number, polygon in zip(*drawn.under_labels(), strict=True):
                label = drawn.labels[number]
                self.texts.append(nets.Text(label.text, self.count + polygon, label.place, label.is_top))
        factors = np.multiply(body.scale, [1, -1 if body.flip_y else 1])
        return Parts.of_polygons(shapely.transform(drawn.polygons, lambda points: points * factors), body.extrude)

    def _check_unit(self, path: Path, body: Body, polygons: Any) -> None:
        """The layout is converted to the problem's unit, but the heights are not."""
        domain, corners = self.shapes.problem.domain, shapely.total_bounds(polygons).reshape(2, 2)
        width = float((np.ptp(corners, axis=0) * np.abs(body.scale)).max())
        if body.extrude and TALLEST * width < (height := body.extrude[1] - body.extrude[0]) < np.inf:
            cause = f"in {domain.unit}, these layers are {width:.3g} wide but {height:.3g} high"
            if "unit" not in domain.model_fields_set:
                raise InputError(f'{cause}; give domain.unit, such as "um", for the heights')
            self.warnings.append(f"{path.name}: {cause}; check that the heights are in domain.unit")


def _check_dimension(key: str, found: int, wanted: int) -> None:
    if found != wanted:
        remedy = "; add extrude" * ((found, wanted) == (2, 3))
        raise InputError(f"{key}: it has {found} dimension(s), but the domain has {wanted}{remedy}")


def _boxes_or_ball(table: Shape, may_be_flat: bool) -> tuple[Items, int] | None:
    """With their dimension."""
    if table.ball is not None and not table.extrude:
        centre = np.array([table.ball.center])
        return Items.balls(centre[:, :3], table.ball.radius), centre.shape[1]
    if table.box is None and table.boxes is None:
        return None
    boxes = boxes_of(table, may_be_flat)
    if ((boxes[:, 0] == boxes[:, 1]).sum(axis=1) > 1).any():
        raise InputError("it is flat along two axes, so no walk would ever meet it; give it a small thickness")
    return Items.boxes(boxes[:, :, :3]), boxes.shape[2]


def _reaches_into(box: Floats, items: Items) -> Bools:
    """A sheet may lie on a side."""
    bounds, box = items.bounds[:, :, : box.shape[1]], boxes_in_space(box)
    low, high = box[:, : bounds.shape[2]]
    shared = np.minimum(bounds[:, 1], high) - np.maximum(bounds[:, 0], low)
    reaches = ((shared > 0) | ((shared == 0) & (bounds[:, 0] == bounds[:, 1]))).all(axis=1)
    balls = np.flatnonzero(items.radius > 0)
    reaches[balls] &= box_gaps(np.tile(box, (len(balls), 1, 1)), items.only(balls)) < 0
    return np.asarray(reaches)


def _nets(parts: Parts, given: Sequence[str | None], reader: _BodyReader, is_inside: Bools) -> tuple[Ints, list[str]]:
    """Each part's net, and their names. Parts may be joined and named outside the domain."""
    first, is_loose = np.arange(parts.number), np.array([name is None for name in given], bool)
    if is_loose.any():
        joined = nets.connect(parts.only(is_loose[parts.part]), reader.dimension)
        first[: len(joined)] = joined
    texts, present = nets.names_from(reader.texts, first), np.unique(first[parts.part[is_inside]])
    names = nets.numbered([given[part] or texts.get(part) for part in present.tolist()])
    numbers, net = {name: number for number, name in enumerate(dict.fromkeys(names))}, np.zeros(parts.number, int)
    net[present] = [numbers[name] for name in names]
    return net[first], list(numbers)


def _media(problem: Problem, box: Floats) -> tuple[Media, Ints]:
    """Also the entry that each comes from."""
    equation, dimension, shapes, values = problem.equation, box.shape[1], list[Items](), list[float]()
    for number, entry in enumerate(problem.material):
        key, given = material_key(problem, number), getattr(equation, equation.diffusivity_key)
        if equation.sigma is not None:
            raise InputError(
                "equation.sigma: it is not offered with [[material]]; give diffusivity, which is sigma² / 2"
            )
        for name in [name for name in ("source", "absorption", "initial") if getattr(entry, name) not in (None, 0)]:
            raise Unserved(f"{key}.{name}: it is not offered in open space or among sheets; bound the domain")
        with naming(f"{key}.{entry.shape_key}"):
            if not (found := _boxes_or_ball(entry, may_be_flat=False)):
                raise Unserved("in open space or among sheets, a material is made of boxes or is a ball; use those")
        _check_dimension(key, found[1], dimension)
        if not _reaches_into(box, found[0]).any():
            raise InputError(f"{key}: it covers nothing, as {OUTSIDE}")
        background = positive(f"equation.{equation.diffusivity_key}", 1 if given is None else given, dimension)
        own = getattr(entry, entry.diffusivity_key)
        ratio = 1.0 if own is None else positive(f"{key}.{entry.diffusivity_key}", own, dimension) / background
        if not 1 / MOST_CONTRAST < ratio < MOST_CONTRAST:
            raise InputError(f"{key}: it differs over {MOST_CONTRAST:g} times from [equation]; make it a [[body]]")
        shapes.append(found[0].only(_reaches_into(box, found[0])))
        values += [ratio] * len(shapes[-1].rows)
    return Media.of(Items.joined(shapes), np.array(values)), np.arange(len(shapes)).repeat(
        [len(s.rows) for s in shapes]
    )


def _bounds(problem: Problem, box: Floats, bodies: Items, media: Media) -> Floats:
    dimension, shapes = box.shape[1], Items.joined([bodies, media.shapes])
    points = [entry.point for entry in problem.source if entry.point and len(entry.point) == dimension]
    balls = [entry.ball for entry in problem.source if entry.ball and len(entry.ball.center) == dimension]
    points += [[at + side * ball.radius for at in ball.center] for ball in balls for side in (-1, 1)]
    corners = np.concatenate(
        [shapes.bounds[:, :, :dimension].reshape(-1, dimension), np.reshape(points, (-1, dimension))]
    )
    corners = np.r_[corners.clip(*box), box]
    finite = np.abs(corners) < ENDLESS
    bounds = np.array([corners.min(0, where=finite, initial=np.inf), corners.max(0, where=finite, initial=-np.inf)])
    bounds = np.where(finite.any(axis=0), bounds, 0.0)
    margin = MARGIN * (np.ptp(bounds, axis=0).max() or np.abs(bounds).max() or 1.0)
    return np.asarray((bounds + np.array([[-margin], [margin]])).clip(*box))
