"""Heat balance. Where no wall absorbs, all that sources and walls put in is lost by Robin walls and absorption.

That gives a weighted mean of u without any walk.
"""

import numpy as np

from mcpde.arrays import Floats, Ints
from mcpde.laws.stream import GOLDEN, SILVER
from mcpde.problem.posed import Posed
from mcpde.problem.space import NUDGE, Space

MOST_CELLS = 4096
LATTICE = (0.0, GOLDEN, SILVER)  # the steps along the axes of a wall, after the first


class Balance:
    def __init__(self, posed: Posed) -> None:
        self.payoff, self.space = posed.payoff, posed.process.space
        self.panels = self.space.panels(np.arange(len(self.space.condition)))
        self.areas = self.panels.lengths.prod(axis=1)
        # In the long run, local time grows at half the area over the volume.
        self.wall_losses = posed.process.constant_leak * self.areas / 2
        self.inner_loss = (self.payoff.absorption.constant or 0.0) * self.space.volume
        self.loss = self.inner_loss + float(self.wall_losses.sum())
        self.usual_source = float(self.payoff.source(posed.interior, 0.0).mean())
        self.cells, self.side = _cells(self.space) if self.payoff.source.constant is None else np.empty((2, 0))
        self.heated = np.flatnonzero(posed.process.has_flux)

    def mean(self, count: int, generator: np.random.Generator) -> float:
        """Of u, weighted by the losses. It is exact for data that are constant on each wall, and else unbiased."""
        gain = self.usual_source * self.space.volume
        if self.payoff.source.constant is None:
            repeats = -(-count // len(self.cells))
            cell = np.arange(len(self.cells)).repeat(repeats)
            place = self._in_cells(np.tile(cell, 2), _mirrored(generator.random((len(cell), self.space.dimension))))
            gain += float((self.payoff.source(place, 0.0) - self.usual_source).sum() * self.side.prod()) / repeats / 2
        if len(self.heated):
            repeats = np.ceil(count * self.areas[self.heated] / self.areas[self.heated].sum()).astype(int)
            piece, size = self.heated.repeat(repeats), repeats.repeat(repeats)
            rank = np.arange(len(piece)) - (np.cumsum(repeats) - repeats).repeat(repeats)
            shift = generator.random((len(self.heated), self.space.dimension - 1)).repeat(repeats, axis=0)
            shares = (shift + np.outer(rank, LATTICE[: shift.shape[1]])) % 1
            shares[:, :1] = (rank[:, None] + shift[:, :1]) / size[:, None]
            both = np.tile(piece, 2)
            inflow = self.payoff.inflow(self._on_walls(both, _mirrored(shares)), 0.0, both, generator)
            gain += float(inflow @ np.tile(self.areas[piece] / size, 2)) / 4
        return gain / self.loss

    def starts(self, count: int, generator: np.random.Generator) -> Floats:
        """Places in proportion to the losses, stratified."""
        losses = np.r_[self.wall_losses, self.inner_loss]
        ends = np.cumsum(losses)
        drawn = (np.arange(count) + generator.random(count)) * (ends[-1] / count)
        piece = np.minimum(ends.searchsorted(drawn, "right"), np.flatnonzero(losses)[-1])
        piece, drawn = piece[on_wall := piece < len(self.areas)], drawn[on_wall]
        shares = generator.random((len(piece), self.space.dimension - 1))
        shares[:, :1] = ((ends[piece] - drawn) / losses[piece])[:, None]
        place = self._on_walls(piece, shares) + NUDGE * self.space.normal[piece]
        return np.concatenate([place, self.space.scatter_inside(count - len(place), generator)])

    def _on_walls(self, piece: Ints, shares: Floats) -> Floats:
        origin, axes, lengths = self.panels.only(piece)
        return np.asarray(origin + np.einsum("nm,nmd->nd", shares * lengths, axes))

    def _in_cells(self, cell: Ints, shares: Floats) -> Floats:
        """A place in each, less those outside the domain."""
        place = self.cells[cell] + (shares - 0.5) * self.side
        return np.asarray(place[self.space.contains(place)])


def _mirrored(shares: Floats) -> Floats:
    """Antithetic pairs, which integrate a slope exactly."""
    return np.concatenate([shares, 1 - shares])


def _cells(space: Space) -> tuple[Floats, Floats]:
    """The centres and the sides of equal boxes that cover the domain closely."""
    centres, side = space.bounds.mean(axis=0, keepdims=True), np.ptp(space.bounds, axis=0)
    while len(centres) <= MOST_CELLS / 2:
        shift = np.eye(space.dimension)[side.argmax()] * side / 4
        centres, side = np.concatenate([centres - shift, centres + shift]), side - 2 * shift
        centres = centres[(space.nearest(centres).distance <= np.linalg.norm(side) / 2) | space.contains(centres)]
    return centres, side
