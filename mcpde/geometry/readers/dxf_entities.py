"""The curves of DXF entities, seen from above."""

import cmath
import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from ezdxf.math import OCS, BoundingBox, Matrix44, Vec3

from mcpde.arrays import Complexes
from mcpde.geometry.plane.curves import Affine, Arc, Piece, Stroke
from mcpde.geometry.readers.dxf_splines import spline_of, spline_of_edge

CURVES = ("LINE", "ARC", "CIRCLE", "ELLIPSE", "SPLINE", "HELIX", "LWPOLYLINE")
SPLINE_FRAME = 16  # a polyline's vertex that steers its spline and is not on it
TEXT_BOX = 8  # a loop that only keeps a hatch clear of a text
MAX_SLOPE = 1e-3  # which shortens a line by less than a millionth


def is_curve(entity: Any) -> bool:
    kind = entity.dxftype()
    return kind in CURVES or (kind == "POLYLINE" and (entity.is_2d_polyline or entity.is_3d_polyline))


def strokes_of(entity: Any, matrix: Matrix44) -> Iterator[Stroke]:
    """`matrix` places the entity's block in the world. Plane entities have axes of their own, which may be mirrored."""
    kind, dxf = entity.dxftype(), entity.dxf
    if kind == "LINE":
        yield Stroke([_projected((dxf.start, dxf.end), matrix)])
    elif kind in ("CIRCLE", "ARC"):
        start, end = (0, 360) if kind == "CIRCLE" else (dxf.start_angle, dxf.end_angle)
        arc = _arc(_flat(dxf.center), abs(dxf.radius), 1j * abs(dxf.radius), math.radians(start), math.radians(end))
        yield Stroke([arc], arc.sweep == math.tau, transform=_plane(entity, dxf.center.z, matrix))
    elif kind == "ELLIPSE":
        u, v = (_flat(matrix.transform_direction(axis)) for axis in (dxf.major_axis, entity.minor_axis))
        arc = _arc(_flat(matrix.transform(dxf.center)), u, v, dxf.start_param, dxf.end_param)
        yield Stroke([arc], arc.sweep == math.tau)
    elif kind in ("SPLINE", "HELIX"):
        yield Stroke([spline_of(entity, matrix)], entity.closed)
    elif kind == "LWPOLYLINE":
        plane = _plane(entity, dxf.elevation, matrix)
        yield Stroke(
            _bulged([(x, y, bulge) for x, y, _, _, bulge in entity], entity.closed), entity.closed, transform=plane
        )
    elif kind == "POLYLINE":
        yield _polyline(entity, matrix)
    elif kind in ("SOLID", "TRACE"):
        yield Stroke([_projected(entity.wcs_vertices(), matrix)], True)
    else:
        plane = _plane(entity, Vec3(dxf.elevation).z, matrix)
        if kind == "MPOLYGON":
            plane = plane.after(Affine(origin=_flat(dxf.get("offset_vector", (0, 0)))))
        loops = [path for path in entity.paths if not path.path_type_flags & TEXT_BOX]
        yield from (stroke._replace(transform=plane) for path in loops for stroke in _hatch_path(path))


def is_tilted(entity: Any, matrix: Matrix44) -> bool:
    """Whether it slopes against the xy plane, so that the view from above shortens it."""
    kind, dxf = entity.dxftype(), entity.dxf
    if kind == "LINE":
        points = [dxf.start, dxf.end]
    elif kind in ("SPLINE", "HELIX"):
        points = Vec3.list(entity.control_points) or Vec3.list(entity.fit_points)
    elif kind == "POLYLINE" and entity.is_3d_polyline:
        points = list(entity.points())
    elif kind in ("SOLID", "TRACE"):
        points = entity.wcs_vertices()
    else:
        axes = OCS(dxf.extrusion)
        points = [Vec3(), axes.ux, axes.uy]
    extent = BoundingBox(matrix.transform_vertices(points))
    return extent.has_data and extent.size.z > MAX_SLOPE * extent.size.magnitude


def is_wide(entity: Any) -> bool:
    return entity.dxftype().endswith("POLYLINE") and bool(entity.has_width)


def _flat(point: Any) -> complex:
    return complex(point[0], point[1])


def _projected(points: Iterable[Any], matrix: Matrix44) -> Complexes:
    return np.array([complex(point.x, point.y) for point in matrix.transform_vertices(points)], dtype=complex)


def _plane(entity: Any, elevation: float, matrix: Matrix44) -> Affine:
    axes = entity.ocs()
    x, y = (_flat(matrix.transform_direction(axis)) for axis in (axes.ux, axes.uy))
    return Affine(x, y, _flat(matrix.transform(axes.uz * elevation)))


def _arc(centre: complex, u: complex, v: complex, start: float, end: float) -> Arc:
    sweep = (end - start) % math.tau
    whole = abs(end - start) > 1 and min(sweep, math.tau - sweep) < 1e-6  # 2π is often written to six places
    return Arc.around(centre, u, v, start, math.tau if whole else sweep)


def _polyline(entity: Any, matrix: Matrix44) -> Stroke:
    vertices = [vertex.dxf for vertex in entity.vertices]
    vertices = [vertex for vertex in vertices if not vertex.flags & SPLINE_FRAME] or vertices
    if entity.is_3d_polyline and vertices:
        return Stroke([_projected([vertex.location for vertex in vertices], matrix)], entity.is_closed)
    rows = [(vertex.location.x, vertex.location.y, vertex.bulge) for vertex in vertices]
    plane = _plane(entity, Vec3(entity.dxf.elevation).z, matrix)
    return Stroke(_bulged(rows, entity.is_closed), entity.is_closed, transform=plane)


def _bulged(rows: Any, closed: bool) -> list[Piece]:
    """Rows of x, y and bulge: the tangent of a quarter of the angle that the arc to the next vertex spans."""
    x, y, bulges = np.array(rows if len(rows) else [(0, 0, 0)], dtype=float).T
    points = x + 1j * y
    points = np.append(points, points[0]) if closed else points
    pieces: list[Piece] = []
    done = 0
    for at in np.flatnonzero(np.abs(bulges[: len(points) - 1]) > 1e-12).tolist():
        sweep = 4 * math.atan(bulges[at])
        radius = complex(points[at + 1] - points[at]) / (2j * math.sin(sweep / 2) * cmath.exp(0.5j * sweep))
        pieces += [points[done : at + 1], Arc(complex(points[at]), radius, 1j * radius, sweep)]
        done = at + 1
    return [*pieces, points[done:]]


def _hatch_path(path: Any) -> Iterator[Stroke]:
    if hasattr(path, "vertices"):
        yield Stroke(_bulged(path.vertices, True), True)
        return
    for edge in path.edges:  # ezdxf has turned every arc anticlockwise
        kind = edge.type.name
        if kind == "LINE":
            yield Stroke([np.array([_flat(edge.start), _flat(edge.end)])])
        elif kind == "SPLINE":
            yield Stroke([spline_of_edge(edge)])
        elif kind == "ARC":
            angles = math.radians(edge.start_angle), math.radians(edge.end_angle)
            yield Stroke([_arc(_flat(edge.center), edge.radius, 1j * edge.radius, *angles)])
        else:
            u, whole = _flat(edge.major_axis), abs(edge.end_angle - edge.start_angle) >= 360
            end = edge.start_param + math.tau if whole else edge.end_param
            yield Stroke([_arc(_flat(edge.center), u, 1j * edge.ratio * u, edge.start_param, end)])
