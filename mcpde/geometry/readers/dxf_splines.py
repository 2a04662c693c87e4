"""DXF splines, by control points or through fit points."""

from typing import Any

import numpy as np
from ezdxf.math import Matrix44, Vec3, closed_uniform_bspline

from mcpde.arrays import Complexes, Floats
from mcpde.geometry.plane.curves import Curve

PERIODIC = 2


def spline_of(entity: Any, matrix: Matrix44) -> Curve:
    dxf = entity.dxf
    closed = entity.closed or bool(dxf.flags & PERIODIC)
    if not entity.control_point_count():
        return _through(entity.fit_points, (dxf.get("start_tangent"), dxf.get("end_tangent")), closed, matrix)
    points = Vec3.list(entity.control_points)
    if closed and not entity.knot_count() and not points[0].isclose(points[-1]):
        return _steered(closed_uniform_bspline(points, dxf.degree + 1, list(entity.weights) or None), matrix)
    return _steered(entity.construction_tool(), matrix)


def spline_of_edge(edge: Any) -> Curve:
    """Of a hatch's boundary."""
    if len(edge.control_points):
        return _steered(edge.construction_tool(), Matrix44())
    return _through(edge.fit_points, (edge.start_tangent, edge.end_tangent), bool(edge.periodic), Matrix44())


def doubt_about(entity: Any) -> str | None:
    """Why a CAD program may draw this spline otherwise."""
    if not entity.control_point_count():
        size = np.ptp(np.array(entity.fit_points), axis=0).max()
        loose = entity.dxf.fit_tolerance > 1e-4 * size
        return "a spline with a fit tolerance was drawn through its fit points exactly" if loose else None
    if not entity.closed:
        return None
    curve = spline_of(entity, Matrix44())
    first, last = curve.at(curve.breaks[[0, -1]])
    if abs(last - first) > 1e-4 * np.ptp(np.array(entity.control_points), axis=0).max():
        return "a spline is marked as closed but its ends are apart, and a straight line joins them"
    return None


def _steered(spline: Any, matrix: Matrix44) -> Curve:
    knots = np.array(spline.knots())
    knots = np.unique(knots[spline.degree : spline.count + 1])

    def at(parameters: Floats) -> Complexes:
        points = matrix.transform_vertices(spline.points(np.minimum(parameters, knots[-1]).tolist()))
        return np.array([complex(point.x, point.y) for point in points], dtype=complex)

    halves = [(knots[1:] + knots[:-1]) / 2] if spline.degree > 3 else []
    return Curve(at, np.sort(np.concatenate([knots, *halves])))


def _through(fit_points: Any, tangents: tuple[Any, Any], closed: bool, matrix: Matrix44) -> Curve:
    """The cubic with the lengths of the chords for its parameter. ezdxf's own is never periodic."""
    from scipy.interpolate import CubicSpline

    points = np.array([point.xyz for point in Vec3.list(fit_points)]).reshape(-1, 3)
    if len(points) < 2:
        raise ValueError("a spline has no control points, and fewer than two fit points")
    points = np.r_[points, points[:1]] if closed else points
    chords = np.linalg.norm(np.diff(points, axis=0), axis=1)
    apart = chords > 1e-9 * chords.sum()
    points, knots = points[np.r_[True, apart]], np.r_[0, np.cumsum(chords[apart])]
    view = np.array([complex(*matrix.get_row(row)[:2]) for row in range(4)])
    if len(points) < 2:
        return Curve(lambda parameters: np.full(len(parameters), points[0] @ view[:3] + view[3]), np.arange(2.0))
    slopes = [None if given is None or Vec3(given).is_null else Vec3(given).normalize().xyz for given in tangents]
    if closed:
        points[-1], slopes = points[0], [slopes[0] or slopes[1], slopes[1] or slopes[0]]
    ends = [(2, np.zeros(3)) if slope is None else (1, np.array(slope)) for slope in slopes]
    cubic = CubicSpline(knots, points, bc_type="periodic" if closed and not slopes[0] else ends)
    return Curve(lambda parameters: cubic(parameters) @ view[:3] + view[3], knots)
