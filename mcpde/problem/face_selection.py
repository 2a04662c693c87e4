"""Which [[boundary]] entry governs which part of the faces of boxes."""

import numpy as np

from mcpde.arrays import Floats, Ints
from mcpde.errors import InputError, format_point
from mcpde.geometry.boxes import BoxUnion, Faces
from mcpde.problem.formula import axis_names
from mcpde.problem.selection import RESOLUTION, UNCOVERED, Selector, describe, find_cuts

MOST_PROBES, FEWEST_PROBES, PROBE_BUDGET = 16384, 256, 400_000
MAX_CUTS, MAX_PIECES = 300, 5000  # beyond the faces themselves
TRIES = 8


def split_faces(region: BoxUnion, select: Selector, others: tuple[Ints, Floats] | None = None) -> tuple[Faces, Ints]:
    """The faces, cut wherever the governing entry changes, and a tag for each piece.

    `others` are the entries of the walls that are no faces, and a place on each.
    """
    splitter, found = _Splitter(region, select), []
    for number, (face, axis, inward) in enumerate(zip(*region.faces, strict=True)):
        found += [(piece, axis, inward, entry, number) for piece, entry in splitter.pieces(face, number)]
    corners, axes, inwards, condition, numbers = map(np.array, zip(*found, strict=True))
    entries, places = others or (condition[:0], corners[:0, 0])
    select.check(np.r_[condition, entries], np.r_[corners.mean(axis=1), places])
    return Faces(corners, axes, inwards), select.tagged(condition, numbers)


class _Splitter:
    """Probes a face. Where two probes differ, it cuts along an axis between them and probes the parts afresh."""

    def __init__(self, region: BoxUnion, select: Selector) -> None:
        self.select, self.generator = select, np.random.default_rng(0)
        self.added = self.face = 0
        self.cuts: list[list[float]] = [[] for _ in range(region.dimension)]
        count = PROBE_BUDGET // (len(region.faces.axis) * region.dimension)
        self.count = min(max(count, FEWEST_PROBES), MOST_PROBES) if any(select.conditions) else 1
        self.levels = [np.unique(values) for values in region.boxes.reshape(-1, region.dimension).T]
        self.marks = _marks(select, region.bounds)

    def pieces(self, face: Floats, number: int) -> list[tuple[Floats, int]]:
        self.face = number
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
                    self.added += len(parts) - 1
                    if self.added > MAX_PIECES:
                        self._refuse(f"into more than {MAX_PIECES:,} pieces", odd, entries)
                    break
            else:
                done.append((face, usual))
        return done

    def _entries(self, points: Floats) -> Ints:
        return self.select(points, np.full(len(points), self.face))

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
        ends = np.unique([low, *(self._known_cuts(axis, line) or self._new_cuts(face, axis, line, entries)), high])
        parts = np.repeat(face[None], len(ends) - 1, axis=0)
        parts[:, 0, axis], parts[:, 1, axis] = ends[:-1], ends[1:]
        return list(parts) if len(parts) > 1 else []

    def _known_cuts(self, axis: int, line: Floats) -> list[float]:
        """Those of other faces that cross the line too. Trying them is far quicker than a search."""
        cuts, margin = np.array(self.cuts[axis]), 3 * self.select.tolerance[axis]
        cuts = cuts[(line[0, axis] + margin < cuts) & (cuts < line[1, axis] - margin)]
        points = line[:1].repeat(2 * len(cuts), axis=0)
        points[:, axis] = np.r_[cuts - margin, cuts + margin]
        before, after = self._entries(points).reshape(2, -1)
        return list(cuts[before != after])

    def _new_cuts(self, face: Floats, axis: int, line: Floats, entries: Ints) -> list[float]:
        points = line[0] + find_cuts(line[None], self.select.on_edge(self.face))[1][:, None] * (line[1] - line[0])
        cuts = [self._level(axis, cut) for cut in points[:, axis]]
        self.cuts[axis] += cuts
        if sum(map(len, self.cuts)) > MAX_CUTS:
            self._refuse(f"at more than {MAX_CUTS:,} levels", points[0], entries)
        if cuts and not self._is_straight(face, axis, points[0]):
            self._refuse("along a slanted or curved line", points[0], entries)
        return cuts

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
        levels = low + find_cuts(lines, self.select.on_edge(self.face))[1] * (high - low)
        return bool((np.abs(levels - point[axis]) < 1e-5 * tolerance[axis] + 64 * np.spacing(abs(point[axis]))).any())

    def _refuse(self, fault: str, point: Floats, entries: Ints) -> None:
        index = min(entry for entry in set(entries.tolist()) - {UNCOVERED} if self.select.conditions[entry])
        raise InputError(
            f"{describe(self.select.entries, index)}.where: {self.select.conditions[index]} divides the faces "
            f"{fault}, as near {format_point(point)}, but a face can only be cut along the axes, and not too finely; "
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
