"""From a problem and an accuracy to a control variate, or to the reason that there is none."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, cast, get_args

import numpy as np

from mcpde.arrays import Bools, Floats, Ints
from mcpde.estimators.balanced import may_balance
from mcpde.estimators.controlled import effort
from mcpde.estimators.controlled.defects import Defects
from mcpde.estimators.controlled.effort import Effort, Pilot
from mcpde.estimators.controlled.paths import Traceable
from mcpde.estimators.estimator import Declined, Request
from mcpde.estimators.plain import STEPPED
from mcpde.kernels.rectangle import Rectangle, Visits
from mcpde.kernels.solid import SolidWalks
from mcpde.problem.posed import Posed
from mcpde.problem.process import FEATURES
from mcpde.problem.spots.carriers import carriers_of
from mcpde.problem.spots.search import has_fine_features

if TYPE_CHECKING:
    from mcpde.estimators.controlled.balance import HeatBalance
    from mcpde.estimators.controlled.emphasis import Emphasis
    from mcpde.guides.quadratics import Quadratics
    from mcpde.guides.rough import RoughSolution

WORTHWHILE = 1.5  # the least gain in cost, since costs are only estimated
WITH_FINER_STEPS = 6.0  # how many times more a run costs if it must find its bias
FEW_STEPS = 0.3  # as a share of all; if more have their defects estimated, there is little to choose
SHARED_STARTS = 32  # a field whose points share their walks needs the mesh that so many points would
OUTLYING = 30  # the most that the rough solution may range over, in standard deviations of a plain walk
LARGEST_MISFIT = 0.25  # of a field's size: with more, the rough solution may have missed a wall
TOO_SHORT = "the run is too short to repay the set-up"

Tolerance = Callable[[Pilot], float]  # the standard error that is wanted of the mean score


@dataclass(frozen=True, eq=False)
class Control:
    rough: "RoughSolution"
    defects: Defects
    effort: Effort
    plain_deviation: float
    emphasis: "Emphasis | None" = None
    balance: "HeatBalance | None" = None

    UNSAFE = "the answer may depend on places that few walks reach"

    def pick(
        self, visits: Visits, ends: Floats, generator: np.random.Generator, times: float = 1.0
    ) -> tuple[Ints, Floats]:
        """The steps whose defects are estimated, and the chance that each had. `times` multiplies their share."""
        share = min(times * self.effort.share, 1.0)
        if self.emphasis and share < 1:
            return self.emphasis.pick(visits, ends, share, generator)
        rows = np.flatnonzero(generator.random(len(visits.walker)) < share)
        return rows, np.full(len(rows), share)

    def is_safe(self, starts: Floats) -> Bools:
        """A few walks cannot check the rough solution where they seldom go, so nothing there may be much larger
        than what they do see."""
        return self.rough.variance.at(starts) * OUTLYING**2 >= 1

    def is_safe_for_field(self, places: Floats) -> bool:
        """A field's error is measured against its largest value."""
        value = self.rough.value
        scale = np.abs(value.at(places)).max()
        return bool(value.high - value.low <= OUTLYING * scale and self.rough.misfit <= LARGEST_MISFIT * scale)


def takes_heat_balance(posed: Posed) -> bool:
    """Whether controlled walks would end at restarts, by heat balance."""
    if not posed.process.space.is_gridded:
        return False
    from mcpde.estimators.controlled.balance import ends_by_balance

    return ends_by_balance(posed)


def defects_of(posed: Posed, kernel: Traceable, rough: "RoughSolution") -> Defects:
    restarts = isinstance(kernel, SolidWalks) and takes_heat_balance(posed)
    return Defects(posed, cast(SolidWalks, kernel).restarting() if restarts else kernel, rough.value)


@dataclass(frozen=True, eq=False)
class Prospect:
    """What is known before the rough solution is built. `fewest_walks` are taken from each start."""

    request: Request
    tolerance: Tolerance
    fewest_walks: int
    sharing: float | None = None  # for a field: the walks that a point would cost without it, for each that serves it

    def refusal(self) -> str | None:
        posed, process = self.request.posed, self.request.posed.process
        if type(self.request.kernel) not in get_args(Traceable) or "correlated" in process.features:
            return f"they need the kernel 'rectangle', 'materials' or 'solid', and not {FEATURES['correlated']}"
        if math.isfinite(process.horizon) or any(carrier.is_timed for carrier in carriers_of(posed.payoff)):
            return "they serve only steady problems"
        if process.dimension not in effort.NODES:
            return f"they serve at most {max(effort.NODES)} dimensions"
        if posed.payoff.absorption.constant is None or posed.payoff.absorption.constant < 0:
            return "they need an absorption that is constant, and not negative"
        if posed.given or posed.unseen:
            return "they do not serve concentrated data"
        if self.request.settings.samples or not len(self.request.starts):
            return "they work to an accuracy, and not to a number of samples"
        if takes_heat_balance(posed):
            return None
        return None if self._least_cost * WORTHWHILE < min(self._plain_cost, self._allowed_cost) else TOO_SHORT

    def build(self) -> Control:
        """Raises Declined."""
        from mcpde.guides.rough import rough_solution

        posed, kernel, starts = self.request.posed, self.request.kernel, self.request.starts
        assert isinstance(kernel, Traceable)
        if any(map(has_fine_features, carriers_of(posed.payoff))):
            raise Declined("the data have detail too fine for so few walks to check")
        if (rough := rough_solution(posed.payoff, self._nodes)) is None:
            raise Declined("no mesh fits the domain")
        defects = defects_of(posed, kernel, rough)
        wanted = self._wanted
        if self._pilot.is_cut_short:  # it then knows nothing of the values
            of_rough = self.tolerance(self._pilot._replace(means=rough.value.at(starts)))
            wanted = (of_rough if takes_heat_balance(posed) else min(wanted, of_rough)) or wanted
        chosen = effort.choose_effort(defects, starts, self._pilot, wanted, self.fewest_walks)
        if takes_heat_balance(posed):
            from mcpde.estimators.controlled.balance import HeatBalance

            return Control(rough, defects, chosen, self._pilot.deviation, balance=HeatBalance(posed, rough.value))
        if not len(starts) * chosen.cost * self._repeats * WORTHWHILE < self._plain_cost:
            raise Declined("they would not lessen the variance enough to pay")
        emphasis = None
        if self._is_long_in_plane and chosen.share < FEW_STEPS:
            from mcpde.estimators.controlled.emphasis import Emphasis

            emphasis = Emphasis(defects, cast("Quadratics", rough.value), starts, chosen.reach)
        return Control(rough, defects, chosen, self._pilot.deviation, emphasis)

    @property
    def _is_long_in_plane(self) -> bool:
        is_plane = isinstance(self.request.kernel, Rectangle) and "polygon" in self.request.posed.process.features
        return is_plane and self._pilot.steps > effort.LONG_WALK

    @cached_property
    def _pilot(self) -> Pilot:
        assert isinstance(self.request.kernel, Traceable)
        return effort.run_pilot(self.request.posed, self.request.kernel, self.request.starts)

    @property
    def _wanted(self) -> float:
        return max(self.tolerance(self._pilot), 1e-9 * self._pilot.deviation, 1e-300)

    @property
    def _plain_walks(self) -> float:
        return (self._pilot.deviation / self._wanted) ** 2

    @property
    def _repeats(self) -> float:
        return 1.0 if self.request.kernel.exact else WITH_FINER_STEPS

    @property
    def _plain_cost(self) -> float:
        process, balanced = self.request.posed.process, may_balance(self.request) and self.sharing is None
        walks = self._plain_walks if self.request.kernel.exact else max(self._plain_walks, STEPPED.first)
        each = effort.plain_cost(process, walks, self._pilot.steps, balanced) * self._repeats
        return len(self.request.starts) * each * (self.sharing or 1.0)

    @property
    def _allowed_cost(self) -> float:
        return (self.request.settings.max_seconds or math.inf) * effort.PER_SECOND

    @property
    def _nodes(self) -> int:
        starts = min(len(self.request.starts), SHARED_STARTS if self._is_long_in_plane else math.inf)
        steps = starts * self._plain_walks * self._pilot.steps * self._repeats
        return effort.nodes_for(self.request.posed.process, steps, self._allowed_cost)

    @property
    def _least_cost(self) -> float:
        walks = len(self.request.starts) * self.fewest_walks * self._repeats
        return effort.least_cost(self.request.posed.process, self._nodes, walks, self._pilot.steps)
