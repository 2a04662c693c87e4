"""Which [[boundary]] entry governs which part of the faces of boxes."""

import numpy as np

from mcpde.arrays import Floats, Ints
from mcpde.errors import InputError, format_point
from mcpde.geometry.boxes import BoxUnion, Faces
from mcpde.problem.formula import axis_names
from mcpde.problem.selection import RESOLUTION, UNCOVERED, Selector, describe, find_cuts

MOST_PROBES, FEWEST_PROBES, PROBE_BUDGET = 16384, 64, 8_000_000
MAX_CUTS = 1000
TRIES = 8


def split_faces(region: BoxUnion, select: Selector) -> tuple[Faces, Ints]:
    """The faces, cut wherever the governing entry changes, and that entry for each piece."""
    splitter, found = _Splitter(region, select), []
    for face, axis, inward in zip(*region.faces, strict=True):
        found += [(piece, axis, inward, entry) for piece, entry in splitter.pieces(face)]
    corners, axes, inwards, condition = map(np.array, zip(*found, strict=True))
    select.check(condition, corners.mean(axis=1))
    return Faces(corners, axes, inwards), condition


class _Splitter:
    """Probes a face. Where two probes differ, it cuts along an axis between them and probes the parts afresh."""

    def __init__(self, region: BoxUnion, select: Selector) -> None:
        self.select, self.generator, self.cuts_made = select, np.random.default_rng(0), 0
        count = PROBE_BUDGET // (len(region.faces.axis) * region.dimension)
        self.count = min(max(count, FEWEST_PROBES), MOST_PROBES) if any(select.conditions) else 1
        self.levels = [np.unique(values) for values in region.boxes.reshape(-1, region.dimension).T]
        self.marks = _marks(select, region.bounds)

    def pieces(self, face: Floats) -> list[tuple[Floats, int]]:
        done, waiting = [], [face]
        while waiting:
            face = waiting.pop()
            points = self._probes(face)
            entries = self._entries(points)
            usual = int(np.bincount(entries - UNCOVERED).argmax()) + UNCOVERED
            # A probe can fall on a line such as x == y, which has no area and gives no cut.
            for odd in points[entries != usual][:TRIES]:
                if parts := self._cut(face, points[np.argmax(entries == usual)], odd):
                    waiting += parts
                    break
            else:
                done.append((face, usual))
        return done

    def _entries(self, points: Floats) -> Ints:
        return self.select(points, np.zeros(len(points), int))

    def _inner(self, face: Floats) -> Floats:
        """A neighbour's condition holds within the tolerance of the rim."""
        return np.asarray(face + np.minimum(3 * self.select.tolerance, (face[1] - face[0]) / 4) * [[1], [-1]])

    def _probes(self, face: Floats) -> Floats:
        low, high = self._inner(face)
        share = self.generator.random((self.count if (low < high).any() else 1, len(low)))
        points = low + (high - low) * share
        for axis, marks in self.marks.items():
            # Half of them visit every stretch between two marks equally often, however short it is.
            knots = np.r_[low[axis], marks[(low[axis] < marks) & (marks < high[axis])], high[axis]]
            points[1::2, axis] = np.interp(share[1::2, axis], np.linspace(0, 1, len(knots)), knots)
        return np.asarray(points)

    def _cut(self, face: Floats, usual: Floats, odd: Floats) -> list[Floats]:
        path = np.where(np.tri(len(odd) + 1, len(odd), -1, bool), odd, usual)  # one coordinate changes at a time
        entries = self._entries(path)
        axis = int(np.argmax(entries[1:] != entries[:-1]))
        line = np.array([path[axis], path[axis]])
        line[:, axis] = low, high = face[:, axis]
        cuts = low + find_cuts(line[None], self.select)[1] * (high - low)
        ends = np.unique([low, *(self._level(axis, cut) for cut in cuts), high])
        self.cuts_made += len(ends) - 2
        if len(ends) > 2:
            line[:, axis] = cuts[0]
            if self.cuts_made > MAX_CUTS:
                self._refuse(f"more than {MAX_CUTS:,} times", line[0], entries)
            if not self._is_straight(face, axis, line[0]):
                self._refuse("along a slanted or curved line", line[0], entries)
        parts = np.repeat(face[None], len(ends) - 1, axis=0)
        parts[:, 0, axis], parts[:, 1, axis] = ends[:-1], ends[1:]
        return list(parts) if len(parts) > 1 else []

    def _level(self, axis: int, cut: float) -> float:
        """Cuts that are meant to be the same must be so to the bit, on every face."""
        levels = self.levels[axis]
        nearest = float(levels[np.argmin(np.abs(levels - cut))])
        if abs(nearest - cut) < 0.1 * self.select.tolerance[axis]:
            return nearest
        self.levels[axis] = np.r_[levels, cut]
        return cut

    def _is_straight(self, face: Floats, axis: int, point: Floats) -> bool:
        """Whether lines that pass close by a point of a cut meet it at the same level."""
        tolerance = self.select.tolerance
        lines = np.clip(point + tolerance * self.generator.uniform(-30, 30, (8, 1, len(point))), *self._inner(face))
        lines = lines.repeat(2, axis=1)
        lines[:, :, axis] = low, high = np.clip(point[axis] + tolerance[axis] * np.array([-200, 200]), *face[:, axis])
        levels = low + find_cuts(lines, self.select)[1] * (high - low)
        return bool((np.abs(levels - point[axis]) < 1e-5 * tolerance[axis] + 64 * np.spacing(abs(point[axis]))).any())

    def _refuse(self, fault: str, point: Floats, entries: Ints) -> None:
        index = int(entries[entries != UNCOVERED].min())
        raise InputError(
            f"{describe(self.select.entries, index)}.where: {self.select.conditions[index]} divides the faces "
            f"{fault}, as near {format_point(point)}, but a face can only be cut along the axes; "
            'select boxes, or move the condition into the value, as in dirichlet = "1 if x + y < 1 else 0"'
        )


def _marks(select: Selector, bounds: Floats) -> dict[int, Floats]:
    """For each axis, about where a comparison in that coordinate alone changes. They lead probes to small patches."""
    marks: dict[int, Floats] = {}
    names = axis_names(bounds.shape[1])
    for where in select.conditions:
        for name, comparison in where.expression.comparisons() if where and where.expression else ():
            low, high = bounds[:, names[name]]
            values = np.linspace(low, high, 4 * RESOLUTION)
            changes = np.flatnonzero(np.diff(comparison(values) > 0))
            found = (values[changes] + values[changes + 1]) / 2
            marks[names[name]] = np.union1d(marks.get(names[name], found), found)
    return marks
