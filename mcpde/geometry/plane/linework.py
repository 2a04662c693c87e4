"""From the lines of a drawing to the region that they enclose."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import shapely

from mcpde.arrays import Bools, Complexes, Floats, Ints
from mcpde.errors import InputError
from mcpde.geometry.plane.curves import Line
from mcpde.geometry.plane.labels import labelled
from mcpde.geometry.plane.overlay import check_nesting
from mcpde.geometry.plane.reading import Reading, listed, place
from mcpde.geometry.plane.region import Region, first_crossing
from mcpde.geometry.plane.segments import Segments, as_complex, as_xy, graph, mended, nearest_other, points_of

MAX_CROSSINGS = 200_000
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
    return nesting_depths(faces) % 2 == 0


def nesting_depths(faces: Any) -> Ints:
    """How many other faces surround each."""
    shells = shapely.polygons(shapely.get_exterior_ring(faces))
    shells = shells[holed := shapely.get_num_interior_rings(faces) > 0]
    around, face = shapely.STRtree(shapely.point_on_surface(faces)).query(shells, predicate="contains")
    return np.bincount(face[np.flatnonzero(holed)[around] != face], minlength=len(faces))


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
    check_nesting(chains[closed := shapely.is_closed(chains)])
    if not closed.all():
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
            check_crossings(chains)
        chains = [shapely.union_all(chains)]
    faces, *unused = shapely.polygonize_full(chains)
    for point in points_of(unused)[:1]:
        reading.warnings.append(f"lines that bound nothing, as from {place(point)}, are not walls and were ignored")
    return shapely.get_parts(faces)


def find_crossing(lines: Any) -> complex | None:
    found = first_crossing(_edges_of(lines))
    return None if found is None else complex(*found)


def check_crossings(lines: Any) -> None:
    """Before they are all worked out, as a few thousand vertices in no order have millions."""
    edges = shapely.linestrings(_edges_of(lines))
    tree, count = shapely.STRtree(edges), 0
    for block in np.split(edges, range(32, len(edges), 32)):
        if (count := count + len(tree.query(block, predicate="crosses")[0])) > 2 * MAX_CROSSINGS:
            raise InputError(f"lines cross more than {MAX_CROSSINGS:,} times; check the order of their vertices")


def _edges_of(lines: Any) -> Floats:
    xy, line = shapely.get_coordinates(lines, return_index=True)
    return np.stack([xy[:-1], xy[1:]], axis=1)[line[1:] == line[:-1]]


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
    ignore = ', or to leave such lines out, open_lines = "ignore"' * (len(dangles) < len(chains))
    if len(points) == 1:
        raise InputError(f"a line ends in the open at {place(points[0])}; close it in the drawing{ignore}{hint}")
    targets = _across_gaps(points, other, chains)
    gaps = np.unique(np.sort(np.c_[points, targets][suspect], axis=1), axis=0)
    start, stop = gaps[np.argmax(np.abs(gaps[:, 1] - gaps[:, 0]))]
    among = f" (the widest of {len(gaps)})" * (len(gaps) > 1)
    raise InputError(
        f"the outline is open: there is a gap of {abs(stop - start):.3g}{among} between {place(start)} and "
        f"{place(stop)}; to close it, set gap = {_rounded_up(abs(stop - start)):g} in [domain]{ignore}{hint}"
    )


def _across_gaps(loose: Complexes, other: Ints, chains: Any) -> Complexes:
    """What each loose end should meet: the nearest `other` one, or a line that it falls short of or overshoots."""
    xy, chain = shapely.get_coordinates(chains, return_index=True)
    points, joined = as_complex(xy), chain[1:] == chain[:-1]
    ends, chain = np.c_[points[:-1], points[1:]][joined], chain[1:][joined]
    mutual = other[other] == np.arange(len(loose))
    reach = np.abs(loose - loose[other]) * np.where(mutual, 0.05, 1)
    tree = shapely.STRtree(shapely.linestrings(as_xy(ends)))
    end, near = tree.query(shapely.points(as_xy(loose)), predicate="dwithin", distance=reach)
    own, home = (ends[near] == loose[end, None]).any(axis=1), np.zeros(len(loose), int)
    home[end[own]] = chain[near[own]]
    foreign = chain[near] != home[end]
    end, (start, stop) = end[foreign], ends[near[foreign]].T
    foot = start + np.clip(((loose[end] - start) / (stop - start)).real, 0, 1) * (stop - start)
    order = np.lexsort((np.abs(foot - loose[end]), end))
    order = order[foot[order] != loose[end[order]]]
    best = order[np.unique(end[order], return_index=True)[1]]
    targets = loose[other]
    targets[end[best]] = foot[best]
    return targets


def _rounded_up(value: float) -> float:
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return math.ceil(1.001 * value / unit) * unit
