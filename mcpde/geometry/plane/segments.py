"""Loose straight segments, and the mending of the joints between them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import shapely

from mcpde.arrays import Complexes, Floats, Ints
from mcpde.geometry.plane.curves import Line, size_of
from mcpde.geometry.plane.reading import Reading, check_vertex_count, place


class Segments(NamedTuple):
    ends: Complexes  # shape (segments, 2)
    line: Ints  # the line that each comes from

    @classmethod
    def of(cls, lines: Sequence[Line]) -> "Segments":
        counts = [len(line.points) for line in lines]
        check_vertex_count(sum(counts) - len(counts))
        points, line = np.concatenate([line.points for line in lines]), np.repeat(np.arange(len(lines)), counts)
        same = line[1:] == line[:-1]
        return cls(np.stack([points[:-1][same], points[1:][same]], axis=1), line[1:][same])

    def with_length(self) -> "Segments":
        keep = self.ends[:, 0] != self.ends[:, 1]
        return Segments(self.ends[keep], self.line[keep])


def as_xy(points: Complexes) -> Floats:
    return np.stack([points.real, points.imag], axis=-1)


def as_complex(xy: Floats) -> Complexes:
    return np.ascontiguousarray(xy, dtype=float).view(complex)[..., 0]


def points_of(geometry: Any) -> Complexes:
    return as_complex(shapely.get_coordinates(geometry))


def rounding_of(points: Complexes) -> float:
    """Coordinates this close differ only by floating-point arithmetic."""
    return float(1e-11 * size_of(points) + 8 * np.spacing(np.abs(points).max(initial=0)))


def welded(points: Complexes) -> Complexes:
    """Coordinates that differ by rounding are made equal."""
    rounding, xy = rounding_of(points), as_xy(points)
    for values in xy.T:
        order = np.argsort(values)
        rising = values[order]
        apart = np.diff(rising, prepend=-np.inf) > rounding
        values[order] = np.maximum.accumulate(np.where(apart, rising, -np.inf))
    return as_complex(xy)


def welded_lines(lines: Sequence[Line]) -> list[Line]:
    """Shapes that abut must do so exactly, however their coordinates were summed."""
    points = welded(np.concatenate([line.points for line in lines]))
    runs = np.split(points, np.cumsum([len(line.points) for line in lines])[:-1])
    return [Line(run, line.labels) for run, line in zip(runs, lines, strict=True)]


def graph(ends: Complexes) -> tuple[Complexes, Ints]:
    """The distinct vertices, and the distinct segments as pairs of them."""
    vertices, pairs = np.unique(ends.ravel(), return_inverse=True)
    low, high = np.sort(pairs.reshape(-1, 2), axis=1).T
    return vertices, np.stack(np.divmod(np.unique(low * len(vertices) + high), max(len(vertices), 1)), axis=1)


def loose_ends(ends: Complexes) -> Complexes:
    vertices, pairs = graph(ends)
    return vertices[np.bincount(pairs.ravel(), minlength=len(vertices)) == 1]


def mended(segments: Segments, reading: Reading) -> Segments:
    """Loose ends within the gap are joined to each other, or else to the line that they nearly touch."""
    points = segments.ends.ravel()
    rounding = 100 * rounding_of(points)
    gap = max(reading.gap(size_of(points)), rounding)
    segments = Segments(welded(points).reshape(-1, 2), segments.line).with_length()
    moves = []
    for step in (_join_ends, _join_ends, _join_to_lines):
        if len(loose := loose_ends(segments.ends)):
            segments, source, target = step(segments, loose, gap)
            segments = Segments(_replaced(segments.ends, source, target), segments.line).with_length()
            moves += [(abs(a - b), a) for a, b in zip(source.tolist(), target.tolist(), strict=True)]
    if moves := [move for move in moves if move[0] > rounding]:
        width, where = max(moves, key=lambda move: move[0])
        reading.notes.append(f"closed {len(moves)} gap(s), the widest of {width:.3g} at {place(where)}")
    return segments


def _replaced(points: Complexes, source: Complexes, target: Complexes) -> Complexes:
    """`source` is sorted."""
    if not len(source):
        return points
    at = np.minimum(np.searchsorted(source, points), len(source) - 1)
    return np.where(source[at] == points, target[at], points)


def nearest_other(points: Complexes) -> Ints:
    """For each of two or more distinct points."""
    spots = shapely.points(as_xy(points))
    found, other = shapely.STRtree(spots).query_nearest(spots, exclusive=True, all_matches=False)
    nearest = np.arange(len(points))
    nearest[found] = other
    return nearest


def _join_ends(segments: Segments, loose: Complexes, gap: float) -> tuple[Segments, Complexes, Complexes]:
    own = np.arange(len(loose))
    other = nearest_other(loose) if len(loose) > 1 else own
    moves = (other[other] == own) & (other < own) & (np.abs(loose - loose[other]) <= gap)
    return segments, loose[moves], loose[other[moves]]


def _join_to_lines(segments: Segments, loose: Complexes, gap: float) -> tuple[Segments, Complexes, Complexes]:
    ends, line = segments
    tree = shapely.STRtree(shapely.linestrings(as_xy(ends)))
    end, near = tree.query(shapely.points(as_xy(loose)), predicate="dwithin", distance=gap)
    # The chords just behind an end are near it too, but a stroke must not be joined to its own last steps.
    own = (ends[near] == loose[end, None]).any(axis=1)
    home = np.zeros(len(loose), int)
    home[end[own]] = near[own]
    travelled = np.cumsum(lengths := np.abs(ends[:, 1] - ends[:, 0]))
    first, last = np.minimum(near, home[end]), np.maximum(near, home[end])
    between = travelled[last] - lengths[last] - travelled[first]
    other = ~own & ((line[near] != line[home[end]]) | (between > 2 * gap))
    other &= ~(ends[near, :, None] == ends[home[end], None, :]).any(axis=(1, 2)) | (lengths[home[end]] > 2 * gap)
    end, near = end[other], near[other]
    share = np.clip(((loose[end] - ends[near, 0]) / (ends[near, 1] - ends[near, 0])).real, 0, 1)
    foot = ends[near, 0] + share * (ends[near, 1] - ends[near, 0])
    order = np.lexsort((np.abs(foot - loose[end]), end))
    best = order[np.unique(end[order], return_index=True)[1]]
    source, corner = loose[end[best]], ends[near[best], share[best].round().astype(int)]
    cuts = np.abs(corner - source) > gap
    target = np.where(cuts, foot[best], corner)
    moves = ~np.isin(target, source) | cuts
    own = np.searchsorted(end[best], end)
    cut = cuts[own] & (np.abs(foot - target[own]) <= rounding_of(ends.ravel()))  # a line drawn twice is cut twice
    return _cut(segments, near[cut], share[cut], target[own][cut]), source[moves], target[moves]


def _cut(segments: Segments, which: Ints, share: Floats, points: Complexes) -> Segments:
    ends, line = segments
    which, share = np.r_[np.arange(len(ends)), which], np.r_[np.zeros(len(ends)), share]
    order = np.lexsort((share, which))
    which, starts = which[order], np.r_[ends[:, 0], points][order]
    stops = np.where(np.r_[which[1:] == which[:-1], False], np.roll(starts, -1), ends[which, 1])
    return Segments(np.stack([starts, stops], axis=1), line[which])
