"""What a walker promises where it stands, and which tilt suits it there, for lanes of walkers."""

import math
from typing import NamedTuple

from mcpde.plugin import Floats, Ints, hot, inlined
from mcpde.plugin_lanes import WIDTH, Lanes, by_reference, exp, fused_multiply_add, load, store, unsigned, where
from mcpde_rbm.tails.guide import Guide
from mcpde_rbm.tails.outlook import Outlook
from mcpde_rbm.tails.walkers import (
    GAIN,
    HIGHEST,
    IS_MET,
    IS_OUT,
    IS_PAST,
    LOWEST,
    PLANE,
    PROMISE,
    TILTS,
    WANTED,
    WEIGHT,
)

# E-folds by which an outlook may differ from the guide. Too low a one hides a way; the guide is best at its end.
BELOW_AT_BASE, BELOW_AT_LEVEL, ABOVE = 7.0, 1.5, 8.0
# Where no pilot went, an outlook may be far too low, and that costs far more than one that is too high. So a walker
# gains CURIOSITY e-folds for each width of a patch beyond the first that parts it from the nearest centre.
CURIOSITY, MOST_CURIOSITY = 2.0, 3.0


@by_reference
class Base(NamedTuple):
    """The states at which gauge·y is at most `limit`."""

    gauge: Floats
    limit: float
    barred: int = -1  # a column of the state, if any, that is 0 in the base


@by_reference
class Judge(NamedTuple):
    guide: Guide
    outlook: Outlook
    rows: Ints  # that hold the guide's stations, by copy
    weights: Floats  # of those in the sum
    level: float
    base: Base
    worth: float
    flattening: float  # the share of the guide's climb that is believed
    slack: float  # the share of BELOW_AT_BASE and BELOW_AT_LEVEL that is allowed
    scratch: Floats  # lanes: three for each station, and two for each patch


@hot
def judge_walkers(judge: Judge, walkers: Floats, count: int) -> None:
    """Takes each gain into its weight, and sets the rows from PROMISE to WANTED, the plane and the tilts."""
    guide, size, room, scratch = judge.guide, len(judge.weights), walkers.shape[1], judge.scratch
    for at in range(0, count, WIDTH):
        zero = 0.0 * load(walkers, WEIGHT * room + at)
        is_past = is_met = zero > 0
        for copy in range(len(judge.rows) - 1, -1, -1):
            total = zero
            for i in range(size):
                y = load(walkers, judge.rows[unsigned(copy), i] * room + at)
                store(scratch, i * WIDTH, y)
                total = fused_multiply_add(judge.weights[i], y, total)
            is_past = total >= judge.level * (1 - 1e-9)
            is_met |= is_past
        height, plane = _on_plane(guide, guide.ceilings, scratch, zero), zero + guide.ceilings
        for other in range(guide.ceilings + 1, len(guide.offsets)):
            own = _on_plane(guide, other, scratch, zero)
            height, plane = max(height, own), where(own > height, zero + other, plane)
        for other in range(guide.ceilings):
            own = _on_plane(guide, other, scratch, zero)
            height, plane = min(height, own), where(own < height, zero + other, plane)
        gauged = zero
        for i in range(size):
            gauged = fused_multiply_add(judge.base.gauge[i], load(scratch, i * WIDTH), gauged)
        is_out = gauged > judge.base.limit
        if judge.base.barred >= 0:
            is_out |= load(walkers, (TILTS + size + judge.base.barred) * room + at) != 0
        promise = height - guide.offsets[0]
        below = BELOW_AT_LEVEL + (BELOW_AT_BASE - BELOW_AT_LEVEL) * min(-promise / guide.offsets[0], 1.0)
        lowest, highest = promise * judge.flattening - judge.slack * below, min(promise * judge.flattening + ABOVE, 0.0)
        is_learnt, bonus = zero > 0, zero
        if len(judge.outlook.centres):
            learnt, distance = _blend(judge.outlook, scratch, zero)
            promise = where(is_past, 0.0, min(max(learnt, lowest), highest))
            is_learnt, bonus = promise == min(learnt, 0.0), min(CURIOSITY * max(distance - 1, 0.0), MOST_CURIOSITY)
        for i in range(size):
            tilt, slope = zero, zero
            for j in range(size):
                slope = fused_multiply_add(guide.lasting[i, j], load(scratch, (2 * size + j) * WIDTH), slope)
            for other in range(1, len(guide.offsets)):
                tilt = where(plane == other, guide.boldness * guide.tilts[unsigned(other), i], tilt)
            # More work never lowers the chance.
            tilt = where(is_learnt, max(slope, 0.0), tilt)
            store(walkers, (TILTS + i) * room + at, where(is_past, 0.0, tilt))
        weight = load(walkers, WEIGHT * room + at) * exp(load(walkers, GAIN * room + at))
        wanted = where(is_out, weight * exp(min(promise + bonus, 0.0) - judge.worth), 0.0)
        store(walkers, WEIGHT * room + at, weight)
        store(walkers, WANTED * room + at, wanted)
        store(walkers, PLANE * room + at, where(is_past, 0.0, plane))
        store(walkers, PROMISE * room + at, promise)
        store(walkers, LOWEST * room + at, lowest)
        store(walkers, HIGHEST * room + at, highest)
        store(walkers, IS_OUT * room + at, where(is_out, 1.0, zero))
        store(walkers, IS_PAST * room + at, where(is_past, 1.0, zero))
        store(walkers, IS_MET * room + at, where(is_met, 1.0, zero))


@inlined
def _on_plane(guide: Guide, plane: int, places: Floats, zero: Lanes) -> Lanes:
    height = zero + guide.offsets[unsigned(plane)]
    for i in range(guide.tilts.shape[1]):
        height = fused_multiply_add(guide.tilts[unsigned(plane), i], load(places, i * WIDTH), height)
    return height


@inlined
def _blend(outlook: Outlook, scratch: Floats, zero: Lanes) -> tuple[Lanes, Lanes]:
    """The outlook at the places that begin the scratch, and their distance from its patches, in widths of one.

    Leaves z, exp(-z) and the gradient in the scratch.
    """
    (patches, size), centres, coefficients = outlook.centres.shape, outlook.centres, outlook.coefficients
    layers, shares, values = size * WIDTH, 3 * size * WIDTH, (3 * size + patches) * WIDTH
    for i in range(size):
        z = max(load(scratch, i * WIDTH), 0.0) * outlook.unit[i]
        store(scratch, i * WIDTH, z)
        store(scratch, layers + i * WIDTH, exp(-z))
    nearest = zero + 1e300
    for k in range(patches):
        square, slope, bend = zero, zero, zero + coefficients[k, unsigned(2 * size)]
        for i in range(size):
            offset = load(scratch, i * WIDTH) - centres[k, i]
            square = fused_multiply_add(offset, offset, square)
            slope = fused_multiply_add(coefficients[k, i], offset, slope)
            bend = fused_multiply_add(coefficients[k, unsigned(size + i)], load(scratch, layers + i * WIDTH), bend)
        store(scratch, shares + k * WIDTH, square)
        store(scratch, values + k * WIDTH, slope + bend)
        nearest = min(nearest, square)
    total, mean = zero, zero
    for k in range(patches):
        share = exp(max(outlook.sharpness * (nearest - load(scratch, shares + k * WIDTH)), -50.0))
        store(scratch, shares + k * WIDTH, share)
        total, mean = total + share, fused_multiply_add(share, load(scratch, values + k * WIDTH), mean)
    mean /= total
    for i in range(size):
        slope, bend, shift = zero, zero, zero
        for k in range(patches):
            share = load(scratch, shares + k * WIDTH)
            slope = fused_multiply_add(coefficients[k, i], share, slope)
            bend = fused_multiply_add(coefficients[k, unsigned(size + i)], share, bend)
            shift = fused_multiply_add(centres[k, i], share * (load(scratch, values + k * WIDTH) - mean), shift)
        slope += 2 * outlook.sharpness * shift - bend * load(scratch, layers + i * WIDTH)
        store(scratch, 2 * layers + i * WIDTH, slope * outlook.unit[i] / total)
    return mean, math.sqrt(nearest * outlook.sharpness)
