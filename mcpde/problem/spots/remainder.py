"""The problem that is left when the spots' potentials are taken from the solution. Its data are spread out."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mcpde.arrays import Bools, Floats, Ints
from mcpde.problem.formula import Coefficient
from mcpde.problem.payoff import Payoff
from mcpde.problem.process import Process
from mcpde.problem.spots.carriers import Kind
from mcpde.problem.spots.potential import Potential

POTENTIALS_AT_A_PLACE = 6  # of many, so many are picked at random for each place on a wall


@dataclass(frozen=True)
class _Clipped(Coefficient):
    """A datum in the domain, less its spots."""

    potentials: tuple[Potential, ...] = ()

    def __call__(self, place: Floats, clock: Floats | float) -> Floats:
        values = super().__call__(place, clock)
        # With many spots, a search of all boxes for every place would cost more than the walks.
        rows = np.flatnonzero(self._is_level_with_a_spot(place[:, 0]))
        at = values[rows], place[rows], np.broadcast_to(clock, len(place))[rows]
        values = values.copy()
        values[rows] -= sum(potential.taken_from(*at) for potential in self.potentials)
        return values

    @cached_property
    def _spans(self) -> tuple[Floats, Floats]:
        """Of the spots along the first axis: where they begin, and where they end, each in order."""
        spans = np.sort([potential.span for potential in self.potentials], axis=0)
        return spans[:, 0].copy(), spans[:, 1].copy()

    def _is_level_with_a_spot(self, along: Floats) -> Bools:
        return self._spans[0].searchsorted(along, "right") > self._spans[1].searchsorted(along)


@dataclass(frozen=True)
class _Shifted(Coefficient):
    """Dirichlet data from which the payoff takes potentials, so that they vary even if the user's do not."""

    is_timed: bool = False

    @property
    def constant(self) -> None:
        return None

    @property
    def uses_time(self) -> bool:
        return self.is_timed


@dataclass(frozen=True, eq=False)
class Remainder(Payoff):
    potentials: tuple[Potential, ...]

    @classmethod
    def of(cls, payoff: Payoff, potentials: Sequence[Potential]) -> "Remainder":
        def clipped(datum: Coefficient, kind: Kind) -> Coefficient:
            own = tuple(potential for potential in potentials if potential.excess.carrier.kind == kind)
            return _Clipped(datum.formula, datum.units, datum.factor, own) if own else datum

        process, is_timed = _with_fluxes(payoff.process, potentials), math.isfinite(payoff.process.horizon)
        values = tuple(v and _Shifted(v.formula, v.units, v.factor, is_timed or v.uses_time) for v in payoff.values)
        final, source = clipped(payoff.final, "initial"), clipped(payoff.source, "source")
        rest = payoff.fluxes, payoff.ambients, final, source, payoff.absorption, payoff.is_probability
        return cls(process, values, *rest, tuple(potentials))

    def subtracted(
        self, place: Floats, generator: np.random.Generator, sloped: bool = False, clock: Floats | None = None
    ) -> Floats:
        clock = np.zeros(len(place)) if clock is None else clock
        return sum((potential.anywhere(place, clock, generator, sloped) for potential in self.potentials), np.zeros(1))

    def at_wall(
        self, place: Floats, clock: Floats | float, piece: Ints, generator: np.random.Generator | None = None
    ) -> Floats:
        clocks, generator = np.broadcast_to(clock, len(place)), generator or np.random.default_rng(0)
        values = super().at_wall(place, clock, piece) - self._excess("dirichlet", place, clocks, piece)
        for potential, rows, weight in self._picked(self.process.absorbs[piece], generator):
            rows = rows[~_is_mirror(potential, piece[rows])]
            values[rows] -= weight * potential.at(place[rows], clocks[rows], generator, sloped=False)[:, 0]
        return values

    def inflow(
        self, place: Floats, clock: Floats | float, piece: Ints, generator: np.random.Generator | None = None
    ) -> Floats:
        clocks, generator = np.broadcast_to(clock, len(place)), generator or np.random.default_rng(0)
        process, leak = self.process, self.process.constant_leak[piece]
        values = super().inflow(place, clock, piece) - leak * self._excess("ambient", place, clocks, piece)
        values -= process.flux_unit[piece] * self._excess("flux", place, clocks, piece)
        for potential, rows, weight in self._picked(~process.absorbs[piece], generator):
            for mirror in potential.surroundings.mirrors:
                if mirror.leak and len(on := rows[np.isin(piece[rows], mirror.pieces)]):
                    values[on] += weight * potential.at(place[on], clocks[on], generator, False, mirror)[:, 0]
            rows = rows[~_is_mirror(potential, piece[rows])]
            found = potential.at(place[rows], clocks[rows], generator, sloped=True)
            slope = np.einsum("nd,nd->n", found[:, 1:], process.space.normal[piece[rows]])
            values[rows] += weight * (slope - leak[rows] * found[:, 0])
        return values

    def _excess(self, kind: Kind, place: Floats, clock: Floats, piece: Ints) -> Floats:
        excess = np.zeros(len(place))
        for potential in self.potentials:
            carrier = potential.excess.carrier
            if carrier.kind == kind and carrier.pieces is not None:
                rows = np.flatnonzero(piece == carrier.pieces[potential.panel])
                at = place[rows], clock[rows]
                excess[rows] += potential.taken_from(carrier.datum(*at), *at)
        return excess

    def _picked(self, wanted: Bools, generator: np.random.Generator) -> Iterator[tuple[Potential, Ints, float]]:
        """Each potential with the rows that are to score it, and the weight that makes up for the others."""
        rows, strengths = np.flatnonzero(wanted), np.array([potential.strength for potential in self.potentials])
        shares = (strengths / strengths.sum() + 1 / len(strengths)) / 2
        chances = np.ones(len(shares)) if len(shares) <= POTENTIALS_AT_A_PLACE else POTENTIALS_AT_A_PLACE * shares
        ahead = generator.random(len(rows))  # systematic sampling, so that each row gets its share
        for potential, chance in zip(self.potentials, chances.clip(max=1).tolist(), strict=True):
            ahead -= chance
            yield potential, rows[ahead < 0], 1 / chance
            ahead[ahead < 0] += 1


def _is_mirror(potential: Potential, piece: Ints) -> Bools:
    return np.isin(piece, [number for mirror in potential.surroundings.mirrors for number in mirror.pieces])


def _with_fluxes(process: Process, potentials: Sequence[Potential]) -> Process:
    """A potential leaves a flux on every wall that does not absorb, unless it is a plain mirror of it."""
    pieces, is_left = np.arange(len(process.absorbs)), process.constant_leak > 0
    for potential in potentials:
        is_left |= ~_is_mirror(potential, pieces)
        for mirror in potential.surroundings.mirrors:
            is_left[mirror.pieces] |= bool(mirror.leak)
    crossed = set(process.space.condition[is_left & ~process.absorbs].tolist())
    walls = tuple(replace(wall, has_flux=True) if n in crossed else wall for n, wall in enumerate(process.walls))
    return replace(process, walls=walls, features=process.features | ({"flux"} if crossed else set()))
