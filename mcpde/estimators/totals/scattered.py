"""Means and integrals in a scene.

Its shapes overlap, and bodies are never cut out, so no area or volume is known. Points are tried in all the shapes, and
those that are hidden count for nothing in an integral, and are tried again for a mean.
"""

from abc import abstractmethod
from typing import NamedTuple

import numpy as np

from mcpde.arrays import Bools, Floats, Ints
from mcpde.errors import InputError
from mcpde.estimators.totals.solution import Solution
from mcpde.estimators.totals.term import Term
from mcpde.geometry.scenes.items import ENDLESS, Items
from mcpde.geometry.scenes.patches import faces_of, points_in, vector_areas, volumes_of
from mcpde.problem.posed import Posed
from mcpde.problem.scenes.space import SceneSpace
from mcpde.problem.space import NUDGE
from mcpde.problem.walls import DOMAIN, pieces_named
from mcpde.runtime.chunks import check_cancelled

PROBES, FEWEST_OPEN = 4096, 4


class Spots(NamedTuple):
    """Points that are not hidden."""

    place: Floats
    piece: Ints  # that holds each at a value, or -1
    trial: Ints  # both sides of a sheet come from one


class Scattered(Term):
    """`sizes` are the measures of the shapes, in the user's units."""

    def __init__(self, space: SceneSpace, key: str, name: str, shapes: Items, sizes: Floats) -> None:
        if (np.abs(shapes.bounds[:, :, : space.dimension]) >= ENDLESS).any():
            raise InputError(
                f"query.{key}: {name!r} is endless; ask for a body, or for a bounded [[material]] with a name"
            )
        self.space, self.shapes, self.ends, self.is_mean = space, shapes, sizes.cumsum(), key == "mean"
        self.weight = 1.0 if self.is_mean else float(sizes.sum())
        if not len(sizes) or len(self._tried(PROBES, np.random.default_rng(0)).trial) < FEWEST_OPEN:
            raise InputError(f"query.{key}: nearly all of {name!r} is hidden by other shapes; draw only its open part")

    @abstractmethod
    def _spots(self, shape: Ints, generator: np.random.Generator) -> Spots:
        """From one trial in each of these shapes."""

    def _tried(self, count: int, generator: np.random.Generator) -> Spots:
        check_cancelled()
        return self._spots(self.ends.searchsorted(self.ends[-1] * generator.random(count)), generator)

    def _uniform(self, count: int, generator: np.random.Generator) -> Spots:
        found = list[Spots]()
        while sum(len(spots.trial) for spots in found) < count:
            found.append(self._tried(max(count, PROBES), generator))
        place, piece, _ = (np.concatenate(column)[:count] for column in zip(*found, strict=True))
        return Spots(place, piece, np.arange(count))

    def samples(self, solution: Solution, count: int, generator: np.random.Generator) -> Floats:
        place, piece, trial = (self._uniform if self.is_mean else self._tried)(count, generator)
        values, clock, is_held = np.empty(len(piece)), np.zeros(len(piece)), piece >= 0
        [values[is_held]] = solution.on_wall(place[is_held], clock[is_held], piece[is_held])
        [values[~is_held]] = solution.at(place[~is_held], clock[~is_held], generator)
        return np.array([self.weight * np.bincount(trial, values, count)])


class InShapes(Scattered):
    name = "starts in shapes"
    purpose = "walks start at random places in it, outside the bodies"

    def __init__(self, space: SceneSpace, key: str, name: str, media: Ints | None) -> None:
        """In these rows of the space's media, or else in all of its box."""
        shapes = Items.boxes(space.stated_box[None]) if media is None else space.media.shapes.only(media)
        is_box, self.media = shapes.radius == 0, media
        shapes.rows[is_box, :6] = shapes.bounds[is_box].clip(*space.stated_box).reshape(-1, 6)
        with np.errstate(over="ignore"):
            sizes = volumes_of(shapes, space.dimension) * space.frame.volume_unit
        super().__init__(space, key, name, shapes, sizes)

    def _spots(self, shape: Ints, generator: np.random.Generator) -> Spots:
        place = points_in(self.shapes.only(shape), self.space.dimension, False, generator)
        is_open = self.space.contains(place)
        if self.media is not None:
            is_open &= self.space.media.number_at(place) == self.media[shape]
        return Spots(place[is_open], np.full(is_open.sum(), -1), np.flatnonzero(is_open))


class OnFaces(Scattered):
    name = "starts on faces"
    purpose = "walks start at random places on its faces, unless those are held at a value"

    def __init__(self, space: SceneSpace, key: str, name: str, is_named: Bools) -> None:
        self.is_named, surfaces = is_named, space.governed.surface[is_named[: len(space.governed.surface)]]
        own = np.flatnonzero(np.isin(space.surface, surfaces))
        faces, item = faces_of(space.walls.items.only(own), space.stated_box, space.dimension)
        self.item, frame = own[item], space.frame
        with np.errstate(over="ignore"):
            self.normal = vector_areas(faces, space.dimension)
            sizes = np.linalg.norm(self.normal @ frame.matrix, axis=1) * frame.volume_unit
        super().__init__(space, key, name, faces, sizes)

    def _spots(self, shape: Ints, generator: np.random.Generator) -> Spots:
        space, faces, rounding = self.space, self.shapes.only(shape), self.space.rounding
        place = points_in(faces, space.dimension, True, generator)
        piece = space.pieces_at(space.surface[self.item[shape]], place)
        counts = self.is_named[piece] & (space.first_wall_at(place) == self.item[shape])  # faces may overlap
        normal = np.where(faces.radius[:, None] > 0, place - faces.rows[:, : space.dimension], self.normal[shape])
        normal *= (NUDGE + 2 * rounding) / np.linalg.norm(normal, axis=1, keepdims=True)
        sides = place[:, None] + normal[:, None] * [[1], [-1]]
        is_open = counts[:, None] & space.contains(sides.reshape(-1, space.dimension)).reshape(-1, 2)
        if self.is_mean:  # its samples must be independent
            is_open &= generator.integers(2, size=(len(shape), 1)) == [0, 1]
        trial, side = np.nonzero(is_open)
        return Spots(sides[trial, side], np.where(space.is_held[piece], piece, -1)[trial], trial)


def scene_average(posed: Posed, key: str, name: str) -> tuple[tuple[Term, ...], float]:
    """Its terms, and its known part."""
    space, problem = posed.process.space, posed.problem
    assert isinstance(space, SceneSpace)
    if name == DOMAIN:
        return (InShapes(space, key, name, None),), 0.0
    if materials := [number for number, entry in enumerate(problem.material) if entry.name == name]:
        if name in space.labels or any(entry.name == name for entry in problem.boundary):
            raise InputError(f"query.{key}: {name!r} is the name of both a material and a wall; rename one")
        return (InShapes(space, key, name, np.flatnonzero(np.isin(space.material, materials))),), 0.0
    is_named = pieces_named(posed, key, name)
    pieces = np.flatnonzero(is_named)
    data = [posed.payoff.values[wall] for wall in np.unique(space.condition[pieces])]
    values = {datum.constant if datum else 0.0 for datum in data}
    value = values.pop() if len(values) == 1 and space.is_held[pieces].all() else None
    if value == 0 or (value is not None and key == "mean"):
        return (), value
    return (OnFaces(space, key, name, is_named),), 0.0
