"""A guide from values at the nodes of a mesh."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from mcpde.arrays import Bools, Floats, Ints
from mcpde.compiled import by_reference, hot, inlined, unsigned, widened
from mcpde.guides.guide import Guide, reach_for
from mcpde.tiling.meshes.interpolation import Bricks, Corners, Simplices
from mcpde.tiling.meshes.mesh import Mesh

IN_A_NOOK = 0.01
CLEARANCE = 0.4  # how fast steps may grow with the distance from where they must be short
SHORTEST_STEP = 50  # to a cell
MOMENT = 1e-6  # of the time left, over which a rate is taken
ABOVE_TOP = 0.4  # with this, the root of the depth of log erfc is all but straight


@by_reference
class Field(NamedTuple):
    """The guide is wall * exp(logs), each interpolated: it falls linearly to a wall, and exponentially along it.

    With a horizon it falls like a Gaussian, so what is interpolated is the root of the logarithm's depth below `top`.
    """

    wall: Floats  # (nodes,)
    values: Floats  # (nodes, levels): the logarithm, or that root
    top: Floats  # for each level
    reach: Floats  # (nodes, spans between levels)
    times: Floats  # the time left at each level
    horizon: float
    is_timed: bool


class MeshGuide(Guide):
    """`smooth` has a row for each of `times`: the logarithm of the guide over `wall`."""

    def __init__(
        self, mesh: Mesh, wall: Floats, smooth: Floats, times: Floats, horizon: float, in_bricks: bool = False
    ) -> None:
        self.cells = Bricks.of(mesh) if in_bricks else Simplices(mesh)
        self.centres = mesh.points[mesh.simplices].mean(axis=1)
        top, is_timed = smooth.max(axis=1) + ABOVE_TOP, len(times) > 1
        values = np.ascontiguousarray(np.sqrt(top - smooth.T) if is_timed else smooth.T)
        self.field = Field(wall, values, top, _reaches(mesh, smooth, times), times, horizon, is_timed)

    def log_at(self, place: Floats, clock: Floats, wanted: Bools | None = None) -> Floats:
        wall, logs = np.ones(len(place)), np.zeros(len(place))
        nodes, shares = self._about(place, np.ones(len(place), bool) if wanted is None else wanted)
        _evaluate(self.field, (0,) * nodes.shape[1], nodes, shares, _plain(clock), wall, logs)
        logs += np.log(wall, out=wall)
        return logs

    def reach(self, place: Floats, clock: Floats) -> Floats:
        return self.pace(place, clock)[0]

    def pace(self, place: Floats, clock: Floats) -> tuple[Floats, Floats]:
        """The reach, and how fast the logarithm rises with the walker's clock."""
        reach, rate = np.empty(len(place)), np.zeros(len(place))
        nodes, shares = self._about(place, np.ones(len(place), bool))
        _find_pace(self.field, (0,) * nodes.shape[1], nodes, shares, _plain(clock), reach, rate)
        return reach, rate

    def _about(self, place: Floats, wanted: Bools) -> Corners:
        found = self.cells.about(_plain(place), wanted)
        if (missed := (found.nodes[:, 0] < 0) & wanted).any():
            found.nodes[missed], found.shares[missed] = self.cells.about(self._within(place[missed]), wanted[missed])
        return found

    def _within(self, place: Floats) -> Floats:
        """For places that the mesh misses, as a solid's may. A walker must not be written off for being there."""
        return np.asarray(self.centres[self._tree.query(place)[1]])

    @cached_property
    def _tree(self) -> Any:
        from scipy.spatial import KDTree

        return KDTree(self.centres)


def _reaches(mesh: Mesh, logs: Floats, times: Floats) -> Floats:
    """For each span between levels. A step must also keep well clear of places where the guide is much steeper,
    such as a narrow door: else the rare try that lands there would carry much of the answer."""
    rates = -np.diff(logs, axis=0) / np.diff(times)[:, None] if len(times) > 1 else np.zeros_like(logs)
    found = []
    for level, in_time in zip(logs[-len(rates) :], rates, strict=True):
        slopes = np.linalg.norm(np.einsum("sc,scd->sd", level[mesh.simplices], mesh.gradients), axis=1)
        reach = reach_for(mesh.share_out(mesh.simplices, slopes * mesh.volume) / mesh.mass, in_time)
        found.append(mesh.lower_envelope(np.maximum(reach, mesh.spacing / SHORTEST_STEP), CLEARANCE))
    return np.column_stack(found)


def _plain(values: Floats) -> Floats:
    return values if values.flags.carray and values.dtype == float else np.array(values, float, order="C")


@inlined
def _bracket(field: Field, clock: float, level: int) -> tuple[int, float]:
    """The last level with less time left, though never the very last; and the time left. It is near `level`."""
    left = max(field.horizon - clock, field.times[0])
    while level + 2 < len(field.times) and field.times[unsigned(level + 1)] <= left:
        level += 1
    while field.times[unsigned(level)] > left:
        level -= 1
    return level, left


@inlined
def _mixed(values: Floats, column: int, corners: tuple[int, ...], nodes: Ints, shares: Floats, row: int) -> float:
    """`corners` has an entry for each, so that the compiler knows their number."""
    total = 0.0
    for corner in range(len(corners)):
        total += shares[row, corner] * values[unsigned(nodes[row, corner]), unsigned(column)]
    return total


@inlined
def _three_levels(
    field: Field, level: int, corners: tuple[int, ...], nodes: Ints, shares: Floats, row: int
) -> tuple[float, float, float, int]:
    """The logarithm at a level, at the next and at one more; and which that is."""
    other = level + 2 if level + 2 < len(field.times) else level - 1
    before = field.top[unsigned(level)] - _mixed(field.values, level, corners, nodes, shares, row) ** 2
    after = field.top[unsigned(level + 1)] - _mixed(field.values, level + 1, corners, nodes, shares, row) ** 2
    return (
        before,
        after,
        field.top[unsigned(other)] - _mixed(field.values, other, corners, nodes, shares, row) ** 2,
        other,
    )


@inlined
def _between(times: Floats, level: int, left: float, logs: tuple[float, float, float, int]) -> float:
    """Time left times the logarithm is taken as a parabola through the three levels."""
    before, after, third, other = logs
    a, b, c = times[unsigned(level)], times[unsigned(level + 1)], times[unsigned(other)]
    ends = a * before * (left - b) * (c - b) - b * after * (left - a) * (c - a)
    value = (ends * (left - c) + c * third * (left - a) * (left - b) * (b - a)) / ((b - a) * (c - a) * (c - b) * left)
    return min(max(value, min(before, after)), max(before, after))


@hot
def _evaluate(
    field: Field, corners: tuple[int, ...], nodes: Ints, shares: Floats, clock: Floats, wall: Floats, logs: Floats
) -> None:
    level = widened(0)
    for row in range(len(nodes)):
        if nodes[row, 0] < 0:
            continue
        factor = 0.0
        for corner in range(len(corners)):
            factor += shares[row, corner] * field.wall[unsigned(nodes[row, corner])]
        # A cell with all its corners on such walls lies in a nook that the mesh does not resolve.
        wall[row] = factor if factor > 0 else IN_A_NOOK
        if field.is_timed:
            level, left = _bracket(field, clock[row], level)
            logs[row] = _between(field.times, level, left, _three_levels(field, level, corners, nodes, shares, row))
        else:
            logs[row] = _mixed(field.values, level, corners, nodes, shares, row)


@hot
def _find_pace(
    field: Field, corners: tuple[int, ...], nodes: Ints, shares: Floats, clock: Floats, reach: Floats, rate: Floats
) -> None:
    level = widened(0)
    for row in range(len(nodes)):
        if field.is_timed:
            level, left = _bracket(field, clock[row], level)
            if left > field.times[0]:
                logs = _three_levels(field, level, corners, nodes, shares, row)
                rise = _between(field.times, level, left * (1 - MOMENT), logs) - _between(
                    field.times, level, left, logs
                )
                rate[row] = rise / (left * MOMENT)
        reach[row] = _mixed(field.reach, level, corners, nodes, shares, row)
