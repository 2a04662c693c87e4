"""A batch of walkers as compiled code sees it, and the probes that they leave."""

from typing import NamedTuple

from mcpde.arrays import Floats, Ints
from mcpde.compiled import inlined, unsigned
from mcpde.laws.stream import Stream, uniform

STEPS_PER_CALL = 2_000_000  # so that a run can be stopped promptly

# The columns of a walker's probe.
TOTAL, FACTOR, PROBE_X, PROBE_Y, PROBE_CLOCK, PROBE_PIECE = range(6)
PROBE_WIDTH = 6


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
    place_probes: bool  # False if the source is the same everywhere
    curve: Ints  # empty for independent walks
    stream: Stream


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
