"""The query's points, and where their walkers start."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mcpde.arrays import Floats, Ints
from mcpde.errors import InputError, format_point
from mcpde.geometry.table import read_points
from mcpde.problem.files import naming
from mcpde.problem.layouts import LIKELY_UNITS
from mcpde.problem.outline import Outline
from mcpde.problem.process import Process
from mcpde.problem.selection import TOLERANCE
from mcpde.problem.space import NUDGE, TOUCHING, Space
from mcpde.problem.spec import Problem

MAX_POINTS = 10_000_000


@dataclass(frozen=True, eq=False)
class Starts:
    points: Floats  # as the user gave them
    place: Floats  # in working coordinates, strictly inside unless absorbed
    piece: Ints  # the piece that absorbs a walker there at once, or -1

    def only(self, rows: Ints | list[int]) -> "Starts":
        return Starts(self.points[rows], self.place[rows], self.piece[rows])


def query_points(problem: Problem, dimension: int, notes: list[str] | None = None) -> Floats:
    given = problem.query.points
    with naming("query.points"):
        if isinstance(given, str | Path):
            given = read_points(problem.locate(given), dimension, notes)
        try:
            points = np.array(given, dtype=float)
        except (TypeError, ValueError, OverflowError):
            points = np.empty(0)
        if points.ndim == 1 and (dimension == 1 or len(points) == dimension):
            points = points.reshape(-1, dimension)
        if points.ndim != 2 or points.shape[1] != dimension or not len(points) or not np.isfinite(points).all():
            example = str([[0.5] * min(dimension, 12)])
            raise InputError(
                f"give a CSV file, or a list of points of {dimension} finite number(s) each, like {example}"
            )
        if len(points) > MAX_POINTS:
            raise InputError(f"there are more than {MAX_POINTS:,} points; split the run")
    return points


def place_starts(points: Floats, process: Process) -> Starts:
    """A point on the boundary, or outside within the tolerances of `where` and of curves, starts on the boundary."""
    space = process.space
    place = process.frame.to_working(points)
    nearest, inside = space.nearest(np.clip(place, -1e6, 1e6)), space.contains(place)
    for row in np.flatnonzero(~inside & (nearest.distance > TOLERANCE + space.slack))[:1]:
        foot = process.frame.to_user(nearest.foot[row])
        raise InputError(
            f"query.points[{row + 1}]: {format_point(points[row])} is outside the domain, whose nearest point is "
            f"{format_point(foot)}, {math.dist(foot, points[row]):.4g} away; move it inside"
            + _if_in_other_units(points[row], process)
            + _if_in_a_hole(points[row], space)
        )
    piece = np.full(len(points), -1)
    for row in np.flatnonzero(~inside | (nearest.distance <= TOUCHING)):
        place[row] = nearest.foot[row]
        pieces, inward = space.touching(place[row]), space.inward(place[row])
        if inward is None and not (process.absorbs[pieces].all() and len(set(space.condition[pieces])) == 1):
            raise InputError(
                f"query.points[{row + 1}]: {format_point(points[row])} lies on a slit or a pinch, where the solution "
                "has a value for each side; move it a little to one side"
            )
        if len(absorbing := pieces[process.absorbs[pieces]]):
            piece[row] = absorbing[np.argmin(space.condition[absorbing])]
        elif inward is not None:
            place[row] += NUDGE * inward
    return Starts(points, place, piece)


def _if_in_other_units(point: Floats, process: Process) -> str:
    """Files of solids are seldom in the unit that their users think in."""
    if process.space.feature != "solid":
        return ""
    frame, point = process.frame, point.clip(-1e100, 1e100)
    text = f", or check the units: the solid reaches from {format_point(frame.lowest)} to "
    text += f"{format_point(frame.lowest + frame.extent)}, and `scale` converts a file's"
    for factor, units in LIKELY_UNITS.items():
        tried = np.outer([factor, 1 / factor], point)
        is_likely = np.abs(tried).max(axis=1) > 0.05 * frame.extent.max()  # all points shrink to the origin
        if (is_likely & process.space.contains(frame.to_working(tried).clip(-1e6, 1e6))).any():
            return f"{text} (the point would be inside if the two were in {units})"
    return text


def _if_in_a_hole(point: Floats, space: Space) -> str:
    if not isinstance(space, Outline) or not space.surrounds(point):
        return ""
    return ". It lies in a hole; if the outline around that is a drawing's sheet frame, leave it out with `layers`"
