"""One draw's bracket, as an object that can be tightened step by step."""

import math
from typing import Self

import numpy as np

from mcpde import McpdeError
from mcpde.plugin import Floats, InputError
from mcpde_rbm.bracket.draws import begin
from mcpde_rbm.bracket.network import build_network, scales
from mcpde_rbm.bracket.past import build_past
from mcpde_rbm.bracket.path import new_path
from mcpde_rbm.bracket.refine import tighten
from mcpde_rbm.bracket.sweep import bounds
from mcpde_rbm.model import FINEST_TOLERANCE, RBM, horizon_of


class Bracket:
    """Bounds `lower` and `upper` on one draw of the state at `time`, a positive number or "stationary".

    With `certain`, correlated coordinates are bounded by wavelets, and not by Gaussian bounds that could fail.
    """

    lower: Floats
    upper: Floats

    def __init__(
        self, model: RBM, time: float | str, seed: int | np.random.Generator | None = None, certain: bool = False
    ) -> None:
        horizon = horizon_of(model, time)
        if not horizon:
            raise InputError("time: at time 0 the state is the start; give a later time")
        self.scales = scales(model, horizon)
        self._network = build_network(model, horizon, certain)
        self._past = build_past(self._network, horizon == math.inf)
        self._path = new_path(self._network, np.random.default_rng(seed))
        begin(self._path, self._network, self._past, 0.0 if self._past.length else horizon)
        self.refine(math.inf)

    def refine(self, tolerance: float) -> Self:
        """Draw more of the same path, until upper - lower is at most `tolerance` times `scales`."""
        if not tolerance >= FINEST_TOLERANCE:
            raise InputError(f"tolerance: should be at least {FINEST_TOLERANCE:g}, not {tolerance!r}")
        tighten(self._path, self._network, self._past, float(tolerance))
        ranks = np.argsort(self._network.order)
        self.lower, self.upper = np.array([bounds(self._path, self._network, rank) for rank in ranks]).T
        if self._path.book["limited"][0]:
            raise McpdeError("the bracket met its limit of work or of precision; allow a larger tolerance")
        return self
