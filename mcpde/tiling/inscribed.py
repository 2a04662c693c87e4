"""Large balls inside a domain: those that touch its walls, and a spread of them on which walks restart."""

from typing import NamedTuple

import numpy as np

from mcpde.arrays import Floats, Ints
from mcpde.problem.space import Space

CANDIDATES = 2048
OFF_WALLS = 0.98  # of the largest radius that fits
IN_A_CORNER = 0.7  # of the largest radius nearby
THINNEST = 1e-6


class Inscribed(NamedTuple):
    """For uniform places on the boundary, the largest ball inside that touches each."""

    centre: Floats
    radius: Floats
    piece: Ints


class Balls(NamedTuple):
    centre: Floats
    radius: Floats
    part: Ints  # a connected one, of the domain or of a material

    def only(self, rows: Ints) -> "Balls":
        return Balls(self.centre[rows], self.radius[rows], self.part[rows])

    def joined(self, other: "Balls") -> "Balls":
        return Balls._make(np.concatenate(pair) for pair in zip(self, other, strict=True))

    def cubes(self, share: float) -> Floats:
        """About their centres, with half sides of this share of their radii."""
        return np.asarray(self.centre[:, None] + share * self.radius[:, None, None] * [[-1], [1]])


def inscribed_balls(space: Space, count: int = CANDIDATES) -> Inscribed:
    """Each shrinks until it passes through the nearest point of the boundary (Ma, Bae and Choi, 2012)."""
    place, piece = space.scatter(count, np.random.default_rng(0))
    normal, radius, rows = space.normal[piece], np.full(count, np.ptp(space.bounds, axis=0).min()), np.arange(count)
    for _ in range(40):
        found = space.nearest(place[rows] + radius[rows, None] * normal[rows])
        crossed = found.distance < radius[rows] * (1 - 1e-6)
        rows, chord = rows[crossed], (found.foot - place[rows])[crossed]
        if not len(rows):
            break
        radius[rows] = (chord**2).sum(axis=1) / (2 * np.einsum("nd,nd->n", chord, normal[rows]))
    radius[rows] = 0.0
    return Inscribed(place + radius[:, None] * normal, radius, piece)


def half_thickness(centre: Floats, radius: Floats, part: Ints) -> Floats:
    """For each ball, the largest radius among those nearby. That tells a corner of a body from a thin part of it."""
    found = radius.copy()
    for first in range(0, len(radius), 256):
        rows = slice(first, first + 256)
        squares = sum((along[rows, None] - along) ** 2 for along in centre.T)
        found[rows] = (radius * ((squares <= 4 * radius**2) & (part[rows, None] == part))).max(axis=1)
    return found


def spread_balls(space: Space, most: int, largest: float) -> Balls:
    """The largest first, each keeping the others away by its diameter, or by more until there are at most `most`."""
    centre, radius, piece = inscribed_balls(space)
    rows = np.argsort(-radius, kind="stable")[: np.count_nonzero(radius > THINNEST)]
    return thinned(Balls(centre[rows], radius[rows], _parts(space, centre[rows], piece[rows])), most, largest)


def thinned(candidates: Balls, most: int, largest: float = np.inf) -> Balls:
    """From candidates that touch the boundary, and are sorted by falling size."""
    centre, radius, part = candidates
    rows = np.flatnonzero(radius > IN_A_CORNER * half_thickness(centre, radius, part))
    centre, radius, part, spacing = centre[rows], np.minimum(radius[rows] * OFF_WALLS, largest), part[rows], 2.0
    while len(chosen := _apart(centre, spacing * radius, part)) > max(most, len(np.unique(part))):
        spacing *= 1.25
    return Balls(centre[chosen], radius[chosen], part[chosen])


def _apart(centre: Floats, berth: Floats, part: Ints) -> list[int]:
    chosen, rows = [], np.arange(len(centre))
    while len(rows):
        chosen.append(first := int(rows[0]))
        rows = rows[
            (((centre[rows] - centre[first]) ** 2).sum(axis=1) > berth[first] ** 2) | (part[rows] != part[first])
        ]
    return chosen


def _parts(space: Space, centre: Floats, piece: Ints) -> Ints:
    part, rows = np.zeros(len(centre), np.int64), np.arange(len(centre))
    while len(rows := rows[1:][space.cut_off(centre[rows[1:]], np.arange(len(space.condition)) == piece[rows[0]])]):
        part[rows] += 1
    return part
