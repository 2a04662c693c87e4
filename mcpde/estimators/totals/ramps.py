"""The flux from conductors in a scene, with no derivative to estimate.

Take any v that is 1 on them and 0 on all others. The flux is the integral of ε ∇u·∇v. If v falls along straight
lines, that is a mean over the lines of differences of u, whatever interfaces they cross.
"""

import math
from abc import abstractmethod

import numpy as np

from mcpde.arrays import Bools, Floats, Ints
from mcpde.estimators.totals.hulls import Hull
from mcpde.estimators.totals.lines import Lines, Surroundings, directions, points_on, spread_on_square
from mcpde.estimators.totals.solution import HeldSolutions, OwnSolution, Solution
from mcpde.estimators.totals.term import Term, flux_per_slope
from mcpde.geometry.scenes.items import ENDLESS, LEAKY, Items
from mcpde.geometry.scenes.media import PERMITTIVITY
from mcpde.geometry.scenes.tree import BoxTree, around
from mcpde.kernels.open_space import OpenSpace
from mcpde.problem.process import Process
from mcpde.problem.scenes.far_field import farthest
from mcpde.problem.scenes.space import SceneSpace
from mcpde.runtime.chunks import check_cancelled

WIDEST_SHELL = 4.0  # times its inner radius, if it must end before other conductors


class Ramp(Term):
    """`size` is the measure of its lines, in working units. With a negative `sign`, it gives what the others take."""

    def __init__(self, process: Process, hull: Hull, size: float, sign: float) -> None:
        space = process.space
        assert isinstance(space, SceneSpace)
        self.space, self.size, self.factor = space, size, sign * size * flux_per_slope(process)
        self.weight = abs(self.factor) * float(space.media.rows[:, PERMITTIVITY].max(initial=1.0))
        grown, boxes = hull.grown(space), np.arange(len(hull.reach) + 1)
        box, other = BoxTree.of(grown).meeting(grown)
        interfaces = space.items.only(space.items.role >= LEAKY)
        owner, met = BoxTree.of(interfaces.bounds).meeting(grown) if len(interfaces.rows) else (box[:0], box[:0])
        lists = box[box != other].searchsorted(boxes), other[box != other], owner.searchsorted(boxes)
        self.surroundings = Surroundings(*hull, *lists, interfaces.rows[met], np.ascontiguousarray(space.media.rows))

    @abstractmethod
    def lines(self, along: Floats, across: Floats) -> Lines:
        """One for each point of the unit square."""

    def samples(self, solution: Solution, count: int, generator: np.random.Generator) -> Floats:
        lines = self.lines(*spread_on_square(count, solution.balanced, generator))
        space, (place, weight, line) = self.space, points_on(self.surroundings, lines)
        sums = _weighted_sums(solution, place[:, : space.dimension], weight * self.factor, line, count, generator)
        if self.surroundings.reach[0] >= ENDLESS:
            far = solution.on_wall(space.bounds[:1], np.zeros(1), np.array([space.far_piece]))
            sums -= far * np.bincount(line, weight * self.factor, count)
        return sums


def _weighted_sums(
    solution: Solution, place: Floats, weight: Floats, line: Ints, count: int, generator: np.random.Generator
) -> Floats:
    """Shape (columns, lines). Where it will do, a walk only tells where it ends."""
    kernel = solution.walks.kernel
    is_plain = type(solution) in (OwnSolution, HeldSolutions)
    if not (is_plain and isinstance(kernel, OpenSpace) and kernel.walks.only_ends_count):
        values = solution.at(place, np.zeros(len(place)), generator)
        return np.array([np.bincount(line, own * weight, count) for own in values])
    sums = np.zeros((solution.columns, count))
    for walker, piece in kernel.walks.ends(place, weight if solution.balanced else None, generator):
        check_cancelled()
        own, own_weight = line.take(walker), weight.take(walker)
        if isinstance(solution, HeldSolutions):
            np.add.at(sums.reshape(-1), solution.column.take(piece) * count + own, own_weight)
        else:
            [values] = solution.on_wall(place[walker], np.zeros(len(piece)), piece)
            np.add.at(sums[0], own, own_weight * values)
    return sums


class BoxRamp(Ramp):
    name = "lines from boxes"
    purpose = (
        "walks start from the ends of lines that leave boxes round the conductor, and where those cross interfaces"
    )

    def __init__(self, process: Process, hull: Hull, sign: float) -> None:
        space = process.space
        assert isinstance(space, SceneSpace)
        # Boxes with faces in one plane must differ in their reach, or neither would give way to the other.
        hull = Hull(hull.boxes, hull.reach * (1 - 1e-4 * np.random.default_rng(0).random(len(hull.reach))))
        weights, grown = hull.weights(space), hull.grown(space)
        super().__init__(process, hull, float(weights.sum()), sign)
        self.box, side, axis = np.nonzero(weights)
        face, level = np.arange(len(axis)), hull.boxes[self.box, side, axis]
        self.chances, self.way = weights[weights > 0] / weights.sum(), np.eye(3)[axis] * (2 * side - 1)[:, None]
        self.last, corners = np.abs(grown[self.box, side, axis] - level), grown[self.box]
        corners[face, :, axis], corners[:, :, space.dimension :] = level[:, None], 0.0
        self.low, widths = corners[:, 0].copy(), np.ptp(corners, axis=1)
        self.long = widths * np.eye(3)[widths.argmax(axis=1)]
        self.short, self.starts = widths - self.long, self.chances.cumsum() - self.chances

    def lines(self, along: Floats, across: Floats) -> Lines:
        """The faces lie end to end along the square's first axis."""
        face = self.starts.searchsorted(along, "right") - 1
        along, box = np.minimum((along - self.starts[face]) / self.chances[face], 1.0), self.box[face]
        origin = self.low.take(face, axis=0) + self.long.take(face, axis=0) * along[:, None]
        origin += self.short.take(face, axis=0) * across[:, None]
        corners = self.surroundings.boxes.take(box, axis=0)
        beside = np.maximum(corners[:, 0] - origin, origin - corners[:, 1])
        first = np.maximum(np.maximum(beside[:, 0], beside[:, 1]), np.maximum(beside[:, 2], 0.0))
        return Lines(box, origin, self.way.take(face, axis=0), first, self.last[face])


class ShellRamp(Ramp):
    """Between two spheres. With nothing else in open space the outer one is infinite, and a walk from the inner one
    only has to hit or miss."""

    name = "lines from a sphere"
    purpose = "walks start on a sphere round the conductor, and where lines from it end or cross interfaces"

    def __init__(self, process: Process, centre: Floats, inner: float, outer: float, sign: float) -> None:
        size = (
            2 * math.pi / math.log(outer / inner) if process.dimension == 2 else 4 * math.pi / (1 / inner - 1 / outer)
        )
        super().__init__(process, Hull(np.array([[centre, centre]]), np.array([outer])), size, sign)
        self.centre, self.inner, self.outer = centre, inner, outer

    @classmethod
    def round(cls, process: Process, own: Items, is_obstacle: Bools, sign: float) -> "ShellRamp | None":
        """None if the smallest sphere about the middle of the items meets an obstacle."""
        space = process.space
        assert isinstance(space, SceneSpace)
        bounds = own.bounds
        # What goes on behind a mirror is centred on it.
        ends = np.array([bounds[:, 0].min(axis=0), bounds[:, 1].max(axis=0)])
        is_behind, ends = np.abs(ends) >= ENDLESS, ends.clip(*space.box)
        centre = np.where(is_behind[0] == is_behind[1], ends.mean(axis=0), np.where(is_behind[0], *ends))
        inner, outer = farthest(own, centre, space.box, space.dimension), ENDLESS
        if is_obstacle.any():
            item = space.tree.meeting(around(centre[None], WIDEST_SHELL * inner))[1]
            item = item[is_obstacle[item]]
            outer = float(
                space.items.offsets(item, np.tile(centre, (len(item), 1)))[0].min(initial=WIDEST_SHELL * inner)
            )
        return cls(process, centre, inner, outer, sign) if outer > inner else None

    def lines(self, along: Floats, across: Floats) -> Lines:
        count, way = len(along), directions(along, across, self.space.dimension)
        first, last = np.full(count, self.inner), np.full(count, self.outer)
        for axis in np.flatnonzero((np.abs(self.space.box) < ENDLESS).any(axis=0)):
            with np.errstate(divide="ignore", invalid="ignore"):
                ends = (self.space.box[:, axis, None] - self.centre[axis]) / way[:, axis]
            first, last = np.fmax(first, ends.min(axis=0)), np.fmin(last, ends.max(axis=0))
        return Lines(np.zeros(count, np.int64), np.tile(self.centre, (count, 1)), way, first, last)
