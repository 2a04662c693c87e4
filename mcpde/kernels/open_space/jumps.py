"""The loop of steps: where each walker leaves its ball, and whether it touched an item on the way."""

import math

import numpy as np

from mcpde.arrays import Floats, Ints
from mcpde.compiled import hot, inlined, widened
from mcpde.geometry.scenes.items import ENDLESS, EXTENT, INFLOW, LEAK, NORMAL, STRENGTH, distance
from mcpde.geometry.scenes.media import permittivity_at
from mcpde.kernels.open_space import state
from mcpde.kernels.open_space.balance import Dealer, begin_pass, deal
from mcpde.kernels.open_space.balls import choose_balls
from mcpde.kernels.open_space.neighbours import survey
from mcpde.kernels.open_space.state import (
    STRIP,
    Crowd,
    Near,
    Stage,
    chosen,
    load_vector,
    place_of,
    shifted,
    store_vector,
    uniform_pair,
)
from mcpde.kernels.open_space.strides import Strides, take_strides
from mcpde.lanes import WIDTH, Lanes, append, count_of, first_lanes, gather_rows, load, store, where
from mcpde.laws.elementary import log, near_sin_cos
from mcpde.tiling.scene_cells import Cells

LONGEST_FROM_SPHERE = 1.5  # radii


@hot
def walk(
    stage: Stage,
    cells: Cells,
    crowd: Crowd,
    ended: Crowd,
    count: int,
    passes: int,
    steps: int,
    streams: Ints,
    plan: Floats,
    near: Near,
    dealer: Dealer,
    strides: Strides,
) -> int:
    """All walkers take a step a pass, up to so many passes and steps. Returns how many are left in `crowd`."""
    done = widened(0)
    while count and passes and steps > 0:
        alive = widened(0)
        begin_pass(dealer, streams)
        for start in range(0, count, STRIP):
            size = min(STRIP, count - start)
            survey(stage, cells, crowd, start, size, plan, near)
            choose_balls(stage, crowd, start, size, plan)
            deal(dealer, crowd, start, size, streams, plan)
            if len(strides.times):
                take_strides(stage, strides, crowd, start, size, plan, dealer.tickets)
            _draw_exits(stage, size, streams, plan)
            alive, done = _jump(stage, crowd, ended, start, size, alive, done, streams, plan)
        count, passes, steps = alive, passes - 1, steps - count - WIDTH
    return count


@inlined
def _dot(one: tuple, other: tuple) -> Lanes:
    return one[0] * other[0] + one[1] * other[1] + one[2] * other[2]


@inlined
def _permittivity(stage: Stage, place: tuple) -> Lanes:
    return permittivity_at(stage.media, place[0], place[1], place[2])


@inlined
def _turned(axis: tuple, cosine: Lanes, across: Lanes, third: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """A vector from its parts along the axis and along two normals of it (Duff and others, 2017)."""
    x, y, z = axis
    sign = math.copysign(0.0 * z + 1.0, z)
    shared = (across * x + third * y) / (sign + z)
    return (
        (cosine - shared) * x + sign * across,
        (cosine - shared) * y + sign * third,
        cosine * z - across * x - third * y,
    )


@inlined
def _folded(place: Lanes, low: float, high: float) -> Lanes:
    if low > -ENDLESS and high < ENDLESS:
        period = 2 * (high - low)
        return low + abs(place - low - period * np.floor((place - low) * (1 / period) + 0.5))
    return min(max(place, 2 * low - place), 2 * high - place)


@inlined
def _from_sphere(stage: Stage, centre: tuple, axis: tuple, room: Lanes, curvature: Lanes, streams: Ints) -> tuple:
    """Green's identity on a small ball whose centre is on a spherical interface: the walker leaves it with a density
    in proportion to the permittivity, or moves within the interface. Round a bubble the latter has a negative chance,
    and is left out.

    Returns the radius, whether the walker stays in the interface, and its chances of a move inward and outward.
    """
    radius = 1 / max(curvature, 1e-100)
    size = min(room, LONGEST_FROM_SPHERE * radius)
    inner = _permittivity(stage, shifted(centre, -size / 2, axis))
    outer = _permittivity(stage, shifted(centre, size / 2, axis))
    size, most = where(inner < outer, min(size, stage.bubble_step * radius), size), max(max(inner, outer), 1e-300)
    odds, (chance, share) = max(inner - outer, 0.0) / most * size * curvature / 4, uniform_pair(streams)
    slides = chance * (1 + odds) < odds
    return where(slides, share * size, size), slides, inner / most, outer / most


@hot
def _draw_exits(stage: Stage, count: int, streams: Ints, plan: Floats) -> None:
    """From Poisson's kernel: by inversion in three dimensions, and by a Möbius map in the plane."""
    for lane in range(0, count, WIDTH):
        polar, turn, _ = load_vector(plan, state.EXIT + lane)
        sine, cosine = near_sin_cos((turn - 0.5) * math.pi)
        store_vector(plan, state.EXIT + lane, (2 * polar - 1, 1 - 2 * sine * sine, 2 * sine * cosine))
    for lane in range(0, count, WIDTH):
        (size, t, kind), (w, across, third) = load_vector(plan, state.BALL + lane), load_vector(plan, state.EXIT + lane)
        if stage.is_plane:
            inverse = 1 / (1 + t * t + 2 * t * across)
            cosine, sine = (2 * t + (1 + t * t) * across) * inverse, (1 - t * t) * third * inverse
            store_vector(plan, state.EXIT + lane, (cosine, sine, 0.0))
            continue
        cosine = (2 * w * (1 + t * t) + t * (3 + w * w + t * t * (w * w - 1))) / (2 * (1 + t * w) * (1 + t * w))
        on_sphere = kind == state.ON_SPHERE
        if count_of(on_sphere):
            centre, axis = load_vector(plan, state.CENTRE + lane), load_vector(plan, state.AXIS + lane)
            curvature, (touch, side, _) = (
                load_vector(plan, state.IMAGE + lane)[2],
                load_vector(plan, state.CHANCES + lane),
            )
            radius, slides, inward, outward = _from_sphere(stage, centre, axis, size, curvature, streams)
            rim = -radius * curvature / 2
            stays = on_sphere & ~slides & (side >= where(cosine < rim, inward, outward))
            cosine = where(on_sphere & slides, rim, cosine)
            store(plan, state.BALL + lane, where(on_sphere, radius, size))
            store_vector(plan, state.CHANCES + lane, (touch, side, where(stays, 1.0, 0.0)))
        sine = math.sqrt(max(1 - cosine * cosine, 0.0))
        store_vector(plan, state.EXIT + lane, (cosine, sine * across, sine * third))


@hot
def _jump(
    stage: Stage, crowd: Crowd, ended: Crowd, start: int, count: int, alive: int, done: int, streams: Ints, plan: Floats
) -> tuple[int, int]:
    for lane in range(0, count, WIDTH):
        at = start + lane
        centre, axis = load_vector(plan, state.CENTRE + lane), load_vector(plan, state.AXIS + lane)
        (size, t, kind), here = load_vector(plan, state.BALL + lane), place_of(crowd, at)
        image, weakness, curvature = load_vector(plan, state.IMAGE + lane)
        cosine, across, third = load_vector(plan, state.EXIT + lane)
        touch, side, halt = load_vector(plan, state.CHANCES + lane)
        if stage.is_plane:
            way = cosine * axis[0] - across * axis[1], cosine * axis[1] + across * axis[0], third
        else:
            way = _turned(axis, cosine, across, third)
        there, is_far, stays = shifted(centre, size, way), kind == state.FROM_AFAR, halt > 0

        # An interface may cross a ball about a source or about the whole scene, through its centre.
        item, gain, is_at_source = load(crowd.item, at), 0.0 * size, kind == state.PAST_SOURCE
        is_crossed, normal = is_far | is_at_source, chosen(is_far, stage.far_normal, axis)
        if stage.has_sources and count_of(is_at_source):
            more = gather_rows(stage.more, item)
            gain = where(is_at_source, more[STRENGTH] * _green(stage, size, t, more[EXTENT]), 0.0)
            normal = chosen(is_at_source, (more[NORMAL], more[NORMAL + 1], more[NORMAL + 2]), normal)

        # Given the exit, the chance of having touched the mirror is the ratio of the image's kernel to the walker's.
        direct, mirrored = 1 + t * (t - 2 * cosine), (1 + image * (image - 2 * cosine)) * weakness * weakness
        returns, after = t, _dot(way, normal)
        if len(stage.media):
            before = _dot(axis, normal)
            mirrored = where(is_crossed, direct + 4 * t * before * after, mirrored)
            if stage.far_shift and count_of(is_far):  # it returns with the ratio of a charge's potentials
                shift = stage.far_shift / max(size, stage.far_radius)
                squares = (1 + shift * (shift + 2 * abs(after))) / (1 + shift * t * (shift * t + 2 * abs(before)))
                returns = t * math.sqrt(squares)
        if stage.is_plane:
            touches = touch * mirrored < direct
        else:
            touches = touch * touch * mirrored * mirrored * mirrored < direct * direct * direct
        ends = (kind == state.CAUGHT) | ((kind == state.ON_CONDUCTOR) & touches)
        escapes = is_far & (side * (0.0 if stage.is_plane else 1.0) >= returns)

        if len(stage.media):
            chooses = touches & (is_crossed | (kind == state.ON_INTERFACE))
            if count_of(chooses | (kind == state.TIGHT)):
                twin = shifted(there, -2 * size * after, normal)
                if stage.is_plane:
                    twin = chosen(~is_crossed & (curvature > 0), _inverted(centre, size, axis, way, curvature), twin)
                own, other = _permittivity(stage, there), _permittivity(stage, twin)
                if count_of(is_far):  # `side` has decided whether it returns
                    side = where(is_far, uniform_pair(streams)[0], side)
                there = chosen(chooses & (side * (own + other) >= own), twin, there)
                stays |= (kind == state.TIGHT) & (own == 0)
            there = chosen(stays, here, there)
            if stage.has_leaks:
                has_met = (touches & (kind == state.ON_INTERFACE)) | ((kind == state.ON_SPHERE) & ~stays)
                is_lost, inflow = _exchange(stage, item, there, has_met, curvature, streams)
                ends, gain = ends | is_lost, gain + inflow
        if stage.has_mirrors:
            low, high = stage.low, stage.high
            there = (
                _folded(there[0], low[0], high[0]),
                _folded(there[1], low[1], high[1]),
                _folded(there[2], low[2], high[2]),
            )

        walker, is_real = load(crowd.walker, at), first_lanes(count - lane)
        if stage.has_leaks or stage.has_sources:
            gain += load(crowd.gain, at)
            append(ended.gain, done, gain, is_real & (ends | escapes))
            append(crowd.gain, alive, gain, is_real & ~(ends | escapes))
        done = _append(ended, done, here, walker, where(escapes, state.ESCAPED, item), is_real & (ends | escapes))
        alive = _append(crowd, alive, there, walker, item, is_real & ~(ends | escapes))
    return alive, done


@inlined
def _green(stage: Stage, size: Lanes, distance: Lanes, extent: Lanes) -> Lanes:
    """Of a ball, times 4π, for a source that fills a smaller one about its centre. The last two are in radii."""
    outer = max(max(distance, extent), 1e-300)
    within = (1 - (distance / outer) * (distance / outer)) / 2  # what the source adds inside itself
    return (within - log(outer)) * 2 if stage.is_plane else ((1 + within) / outer - 1) / size


@inlined
def _exchange(stage: Stage, item: Lanes, there: tuple, has_met: Lanes, curvature: Lanes, streams: Ints) -> tuple:
    """Whether a Robin wall takes the walker, and what a flux gives it.

    Take the harmonic function z that rises from the wall with a slope of 1. Its value where a walker that met the wall
    leaves its ball has the mean of the local time. A chance of 1 / (1 + h z) to go on keeps 1 + h z exact.
    """
    more, height = (
        gather_rows(stage.more, item),
        distance(gather_rows(stage.rows, item), stage.more, item, there[0], there[1], there[2]),
    )
    if stage.is_plane:
        height = where(curvature > 0, log(1 + curvature * height) / max(curvature, 1e-100), height)
    else:
        height = height / (1 + curvature * height)
    permittivity = _permittivity(stage, there)  # rounding may put a walker that grazes the wall behind it
    height = where(has_met & (permittivity > 0), height / max(permittivity, 1e-100), 0.0)
    return uniform_pair(streams)[0] * (1 + more[LEAK] * height) > 1, more[INFLOW] * height


@inlined
def _inverted(centre: tuple, size: Lanes, axis: tuple, way: tuple, curvature: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """The image of a point of the ball's surface in a circle that cuts it at right angles: the other point on the
    line from the circle's centre."""
    radius = 1 / max(curvature, 1e-100)
    ray = shifted((size * way[0], size * way[1], size * way[2]), math.sqrt(radius * radius + size * size), axis)
    return shifted(shifted(centre, size, way), -2 * size * _dot(way, ray) / max(_dot(ray, ray), 1e-300), ray)


@inlined
def _append(crowd: Crowd, count: int, place: tuple, walker: Lanes, item: Lanes, mask: Lanes) -> int:
    append(crowd.x, count, place[0], mask)
    append(crowd.y, count, place[1], mask)
    append(crowd.z, count, place[2], mask)
    append(crowd.walker, count, walker, mask)
    append(crowd.item, count, item, mask)
    return count + count_of(mask)
