"""The method of images: flat walls near a spot, at right angles to each other, whose conditions images can meet."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mcpde.arrays import Bools, Floats, Ints
from mcpde.problem.process import Process

MOST_MIRRORS = 3
FLAT = 1e-11  # pieces whose planes differ by less are one wall
WORTH_A_MIRROR = 1.5  # the factor by which it must widen the gap

Image = tuple[Floats, Floats | float]  # shifts from the true places, and weights


class Mirror(NamedTuple):
    normal: Floats
    level: float  # of place @ normal
    absorbs: bool
    leak: float  # of the Robin condition that is left when Girsanov's factor has taken the drift out
    pieces: Ints

    def height(self, place: Floats) -> Floats:
        return place @ self.normal - self.level


@dataclass(frozen=True, eq=False)
class Surroundings:
    """A spot's mirrors, and how far it and its images are from all other walls."""

    mirrors: tuple[Mirror, ...]
    gap: float
    reflecting_gap: float  # to the other walls that do not absorb

    def images(self, place: Floats, generator: np.random.Generator, on: Mirror | None = None) -> Iterator[Image]:
        """Sources at `place`, with their images. With `on`, those whose potential is the flux that they leave there."""
        choices = [
            self._left_on(mirror, place) if mirror is on else self._across(mirror, place, generator)
            for mirror in self.mirrors
        ]
        for chosen in itertools.product(*choices):
            shift, weight = np.zeros((1, place.shape[1])), 1.0
            for part, factor in chosen:
                shift, weight = shift + part, weight * factor  # type: ignore[assignment]
            yield shift, weight

    def _line_length(self, mirror: Mirror) -> float:
        """A Robin wall needs a line of images behind the first. It is cut off before it can come near another wall."""
        return min(self.gap / 2, 0.25, 1 / -mirror.leak if mirror.leak < 0 else np.inf)

    def _across(self, mirror: Mirror, place: Floats, generator: np.random.Generator) -> list[Image]:
        behind = -2 * mirror.height(place)
        images: list[Image] = [(np.zeros((1, place.shape[1])), 1.0)]
        images.append((np.outer(behind, mirror.normal), -1.0 if mirror.absorbs else 1.0))
        if mirror.leak:
            # The line's density is leak * exp(-leak * depth). Squaring a uniform number tames a singularity at 0.
            total, root = -np.expm1(-mirror.leak * self._line_length(mirror)), generator.random(len(place))
            depth = -np.log1p(-total * root**2) / mirror.leak
            images.append((np.outer(behind - depth, mirror.normal), -4 * total * root))
        return images

    def _left_on(self, mirror: Mirror, place: Floats) -> list[Image]:
        if not mirror.leak:
            return []
        length = self._line_length(mirror)
        shift = np.outer(-2 * mirror.height(place) - length, mirror.normal)
        return [(shift, -2 * mirror.leak * float(np.exp(-mirror.leak * length)))]


class Walls:
    """All pieces of a boundary, ready to be tried as mirrors."""

    def __init__(self, process: Process) -> None:
        space = self.space = process.space
        self.panels, self.absorbs = space.panels(np.arange(len(space.normal))), process.absorbs
        self.levels = (self.panels.origin * space.normal).sum(axis=1)
        self.leak = np.where(self.absorbs, 0.0, process.constant_leak + space.normal @ process.constant_drift)

    def around(self, centre: Floats, radius: float, own: int | None) -> Surroundings:
        """For a spot within a ball. One that lies on a piece must have that as its first mirror."""
        chosen = [] if own is None else [own]
        best, nearest = self._with(chosen, centre, radius)
        while len(chosen) < MOST_MIRRORS and nearest is not None:
            chosen.append(nearest)
            found, nearest = self._with(chosen, centre, radius)
            if found.gap > max(WORTH_A_MIRROR * best.gap, 0):
                best = found
        return best

    def _with(self, chosen: list[int], centre: Floats, radius: float) -> tuple[Surroundings, int | None]:
        """Also the nearest other piece, if it could be one more mirror."""
        normals, levels = self.space.normal[chosen], self.levels[chosen]
        in_front = [self.panels.lowest(normal) >= level - FLAT for normal, level in zip(normals, levels, strict=True)]
        mirrors, others = [], np.ones(len(self.levels), bool)
        for piece in chosen:
            pieces = np.flatnonzero(self._alike(piece) & np.all(in_front, axis=0))
            normal, level, leak = self.space.normal[piece], float(self.levels[piece]), float(self.leak[piece])
            mirrors.append(Mirror(normal, level, bool(self.absorbs[piece]), leak * (abs(leak) > 1e-12), pieces))
            others[pieces] = False
        # The spot and its images lie in one ball, about the place where the mirrors meet.
        corner = centre - (normals @ centre - levels) @ normals
        gaps = self.panels.distances(corner) - radius - float(np.linalg.norm(centre - corner))
        nearest = int(np.argmin(np.where(others, self.panels.distances(centre), np.inf)))
        gap, reflecting_gap = (float(gaps[rows].min(initial=1.0)) for rows in (others, others & ~self.absorbs))
        if gap > 0 and chosen:
            behind = corner + gap / 4 * (normals.sum(axis=0) - 2 * normals)
            if self.space.contains(behind).any():  # a wall ends short of the ball, so images would fall inside
                gap = reflecting_gap = -1.0
        is_square = others[nearest] and (np.abs(normals @ self.space.normal[nearest]) < FLAT).all()
        return Surroundings(tuple(mirrors), gap, reflecting_gap), nearest if is_square else None

    def _alike(self, piece: int) -> Bools:
        is_parallel = np.abs(self.space.normal - self.space.normal[piece]).max(axis=1) < FLAT
        same_condition = (self.absorbs == self.absorbs[piece]) & np.isclose(self.leak, self.leak[piece], 1e-12, 1e-12)
        return is_parallel & same_condition & (np.abs(self.levels - self.levels[piece]) < FLAT)
