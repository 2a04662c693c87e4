"""Euler steps in a union of boxes, in lanes."""

import math
from typing import NamedTuple

import numpy as np

from mcpde.arrays import Floats, Ints
from mcpde.compiled import by_reference, hot, inlined, unsigned, widened
from mcpde.kernels.euler.balls import deviation_across, longest_beside, onto_ball, size_at
from mcpde.kernels.euler.bridge import CLEAR, DEVIATION, RANGE, touches, touching_time
from mcpde.kernels.euler.faces import Faces, Sight, first_face, look_around, may_meet
from mcpde.kernels.euler.noise import Noise, correlate, draw, factorise, follow_partner, new_noise
from mcpde.kernels.frozen.population import (
    CLOCK,
    PLACE,
    Population,
    Sizes,
    advance_clock,
    entries,
    first_of,
    lanes_from,
    step_size,
    takes_source,
)
from mcpde.kernels.rectangle.order import fill_uniform
from mcpde.lanes import WIDTH, Lanes, count_of, gather, load, store, to_float, to_int32, where
from mcpde.laws.stream import Stream
from mcpde.laws.variates import normals_of

__all__ = ["Faces", "Scratch", "new_scratch", "propose"]

# The rows of `each`. The last two say whether the step and its probe may meet a wall.
ROOT, ELAPSED, MOMENT, BALL, TRACED, PROBE_TRACED = range(6)


@by_reference
class Scratch(NamedTuple):
    """For one set of lanes at a time."""

    sight: Sight
    noise: Noise
    drift: Floats  # (d, WIDTH)
    offset: Floats  # the same, for the step
    each: Floats  # numbers that leave the lanes
    chances: Floats
    ray: Floats


def new_scratch(size: int, diagonal: bool) -> Scratch:
    (place, drift, offset), (gaps, deadly) = np.empty((3, size, WIDTH)), np.empty((2, size, 2, WIDTH))
    rest = np.empty((PROBE_TRACED + 1, WIDTH)), np.empty(4 * WIDTH), np.empty(size)
    return Scratch(Sight(place, gaps, deadly), new_noise(size, diagonal), drift, offset, *rest)


@hot
def propose(
    faces: Faces, sizes: Sizes, population: Population, rows: Ints, covariance: Floats, drift: Floats, s: Scratch
) -> int:
    size, stream, noise = population.place.shape[1], population.stream, s.noise
    for i in range(0, len(rows), WIDTH):
        (turn, row), busy = lanes_from(rows, i), min(WIDTH, len(rows) - i)
        if i == 0 or covariance.shape[1] > 1:
            unsound = ~factorise(covariance, turn, noise)
            if count_of(unsound):
                return i + first_of(unsound)
        for axis in range(size):
            store(s.sight.place, axis * WIDTH, gather(population.place, row * size + axis))
            store(s.drift, axis * WIDTH, entries(drift, axis, turn))
        root = _root_of_duration(faces, sizes, population, row, s)

        draw(noise, stream)
        store(s.each, ROOT * WIDTH, root)
        for lane in range(busy if len(population.pairs.partner) else 0):
            follow_partner(population.pairs, unsigned(rows[i + lane]), s.each[ROOT, lane], noise.drawn, lane)
        correlate(noise)
        for at in range(0, size * WIDTH, WIDTH):
            store(s.offset, at, root * (load(noise.drawn, at) + root * load(s.drift, at)))
        share, own, target, ball = _first_touch(faces, root, s, stream)
        is_ended = (own >= 0) | (ball >= 0)
        if count_of(is_ended):
            _aim(own, target, share, root, covariance, turn, s, stream)
            for number in range(len(faces.radii)):
                if count_of(ball == number):
                    onto_ball(faces, number, s.sight.place, s.offset, ball == number)
        store(s.each, BALL * WIDTH, ball)
        store(s.each, ELAPSED * WIDTH, share * root * root)
        store(s.each, TRACED * WIDTH, where(may_meet(faces, s.sight.place, s.offset), 1.0, 0.0))
        if len(population.source) and population.place_probes:
            _draw_probes(faces, where(is_ended, 0.0, root), s, stream)
        for lane in range(busy):
            _leave_lane(faces, population, rows[i + lane], lane, s)
    return -1


@inlined
def _root_of_duration(faces: Faces, sizes: Sizes, population: Population, row: Lanes, s: Scratch) -> Lanes:
    spread = speed = 0 * load(s.noise.deviation, 0)
    for at in range(0, s.drift.size, WIDTH):
        deviation = load(s.noise.deviation, at)
        pace = load(s.drift, at) / deviation
        spread, speed = max(spread, deviation), speed + pace * pace
    speed = math.sqrt(speed)
    stride = gather(population.pairs.stride, row) if len(population.pairs.stride) else 0 * spread + 1
    left = gather(population.deadline, row) - gather(population.clock, row)
    root = min(DEVIATION * stride * step_size(sizes, population, row, spread, speed), math.sqrt(left))
    root = min(root, longest_beside(faces, s.sight.place, s.noise, stride * min(sizes.coarseness, 1.0)))
    radius = (RANGE + speed * root) * root * spread
    return min(root, look_around(faces, s.sight, radius, s.noise.deviation, spread, stride))


@inlined
def _first_touch(faces: Faces, root: Lanes, s: Scratch, stream: Stream) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """The bridge test. Returns the share of the step; the axis across which it ends and its offset there; and the
    ball on which it ends. An axis or a ball may be -1."""
    share, own, target, ball = 0 * root + 1, 0 * root - 1, 0 * root, 0 * root - 1
    for direction in range(2 * len(s.offset)):
        is_near = load(s.sight.deadly, direction * WIDTH) >= 0
        if not count_of(is_near):
            continue
        axis, inward, gap = direction >> 1, 1.0 - 2 * (direction & 1), load(s.sight.gaps, direction * WIDTH)
        scale = 1 / (root * load(s.noise.deviation, axis * WIDTH))
        start, end = gap * scale, (gap + inward * load(s.offset, axis * WIDTH)) * scale
        if count_of(is_near & (start * end < CLEAR)):
            moment = _moment_of_touch(start, end, s.chances, stream)
            met = is_near & (moment <= share)
            share, own, target = where(met, moment, share), where(met, axis, own), where(met, -inward * gap, target)
    for number in range(len(faces.radii)):
        before = size_at(faces, number, s.sight.place, s.offset, 0.0)
        scale = 1 / (root * deviation_across(faces, number, s.sight.place, s.noise, before))
        # A step that a wall has turned back may have ended within the ball.
        start, end = max(before - 1, 1e-12) * scale, (size_at(faces, number, s.sight.place, s.offset, 1.0) - 1) * scale
        if count_of(start * end < CLEAR):
            moment = _moment_of_touch(start, end, s.chances, stream)
            met = moment <= share
            share, own, ball = where(met, moment, share), where(met, -1.0, own), where(met, number, ball)
    return share, own, target, ball


@inlined
def _moment_of_touch(start: Lanes, end: Lanes, chances: Floats, stream: Stream) -> Lanes:
    """As a share of the step; infinite if there is none."""
    fill_uniform(chances, len(chances), stream)
    met = touches(start, end, load(chances, 0))
    if not count_of(met):
        return where(met, 0.0, math.inf)
    normal = normals_of(load(chances, WIDTH), load(chances, 2 * WIDTH))[0]
    return where(met, touching_time(start, end, normal, load(chances, 3 * WIDTH)), math.inf)


@inlined
def _aim(
    own: Lanes, target: Lanes, share: Lanes, root: Lanes, covariance: Floats, turn: Lanes, s: Scratch, stream: Stream
) -> None:
    """Ends steps where the bridge first meets the face's plane. The walls on the way there still count."""
    size, width, miss = len(s.offset), root * math.sqrt(share * (1 - share)), 0 * root
    draw(s.noise, stream)
    correlate(s.noise)
    for axis in range(size):
        offset = share * load(s.offset, axis * WIDTH) + width * load(s.noise.drawn, axis * WIDTH)
        deviation = load(s.noise.deviation, axis * WIDTH)
        miss = where(own == axis, (target - offset) / (deviation * deviation), miss)
        store(s.offset, axis * WIDTH, offset)
    first = max(own, 0.0) * covariance.shape[1] + to_float(min(turn, covariance.shape[1] - 1))
    for axis in range(size):
        offset = load(s.offset, axis * WIDTH)
        if len(s.noise.root):
            offset += miss * gather(covariance[axis * size :], to_int32(first))
        store(s.offset, axis * WIDTH, where(own == axis, target, offset))


@inlined
def _draw_probes(faces: Faces, root: Lanes, s: Scratch, stream: Stream) -> None:
    """Leaves in the noise a point of each bridge, whose width goes with `root`."""
    fill_uniform(s.chances, widened(WIDTH), stream)
    moment, drawn = load(s.chances, 0), s.noise.drawn
    draw(s.noise, stream)
    correlate(s.noise)
    width = root * math.sqrt(moment * (1 - moment))
    for at in range(0, s.offset.size, WIDTH):
        store(drawn, at, moment * load(s.offset, at) + width * load(drawn, at))
    store(s.each, MOMENT * WIDTH, moment)
    store(s.each, PROBE_TRACED * WIDTH, where(may_meet(faces, s.sight.place, drawn), 1.0, 0.0))


@inlined
def _leave_lane(faces: Faces, population: Population, walker: int, lane: int, s: Scratch) -> None:
    """A probe goes half way to a wall if there is one in between."""
    row, size, elapsed = unsigned(walker), len(s.ray), s.each[ELAPSED, lane]
    for axis in range(size):
        population.rest[row, axis] = s.offset[axis, lane]
    population.wall[row] = int(s.each[TRACED, lane]) - 1
    if s.each[BALL, lane] >= 0 and first_face(faces, population.place, walker, population.rest[row])[0] < 0:
        population.piece[row] = len(faces.axis) + int(s.each[BALL, lane])
    if takes_source(population, row, elapsed):
        for axis in range(size):
            s.ray[axis] = s.noise.drawn[unsigned(axis * WIDTH + lane)]
        face, share = first_face(faces, population.place, walker, s.ray) if s.each[PROBE_TRACED, lane] else (-1, 1.0)
        share = share / 2 if face >= 0 else 1.0
        for axis in range(size):
            population.source[row, PLACE + axis] = population.place[row, axis] + share * s.ray[axis]
        population.source[row, CLOCK] = population.clock[row] + s.each[MOMENT, lane] * elapsed
    advance_clock(population, row, elapsed)
