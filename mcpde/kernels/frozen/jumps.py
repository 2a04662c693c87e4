"""Tells a diffusivity that jumps, or nearly does, from one that steps can follow."""

import numpy as np

from mcpde.arrays import Floats, Ints
from mcpde.compiled import hot
from mcpde.errors import InputError, format_point
from mcpde.kernels.frozen.coefficients import Coefficients

NARROWEST = 1e-4  # in working units: a transition within this width counts as a jump
SPAN = 8  # widths to either side, over which a smooth change grows about as many times
UNSHRUNK = 0.4  # a change that keeps this share on a much shorter segment is abrupt
NEGLIGIBLE = 1e-4  # a relative change
POINTLIKE = 1e-10
MOST_SUSPECTS = 64


def relative_change(first: Floats, second: Floats) -> Floats:
    size = np.maximum(np.abs(first).max(axis=0), np.abs(second).max(axis=0))
    return np.abs(first - second).max(axis=0) / np.maximum(size, 1e-300)


class _Segments:
    """Each halving keeps the half over which the covariance changes more."""

    def __init__(self, coefficients: Coefficients, start: Floats, end: Floats, clock: Floats) -> None:
        self.coefficients, self.clock = coefficients, clock
        self.ends = np.array([start, end])
        self.values = np.array([coefficients.covariance(place, clock) for place in self.ends])

    @property
    def change(self) -> Floats:
        return relative_change(*self.values)

    @property
    def length(self) -> Floats:
        return np.linalg.norm(self.ends[1] - self.ends[0], axis=1)

    def change_around(self) -> Floats:
        """The larger of the changes from the middle to SPAN lengths either way, within the domain."""
        middle, along = self.ends.mean(axis=0), SPAN * (self.ends[1] - self.ends[0])
        changes = [self.change]
        for end, place in zip(self.ends, (middle - along, middle + along), strict=True):
            place = np.where(self.coefficients.process.space.contains(place)[:, None], place, end)
            changes.append(relative_change(self.values.mean(axis=0), self.coefficients.covariance(place, self.clock)))
        return np.maximum.reduce(changes)

    def shrink_to(self, length: float) -> None:
        while len(rows := np.flatnonzero(self.length > length)):
            middle = self.ends[:, rows].mean(axis=0)
            # Two points with a wall between them say nothing of smoothness.
            parted = ~self.coefficients.process.space.contains(middle)
            middle[parted] = self.ends[0, rows[parted]]
            value = self.coefficients.covariance(middle, self.clock[rows])
            first, second = (relative_change(end[:, rows], value) for end in self.values)
            dropped = ((first >= second) | parted).astype(int)
            self.ends[dropped, rows], self.values[dropped, :, rows] = middle, value.T


def steepest_points(coefficients: Coefficients, start: Floats, end: Floats, clock: Floats) -> tuple[Floats, Floats]:
    """The place on each segment where the covariance changes fastest, and that relative rate. Refuses a jump."""
    segments = _Segments(coefficients, start, end, clock)
    segments.shrink_to(NARROWEST)
    narrow, length, place = segments.change, segments.length, segments.ends[0].copy()
    abrupt = (narrow > NEGLIGIBLE) & (narrow > UNSHRUNK * segments.change_around())
    if abrupt.any():
        segments.shrink_to(POINTLIKE)
        jumps = segments.change > UNSHRUNK * narrow
        # A diffusivity may fade to 0 at a wall, and then changes steeply for its size.
        abrupt &= jumps | (coefficients.process.space.nearest(place).distance > 2 * SPAN * NARROWEST)
        for row in np.flatnonzero(abrupt)[:1]:
            cause = "jumps" if jumps[row] else "changes so steeply that it all but jumps"
            where = format_point(float(f"{x:.6g}") for x in coefficients.frame.to_user(segments.ends[0, row]))
            raise InputError(
                f"{coefficients.diffusion.key}: the diffusivity {cause} at {where}, as at an interface between "
                "materials (a discontinuous diffusivity); give one number here, and for each other part a "
                "[[material]] with its box or polygon and its diffusivity; or smooth it over 1% of the domain or more"
            )
    return place, narrow / np.maximum(length, 1e-300)


class Watch:
    """Looks for jumps that the survey missed, such as a small inclusion, between the places that walkers visit."""

    def __init__(self, coefficients: Coefficients, slope: float, rate: float, count: int) -> None:
        self.coefficients, self.slope, self.rate, self.count = coefficients, slope, rate, count
        self.last = np.empty((0, 0))

    def see(self, rows: Ints, place: Floats, clock: Floats, covariance: Floats) -> None:
        size = place.shape[1]
        if not self.last.size:
            self.last = np.full((self.count, size + 1 + len(covariance)), np.nan)  # which nothing exceeds
        found, before = np.empty(MOST_SUSPECTS, np.int64), np.empty((MOST_SUSPECTS, size))
        if count := _suspects(self.last, rows, place, clock, covariance, self.slope, self.rate, found, before):
            steepest_points(self.coefficients, before[:count], place[found[:count]], clock[found[:count]])


@hot
def _suspects(
    last: Floats,
    rows: Ints,
    place: Floats,
    clock: Floats,
    covariance: Floats,
    slope: float,
    rate: float,
    found: Ints,
    before: Floats,
) -> int:
    """Finds changes beyond twice the known `slope` and `rate`, and brings `last` up to date."""
    count, size = 0, place.shape[1]
    for i in range(len(rows)):
        row, moved, change, largest = rows[i], 0.0, 0.0, 0.0
        for axis in range(size):
            moved += abs(place[i, axis] - last[row, axis])
        for entry in range(len(covariance)):
            old, new = last[row, size + 1 + entry], covariance[entry, i]
            change, largest = max(change, abs(new - old)), max(largest, abs(new), abs(old))
            last[row, size + 1 + entry] = new
        allowed = 2 * (slope * moved + rate * (clock[i] - last[row, size])) + NEGLIGIBLE
        if change > allowed * largest and count < len(found):
            found[count] = i
            for axis in range(size):
                before[count, axis] = last[row, axis]
            count += 1
        for axis in range(size):
            last[row, axis] = place[i, axis]
        last[row, size] = clock[i]
    return count
