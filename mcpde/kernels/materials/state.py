"""What compiled steps know of the materials and the walls, and the batch of walkers that they change."""

from typing import NamedTuple

from mcpde.arrays import Bools, Floats, Ints
from mcpde.compiled import by_reference, inlined
from mcpde.kernels.materials.stops import Stops
from mcpde.laws.stream import Stream, uniform

LIGHT = 1 / 16  # a walker with less weight goes back to the estimator, which may thin it out
TOTAL, FACTOR, CLOCK, PIECE, PLACE = range(5)  # the columns of a probe, which ends with its place
WALKER, VISIT_WEIGHT, VISIT_CLOCK, VISIT_PLACE = range(4)  # the same for a visit


@by_reference
class Medium(NamedTuple):
    conductivity: Floats  # for each material, as a multiple of that in the equation of working coordinates
    pace: Floats  # the standard deviation of the motion in a unit of time
    source_size: Floats
    absorbs: Bools  # for each piece of the boundary
    leak: Floats  # for a conductivity of 1
    has_flux: Bools
    exit_times: Floats
    shrink: float  # the factor on a step from an interface between materials of different paces
    longest: float  # and the most that it may be before that; infinite if every step is exact


@by_reference
class Batch(NamedTuple):
    """Changed in place. An array that the problem does not need is empty."""

    place: Floats
    piece: Ints
    clock: Floats
    weight: Floats
    deadline: Floats
    reach: Floats
    lead: Floats
    source: Floats
    flux: Floats
    visits: Floats  # a row for the start of each step, if the walks are traced
    visited: Ints  # one number: how many rows are filled
    stream: Stream
    led_stream: Stream  # scratch, and then in its last word a random key
    most_steps: int  # for each walker
    stops: Stops


@inlined
def goes_on(batch: Batch, row: int, steps: int) -> bool:
    """Whether a walker that is not absorbed takes another step, which is then noted if the walks are traced."""
    if steps == batch.most_steps or batch.clock[row] >= batch.deadline[row] or batch.weight[row] < LIGHT:
        return False
    if len(batch.visits):
        at = batch.visited[0]
        batch.visits[at, WALKER], batch.visited[0] = row, at + 1
        batch.visits[at, VISIT_WEIGHT], batch.visits[at, VISIT_CLOCK] = batch.weight[row], batch.clock[row]
        for axis in range(batch.place.shape[1]):
            batch.visits[at, VISIT_PLACE + axis] = batch.place[row, axis]
    return True


@inlined
def variate_of(batch: Batch, row: int) -> float:
    return float(batch.lead[row]) if len(batch.lead) else uniform(batch.stream)


@inlined
def takes_probe(probes: Floats, row: int, mass: float, stream: Stream) -> bool:
    """One step of all in a move holds the probe, chosen in proportion to its mass."""
    probes[row, TOTAL] += mass
    return mass > 0 and uniform(stream) * probes[row, TOTAL] < mass


@inlined
def takes_source(medium: Medium, batch: Batch, row: int, time: float, material: int) -> bool:
    """Time counts in proportion to the size of the material's source, so that a small heater gets the probe."""
    size = medium.source_size[material]
    if not (len(batch.source) and takes_probe(batch.source, row, batch.weight[row] * time * size, batch.stream)):
        return False
    batch.source[row, FACTOR], batch.source[row, CLOCK] = 1 / size, batch.clock[row]
    return True


@inlined
def advance_clock(batch: Batch, row: int, time: float) -> None:
    is_over = time >= batch.deadline[row] - batch.clock[row]
    batch.clock[row] = batch.deadline[row] if is_over else min(batch.clock[row] + time, batch.deadline[row])
