"""Single walks, followed for pictures. Nothing here bears on an estimate."""

from typing import NamedTuple

import numpy as np

from mcpde.arrays import Floats, Ints
from mcpde.plugin.guards import take_step
from mcpde.plugin.kernel import Kernel, Walkers

MOST_ROUNDS = 20_000


class Followed(NamedTuple):
    """In the user's units. A walk that reached the horizon, or was not followed to its end, has piece -1."""

    piece: Ints
    time: Floats
    weight: Floats  # what Robin walls have left of it
    paths: list[Floats]


def follow(kernel: Kernel, place: Floats, generator: np.random.Generator, reach: float | None = None) -> Followed:
    """With a `reach`, steps are no longer than that, and the paths are kept."""
    process, count = kernel.process, len(place)
    place, clock, weight, piece = place.copy(), np.zeros(count), np.ones(count), np.full(count, -1)
    rows, visits = np.arange(count), [(np.arange(count), place.copy())]
    for _ in range(MOST_ROUNDS):
        deadline = np.full(len(rows), process.horizon) if "time" in process.features else None
        walkers = Walkers(place[rows], clock[rows], deadline, None if reach is None else np.full(len(rows), reach))
        moves = take_step(kernel, walkers, generator)
        place[rows], piece[rows] = moves.place, moves.piece
        clock[rows] = walkers.clock if moves.clock is None else moves.clock
        weight[rows] *= 1.0 if moves.weight is None else moves.weight
        if reach:
            visits.append((rows, place[rows]))
        rows = rows[(moves.piece < 0) & (clock[rows] < process.horizon) & (np.abs(weight[rows]) > 1e-4)]
        if not len(rows):
            break
    owner, places = (np.concatenate(part) for part in zip(*visits, strict=True))
    paths = [process.frame.to_user(places[owner == row]) for row in range(count)] if reach else []
    return Followed(piece, clock * process.frame.duration_unit, weight, paths)
