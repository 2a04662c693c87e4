"""The `reflected` kernel: walks in a polygon whose walls may push obliquely."""

import math
from typing import Any

import numpy as np

from mcpde.plugin import Floats, Kernel, Moves, Probes, Process, Walkers, new_stream

MAX_EDGES = 20_000
ACCURACY = 0.2  # at coarseness 1; the relative bias is in proportion to it, and typically 30 times smaller
_STEPS_PER_CALL = 2_000_000


class ReflectedKernel(Kernel):
    """Oblique reflection: steps that are exact beside one wall, and shrink near a second."""

    name = "reflected"
    supports = frozenset(
        {"polygon", "time", "source", "drift", "varying drift", "reflecting", "flux", "robin", "oblique"}
    )
    priority = 5
    exact = False
    order = 2.0

    def __init__(self, process: Process, options: Any, coarseness: float = 1.0) -> None:
        from mcpde_rbm.reflected.walls import build_walls

        super().__init__(process, options, coarseness)
        accuracy = min(ACCURACY * coarseness**self.order, 0.5)
        places = process.space.boundary_samples()[0]
        places = np.concatenate([places, (inner := (places + places[::-1]) / 2)[process.space.contains(inner)]])
        horizon = process.horizon or 1.0
        drifts = process.drift(places, np.linspace(0, horizon if horizon < math.inf else 0, len(places)))
        rate = float(np.hypot(*drifts.T).max() + process.constant_leak.max())
        self.walls = build_walls(process, accuracy, min(1 / max(rate, 1.0), math.sqrt(horizon)))
        # A drift that varies is frozen for this long at a time.
        self.frozen = math.inf
        if "varying drift" in process.features:
            change = max(float(np.ptp(drifts, axis=0).max()), rate**2 / 4, 2.0)
            self.frozen = 0.1 * accuracy * min(1 / change, horizon)

    @classmethod
    def refusal(cls, process: Process) -> str | None:
        if (reason := super().refusal(process)) is None and len(process.space.condition) > MAX_EDGES:
            return f"it takes at most {MAX_EDGES:,} edges"
        return reason

    def step(self, walkers: Walkers, generator: np.random.Generator) -> Moves:
        from mcpde_rbm.reflected.walk import WALKER, walk

        process, features, count = self.process, self.process.features, len(walkers.place)
        batch = np.zeros(count, WALKER)
        batch["x"], batch["y"], batch["clock"] = *walkers.place.T, walkers.clock
        batch["weight"], batch["piece"], batch["lead"] = 1.0, -1, math.nan
        drift = process.drift(walkers.place, walkers.clock) if self.frozen < math.inf else process.constant_drift
        batch["drift_x"], batch["drift_y"] = drift.T
        duration: Floats | float = self.frozen
        if walkers.reach is not None:
            reach = np.minimum(walkers.reach, 0.5)
            duration = np.minimum(duration, reach**2 / (4 + 2 * reach * np.hypot(*drift.T)))
            batch["lead"] = math.nan if walkers.lead is None else walkers.lead
        batch["stop"] = np.minimum(walkers.clock + duration, math.inf if walkers.deadline is None else walkers.deadline)
        places_source = "source" in features and (not process.uniform_source or "robin" in features)
        walk(self.walls, batch, max(_STEPS_PER_CALL // max(count, 1), 64), places_source, new_stream(generator))

        source = flux = None
        if places_source:
            source = _probes(batch["source"], on_wall=False)
        elif "source" in features:
            source = Probes(walkers.place, walkers.clock, batch["elapsed"].copy())
        if "flux" in features:
            flux = _probes(batch["flux"], on_wall=True)
        weight = batch["weight"].copy() if "robin" in features else None
        return Moves(_places(batch), batch["piece"].copy(), batch["clock"].copy(), weight, source, flux)


def _places(records: Any) -> Floats:
    return np.column_stack([records["x"], records["y"]])


def _probes(records: Any, on_wall: bool) -> Probes:
    piece = records["piece"].copy() if on_wall else None
    return Probes(_places(records), records["clock"].copy(), records["total"] * records["weight"], piece)
