"""Control variates for Laplace's equation in a polygon whose walls all absorb.

A harmonic polynomial P solves the equation, so a walk need only score P(start) + (g - P)(exit). A P that fits the
data g where walks end leaves little variance.
"""

from typing import Self

import numpy as np

from mcpde.arrays import Floats
from mcpde.compiled import jit
from mcpde.estimators.balanced import BalancedWalks
from mcpde.estimators.estimator import Request
from mcpde.estimators.plain import PlainWalks
from mcpde.plugin.guards import take_step
from mcpde.plugin.kernel import Kernel, Walkers
from mcpde.problem.posed import Posed
from mcpde.runtime.chunks import check_cancelled
from mcpde.runtime.tally import Tally

DEGREE = 8
PILOT_WALKS = 1024
MOST_POINTS = 64  # each needs a fit of its own
LEAST_GAIN = 30  # in the variance of a walk; balanced walks remove most of what a smaller gain would
# Some noise is left in, so that even data that P fits exactly have an error bar above the rounding.
STRENGTH = 0.99
# No part of the boundary may stand out from the typical residual by more, or it could matter and go unseen.
MOST_OUTLYING = 30


class ControlledWalks(PlainWalks):
    """Balanced walks, with a control variate for each start at which a pilot shows that it pays."""

    name = "controlled walks"
    purpose = "a harmonic polynomial that fits the data takes out most of the variance"
    method = "controlled walks"

    def __init__(self, posed: Posed, kernel: Kernel, starts: Floats) -> None:
        super().__init__(posed, kernel, starts, balanced=True)
        self.polynomials = [self._fit(start) for start in starts]
        if any(polynomial is not None for polynomial in self.polynomials):
            self.jump = 0.0  # the fit has shown that no data stand out

    @classmethod
    def refusal(cls, request: Request) -> str | None:
        posed = request.posed
        if posed.process.features != {"polygon"} or posed.payoff.is_probability or posed.given or posed.unseen:
            return "they serve only Laplace's equation in a polygon, with smooth values on all walls"
        if not request.kernel.exact or len(request.starts) > MOST_POINTS:
            return f"they need an exact kernel, and at most {MOST_POINTS} points"
        return BalancedWalks.refusal(request)

    @classmethod
    def of(cls, request: Request) -> Self:
        return cls(request.posed, request.kernel, request.starts)

    def run(self, task: int, count: int, generator: np.random.Generator) -> Tally:
        polynomial = self.polynomials[task]
        if polynomial is None:
            return super().run(task, count, generator)
        exits, data = self._walk(self.starts[task], count, generator)
        return Tally.of(_less(polynomial, exits, data), balanced=True)

    def _walk(self, start: Floats, count: int, generator: np.random.Generator) -> tuple[Floats, Floats]:
        """Where the walks end, and the data there."""
        moves = take_step(self.kernel, Walkers(start[None].repeat(count, 0), np.zeros(count), balanced=True), generator)
        place, piece = moves.place, moves.piece
        while len(rows := np.flatnonzero(piece < 0)):
            check_cancelled()
            moves = take_step(self.kernel, Walkers(place[rows], np.zeros(len(rows)), balanced=True), generator)
            place[rows], piece[rows] = moves.place, moves.piece
        return place, self.formula.payoff.at_wall(place, 0.0, piece)

    def _fit(self, start: Floats) -> Floats | None:
        """P - P(start), as real and imaginary parts of its coefficients. The pilot's stream is none of the run's."""
        exits, data = self._walk(start, PILOT_WALKS, np.random.default_rng(0))
        edge, piece = self.formula.process.space.boundary_samples()
        places, values = np.vstack([exits, edge]), np.r_[data, self.formula.payoff.at_wall(edge, 0.0, piece)]
        # The rest of the boundary counts a little, which keeps P tame where the pilot did not go.
        rows = np.r_[:PILOT_WALKS, np.linspace(PILOT_WALKS, len(places) - 1, PILOT_WALKS).astype(int)]
        weights = np.repeat([1.0, 0.1], PILOT_WALKS)
        powers = np.vander(places[rows] @ [1, 1j], DEGREE + 1) * weights[:, None]
        fitted = np.linalg.lstsq(np.hstack([powers.real, -powers.imag]), values[rows] * weights, rcond=1e-6)[0]
        polynomial = STRENGTH * np.ascontiguousarray(fitted.reshape(2, -1).T)
        polynomial[-1, 0] += _less(polynomial, start[None].copy(), np.zeros(1))[0]

        scale = float(np.abs(values).max()) or 1.0  # so that no square overflows
        residual = _less(polynomial, places, values) / scale
        typical = residual[:PILOT_WALKS].std()
        pays = LEAST_GAIN * typical**2 < (data / scale).var() and np.ptp(data) > 1e-6 * scale
        return polynomial if pays and np.ptp(residual) < MOST_OUTLYING * typical else None


@jit
def _less(polynomial: Floats, place: Floats, data: Floats) -> Floats:
    left = np.empty(len(data))
    for row in range(len(data)):
        x, y, real, imaginary = place[row, 0], place[row, 1], 0.0, 0.0
        for power in range(DEGREE + 1):
            real, imaginary = real * x - imaginary * y, real * y + imaginary * x
            real, imaginary = real + polynomial[power, 0], imaginary + polynomial[power, 1]
        left[row] = data[row] - real
    return left
