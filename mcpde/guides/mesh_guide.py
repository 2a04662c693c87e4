"""A guide from values at the nodes of a mesh."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from mcpde.arrays import Bools, Floats, Ints
from mcpde.compiled import hot, inlined, unsigned
from mcpde.guides.guide import Guide, reach_for
from mcpde.guides.log_solver import NOTHING
from mcpde.tiling.meshes.locator import Locator, build_locator, locate, share_of
from mcpde.tiling.meshes.mesh import Mesh

AT_WALL = 0.01  # the wall's factor where it is not certain that the wall pays nothing
WALL_CELLS = 3.0
CLEARANCE = 0.4  # how fast steps may grow with the distance from where they must be short
SHORTEST_STEP = 50  # to a cell


class Field(NamedTuple):
    """The guide is wall * exp(logs), each interpolated: it falls linearly to a wall, and exponentially along it."""

    simplices: Ints
    wall: Floats  # (nodes,)
    logs: Floats  # (levels, nodes)
    reach: Floats
    times: Floats  # the time left at each level
    horizon: float


class MeshGuide(Guide):
    """`logs` has a row for each of `times`. `pays_nothing` marks nodes that absorb and are known to pay 0."""

    def __init__(
        self, mesh: Mesh, logs: Floats, absorbs: Bools, pays_nothing: Bools, times: Floats, horizon: float
    ) -> None:
        wall, smooth = _separate_walls(mesh, logs, absorbs)
        wall[pays_nothing & (wall <= AT_WALL)] = 0.0
        self.locator, self.axes = build_locator(mesh), (0,) * mesh.points.shape[1]
        self.centres = mesh.points[mesh.simplices].mean(axis=1)
        reach = _reaches(mesh, smooth, times)
        self.field = Field(mesh.simplices.astype(np.int32), wall, smooth, reach, times, horizon)

    def log_at(self, place: Floats, clock: Floats, wanted: Bools | None = None) -> Floats:
        wall, logs = np.ones(len(place)), np.zeros(len(place))
        wanted = np.ones(len(place), bool) if wanted is None else wanted
        _evaluate(self.locator, self.axes, self.field, _plain(place), _plain(clock), wanted, wall, logs)
        logs += np.log(wall)
        if len(missed := np.flatnonzero(np.isnan(logs))):
            logs[missed] = self.log_at(self._within(place[missed]), clock[missed])
        return logs

    def reach(self, place: Floats, clock: Floats) -> Floats:
        reach = np.empty(len(place))
        _find_reach(self.locator, self.axes, self.field, _plain(place), _plain(clock), reach)
        if len(missed := np.flatnonzero(np.isnan(reach))):
            reach[missed] = self.reach(self._within(place[missed]), clock[missed])
        return reach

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
    return np.array(found)


def _plain(values: Floats) -> Floats:
    return np.require(values, float, ["C", "W"])


def _separate_walls(mesh: Mesh, logs: Floats, absorbs: Bools) -> tuple[Floats, Floats]:
    """A node that pays far less than its neighbours are worth takes their value, times a small factor."""
    tail, head = mesh.links
    outward = absorbs[tail] & ~absorbs[head]
    tail, head = tail[outward], head[outward]
    count = np.bincount(tail, minlength=len(absorbs))

    def around(values: Floats) -> Floats:
        return np.bincount(tail, values[head], len(absorbs)) / np.maximum(count, 1)

    is_poor = absorbs & np.all(
        [(level <= NOTHING) | (count > 0) & (level < around(level) - 4) for level in logs], axis=0
    )
    distance = np.minimum(mesh.nearest_of(np.flatnonzero(is_poor))[0], 1e3)
    wall = np.maximum(distance / np.hypot(distance, WALL_CELLS * mesh.spacing), AT_WALL)
    isolated = is_poor & (count == 0)
    gap, nearest = mesh.nearest_of(np.flatnonzero(~isolated))
    isolated &= np.isfinite(gap)
    smooth = logs - np.log(wall)
    for level in smooth:
        floor = around(level)
        floor = np.where(is_poor, floor, floor - 3)
        level[count > 0] = np.maximum(level, floor)[count > 0]
        level[isolated] = level[nearest[isolated]] - np.log1p(gap / mesh.spacing)[isolated]
    return wall, smooth


@inlined
def _bracket(field: Field, clock: float) -> tuple[int, float]:
    """The last level with less time left, though never the very last; and the time left."""
    left, low, high = max(field.horizon - clock, field.times[0]), 0, len(field.times) - 1
    while high - low > 1:
        middle = (low + high) >> 1
        low, high = (middle, high) if field.times[unsigned(middle)] <= left else (low, middle)
    return low, left


@inlined
def _between(times: Floats, level: int, left: float, before: float, after: float, third: float, other: int) -> float:
    """Time left times the logarithm is taken as a parabola through two levels and an `other`."""
    a, b, c = times[unsigned(level)], times[unsigned(level + 1)], times[unsigned(other)]
    slope = (b * after - a * before) / (b - a)
    bend = ((c * third - a * before) / (c - a) - slope) / (c - b)
    value = (a * before + (left - a) * (slope + (left - b) * bend)) / left
    return min(max(value, min(before, after)), max(before, after))


@hot
def _evaluate(
    locator: Locator,
    axes: tuple[int, ...],
    field: Field,
    place: Floats,
    clock: Floats,
    wanted: Bools,
    wall: Floats,
    logs: Floats,
) -> None:
    timed = len(field.times) > 1
    for row in range(len(place)):
        if not wanted[row]:
            continue
        simplex = locate(locator, axes, place, row)
        if simplex < 0:
            logs[row] = np.nan
            continue
        level, left = _bracket(field, clock[row]) if timed else (0, 0.0)
        other = level + 2 if level + 2 < len(field.times) else level - 1
        total, factor, before, after, third = 0.0, 0.0, 0.0, 0.0, 0.0
        for corner in range(len(axes) + 1):
            share = max(share_of(locator, axes, unsigned(simplex), corner, place, row), 0.0)
            node = unsigned(field.simplices[unsigned(simplex), corner])
            total += share
            factor += share * field.wall[node]
            before += share * field.logs[unsigned(level), node]
            if timed:
                after += share * field.logs[unsigned(level + 1), node]
                third += share * field.logs[unsigned(other), node]
        value = _between(field.times, level, left, before, after, third, other) if timed else before
        # A simplex with all its corners on such walls lies in a nook that the mesh does not resolve.
        wall[row], logs[row] = factor / total if factor > 0 else AT_WALL, value / total


@hot
def _find_reach(
    locator: Locator, axes: tuple[int, ...], field: Field, place: Floats, clock: Floats, reach: Floats
) -> None:
    for row in range(len(place)):
        simplex = locate(locator, axes, place, row)
        level = _bracket(field, clock[row])[0] if len(field.times) > 1 else 0
        total, weighted = 0.0, 0.0
        for corner in range(len(axes) + 1 if simplex >= 0 else 0):
            share = max(share_of(locator, axes, simplex, corner, place, row), 0.0)
            total += share
            weighted += share * field.reach[level, field.simplices[simplex, corner]]
        reach[row] = weighted / total if total else np.nan
