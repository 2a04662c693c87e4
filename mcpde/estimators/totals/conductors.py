"""From a name in the query to the flux through those conductors of a scene."""

import numpy as np

from mcpde.arrays import Bools
from mcpde.errors import InputError
from mcpde.estimators.totals.hulls import TooClose, hull_of
from mcpde.estimators.totals.ramps import BoxRamp, Ramp, ShellRamp
from mcpde.estimators.totals.term import flux_per_slope
from mcpde.geometry.scenes.gaps import touching
from mcpde.geometry.scenes.items import CONDUCTOR, ENDLESS, INTERFACE, LEAKY
from mcpde.geometry.scenes.tree import around
from mcpde.problem.posed import Posed
from mcpde.problem.scenes.space import SceneSpace
from mcpde.problem.walls import pieces_named, rounded_place

CONTACT = 1e-13


def conductor_flux(posed: Posed, key: str, name: str) -> tuple[tuple[Ramp, ...], float]:
    """Its terms, and its known part."""
    process, space, is_named = posed.process, posed.process.space, pieces_named(posed, key, name)
    assert isinstance(space, SceneSpace)
    for surface in space.governed.divided:
        if np.ptp(is_named[np.flatnonzero(space.governed.surface == surface)].astype(int)):
            raise InputError(f"query.{key}: {name!r} is a part of a conductor, and in open space only whole ones serve")
    # A wall with a flux, or a Robin wall, counts as a conductor here.
    is_conductor = np.isin(space.items.role, (CONDUCTOR, LEAKY))
    is_own = is_conductor & is_named[space.piece]
    if not is_own.any():
        return (), 0.0
    check_apart(posed, key, name)
    bounds = space.items.bounds.clip(*space.box)[:, :, : space.dimension]
    is_endless = is_conductor & (np.abs(bounds) >= ENDLESS).any(axis=(1, 2))
    is_side = is_conductor & (space.piece >= len(space.names))
    is_rest, sign, known = is_conductor & ~is_own, 1.0, 0.0
    is_outer = is_endless | is_side
    encloses = (is_outer & is_own).any() and not (is_outer & is_rest).any()
    if space.far_piece < 0 and (encloses or not is_rest.any()):
        # It takes all that the sources and the other conductors give.
        is_own, sign, known = is_rest, -1.0, -flux_per_slope(process) * float(space.charges.strength.sum())
    if (is_own & is_endless).any():
        raise InputError(f"query.{key}: it is not offered for {name!r}, one of several endless walls; leave that out")
    if not is_own.any():
        if key != "flux":
            raise InputError(
                f"query.{key}: {name!r} is the only conductor, and no flux goes to infinity here, so the answer is 0; "
                "add a return conductor or a ground plane"
            )
        return (), known
    own, is_obstacle = space.items.only(is_own), (space.items.role != INTERFACE) & ~is_own
    ramps: list[Ramp | None] = [ShellRamp.round(process, own, is_obstacle, sign)]
    try:
        ramps += [BoxRamp(process, hull_of(space, own, is_obstacle), sign)] if is_obstacle.any() else []
    except TooClose as close:
        raise InputError(
            f"query.{key}: {name!r} runs too close to another conductor near {rounded_place(process, close.args[0])}; "
            "widen the gap"
        ) from None
    return (min(filter(None, ramps), key=lambda ramp: ramp.size),), known


def check_apart(posed: Posed, key: str, name: str) -> None:
    """Refuses a conductor that touches another."""
    space = posed.process.space
    assert isinstance(space, SceneSpace)
    is_conductor = np.isin(space.items.role, (CONDUCTOR, LEAKY))
    is_own: Bools = is_conductor & pieces_named(posed, key, name)[space.piece]
    own = space.items.only(is_own)
    bounds = own.bounds.clip(*space.box)
    one, other = space.tree.meeting(around(bounds, CONTACT))
    one, other = (side[(is_conductor & ~is_own)[other]] for side in (one, other))
    for pair in np.flatnonzero(touching(own.only(one), space.items.only(other), CONTACT))[:1]:
        theirs, piece = space.items.only(other[pair : pair + 1]).bounds[0], space.piece[other[pair]]
        shared = np.array([np.maximum(bounds[one[pair], 0], theirs[0]), np.minimum(bounds[one[pair], 1], theirs[1])])
        place = shared[:, : space.dimension].clip(*space.bounds).mean(axis=0)
        wall = space.names[piece] if piece < len(space.names) else posed.process.walls[space.condition[piece]].name
        is_short = own.role[one[pair]] == space.items.role[other[pair]] == CONDUCTOR
        cause = "which shorts the two" if is_short else "where the flux of each alone is not offered in open space"
        raise InputError(
            f"query.{key}: {name!r} touches {repr(wall) if wall else 'a side of the domain'} at "
            f"{rounded_place(posed.process, place)}, {cause}; leave a gap, or give both the same name"
        )
