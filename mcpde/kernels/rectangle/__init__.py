"""The `rectangle` kernel: here on polygons, and through boxes.py on unions of boxes."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from mcpde.arrays import Floats, Ints
from mcpde.kernels.rectangle.batch import (
    CLOCK,
    FACTOR,
    PLACE,
    PROBE_CLOCK,
    PROBE_PIECE,
    PROBE_WIDTH,
    PROBE_X,
    TOTAL,
    WALKER,
    WEIGHT,
    Batch,
)
from mcpde.kernels.rectangle.order import hilbert_curve
from mcpde.laws.stream import new_stream
from mcpde.plugin.kernel import Kernel, Moves, Probes, Walkers
from mcpde.problem.box_space import BoxSpace
from mcpde.problem.outline import Outline
from mcpde.problem.process import Process
from mcpde.tiling.cover import build_cover

if TYPE_CHECKING:
    from mcpde.kernels.rectangle.boxes import BoxWalks

MAX_CORRELATED = 100  # dimensions: the tables grow with the cube


class Visits(NamedTuple):
    """The start of each step of a move, in the order of time for each walker."""

    walker: Ints
    place: Floats
    clock: Floats
    weight: Floats  # what is left of it, so far in this move


class Rectangle(Kernel):
    """Exact exits from rectangles and corner sectors, for constant coefficients."""

    name = "rectangle"
    supports = frozenset({"polygon", "time", "source", "drift", "reflecting", "flux", "robin", "boxes", "correlated"})
    priority = 100
    balances = True

    def __init__(self, process: Process, options: Any, coarseness: float = 1.0) -> None:
        super().__init__(process, options, coarseness)
        self.boxes: BoxWalks | None = None
        if isinstance(process.space, BoxSpace):
            from mcpde.kernels.rectangle import boxes

            self.boxes = boxes.BoxWalks(process, process.space)
            self.balances = False  # type: ignore[misc]
            return
        assert isinstance(process.space, Outline)
        self.is_steady = not process.features & {"time", "drift", "robin"}
        self.cover = build_cover(process.space, process.absorbs, prefer_sectors=self.is_steady)
        self.rules = self._walks().prepare(process, self.cover)

    def _walks(self) -> Any:
        """The module that walks on this polygon. Every command loads the kernel, so each is imported only if used."""
        if self.is_steady:
            from mcpde.kernels.rectangle import steady

            return steady
        from mcpde.kernels.rectangle import timed

        return timed

    @classmethod
    def refusal(cls, process: Process) -> str | None:
        is_too_large = "correlated" in process.features and process.dimension > MAX_CORRELATED
        too_large = f"it takes a diffusivity that is not diagonal in at most {MAX_CORRELATED} dimensions"
        return super().refusal(process) or (too_large if is_too_large else None)

    def step(self, walkers: Walkers, generator: np.random.Generator) -> Moves:
        return self._move(walkers, generator, np.empty((0, 0)), np.zeros(1, np.int64))

    def trace(self, walkers: Walkers, generator: np.random.Generator, most: int) -> tuple[Moves, Visits]:
        """Many steps in one move, up to `most` in all. Each has the law that `step` gives a walker with this reach."""
        assert walkers.reach is not None and walkers.lead is None and most >= len(walkers.place)
        table, filled = np.empty((most, PLACE + self.process.dimension)), np.zeros(1, np.int64)
        moves = self._move(walkers, generator, table, filled)
        table = table[: filled[0]]
        return moves, Visits(table[:, WALKER].astype(np.int64), table[:, PLACE:], table[:, CLOCK], table[:, WEIGHT])

    def _move(self, walkers: Walkers, generator: np.random.Generator, visits: Floats, visited: Ints) -> Moves:
        if self.boxes:
            return self.boxes.step(walkers, generator, visits, visited)
        process, features = self.process, self.process.features
        count, empty = len(walkers.place), np.empty(0)
        clocked = not self.is_steady
        deadline = np.full(count * clocked, np.inf) if walkers.deadline is None else walkers.deadline
        weighs = "robin" in features or ("drift" in features and walkers.time_lead is not None)
        places_probes = not process.uniform_source or weighs
        batch = Batch(
            np.array(walkers.place, dtype=float, order="C"),
            np.full(count, -1, np.int64),
            np.array(walkers.clock, dtype=float) if clocked else empty,
            np.ones(count * clocked),
            _plain(deadline),
            empty if walkers.reach is None else _plain(walkers.reach),
            empty if walkers.lead is None or walkers.reach is None else _plain(walkers.lead),
            empty if walkers.time_lead is None else _plain(walkers.time_lead),
            np.zeros((PROBE_WIDTH if places_probes else 1, count * ("source" in features))),
            np.zeros((PROBE_WIDTH, count * ("flux" in features))),
            "source" in features or "flux" in features,
            np.bool(places_probes),
            hilbert_curve() if walkers.balanced and walkers.reach is None else np.empty(0, np.int32),
            new_stream(generator),
            visits,
            visited,
        )
        self._walks().walk(self.cover, self.rules, batch)
        return Moves(
            batch.place,
            batch.piece,
            batch.clock if clocked else None,
            batch.weight if weighs else None,
            _probes(batch.source, on_wall=False) if "source" in features else None,
            _probes(batch.flux, on_wall=True) if "flux" in features else None,
        )


def _plain(values: Floats) -> Floats:
    """The one array type that the walks are compiled for."""
    return np.require(values, float, ["C", "W"])


def _probes(table: Floats, on_wall: bool) -> Probes:
    if len(table) < PROBE_WIDTH:
        nowhere = np.broadcast_to(0.0, (table.shape[1], 2))
        return Probes(nowhere, nowhere[:, 0], table[TOTAL])
    piece = table[PROBE_PIECE].astype(np.int64) if on_wall else None
    return Probes(table[PROBE_X : PROBE_X + 2].T, table[PROBE_CLOCK], table[TOTAL] * table[FACTOR], piece)
