"""The `materials` kernel, for a conductivity and a capacity that are constant in each part of the domain."""

import copy
import math
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from mcpde.arrays import Floats
from mcpde.kernels.rectangle import Visits
from mcpde.laws.stream import new_stream
from mcpde.plugin.kernel import Kernel, Moves, Probes, Walkers
from mcpde.problem.process import Process

if TYPE_CHECKING:
    from mcpde.kernels.materials.stops import Stops

STEPS_PER_CALL, FEWEST_STEPS = 1_000_000, 32  # in all and for a walker, so that a run can be stopped promptly
EXACT_TIP = 3e-5  # of the length over which the solution changes: a step that small may take its mean time
COARSEST = 0.5  # of the same length
OMITTED_EXCHANGE = (
    "what passes through Robin and flux walls is off by about 1e-6 of itself, since the walks leave out a sliver "
    "at the walls' edges; the error bar does not include that"
)


class MaterialWalks(Kernel):
    """Exact, but for problems with a time in two or more dimensions whose materials differ in diffusivity D / c."""

    name = "materials"
    supports = frozenset({"polygon", "boxes", "materials", "time", "source", "reflecting", "flux", "robin"})
    priority = 90
    order = 2.0

    def __init__(self, process: Process, options: Any, coarseness: float = 1.0) -> None:
        from mcpde.geometry.box_layout import BoxLayout
        from mcpde.geometry.plane.layout import PlaneLayout
        from mcpde.kernels.materials.boxes import BoxWalks
        from mcpde.kernels.materials.plane import PlaneWalks
        from mcpde.kernels.materials.state import Medium
        from mcpde.laws.centred import exit_time_table

        super().__init__(process, options, coarseness)
        assert process.materials
        materials, layout, pace = process.materials, process.materials.layout, np.sqrt(process.materials.speed)
        self.exact = process.dimension == 1 or bool((pace == pace[0]).all())
        length = min(math.sqrt(process.horizon) * float(pace.max()), 1.0) or 1.0
        shrink, longest = (1.0, math.inf) if self.exact else (min(coarseness, 1.0), COARSEST * length)
        walls = process.absorbs, process.constant_leak, process.has_flux
        medium = Medium(materials.conductivity, pace, materials.source_size, *walls, exit_time_table(), shrink, longest)
        tip = length * float(pace.min() / pace.max())
        self.walks: PlaneWalks | BoxWalks
        if isinstance(layout, PlaneLayout):
            tip *= EXACT_TIP if self.exact else COARSEST / 2
            self.walks = PlaneWalks(layout.arrangement, medium, tip, "time" in process.features)
        else:
            assert isinstance(layout, BoxLayout) and process.space.faces
            self.walks = BoxWalks(layout, process.space.faces, medium, EXACT_TIP * tip)
        self.notes = (OMITTED_EXCHANGE,) if self.walks.omits_exchange else ()

    @classmethod
    def refusal(cls, process: Process) -> str | None:
        return super().refusal(process) or (None if process.materials else "the problem has no [[material]]")

    @cached_property
    def stops(self) -> "Stops":
        return self.stopping_in(np.empty((0, 2, self.process.dimension))).stops

    def stopping_in(self, cubes: Floats) -> Self:
        """A copy, whose walkers stop where a step ends in one of these. They report it as a further piece."""
        from mcpde.kernels.materials.stops import stops_in

        other = copy.copy(self)
        other.stops = stops_in(cubes, self.process.space.bounds, len(self.process.absorbs))
        return other

    def step(self, walkers: Walkers, generator: np.random.Generator) -> Moves:
        steps = max(STEPS_PER_CALL // max(len(walkers.place), 1), FEWEST_STEPS) if walkers.reach is None else 1
        return self._move(walkers, generator, steps, np.empty((0, 0)))[0]

    def trace(self, walkers: Walkers, generator: np.random.Generator, most: int) -> tuple[Moves, Visits]:
        """Many steps in one move, up to `most` in all. Each has the law that `step` gives a walker with this reach."""
        from mcpde.kernels.materials import state

        table = np.empty((most, state.VISIT_PLACE + self.process.dimension))
        moves, filled = self._move(walkers, generator, most // len(walkers.place), table)
        walker, weight, clock = table[:filled, : state.VISIT_PLACE].T
        return moves, Visits(walker.astype(np.int64), table[:filled, state.VISIT_PLACE :], clock, weight)

    def _move(self, walkers: Walkers, generator: np.random.Generator, steps: int, visits: Floats) -> tuple[Moves, int]:
        from mcpde.kernels.materials import state

        features, (count, dimension) = self.process.features, walkers.place.shape
        is_led = walkers.reach is not None and walkers.lead is not None
        batch = state.Batch(
            np.array(walkers.place, float, order="C"),
            np.full(count, -1, np.int64),
            np.array(walkers.clock, float),
            np.ones(count),
            np.full(count, np.inf) if walkers.deadline is None else np.array(walkers.deadline, float),
            np.array(() if walkers.reach is None else walkers.reach, float),
            np.array(walkers.lead if is_led else (), float),
            np.zeros((count * ("source" in features), state.PLACE + dimension)),
            np.zeros((count * ("flux" in features), state.PLACE + dimension)),
            visits,
            np.zeros(1, np.int64),
            new_stream(generator),
            np.asarray(generator.bit_generator.random_raw(5), np.uint64),
            steps,
            self.stops,
        )
        self.walks.walk(batch)
        moves = Moves(
            batch.place,
            batch.piece,
            batch.clock if "time" in features else None,
            batch.weight if is_led or "robin" in features else None,
            _probes(batch.source) if "source" in features else None,
            _probes(batch.flux) if "flux" in features else None,
        )
        return moves, int(batch.visited[0])


def _probes(table: Floats) -> Probes:
    from mcpde.kernels.materials import state

    weight, piece = table[:, state.TOTAL] * table[:, state.FACTOR], table[:, state.PIECE].astype(np.int64)
    return Probes(table[:, state.PLACE :], table[:, state.CLOCK], weight, piece)
