"""The ball that each walker is to leave.

Near a flat face, the ball has its centre on the face. Near a sphere, it cuts the sphere at right angles. Either way
the item is a mirror in it, so the method of images gives the exact chance that the walker touches the item first.
"""

from mcpde.arrays import Floats
from mcpde.compiled import hot, inlined
from mcpde.geometry.scenes.items import CONDUCTOR, ENDLESS, LEAKY, SOURCE
from mcpde.kernels.open_space import state
from mcpde.kernels.open_space.neighbours import LARGEST
from mcpde.kernels.open_space.state import Crowd, Stage, chosen, length_of, load_vector, place_of, shifted, store_vector
from mcpde.lanes import WIDTH, count_of, load, where
from mcpde.problem.scenes.charges import INNER

HIGHEST = 0.75  # of the room about its foot: a walker any higher takes a ball about itself
CATCH = 0.4  # of a source's radius: a walker this near to it has arrived


@hot
def choose_balls(stage: Stage, crowd: Crowd, start: int, count: int, plan: Floats) -> None:
    for lane in range(0, count, WIDTH):
        (height, radius, role), room = (
            load_vector(plan, state.HOST + lane),
            min(load(plan, state.ROOM + lane), stage.reach),
        )
        (x, y, z), room = place_of(crowd, start + lane), where(role == LEAKY, stage.leaky_step * room, room)
        curvature, is_curved = 0.0 * room, count_of(radius > 0)
        if is_curved:
            curvature = where(radius > 0, 1 / max(radius, 1e-300), 0.0)
        stands = (abs(height) * (1 + max(-height, 0.0) * curvature * LARGEST) < HIGHEST * room) & (room > stage.tight)
        size = min(
            min(abs(height), min(load(plan, state.HORIZON + lane), stage.reach)),
            LARGEST * (1 + abs(x) + abs(y) + abs(z)),
        )
        kind = where(stands & (role == CONDUCTOR), state.FREE if stage.lands else state.ON_CONDUCTOR, state.FREE)
        if len(stage.media):
            is_interface = role >= LEAKY
            kind = where(is_interface & (abs(height) < stage.tight), state.TIGHT, kind)
            kind = where(is_interface & stands, state.ON_INTERFACE, kind)
            if not stage.is_plane:  # there, inversion is no mirror for an interface
                arrived = where(abs(height) < stage.shell, state.ON_SPHERE, state.FREE)
                kind = where(is_interface & stands & (radius > 0), arrived, kind)
            size = where(kind == state.TIGHT, stage.tight, where(kind == state.ON_SPHERE, room, size))
        catch = where(role == SOURCE, CATCH * radius, stage.shell)
        kind = where((height <= catch) & (role < LEAKY), state.CAUGHT, kind)

        mirrored = (kind == state.ON_CONDUCTOR) | (kind == state.ON_INTERFACE)
        room, weakness = where(mirrored, room, 0.0), max(1 + curvature * height, 1e-100)
        widest, image = room, -height
        if is_curved:
            widest, image = room * (1 + curvature * room / 2) / (1 + curvature * room), -height / weakness
        size = where(mirrored, widest, size)
        lift, inverse = where(mirrored | (kind == state.ON_SPHERE), room - widest, height), 1 / max(size, 1e-100)
        foot, axis = load_vector(plan, state.CENTRE + lane), load_vector(plan, state.AXIS + lane)
        store_vector(plan, state.CENTRE + lane, chosen(lift == height, (x, y, z), shifted(foot, lift, axis)))
        store_vector(plan, state.BALL + lane, (size, where(mirrored, (height - lift) * inverse, 0.0), kind))
        store_vector(plan, state.IMAGE + lane, ((image - lift) * inverse, weakness, curvature))
    if stage.has_sources:
        _surround_sources(crowd, start, count, plan)
    if stage.far_trigger < ENDLESS:
        _call_back(stage, crowd, start, count, plan)


@inlined
def _surround_sources(crowd: Crowd, start: int, count: int, plan: Floats) -> None:
    """A walker that has arrived at a source leaves the free ball about that."""
    for lane in range(0, count, WIDTH):
        (height, radius, role), ball = load_vector(plan, state.HOST + lane), load_vector(plan, state.BALL + lane)
        has_arrived, size = (ball[2] == state.CAUGHT) & (role == SOURCE), max(radius, 1e-300) / INNER
        if count_of(has_arrived):
            centre = shifted(place_of(crowd, start + lane), -height - radius, load_vector(plan, state.AXIS + lane))
            centre = chosen(has_arrived, centre, load_vector(plan, state.CENTRE + lane))
            ball = chosen(has_arrived, (size, (height + radius) / size, state.PAST_SOURCE), ball)
            store_vector(plan, state.CENTRE + lane, centre)
            store_vector(plan, state.BALL + lane, ball)


@inlined
def _call_back(stage: Stage, crowd: Crowd, start: int, count: int, plan: Floats) -> None:
    """A far walker that returns does so as its image under Kelvin's inversion would leave the sphere."""
    for lane in range(0, count, WIDTH):
        away = shifted(place_of(crowd, start + lane), -1.0, stage.far_centre)
        distance = length_of(away[0], away[1], away[2])
        is_far, inverse = distance > stage.far_trigger, 1 / max(distance, 1e-300)
        size = max(stage.far_share * distance, stage.far_radius)
        axis, ball = shifted((0.0, 0.0, 0.0), inverse, away), (size, size * inverse, state.FROM_AFAR)
        store_vector(
            plan, state.CENTRE + lane, chosen(is_far, stage.far_centre, load_vector(plan, state.CENTRE + lane))
        )
        store_vector(plan, state.AXIS + lane, chosen(is_far, axis, load_vector(plan, state.AXIS + lane)))
        store_vector(plan, state.BALL + lane, chosen(is_far, ball, load_vector(plan, state.BALL + lane)))
