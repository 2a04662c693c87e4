"""Which problems cycles serve, and where they pay."""

import math

from mcpde.estimators.length import Length, length_of, rough_count
from mcpde.plugin.kernel import Kernel
from mcpde.plugin.registry import is_built_in
from mcpde.problem.posed import Posed
from mcpde.problem.process import FEATURES
from mcpde.problem.space import Space

SERVED = {"polygon", "boxes", "time", "source", "reflecting", "flux", "robin"}
# Steps of a plain walk from which cycles pay. In the plane other methods do well for longer, unless heat balance helps.
LONG, LONG_IN_PLANE = 1000, 4000
MOST_DIMENSIONS = 4  # in more, a walk seldom finds the middle of a ball


def obstacle(posed: Posed) -> str | None:
    """Why cycles cannot serve, however long the walks are."""
    process, payoff = posed.process, posed.payoff
    data = [payoff.source, *payoff.values, *payoff.fluxes, *payoff.ambients]
    if math.isfinite(process.horizon) or any(datum.uses_time for datum in data if datum):
        return "the problem is not steady"
    if features := sorted(process.features - SERVED):
        return f"they do not support {', '.join(FEATURES[name] for name in features)}"
    if payoff.absorption.constant is None or payoff.absorption.constant < 0:
        return "the absorption varies, or is negative"
    if process.dimension > MOST_DIMENSIONS:
        return f"they take at most {MOST_DIMENSIONS} dimensions"
    if type(process.space).perforated is Space.perforated:
        return "they do not support this kind of domain"
    return None


def refusal(posed: Posed, kernel: Kernel) -> str | None:
    if reason := obstacle(posed):
        return reason
    if not kernel.exact or kernel.weighted or not is_built_in(type(kernel)):
        return "they need a built-in kernel that is exact, without importance sampling"
    length = length_of(posed)
    # The fewest cycles cost about as much as a thousand walks with a step for each cell.
    least = max(LONG_IN_PLANE if posed.process.dimension == 2 else LONG, length.cells)
    if length.steps < (LONG if may_balance(posed) else least):
        return f"walks of about {rough_count(length.steps)} steps are too short to gain from them"
    return small_wall(length)


def small_wall(length: Length) -> str | None:
    return "most walks end on a small wall, which cycles would find no sooner" if length.is_search else None


def may_balance(posed: Posed) -> bool:
    """Where walks fade before they cross the domain, the balance says little of any one place."""
    length = length_of(posed)
    return not posed.process.absorbs.any() and length.fading > length.crossing / 4
