"""A batch of walkers as compiled code sees it, and the probes that they leave."""

from typing import NamedTuple

import numpy as np

from mcpde.arrays import Floats, Ints
from mcpde.compiled import by_reference, inlined, unsigned
from mcpde.laws.stream import Stream, uniform

STEPS_PER_CALL = 2_000_000  # so that a run can be stopped promptly

# The columns of a walker's probe.
TOTAL, FACTOR, PROBE_X, PROBE_Y, PROBE_CLOCK, PROBE_PIECE = range(6)
PROBE_WIDTH = 6
# The columns of a visit. The rest are its place.
WALKER, WEIGHT, CLOCK, PLACE = range(4)


@by_reference
class Batch(NamedTuple):
    """Changed in place. An array that the problem does not need is empty."""

    place: Floats
    piece: Ints
    clock: Floats
    weight: Floats
    deadline: Floats
    reach: Floats
    variate: Floats
    time_variate: Floats
    source: Floats  # on polygons (PROBE_WIDTH, n), or the row TOTAL alone if probes are not placed
    flux: Floats
    has_probes: bool  # of a source or a flux
    place_probes: np.bool  # False if the source is the same everywhere
    curve: Ints  # empty for independent walks
    stream: Stream
    visits: Floats  # a row for the start of each step, if the walks are traced
    visited: Ints  # one number: how many rows are filled


@inlined
def goes_on(batch: Batch, steps: int, count: int, most_steps: int) -> bool:
    """Whether `count` walkers take another pass. With a reach they take one, unless they are traced."""
    if len(batch.visits):
        return count > 0 and batch.visited[0] + count <= len(batch.visits)
    return count > 0 and steps < (1 if len(batch.reach) else most_steps)


@inlined
def visit(batch: Batch, row: int) -> int:
    """Notes a step that is about to be taken, and returns the row that its place goes into."""
    at, has_clock = unsigned(batch.visited[0]), len(batch.clock) > 0
    batch.visits[at, WALKER], batch.visited[0] = row, at + 1
    batch.visits[at, WEIGHT] = batch.weight[unsigned(row)] if has_clock else 1.0
    batch.visits[at, CLOCK] = batch.clock[unsigned(row)] if has_clock else 0.0
    return at


@inlined
def takes_probe(probes: Floats, row: int, mass: float, stream: Stream) -> bool:
    """One step of all in a move holds the probe, chosen in proportion to its mass."""
    probes[TOTAL, row] += mass
    return uniform(stream) * probes[TOTAL, row] < mass


@inlined
def takes_source(batch: Batch, row: int, mass: float) -> bool:
    """Counts a step's weighted time, and says whether that step is to place the probe of the source."""
    if batch.place_probes:
        return takes_probe(batch.source, row, mass, batch.stream)
    batch.source[TOTAL, unsigned(row)] += mass
    return False


@inlined
def set_probe(probes: Floats, row: int, x: float, y: float, clock: float, factor: float, piece: int) -> None:
    probes[PROBE_X, row], probes[PROBE_Y, row], probes[PROBE_CLOCK, row] = x, y, clock
    probes[FACTOR, row], probes[PROBE_PIECE, row] = factor, piece
