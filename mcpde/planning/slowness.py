"""What the user is told, before any walk, of walks that will be very long."""

import math

from mcpde.estimators.controlled.control import takes_heat_balance
from mcpde.estimators.cycles.materials.scope import obstacle as among_materials
from mcpde.estimators.cycles.scope import obstacle, small_wall
from mcpde.estimators.length import length_of, rough_count
from mcpde.planning import rules
from mcpde.problem.posed import Posed
from mcpde.problem.settings import Settings

SLOW = 10_000  # steps of a walk
SETTLED = 10  # times the time in which a walk fades


def slowness(posed: Posed, settings: Settings) -> str | None:
    """None if walks are short, or will be cut into cycles."""
    process = posed.process
    if process.absorbs.any() and process.features & {"drift", "oblique"}:
        return None  # walkers may be carried straight to a wall
    if (length := length_of(posed)).steps < SLOW or _ends_early(posed, settings):
        return None
    matrix = "they do not give conductances" if posed.problem.query.matrix else None
    hindrance = among_materials(posed) if process.materials else obstacle(posed) or small_wall(length) or matrix
    if not (reason := hindrance or rules.objection_to_cycles(settings)):
        return None
    slow = f"this will be slow: a walk takes about {rough_count(length.steps)} steps, since the walls take so little"
    if math.isinf(process.horizon):
        return (
            f"{slow}, and cycles cannot shorten it: {reason}; change that, ask for less accuracy, or give --max-seconds"
        )
    fading = f"{length.fading * process.frame.duration_unit:.3g}"
    if posed.problem.query.kind != "solution":
        return f"{slow}; ask for an earlier time or less accuracy, or give --max-seconds"
    if process.horizon > SETTLED * length.fading:
        return (
            f"{slow}; the part settles in a time of about {fading}, so with constant data remove `time`, which is fast"
        )
    if length.fading > SETTLED * length.crossing and not process.absorbs.any() and length.fading < 1e50:
        return (
            f"{slow}; with constant data the part changes evenly, as steady + (initial - steady) × exp(-t / {fading}), "
            "and the steady problem is fast, so remove `time`"
        )
    return f"{slow}; ask for an earlier time or less accuracy, or give --max-seconds"


def _ends_early(posed: Posed, settings: Settings) -> bool:
    is_free = settings.sampling == "auto" and not settings.samples and not (posed.given or posed.unseen)
    return is_free and takes_heat_balance(posed)
