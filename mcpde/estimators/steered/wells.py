"""The places that hold plain walkers for long, found by letting some walk."""

import math
from dataclasses import dataclass

import numpy as np

from mcpde.arrays import Floats
from mcpde.estimators.estimator import Declined
from mcpde.plugin.kernel import Kernel, Walkers
from mcpde.problem.posed import Posed

SCOUTS, MOVES = 256, 20  # a move is 32 steps; those of the second half are watched
LASTING = 0.85  # of the scouts' weight outlasts the second half, where a well holds them
REACH = 3.0  # deviations, within which scouts share a well
CYCLE, BURN_IN = 6.0, 8.0  # relaxation times
MOST_WELLS = 8


@dataclass(frozen=True, eq=False)
class Well:
    """A bell that is as wide as walkers spread there. Called, it is the rate of the clock that ends a cycle."""

    centre: Floats
    axes: list[int]  # along which it falls off
    precision: Floats  # the inverse of their covariance along those
    relaxation: float  # the time in which they forget where they were

    def bell(self, place: Floats) -> Floats:
        """Its mean over the walkers in the well is about 1."""
        offset = (place - self.centre)[:, self.axes]
        return np.asarray(2 ** (len(self.axes) / 2) * np.exp(-((offset @ self.precision) * offset).sum(axis=1) / 2))

    def __call__(self, place: Floats, clock: Floats | float) -> Floats:
        return self.bell(place) / (CYCLE * self.relaxation)

    def settled(self, kernel: Kernel, start: Floats, generator: np.random.Generator) -> tuple[Floats, Floats]:
        """Places at which cycles end in the long run, and their weights."""
        place, clock, weight = start.copy(), np.zeros(len(start)), np.ones(len(start))
        rows, burn_in = np.arange(len(start)), BURN_IN * self.relaxation
        while len(rows):
            moves = kernel.step(Walkers(place[rows], clock[rows], np.full(len(rows), burn_in)), generator)
            place[rows], clock[rows] = np.where(moves.piece[:, None] < 0, moves.place, start[rows]), moves.clock
            weight[rows] *= (moves.piece < 0) * (1.0 if moves.weight is None else moves.weight)
            rows = rows[(moves.piece < 0) & (clock[rows] < burn_in)]
        return place, weight * self.bell(place)


def find_wells(posed: Posed, kernel: Kernel, starts: Floats, axes: list[int]) -> list[tuple[Well, Floats]]:
    """Each with the places of some scouts in it. None counts if the horizon is near. Raises Declined."""
    generator = np.random.default_rng(0)
    place = posed.interior[generator.integers(len(posed.interior), size=SCOUTS)]
    place[: SCOUTS // 8] = starts[np.arange(SCOUTS // 8) * len(starts) * 8 // SCOUTS]
    places, clocks, weights = (
        np.zeros((MOVES + 1, *place.shape)),
        np.zeros((MOVES + 1, SCOUTS)),
        np.ones((MOVES + 1, SCOUTS)),
    )
    rows, places[0] = np.arange(SCOUTS), place
    for move in range(MOVES):
        moves = kernel.step(Walkers(places[move, rows], clocks[move, rows]), generator)
        assert moves.clock is not None
        if np.median(moves.clock) * MOVES > (move + 1) * 2 * posed.process.horizon:
            return []
        lost = posed.payoff.absorption(moves.place, 0.0) * (moves.clock - clocks[move, rows])
        kept = (moves.piece < 0) * np.exp(-lost) * (1.0 if moves.weight is None else moves.weight)
        places[move + 1], weights[move + 1] = places[move], 0.0
        places[move + 1, rows], clocks[move + 1, rows] = moves.place, moves.clock
        weights[move + 1, rows] = weights[move, rows] * kept
        if not len(rows := rows[weights[move + 1, rows] > 1e-3]):
            return []
    places, clocks, before, after = places[MOVES // 2 :], clocks[MOVES // 2 :], weights[MOVES // 2], weights[-1]
    scatter, wells = np.sqrt(places[..., axes].var(axis=0).sum(axis=1)), list[tuple[Well, Floats]]()
    while len(rows) > 2:
        seed = rows[np.argsort(scatter[rows])[len(rows) // 4]]
        is_near = np.linalg.norm((places - places[:, seed].mean(axis=0))[..., axes], axis=2) < REACH * scatter[seed]
        members = rows[is_near[:, rows].mean(axis=0) > 0.7]
        if len(members) > 2 and after[is_near[0]].sum() > LASTING * before[is_near[0]].sum():
            well = _well(posed, places[:, members], clocks[:, members], axes)
            if all(
                other.bell(well.centre[None])[0] < 0.01 and well.bell(other.centre[None])[0] < 0.01
                for other, _ in wells
            ):
                wells.append((well, places[-1, members]))
        rows = rows[~is_near[:, rows].any(axis=0) & (rows != seed)]
    if len(wells) > MOST_WELLS:
        raise Declined(f"there are more than {MOST_WELLS} wells")
    return wells


def _well(posed: Posed, places: Floats, clocks: Floats, axes: list[int]) -> Well:
    """From some scouts' places after each move."""
    centre = places.mean(axis=(0, 1))
    offsets = places - centre
    spread = np.einsum("mni,mnj->ij", offsets, offsets) / clocks.size
    spread += 1e-9 * np.diag(np.diag(spread))
    noise = posed.process.covariance(places[-1], 0.0).mean(axis=0)
    times, modes = np.linalg.eig(2 * np.linalg.solve(noise, spread))
    # That is the time of a harmonic well. Humps within one show as a memory from move to move.
    slowest = offsets @ modes[:, np.argmax(times.real)].real
    memory = float((slowest[1:] * slowest[:-1]).mean() / (slowest**2).mean())
    remembered = np.diff(clocks, axis=0).mean() / -math.log(min(memory, 0.9)) if memory > 0.2 else 0.0
    return Well(centre, axes, np.linalg.inv(spread[axes][:, axes]), max(float(times.real.max()), float(remembered)))
