"""Which problems with materials take cycles."""

import math

import numpy as np

from mcpde.estimators.controlled.paths import traced
from mcpde.estimators.cycles.scope import SERVED
from mcpde.estimators.estimator import Request
from mcpde.estimators.feynman_kac import FeynmanKac
from mcpde.estimators.length import rough_count
from mcpde.kernels.materials import MaterialWalks
from mcpde.problem.posed import Posed
from mcpde.problem.process import FEATURES
from mcpde.problem.spots.carriers import carriers_of
from mcpde.problem.spots.search import has_fine_features
from mcpde.runtime.chunks import Job
from mcpde.runtime.stopping import Goal

LONG, VERY_LONG = 500, 10_000  # steps of a walk, from within the material that holds walkers longest
LEAST_COST = 1e7  # of cycles, in such steps
PILOT_WALKS, MOST_PILOT_MATERIALS = 64, 8  # walks from each


def obstacle(posed: Posed) -> str | None:
    """Why cycles cannot serve, however long the walks are."""
    process, carriers = posed.process, carriers_of(posed.payoff)
    if math.isfinite(process.horizon) or any(carrier.is_timed for carrier in carriers):
        return "the problem is not steady"
    if posed.payoff.absorption.constant != 0:
        return "among several materials, they do not support absorption"
    if features := sorted(process.features - SERVED - {"materials"}):
        return f"they do not support {', '.join(FEATURES[name] for name in features)}"
    if process.dimension > 3:
        return "among several materials, they take at most 3 dimensions"
    if posed.given or posed.unseen or any(map(has_fine_features, carriers)):
        return "among several materials, they do not support concentrated data"
    return None


def refusal(request: Request) -> str | None:
    posed, kernel = request.posed, request.kernel
    if reason := obstacle(posed):
        return reason
    if type(kernel) is not MaterialWalks:
        return "they need the kernel 'materials'"
    if not walks_outlast(posed, kernel, steps := _worth_cutting(request)):
        return f"walks of under {rough_count(steps)} steps are too short to gain from them"
    from mcpde.estimators.cycles.materials.sites import sites_of

    return None if sites_of(posed.process) else "no mesh fits the domain, or it has too many parts"


def _worth_cutting(request: Request) -> int:
    """The steps of a walk from which cycles pay. A loose goal needs few walks, and so leaves longer ones whole."""
    if request.posed.problem.query.grid is not None:
        return LONG
    goal = Goal.asked(request.settings, Job.default_rtol)
    share = max(goal.rtol, goal.atol / (request.posed.span or 1.0), 1e-9)
    return int(np.clip(LEAST_COST / min(goal.samples or math.inf, (2 * share) ** -2), LONG, VERY_LONG))


def walks_outlast(posed: Posed, kernel: MaterialWalks, steps: int) -> bool:
    """Whether those from within some material take so many steps on average, by a pilot of its own stream."""
    materials, generator = posed.process.materials, np.random.default_rng(0)
    assert materials
    ranked = [material for material in np.argsort(-materials.conductivity) if materials.layout.volumes[material]]
    for material in ranked[:MOST_PILOT_MATERIALS]:
        place, taken = materials.layout.scatter(np.array([material]), PILOT_WALKS, generator), 0
        for stretch in traced(kernel, FeynmanKac(posed, kernel), place, np.zeros(PILOT_WALKS), generator):
            if (taken := taken + len(stretch.visits.walker)) >= steps * PILOT_WALKS:
                return True
    return False
