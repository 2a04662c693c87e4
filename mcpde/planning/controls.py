"""Control variates for fields and gradients, where they pay."""

import math
from dataclasses import replace

import numpy as np

from mcpde.estimators.controlled.control import Prospect
from mcpde.estimators.controlled.effort import PILOT_STARTS, Pilot
from mcpde.estimators.controlled.walks import FEWEST_WALKS, ControlledWalks
from mcpde.estimators.estimator import Declined, Request
from mcpde.estimators.field.controlled import fewest_replicates, walks_per_point
from mcpde.estimators.field.replicates import Layout
from mcpde.estimators.gradient import GradientWalks
from mcpde.planning import rules
from mcpde.runtime.stopping import Goal

WORST_OF_MANY = 2.0  # how far the largest of a field's errors lies above a typical one


def field_prospect(request: Request, layout: Layout, known_scale: float) -> Prospect:
    goal = Goal.asked(request.settings, layout.default_rtol)

    def tolerance(pilot: Pilot) -> float:
        return max(goal.atol, goal.rtol * max(known_scale, float(np.abs(pilot.means).max()))) / WORST_OF_MANY

    points = len(layout.places)
    return Prospect(request, tolerance, fewest_replicates(points) * walks_per_point(points), layout.sharing)


def gradient_prospect(request: Request) -> Prospect:
    """Over its first step, a walk changes the solution by about its own deviation times that step's length."""
    goal, process = Goal.asked(request.settings, GradientWalks.default_rtol), request.posed.process
    step = float(np.median(process.space.nearest(request.starts).distance))

    def tolerance(pilot: Pilot) -> float:
        return step * max(goal.atol * float(np.abs(process.frame.inverse).max()), goal.rtol * pilot.deviation)

    return Prospect(request, tolerance, 2 * FEWEST_WALKS)


def total_prospect(request: Request, plain_samples: float) -> Prospect:
    """All starts together take the walks that one point would."""
    some = replace(request, starts=request.starts[:: math.ceil(len(request.starts) / PILOT_STARTS)])
    each = plain_samples / len(some.starts)
    return Prospect(some, lambda pilot: pilot.deviation / math.sqrt(each), 2 * FEWEST_WALKS // len(some.starts))


def controlled_walker(prospect: Prospect, is_field: bool) -> tuple[ControlledWalks | None, list[str]]:
    """For all the starts or for none, with a note if one that would have paid cannot be had."""
    request = prospect.request
    if not rules.may_control(request) or prospect.refusal():
        return None, []
    try:
        control = prospect.build()
        if not (control.is_safe_for_field(request.starts) if is_field else control.is_safe(request.starts).all()):
            raise Declined(control.UNSAFE)
    except Declined as cause:
        return None, [rules.went_without(ControlledWalks, cause)]
    return ControlledWalks(request.posed, request.kernel, request.starts, control), []
