"""The strokes of a drawing, and their flattening into lines. A point is a complex number."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from mcpde.arrays import Complexes, Floats
from mcpde.errors import InputError
from mcpde.geometry.plane.reading import Reading, check_vertex_count

DEFAULT_TOLERANCE = 1e-4  # of the drawing's size
FINE_TURN = math.radians(5)  # the most that one chord spans by default, so that small holes stay round
COARSE_TURN = math.radians(30)  # the same under a tolerance that the user has set
PROBES = np.linspace(0, 1, 7)
SIZE_CLASSES = 64  # of the copies of a stroke, when their vertices are counted


class Affine(NamedTuple):
    """The images of the two unit vectors and of the origin."""

    x: complex = 1
    y: complex = 1j
    origin: complex = 0

    def __call__(self, points: Complexes) -> Complexes:
        return np.asarray(points.real * self.x + points.imag * self.y + self.origin)

    def after(self, inner: "Affine") -> "Affine":
        (x, y, origin), (u, v, at) = self, inner
        return Affine(u.real * x + u.imag * y, v.real * x + v.imag * y, at.real * x + at.imag * y + origin)


class Arc(NamedTuple):
    """`start` moved along an ellipse with conjugate radii u and v. Leaving the centre out keeps flat arcs precise."""

    start: complex
    u: complex  # from the centre to `start`
    v: complex
    sweep: float

    @classmethod
    def around(cls, centre: complex, u: complex, v: complex, angle: float = 0, sweep: float = math.tau) -> "Arc":
        cos, sin = math.cos(angle), math.sin(angle)
        return cls(centre + u * cos + v * sin, u * cos + v * sin, v * cos - u * sin, sweep)

    def at(self, angles: Floats) -> Complexes:
        return np.asarray(self.start - 2 * np.sin(angles / 2) ** 2 * self.u + np.sin(angles) * self.v)


class Curve(NamedTuple):
    """Smooth between its `breaks`, which are values of the parameter."""

    at: Callable[[Floats], Complexes]
    breaks: Floats


Piece = Complexes | Arc | Curve


class Stroke(NamedTuple):
    """Pieces in a row, each starting where the last one ends."""

    pieces: Sequence[Piece]
    closed: bool = False
    labels: tuple[str, ...] = ()
    transform: Affine = Affine()


class Line(NamedTuple):
    """A closed one ends with its first point."""

    points: Complexes
    labels: tuple[str, ...] = ()


def beziers(controls: Complexes) -> Curve:
    """A run of cubics, with four control points a row."""

    def at(parameters: Floats) -> Complexes:
        row = np.minimum(parameters.astype(int), len(controls) - 1)
        t, (a, b, c, d) = parameters - row, controls[row].T
        return np.asarray((1 - t) ** 2 * ((1 - t) * a + 3 * t * b) + t**2 * (3 * (1 - t) * c + t * d))

    return Curve(at, np.arange(len(controls) + 1.0))


def size_of(points: Complexes) -> float:
    """The longer side of the bounding box."""
    if not (np.abs(points) < 1e100).all():
        raise InputError("a coordinate is not a finite number below 1e100; correct it")
    return float(max(np.ptp(points.real), np.ptp(points.imag))) if len(points) else 0.0


def flatten(strokes: Sequence[Stroke], reading: Reading, size: float | None = None) -> list[Line]:
    """Vertices lie on the curves. The largest distance from a curve to its chord goes to `reading`.

    Copies of a stroke should share one list of pieces. They are then counted before any is made.
    `size` is that of the drawing, if the strokes are not all of it.
    """
    if not strokes:
        return []
    given = reading.options.curve_tolerance
    turn = COARSE_TURN if given else FINE_TURN
    copies: dict[int, list[Stroke]] = defaultdict(list)
    for stroke in strokes:
        copies[id(stroke.pieces)].append(stroke)
    check_vertex_count(sum(len(own) * _fewest_chords(own[0].pieces, turn) for own in copies.values()))
    extent = size_of(np.concatenate([_outline_of_copies(own) for own in copies.values()]))
    size = size or extent
    tolerance = given or DEFAULT_TOLERANCE * size or 1.0
    flattened: dict[tuple[int, complex, complex], Complexes] = {}

    def at_origin(stroke: Stroke) -> Complexes:
        x, y, _ = stroke.transform
        if (key := (id(stroke.pieces), x, y)) not in flattened:
            flattened[key] = _flatten_pieces(stroke.pieces, Affine(x, y), tolerance, turn, reading)
        return flattened[key]

    count = 0
    for own in copies.values():
        for stroke, alike in _typical(own) if len(own) > 1 else ():
            check_vertex_count(count := count + alike * (len(at_origin(stroke)) - 1))
    lines, count = [], 0
    for stroke in strokes:
        if len(copies[id(stroke.pieces)]) > 1:
            points = at_origin(stroke) + stroke.transform.origin
        else:
            points = _flatten_pieces(stroke.pieces, stroke.transform, tolerance, turn, reading)
        check_vertex_count(count := count + len(points) - 1)
        if stroke.closed:
            returns = abs(points[-1] - points[0]) <= 1e-9 * size
            points = np.append(points[:-1] if returns else points, points[0])
        lines.append(Line(points, stroke.labels))
    return lines


def _fewest_chords(pieces: Sequence[Piece], turn: float) -> float:
    runs = [piece.breaks if isinstance(piece, Curve) else piece for piece in pieces if not isinstance(piece, Arc)]
    sweeps = [abs(piece.sweep) for piece in pieces if isinstance(piece, Arc) and math.isfinite(piece.sweep)]
    return sum(map(len, runs)) - len(runs) + sum(sweeps) / turn


def _outline_of_copies(copies: Sequence[Stroke]) -> Complexes:
    """Points with about the bounding box of them all."""
    rough = np.concatenate([_rough(piece) for piece in copies[0].pieces])
    if len(copies) == 1:
        return copies[0].transform(rough)
    x, y, origin = np.array([stroke.transform for stroke in copies], dtype=complex).T[..., None]
    points = (rough.real * x + rough.imag * y + origin).ravel()
    return points[[points.real.argmin(), points.real.argmax(), points.imag.argmin(), points.imag.argmax()]]


def _typical(copies: Sequence[Stroke]) -> list[tuple[Stroke, int]]:
    """The copies in classes by size: the smallest of each class, which has the fewest chords, and their number."""
    sizes = [abs(stroke.transform.x) + abs(stroke.transform.y) for stroke in copies]
    classes = np.array_split(np.argsort(sizes, kind="stable"), min(len(copies), SIZE_CLASSES))
    return [(copies[members[0]], len(members)) for members in classes]


def _flatten_pieces(
    pieces: Sequence[Piece], transform: Affine, tolerance: float, turn: float, reading: Reading
) -> Complexes:
    runs, count = [], 0
    for piece in pieces:
        if isinstance(piece, Arc):
            points, error = _flatten_arc(piece, transform, tolerance, turn)
        elif isinstance(piece, Curve):
            points, error = _flatten_curve(piece, transform, tolerance, turn)
        else:
            points, error = transform(piece), 0.0
        reading.flattening_error = max(reading.flattening_error, error)
        check_vertex_count(count := count + len(points) - 1)
        runs.append(points)
    return np.concatenate([*(run[:-1] for run in runs), runs[-1][-1:]])


def _rough(piece: Piece) -> Complexes:
    if isinstance(piece, Arc):
        return piece.at(PROBES * piece.sweep)
    if isinstance(piece, Curve):
        return piece.at(np.concatenate([piece.breaks, (piece.breaks[1:] + piece.breaks[:-1]) / 2]))
    return piece


def _flatten_arc(arc: Arc, transform: Affine, tolerance: float, turn: float) -> tuple[Complexes, float]:
    u, v, _ = transform.after(Affine(arc.u, arc.v))
    radius = (abs(u + 1j * v) + abs(u - 1j * v)) / 2  # the longer semi-axis
    step = min(4 * math.asin(math.sqrt(tolerance / max(2 * radius, tolerance))), turn)
    check_vertex_count(chords := abs(arc.sweep) / max(step, 1e-300))
    multiple = 4 if abs(arc.sweep) > math.tau - 1e-9 else 1  # a circle keeps its bounds and its symmetry
    count = multiple * max(math.ceil(chords / multiple - 1e-6), 1)
    points = transform(arc.at(np.arange(count + 1, dtype=float) * (arc.sweep / count)))
    return points, 2 * radius * math.sin(arc.sweep / count / 4) ** 2


def _flatten_curve(curve: Curve, transform: Affine, tolerance: float, turn: float) -> tuple[Complexes, float]:
    breaks = curve.breaks
    for _ in range(40):
        width = np.diff(breaks)
        probes = transform(curve.at((breaks[:-1, None] + width[:, None] * PROBES).ravel())).reshape(len(width), -1)
        offset, chord = probes - probes[:, :1], probes[:, -1:] - probes[:, :1]
        length = np.maximum(np.abs(chord), 1e-150)
        along = np.clip((offset * (chord / length).conj()).real / length, 0, 1)
        error = 1.04 * np.abs(offset - along * chord).max(axis=1)  # a cubic's peak may lie between the probes
        # An arc that turns by a small angle rises by an eighth of that times its chord. A cusp never straightens.
        for_turn = np.minimum(8 * error / length[:, 0] / turn / 1.2, np.sqrt(300 * error / tolerance))
        wanted = np.maximum(np.ceil(np.maximum(np.sqrt(error / tolerance), for_turn)), 1)
        check_vertex_count(wanted.sum())
        if (counts := wanted.astype(int)).max() == 1:
            break
        span = np.repeat(np.arange(len(counts)), counts)
        share = (np.arange(len(span)) - (np.cumsum(counts) - counts)[span]) / counts[span]
        breaks = np.append(breaks[span] + share * width[span], breaks[-1])
    worst = float(error.max())
    return np.append(probes[:, 0], probes[-1, -1]), worst if worst > 1e-14 * np.abs(probes).max() else 0.0
