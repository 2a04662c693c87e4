"""From the lines of a drawing to the region that they enclose."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import shapely

from mcpde.arrays import Bools, Complexes
from mcpde.errors import InputError
from mcpde.geometry.curves import Line
from mcpde.geometry.labels import labelled
from mcpde.geometry.reading import Reading, listed, place
from mcpde.geometry.region import Region, first_crossing
from mcpde.geometry.segments import Segments, as_xy, graph, mended, nearest_other, points_of

REPAIR = 'correct it, or set crossings = "repair"'


def region_of_lines(lines: Sequence[Line], reading: Reading, inside: Callable[[Any], Bools] | None = None) -> Region:
    """`inside` picks among the faces that the lines cut out. By default, nested outlines are holes and islands."""
    if not any((line.points != line.points[:1]).any() for line in lines):
        raise InputError("the file holds no outline; draw the boundary with lines, arcs or curves")
    segments = mended(Segments.of(lines), reading)
    if vanished := len(lines) - len(np.unique(segments.line)):
        reading.notes.append(f"ignored {vanished} line(s) of no length")
    layers = sorted({line.labels[0] for line in lines if line.labels})
    hint = f" (or choose among the layers {listed(layers)})" if len(layers) > 1 and inside is None else ""
    faces = _faces(_chains(segments.ends, reading), reading, hint)
    faces = faces[(inside or unnested)(faces)]
    if not len(faces):
        raise InputError("the lines enclose no area; draw a closed outline in the xy plane")
    shape = shapely.multipolygons(faces)
    if len(faces) > 1 and not shape.is_valid:
        shape = shapely.union_all(faces)
        inner = shapely.difference(shapely.multilinestrings(shapely.get_rings(faces)), shape.boundary)
        for point in points_of(inner.point_on_surface())[:1]:
            reading.warnings.append(
                f"lines that divide the region, as at {place(point)}, are not walls: the faces beside them were joined"
            )
    return labelled(Region.from_shapely(shape), segments, [line.labels for line in lines], reading)


def unnested(faces: Any) -> Bools:
    """The faces that an even number of others surround."""
    shells = shapely.polygons(shapely.get_exterior_ring(faces))
    shells = shells[holed := shapely.get_num_interior_rings(faces) > 0]
    around, face = shapely.STRtree(shapely.point_on_surface(faces)).query(shells, predicate="contains")
    return np.bincount(face[np.flatnonzero(holed)[around] != face], minlength=len(faces)) % 2 == 0


def faces_between(lines: Any) -> Any:
    """Lines may cross and overlap."""
    return shapely.get_parts(shapely.polygonize([shapely.union_all(lines)]))


def _chains(ends: Complexes, reading: Reading) -> Any:
    """The longest lines that pass through no junction."""
    vertices, pairs = graph(ends)
    if repeats := len(ends) - len(pairs):
        reading.notes.append(f"{repeats} segment(s) repeat others and were counted once")
        ends = vertices[pairs]
    if not len(ends):
        raise InputError("every line is shorter than the gap to close; set a smaller gap")
    # Runs that are in order already go to Shapely whole, which spares it most of the work.
    junction = np.isin(ends[:, 0], vertices[np.bincount(pairs.ravel()) > 2])
    starts = np.r_[True, ends[1:, 0] != ends[:-1, 1]] | junction
    taken = np.stack([starts, np.ones_like(starts)], axis=1)
    runs = shapely.linestrings(as_xy(ends[taken]), indices=np.repeat(np.cumsum(starts) - 1, 1 + starts))
    return shapely.get_parts(shapely.line_merge(shapely.multilinestrings(runs)))


def _faces(chains: Any, reading: Reading, hint: str) -> Any:
    if not shapely.is_closed(chains).all():
        dangles = shapely.get_parts(shapely.polygonize_full(chains)[2])
        if len(dangles):
            _judge_open_lines(dangles, chains, reading, hint)
            dropped = set(shapely.to_wkb(dangles))
            chains = chains[[key not in dropped for key in shapely.to_wkb(chains)]]
    if len(chains) and not shapely.multilinestrings(chains).is_simple:
        if (crossing := find_crossing(chains)) is not None:
            if reading.options.crossings == "refuse":
                raise InputError(f"the outline crosses itself or another at {place(crossing)}; {REPAIR}{hint}")
            reading.warnings.append(f"outlines cross, as at {place(crossing)}; all that they enclose was kept")
        chains = [shapely.union_all(chains)]
    faces, *unused = shapely.polygonize_full(chains)
    for point in points_of(unused)[:1]:
        reading.warnings.append(f"lines that bound nothing, as from {place(point)}, are not walls and were ignored")
    return shapely.get_parts(faces)


def find_crossing(lines: Any) -> complex | None:
    xy, line = shapely.get_coordinates(lines, return_index=True)
    found = first_crossing(np.stack([xy[:-1], xy[1:]], axis=1)[line[1:] == line[:-1]])
    return None if found is None else complex(*found)


def _judge_open_lines(dangles: Any, chains: Any, reading: Reading, hint: str) -> None:
    """A lone straight line, such as an axis or a fold, is no outline. Anything else that is open is refused."""
    ends = np.stack([points_of(shapely.get_point(dangles, at)) for at in (0, -1)], axis=1)
    every = np.concatenate([points_of(shapely.get_point(chains, at)) for at in (0, -1)])
    spots, counts = np.unique(every, return_counts=True)
    loose = np.isin(ends, spots[counts == 1])
    owner, points = np.nonzero(loose)[0], ends[loose]
    other = nearest_other(points) if len(points) > 1 else np.zeros(1, int)
    width, length = np.abs(points - points[other]), shapely.length(dangles)[owner]
    bent = length > 1.0001 * np.abs(ends[:, 1] - ends[:, 0])[owner]
    near = (width < 0.3 * length) & (owner[other] != owner)
    in_a_row = np.bincount(owner, near, len(dangles)) == 2
    in_a_row &= (
        np.bincount(np.unique(np.c_[owner, owner[other]], axis=0)[:, 0], minlength=len(dangles)) == 2
    )  # not just side by side
    suspect = bent | in_a_row[owner] | (near & (width < 0.05 * length))
    if len(dangles) == len(chains):
        suspect[:] = True
    elif reading.options.open_lines == "ignore" or not suspect.any():
        longest = ends[np.argmax(shapely.length(dangles))]
        reading.warnings.append(
            f"ignored {len(dangles)} open line(s), which are not walls; "
            f"the longest runs from {place(longest[0])} to {place(longest[1])}"
        )
        return
    worst = np.flatnonzero(suspect)[np.argmax(width[suspect])]
    start, stop = points[worst], points[other[worst]]
    ignore = ', or to leave such lines out, open_lines = "ignore"' * (len(dangles) < len(chains))
    if start == stop:
        raise InputError(f"a line ends in the open at {place(start)}; close it in the drawing{ignore}{hint}")
    gaps = f" (the widest of {math.ceil(suspect.sum() / 2)})" if suspect.sum() > 2 else ""
    raise InputError(
        f"the outline is open: there is a gap of {width[worst]:.3g}{gaps} between {place(start)} and {place(stop)}; "
        f"to close it, set gap = {_rounded_up(width[worst]):g} in [domain]{ignore}{hint}"
    )


def _rounded_up(value: float) -> float:
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return math.ceil(1.001 * value / unit) * unit
