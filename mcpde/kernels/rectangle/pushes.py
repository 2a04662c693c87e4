"""Walls that push: those with a Robin condition or a flux, and any reflecting wall that a drift runs across.

A step is the exit of the free motion from a square, which may reach beyond such a wall. By Skorokhod's formula, the
walker's local time there is the depth that the free motion reaches beyond it, and the wall pushes it back by as much.
"""

from typing import NamedTuple

from mcpde.compiled import inlined
from mcpde.lanes import Lanes, Numbers, count_of, where
from mcpde.laws import elementary
from mcpde.laws.depth import depth_quantile
from mcpde.tiling.growth import Four
from mcpde.tiling.tiles import FAR, PUSHES, REFLECTS


class Axis(NamedTuple):
    """One axis of a step. Only the nearer of its two sides may push."""

    behind: Numbers
    ahead: Numbers
    facing: Numbers  # -1 or 1, towards the nearer side
    gap: Numbers  # to that side if it pushes, or else FAR
    largest: Numbers  # half side


@inlined
def _axis(behind: Numbers, ahead: Numbers, kinds: Numbers) -> Axis:
    """The side ahead has the lowest bit of each kind, and the side behind the third."""
    is_behind, pushing = behind <= ahead, kinds >> PUSHES
    pushes, mirrors = where(is_behind, pushing >> 2, pushing) & 1 != 0, kinds >> REFLECTS & ~pushing
    free = min(where(mirrors & 1 != 0, FAR, ahead), where(mirrors & 4 != 0, FAR, behind))
    # Pushed all the way from one side of the square, the walker can end twice the half side from the wall.
    largest = where(pushes, (behind + ahead) / 2, free)
    return Axis(behind, ahead, where(is_behind, -1.0, 1.0), where(pushes, min(behind, ahead), FAR), largest)


@inlined
def axes_of(gaps: Four, kinds: Numbers) -> tuple[Axis, Axis]:
    return _axis(gaps[2], gaps[0], kinds), _axis(gaps[3], gaps[1], kinds >> 1)


@inlined
def weighted_time(local: Numbers, leak: Numbers) -> Numbers:
    """The integral of exp(-leak × l) over the local time l."""
    lost = max(leak * local, 1e-100)
    return local * -elementary.expm1(-lost) / lost


@inlined
def local_times(
    axes: tuple[Axis, Axis],
    moves: Lanes,
    half: Lanes,
    time: Lanes,
    free: tuple[Lanes, Lanes],
    chances: tuple[Lanes, Lanes],
) -> tuple[Lanes, Lanes]:
    """For each axis, from the free motion's place and time in the unit square.

    Only in a corner do both push, so each lane first deals with its nearer wall.
    """
    along, across = axes
    ends, swapped = (-along.facing * free[0], -across.facing * free[1]), across.gap < along.gap
    first = _local_time(min(along.gap, across.gap), moves, half, time, where(swapped, ends[1], ends[0]), chances[0])
    second = _local_time(max(along.gap, across.gap), moves, half, time, where(swapped, ends[0], ends[1]), chances[1])
    return where(swapped, second, first), where(swapped, first, second)


@inlined
def _local_time(gap: Lanes, moves: Lanes, half: Lanes, time: Lanes, end: Lanes, chance: Lanes) -> Lanes:
    near = moves & (gap < half)
    if not count_of(near):
        return where(near, gap, 0.0)
    # All lanes share the loops, so idle ones get values that need no round of them.
    wall, end, chance = where(near, gap / half, 1.0), where(near, end, 0.0), where(near, chance, 0.5)
    return where(near, half * depth_quantile(wall, where(near, time, 0.2), end, chance), 0.0)
