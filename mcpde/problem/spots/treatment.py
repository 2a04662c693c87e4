"""Decides what is done about each spot, and what the user must be told."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from mcpde.arrays import Floats
from mcpde.errors import InputError, format_point
from mcpde.problem.payoff import Payoff
from mcpde.problem.posed import Posed
from mcpde.problem.process import FEATURES, Process
from mcpde.problem.spots.carriers import Carrier, carriers_of
from mcpde.problem.spots.cells import Cells
from mcpde.problem.spots.search import find_excess
from mcpde.problem.unseen import Unseen

if TYPE_CHECKING:
    from mcpde.problem.spots.patches import Patch
    from mcpde.problem.spots.spot import Spot

COMMON = 0.01  # what so many of the walks meet needs no help
SELDOM = 0.2  # a pulse that fewer meet, though they pause for it, still adds much to the variance
MOST_DIMENSIONS = 32
WITHOUT_POTENTIAL = (
    "balls",
    "varying diffusivity",
    "varying drift",
    "varying robin",
    "oblique",
    "correlated",
    "materials",
)
NEAR_CORNER = "it lies too near a corner or a curved wall, or is too intricate, to be solved for apart"


def treat_spots(posed: Posed, objection: Callable[[Process], str | None]) -> Posed:
    """The same solution, from data that walks do not miss. What they still may miss is listed as `unseen`.

    `objection` says why the remainder, whose walls may have a flux, could not be solved with this process.
    """
    payoff, process = posed.payoff, posed.process
    if payoff.is_probability or process.horizon == 0 or "scene" in process.features:
        return posed
    spots, notes, warnings = _survey(payoff)
    if not (spots or notes or warnings):
        return posed
    from mcpde.problem.spots.mirrors import Walls
    from mcpde.problem.spots.patches import patches_of
    from mcpde.problem.spots.remainder import Remainder

    posed, reason = replace(posed, notes=(*posed.notes, *notes), warnings=tuple(warnings)), _without_potential(payoff)
    patches: dict[Spot, list[Patch]] = {}
    if not reason and (rare := [spot for spot in spots if spot.chance < SELDOM]):
        walls, rate = Walls(process), payoff.absorption.constant or 0.0
        served = [spot for spot in rare if math.isfinite(process.horizon) or not spot.carrier.is_timed]
        patches = {spot: patches_of(spot, walls, rate) for spot in served}
    if potentials := [patch.potential for found in patches.values() for patch in found]:
        remainder = Remainder.of(payoff, potentials)
        if not (reason := objection(remainder.process)):
            _check_points(spots, patches, NEAR_CORNER)
            given = _left_to_walks(posed, spots, {}, NEAR_CORNER)
            return _left_to_walks(replace(posed, payoff=remainder, given=given), spots, patches, NEAR_CORNER)
    _check_points(spots, {}, reason or NEAR_CORNER)
    return _left_to_walks(posed, spots, {}, reason or NEAR_CORNER)


def _check_points(spots: list[Spot], patches: dict[Spot, list[Patch]], reason: str) -> None:
    """No walk meets a point source, so one that has no potential would be lost."""
    for spot in spots:
        if spot.carrier.kind == "point" and sum(patch.share for patch in patches.get(spot, [])) < 1 - 1e-9:
            key = spot.carrier.datum.formula.key.removesuffix(".strength")
            raise InputError(f"{key}: walks never meet a point, and {reason}; give the source a small ball or box")


def _left_to_walks(posed: Posed, spots: list[Spot], patches: dict[Spot, list[Patch]], reason: str) -> Posed:
    """With the pauses that walks need, and what they may miss: of the spots, and of their patches' potentials."""
    unseen, notes, pauses, pulses = list[Unseen](), list[str](), [np.empty(0)], [np.empty(0)]
    for spot in spots:
        found, name = patches.get(spot, []), _name(spot.carrier, spot.centre)
        left = 1 - sum(patch.share for patch in found)
        parts = [(patch.share, patch.chance) for patch in found] + [(left, left * spot.chance)] * (left > 1e-9)
        unseen += [Unseen(name, reason, share * spot.effect, chance) for share, chance in parts if chance < COMMON]
        pauses += [spot.pauses, _after_pulse(spot) if found else np.empty(0)]
        pulses += [spot.pauses] * (left > 1e-9)
        if found and spot.carrier.kind != "point":
            notes.append(f"{name} is concentrated, so it was sampled from its own law")
    clocks, first = _during(posed.process, pauses), float(_during(posed.process, pulses).min(initial=math.inf))
    return replace(posed, notes=(*posed.notes, *notes), unseen=tuple(unseen), pauses=clocks, first_pulse=first)


def _survey(payoff: Payoff) -> tuple[list[Spot], list[str], list[str]]:
    """The spots, with notes and warnings on data that cannot be bounded."""
    if payoff.process.dimension > MOST_DIMENSIONS:
        for source in payoff.point_sources:
            raise InputError(f"{source.key}: a point source is offered in up to {MOST_DIMENSIONS} dimensions")
        data = [payoff.source, payoff.final, *payoff.values, *payoff.fluxes, *payoff.ambients]
        varies = any(datum and datum.constant is None for datum in data)
        return [], [f"in over {MOST_DIMENSIONS} dimensions the data are not searched for narrow spots"] * varies, []
    spots, notes, warnings, functions = list["Spot"](), list[str](), list[str](), list[str]()
    for carrier in carriers_of(payoff):
        functions += carrier.datum.formula.functions
        if (excess := find_excess(carrier)) is None:
            continue
        from mcpde.problem.spots.spot import Spot, with_finite_bounds

        excess, unbounded = with_finite_bounds(excess)
        spot = Spot.of(excess)
        spots += [spot] if spot and spot.share < COMMON and not _is_rounding(spot) else []
        if len(unbounded.most):
            is_hidden = unbounded.most @ unbounded.volume > 1e-6 * (spot.mass if spot else math.inf)
            is_serious = is_hidden or unbounded.volume.sum() > 1e-9 * carrier.measure
            (warnings if is_serious else notes).append(_unbounded(carrier, unbounded))
        elif spot is None and excess.cells.most.max() > np.abs(excess.ordinary).max() > 0:
            notes.append(_unbounded(carrier, excess.cells))
    if functions:
        named = ", ".join(dict.fromkeys(functions))
        notes.append(f"{named}: a Python function cannot be bounded, so a very narrow spot in it could go unseen")
    return spots, notes, warnings


def _is_rounding(spot: Spot) -> bool:
    """As where a comparison in a wall's data and one in its `where` differ in the last digits."""
    return bool(spot.effect < 1e-8 * np.abs(spot.excess.ordinary).max() and spot.carrier.kind == "dirichlet")


def _unbounded(carrier: Carrier, cells: Cells) -> str:
    worst = cells.only(np.argsort(cells.most * cells.volume)[-1:])
    name = _name(carrier, carrier.place(worst.panel, (worst.low + worst.high) / 2)[0])
    return f"{name} cannot be bounded, so a narrow spot there could go unseen; write it without a singular part"


def _name(carrier: Carrier, place: Floats) -> str:
    frame = carrier.process.frame
    grain = 10 ** np.floor(np.log10(frame.extent) - 3)
    key = carrier.datum.formula.key.removesuffix(".strength")
    return f"{key} near {format_point(np.round(frame.to_user(place) / grain) * grain + 0.0)}"


def _without_potential(payoff: Payoff) -> str | None:
    """Why no Green function is known."""
    process, rate = payoff.process, payoff.absorption.constant
    if features := [feature for feature in WITHOUT_POTENTIAL if feature in process.features]:
        return f"it cannot be solved for apart with {FEATURES[features[0]]}"
    if rate is None or (rate + process.constant_drift @ process.constant_drift / 2 < 0 and math.isinf(process.horizon)):
        return "it cannot be solved for apart with an absorption that varies, or is negative"
    return None


def _after_pulse(spot: Spot) -> Floats:
    """A pulse's potential fades from the walls within about a unit of time. A move far longer would seldom probe it."""
    horizon = spot.carrier.process.horizon
    starts = np.array([horizon]) if spot.carrier.kind == "initial" else spot.pauses[:64]
    return np.subtract.outer(starts, 4.0 ** np.arange(math.log(horizon, 4))).ravel() if len(starts) else starts


def _during(process: Process, clocks: list[Floats]) -> Floats:
    found = np.unique(np.concatenate(clocks))
    return found[(found > 0) & (found < process.horizon)]
