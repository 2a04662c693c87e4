"""From the [[source]] tables to point sources, and to deposits on shapes."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import shapely

from mcpde.arrays import Bools, Floats
from mcpde.errors import InputError, format_point
from mcpde.geometry.boxes import BoxUnion
from mcpde.geometry.plane.region import Region
from mcpde.problem.deposits import BallSupport, BoxSupport, Deposit, PlaneSupport, SolidSupport, Support, WithDeposits
from mcpde.problem.domain import OUTSIDE
from mcpde.problem.files import naming
from mcpde.problem.formula import Coefficient, Formula, Units
from mcpde.problem.payoff import Payoff, PointSource
from mcpde.problem.selection import TOLERANCE
from mcpde.problem.shapes import Shapes, boxes_of
from mcpde.problem.space import NUDGE, TOUCHING, Space
from mcpde.problem.tables import Source

if TYPE_CHECKING:
    from mcpde.geometry.regions import AnyRegion

AT_THE_SOURCE = 1e-9  # in working coordinates


class Sources(NamedTuple):
    spread: Coefficient  # the equation's source, with the deposits
    points: tuple[PointSource, ...]


def read_sources(shapes: Shapes, region: AnyRegion, space: Space, base: Coefficient, timed: bool) -> Sources:
    units, deposits, points = base.units, [], []
    for number, entry in enumerate(shapes.problem.source, 1):
        key = f"source[{number}]"
        strength = Formula(f"{key}.strength", entry.strength, region.dimension, timed)
        if strength.axes:
            raise InputError(
                f"{key}.strength: it is a total rate, so it may depend on t alone; put a density in equation.source"
            )
        if entry.point is None:
            deposits.append(Deposit(_support(key, entry, shapes, region, space, units), strength))
            continue
        with naming(f"{key}.point"):
            place = _place(np.array(entry.point), space, units)
        points.append(PointSource(place, Coefficient(strength, units, base.factor / units.frame.volume_unit)))
    if deposits:
        box = np.column_stack([region.bounds, [0.0, units.start_time]])
        base = Coefficient(WithDeposits(base.formula, deposits, box), units, base.factor)
    return Sources(base, tuple(points))


def _place(point: Floats, space: Space, units: Units) -> Floats:
    """One on a wall is moved just inside, so that all of its strength enters the domain."""
    if len(point) != space.dimension:
        raise InputError(f"give {space.dimension} number(s), one for each axis")
    place = units.frame.to_working(point[None]).clip(-1e6, 1e6)
    nearest, is_inside = space.nearest(place), space.contains(place)[0]
    if is_inside and nearest.distance[0] > TOUCHING:
        return np.asarray(place[0])
    if nearest.distance[0] > TOLERANCE + space.slack:
        raise InputError(f"{format_point(point)}: {OUTSIDE}")
    if (inward := space.inward(nearest.foot[0])) is None:
        raise InputError(f"{format_point(point)} lies on a slit or a pinch; move it a little to one side")
    return np.asarray(nearest.foot[0] + NUDGE * inward)


def _support(key: str, entry: Source, shapes: Shapes, region: AnyRegion, space: Space, units: Units) -> Support:
    """Where a shape sticks out of the domain, the whole strength goes to the part inside."""
    if entry.ball is not None:
        centre, radius, frame = np.array(entry.ball.center), entry.ball.radius, units.frame
        _check_dimension(key, len(centre), region)
        place = frame.to_working(centre[None]).clip(-1e6, 1e6)
        room = space.nearest(place).distance[0] * (1 + 1e-12) * (is_inside := space.contains(place)[0])
        if room >= radius * np.linalg.norm(frame.matrix, 2):
            return BallSupport(centre, radius)
        if isinstance(region, BoxUnion) and region.dimension > 2:
            return _ball_among_faces(key, BallSupport(centre, radius), region, bool(is_inside))
    if entry.box is not None or entry.boxes is not None:
        with naming(f"{key}.{entry.shape_key}"):
            if (np.diff(boxes_of(entry, may_be_flat=True), axis=1) == 0).any():
                raise InputError("a source's shape needs a thickness; give it a small one, or use point")
    shape = shapes.region(key, entry)
    _check_dimension(key, shape.dimension, region)
    if isinstance(shape, Region) and isinstance(region, Region):
        if area := shapely.intersection(shape.shape, region.shape).area:
            return PlaneSupport(shape, area)
    elif isinstance(shape, BoxUnion) and isinstance(region, BoxUnion):
        shared = np.concatenate([region.boxes.clip(*box) for box in shape.boxes])
        if len(shared := shared[(shared[:, 0] < shared[:, 1]).all(axis=1)]):
            return BoxSupport(shape, BoxUnion(shared).volume)
    elif not isinstance(shape, Region) and not isinstance(region, Region):
        from mcpde.geometry.solids.booleans import shared_volume
        from mcpde.geometry.solids.primitives import as_solid

        if volume := shared_volume(as_solid(shape), as_solid(region)):
            return BoxSupport(shape, volume) if isinstance(shape, BoxUnion) else SolidSupport(shape, volume)
    raise InputError(f"{key}: {OUTSIDE}")


def _ball_among_faces(key: str, ball: BallSupport, region: BoxUnion, is_inside: bool) -> BallSupport:
    """Faces through its centre leave a known share of it: that of the orthants inside."""
    faces = region.faces
    met = ball.overlaps(*faces.corners.transpose(1, 0, 2))[1] & (
        np.abs(faces.level - ball.centre[faces.axis]) < ball.radius
    )
    if not (met.any() or is_inside):
        raise InputError(f"{key}: {OUTSIDE}")
    axes = np.unique(faces.axis[met])
    if (faces.level[met] != ball.centre[faces.axis[met]]).any() or len(axes) > 12:
        raise InputError(f"{key}.ball: a wall cuts it off centre; move it inside or onto the wall, or use a box")
    signs = np.zeros((2 ** len(axes), region.dimension))
    signs[:, axes] = 2 * (np.arange(len(signs))[:, None] >> np.arange(len(axes)) & 1) - 1
    if not (share := region.contains(ball.centre + signs * ball.radius / (2 * len(axes) + 1)).mean()):
        raise InputError(f"{key}: {OUTSIDE}")
    ball.volume *= float(share)
    return ball


def _check_dimension(key: str, dimension: int, region: AnyRegion) -> None:
    if dimension != region.dimension:
        raise InputError(f"{key}: it has {dimension} dimension(s), but the domain has {region.dimension}")


def check_point_sources(payoff: Payoff) -> None:
    space = payoff.process.space
    for source in payoff.point_sources:
        nearest = space.nearest(source.place[None])
        if nearest.distance[0] < 2 * NUDGE and payoff.process.absorbs[space.touching(nearest.foot[0])].any():
            raise InputError(f"{source.key}: it lies on a Dirichlet wall, which takes all it gives; move it inside")


def at_point_sources(places: Floats, payoff: Payoff) -> Bools:
    found = np.zeros(len(places), bool)
    for source in payoff.point_sources:
        found |= np.abs(places - source.place).max(axis=1) < AT_THE_SOURCE
    return found


def check_apart_from_sources(points: Floats, places: Floats, payoff: Payoff, sloped: bool) -> None:
    """On a line, u is finite at a point source, and only its slope jumps."""
    if places.shape[1] == 1 and not sloped:
        return
    for row in np.flatnonzero(at_point_sources(places, payoff))[:1]:
        raise InputError(
            f"query.points[{row + 1}]: {format_point(points[row])} is a point source, where "
            f"{'the gradient jumps' if places.shape[1] == 1 else 'u is infinite'}; move the point away, as to the "
            "radius of the well or the wire, or give the source a ball"
        )
