"""The `solid` kernel, for a part bounded by triangles."""

import copy
import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from mcpde.arrays import Floats
from mcpde.errors import McpdeError, format_point
from mcpde.kernels.materials import MaterialWalks
from mcpde.laws.centred import exit_time_table
from mcpde.plugin.kernel import Kernel
from mcpde.problem.process import Process

if TYPE_CHECKING:
    from mcpde.kernels.materials.state import Batch, Medium
    from mcpde.kernels.solid.scene import Scene

CORES_TRIED = 4096


@dataclass(frozen=True, eq=False)
class _Walks:
    process: Process
    scene: "Scene"
    medium: "Medium"

    @cached_property
    def known(self) -> Floats:
        """The atlas's entries, which walks fill in as they go."""
        return np.zeros((math.prod(self.scene.atlas.shape), 3))

    def __reduce__(self) -> tuple[Any, ...]:
        return _Walks, (self.process, self.scene, self.medium)

    def walk(self, batch: "Batch") -> None:
        from mcpde.geometry.solids.descent import new_scratch
        from mcpde.kernels.solid.walk import walk

        layout, count = self.process.layout, len(batch.place)
        materials = layout.material_at(batch.place).astype(np.int64) if layout else np.zeros(count, np.int64)
        if (lost := walk(self.scene, self.medium, batch, materials, self.known, new_scratch())) >= 0:
            raise McpdeError(
                f"a walk has left the solid, or is caught in it, near "
                f"{format_point(self.process.frame.to_user(batch.place[lost]))}; the surface may cross itself there, "
                "so mend it and export it again"
            )


class SolidWalks(MaterialWalks):
    """Exact where walls absorb, and where those that reflect are flat and meet squarely."""

    name = "solid"
    supports = frozenset({"solid", "materials", "time", "source", "reflecting", "flux", "robin"})
    priority = 80
    order = 2.0
    refines_cheaply = True
    walks: Any

    def __init__(self, process: Process, options: Any, coarseness: float = 1.0) -> None:
        from mcpde.kernels.materials.state import Medium
        from mcpde.kernels.solid.scene import survey_of

        Kernel.__init__(self, process, options, coarseness)
        survey, materials, one, shrink = survey_of(process), process.materials, np.ones(1), min(coarseness, 1.0)
        conductivity, sizes = (materials.conductivity, materials.source_size) if materials else (one, one)
        pace, walls = np.sqrt(materials.speed) if materials else one, (process.absorbs, process.constant_leak)
        longest = shrink * survey.usual_step
        medium = Medium(conductivity, pace, sizes, *walls, process.has_flux, exit_time_table(), 1.0, longest)
        self.walks = _Walks(process, survey.scene_at(shrink), medium)
        self.exact = survey.is_exact and bool((medium.pace == medium.pace[0]).all())

    @classmethod
    def refusal(cls, process: Process) -> str | None:
        return super(MaterialWalks, cls).refusal(process)

    def landing_below(self, height: float) -> Self:
        """A copy that takes balls until it is so near a facet, since the mean over a ball is easier to integrate."""
        return self._with(highest_landing=height)

    def restarting(self) -> Self:
        """A copy with a core. A traced walker that restarts there stops, on the piece after the last."""
        from mcpde.kernels.solid.core import best_core

        scene, places = self.walks.scene, self.process.space.scatter_inside(CORES_TRIED, np.random.default_rng(0))
        density = self.process.conductivity(places)
        return self._with(core=best_core(places, density, scene.everything, scene.hindrances, scene.interfaces))

    def _with(self, **changes: Any) -> Self:
        other = copy.copy(self)
        other.walks = replace(self.walks, scene=self.walks.scene._replace(**changes))
        return other
