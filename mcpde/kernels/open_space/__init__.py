"""The `open-space` kernel, for scenes: open space, sheets, true balls, and any number of conductors."""

from typing import Any

import numpy as np

from mcpde.plugin.kernel import Kernel, Moves, Walkers
from mcpde.problem.process import Process


class OpenSpace(Kernel):
    """Exact, but between several endless layers with no ground plane, and at a sphere that conducts less than what
    surrounds it."""

    name = "open-space"
    supports = frozenset({"scene", "flux"})
    priority = 80
    balances = True

    def __init__(self, process: Process, options: Any, coarseness: float = 1.0) -> None:
        from mcpde.kernels.open_space.walks import SceneWalks

        super().__init__(process, options, coarseness)
        self.walks = SceneWalks(process, min(coarseness, 1.0))
        self.exact, self.order = self.walks.exact, self.walks.order

    @classmethod
    def refusal(cls, process: Process) -> str | None:
        return super().refusal(process) if "scene" in process.features else "it serves only open space and layouts"

    def step(self, walkers: Walkers, generator: np.random.Generator) -> Moves:
        reach = None if walkers.reach is None else float(walkers.reach.min(initial=np.inf))
        return self.walks.move(walkers.place, reach, walkers.balanced, generator)
