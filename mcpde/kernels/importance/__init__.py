"""The `importance` kernel: Algorithm 2 of Deaconu and Lejay (2010), which crosses each tile in one weighted step."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from mcpde.arrays import Floats, Ints
from mcpde.errors import InputError
from mcpde.kernels.importance.densities import ProposalOptions, Sides, place_histogram, time_histogram
from mcpde.kernels.rectangle import Rectangle
from mcpde.plugin.kernel import Kernel, Moves, Probes, Walkers
from mcpde.problem.process import Process

if TYPE_CHECKING:
    from mcpde.kernels.importance.local_tiles import LocalTiles

PECLET = 1.0  # the most drift across a gap, so that Girsanov's weight stays tame


class Importance(Kernel):
    """Exits from rectangles by importance sampling, with your own side probabilities and densities if you wish."""

    name = "importance"
    supports = frozenset({"polygon", "boxes", "time", "source", "drift", "reflecting"})
    weighted = True
    Options = ProposalOptions

    def __init__(self, process: Process, options: ProposalOptions, coarseness: float = 1.0) -> None:
        from mcpde.kernels.importance.proposal import Proposal

        super().__init__(process, options, coarseness)
        self.steered = any(given is not None for given in (options.sides, options.time_density, options.place_density))
        if self.steered and options.proposal == "triangular":
            raise InputError("solver.options.proposal: the triangular one takes no sides or densities; remove one")
        self.sides = None if options.sides is None else Sides(options.sides, process)
        self.proposal = Proposal(
            None if options.time_density is None else time_histogram(options.time_density),
            None if options.place_density is None else place_histogram(options.place_density),
        )
        self.rectangle = Rectangle(process, Rectangle.Options())

    def step(self, walkers: Walkers, generator: np.random.Generator) -> Moves:
        from mcpde.kernels.importance.local_tiles import BoxTiles, LocalTiles, PlaneTiles
        from mcpde.kernels.importance.proposal import Proposal, centred_cubes, folded, triangular_exits

        count = len(walkers.place)
        deadline = np.full(count, np.inf) if walkers.deadline is None else walkers.deadline
        reach = np.full(count, np.inf) if walkers.reach is None else walkers.reach
        tiles = (BoxTiles if self.rectangle.boxes else PlaneTiles)(self.rectangle, walkers.place)
        local_tiles = _shrunk(tiles.local_tiles, reach)
        usable = local_tiles.usable & (walkers.clock < deadline)

        place, piece = np.array(walkers.place, float), np.full(count, -1)
        clock, weight = np.array(walkers.clock, float), np.ones(count)
        source = Probes(place.copy(), clock.copy(), np.zeros(count)) if "source" in self.process.features else None
        if len(rows := np.flatnonzero(usable)):
            local_tiles, limit = LocalTiles._make(column[rows] for column in local_tiles), deadline[rows] - clock[rows]
            crossed = centred_cubes(local_tiles) if self.options.proposal == "triangular" else local_tiles
            if source:
                probes = Proposal().probes(crossed, limit, generator)
                probed = tiles.land(rows, folded(local_tiles, probes.shift))[0]
                _put(source, rows, Probes(probed, clock[rows] + probes.time, probes.weight))
            if crossed is not local_tiles:
                exits = triangular_exits(crossed, limit, generator)
            else:
                odds = self.sides.at(place[rows], clock[rows]) if self.sides else None
                exits = self.proposal.exits(local_tiles, limit, odds, generator)
            place[rows], piece[rows] = tiles.land(rows, folded(local_tiles, exits.shift))
            clock[rows] = np.where(
                exits.time < limit, np.minimum(clock[rows] + exits.time, deadline[rows]), deadline[rows]
            )
            weight[rows] = exits.weight
        if len(rows := np.flatnonzero(~usable)):
            # A corner's sector, and a drift against a mirror, have no product law: the step there is the exact one.
            rest = Walkers(place[rows], clock[rows], None, reach[rows])
            moves = self.rectangle.step(
                rest if walkers.deadline is None else replace(rest, deadline=deadline[rows]), generator
            )
            place[rows], piece[rows] = moves.place, moves.piece
            clock[rows] = clock[rows] if moves.clock is None else moves.clock
            if source and moves.source:
                _put(source, rows, moves.source)
        return Moves(place, piece, clock, weight, source)


def _shrunk(local_tiles: "LocalTiles", reach: Floats) -> "LocalTiles":
    speed = np.abs(local_tiles.drift)
    drift = np.where(speed > 1e-13 * speed.max(axis=1, keepdims=True), local_tiles.drift, 0.0)
    most = np.minimum(reach[:, None], PECLET / np.maximum(np.abs(drift), 1e-300))[:, None]
    ends = np.where(local_tiles.gaps > most, -1.0, local_tiles.ends)
    pushed = ((ends > 0).any(axis=1) & (drift != 0)).any(axis=1)
    return type(local_tiles)(np.minimum(local_tiles.gaps, most), ends, drift, local_tiles.usable & ~pushed)


def _put(probes: Probes, rows: Ints, found: Probes) -> None:
    probes.place[rows], probes.clock[rows], probes.weight[rows] = found.place, found.clock, found.weight
