"""The parameters of a reflected Brownian motion in the orthant, and the checks on them."""

import math
from contextlib import suppress
from numbers import Real
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from mcpde.plugin import Expression, Floats, InputError

MAX_STATIONS = 500
FINEST_TOLERANCE = 1e-13  # of a station's scale; rounding is not far below
MAX_MAGNITUDE = 1e60  # fourth powers must stay finite


class RBM:
    """Y = start + drift·t + (a Brownian motion of this covariance) + reflection·L, with L the least that keeps Y ≥ 0.

    Column i of `reflection` is the push on face i. It is kept scaled to a unit diagonal, which leaves Y as it is.
    """

    def __init__(
        self, drift: ArrayLike, covariance: ArrayLike, reflection: ArrayLike, start: ArrayLike | None = None
    ) -> None:
        self.drift = numbers(drift, "drift")
        if self.drift.ndim != 1 or not 1 <= self.drift.size <= MAX_STATIONS:
            raise InputError(f"drift: should be a list of 1 to {MAX_STATIONS} numbers, one for each station")
        self.dimension = size = self.drift.size
        self.covariance = _check_covariance(sized(covariance, "covariance", (size, size), "drift"))
        pushes = check_reflection(sized(reflection, "reflection", (size, size), "drift"))
        self.reflection = pushes / np.diag(pushes)
        self.start = check_start(start, size)

    @property
    def sigma(self) -> Floats:
        """The standard deviation of each coordinate's input over unit time."""
        return np.sqrt(np.diag(self.covariance))

    @property
    def spare_capacity(self) -> Floats:
        """-R⁻¹·drift: the long-run rate of each regulator. The model is stable when all are positive."""
        return np.asarray(-np.linalg.solve(self.reflection, self.drift), dtype=float)

    def require_stable(self) -> None:
        require_spare(self.spare_capacity, np.linalg.solve(self.reflection, np.abs(self.drift)))


class Stable(Protocol):
    def require_stable(self) -> None: ...


def require_spare(spare: Floats, gross: ArrayLike) -> None:
    """`gross` is R⁻¹·|drift|, by which rounding is judged."""
    for station in np.flatnonzero(spare <= 1e-12 * np.asarray(gross))[:1]:
        raise InputError(
            f"the model is not stable, so it has no stationary law: R⁻¹·drift is {0.0 - spare[station]:.6g} at "
            f"station {station + 1}, and must be negative everywhere; lower the drift, or ask for a fixed time"
        )


def horizon_of(model: Stable, time: object) -> float:
    """The time of a query, which is infinite for the stationary state."""
    if isinstance(time, str) and time == "stationary":
        model.require_stable()
        return math.inf
    if isinstance(time, str):
        with suppress(InputError):
            time = number_in_quotes(time)
    if isinstance(time, Real) and not isinstance(time, bool) and abs(time) <= MAX_MAGNITUDE:  # type: ignore[operator]
        horizon = float(time)
        if horizon == 0 or horizon >= 1 / MAX_MAGNITUDE:
            return horizon
    raise InputError(f'time: should be 0, a number from {1 / MAX_MAGNITUDE:g} to {MAX_MAGNITUDE:g}, or "stationary"')


def number_in_quotes(text: str) -> float:
    """Such as "0.5" or "1/3", as problem files allow."""
    with suppress(ValueError):
        return float(text)
    try:
        return float(Expression(text, [])())
    except InputError:
        raise InputError(
            f"{text[:40]!r} is not a number; write one like 0.5, with a decimal point and no unit"
        ) from None


def numbers(given: ArrayLike, key: str) -> Floats:
    try:
        values = np.array(given, dtype=float, order="C")
    except (TypeError, ValueError):
        raise InputError(f"{key}: should hold numbers, in rows that are all of the same size") from None
    if not (np.abs(values) <= MAX_MAGNITUDE).all():
        raise InputError(f"{key}: every entry should be a finite number of size at most {MAX_MAGNITUDE:g}")
    return values


def sized(given: ArrayLike, key: str, shape: tuple[int, ...], source: str) -> Floats:
    values = numbers(given, key)
    if values.shape != shape:
        found, wanted = (" × ".join(map(str, sizes)) or "1" for sizes in (values.shape, shape))
        raise InputError(
            f"{key}: the sizes disagree: its size is {found}, but {source} has dimension {shape[0]}; make it {wanted}"
        )
    return values


def check_start(given: ArrayLike | None, size: int) -> Floats:
    start = np.zeros(size) if given is None else sized(given, "start", (size,), "drift")
    if start[station := int(np.argmin(start))] < 0:
        raise InputError(
            f"start: station {station + 1} starts at {start[station]:g}, outside the orthant; "
            "give every station a start of 0 or more"
        )
    return start


def check_reflection(reflection: Floats) -> Floats:
    """Refuse a square matrix that is not I - Qᵀ with Q ≥ 0 of spectral radius below 1, up to the scale of columns."""
    outside = "reflection: the matrix is outside the Harrison–Reiman class"
    diagonal = np.diag(reflection)
    if (diagonal <= 0).any():
        face = int(np.argmin(diagonal)) + 1
        raise InputError(
            f"{outside}: entry ({face}, {face}) is not positive; face {face} must push inward, so make it 1"
        )
    routing = np.eye(len(diagonal)) - reflection / diagonal
    if (routing < 0).any():
        row, column = np.argwhere(routing < 0)[0]
        raise InputError(
            f"{outside}: entry ({row + 1}, {column + 1}) is positive, {reflection[row, column]:g}; "
            "R = I - Qᵀ with Q ≥ 0, so make every entry off the diagonal 0 or negative"
        )
    if (radius := np.abs(np.linalg.eigvals(routing)).max()) >= 1 - 1e-10:
        raise InputError(
            f"{outside}: Q = I - Rᵀ has spectral radius {radius:.6g}, which must be below 1; "
            "shrink the entries off the diagonal, so that work can leave the network"
        )
    return reflection


def _check_covariance(covariance: Floats) -> Floats:
    variance = np.diag(covariance)
    if (variance < 1 / MAX_MAGNITUDE).any():
        station = int(np.argmin(variance))
        raise InputError(
            f"covariance: is not positive definite: the variance of station {station + 1} is {variance[station]:g}; "
            "give every station a positive variance"
        )
    correlation = covariance / np.sqrt(np.outer(variance, variance))
    if (skew := np.abs(correlation - correlation.T)).max() > 1e-10:
        row, column = np.argwhere(skew == skew.max())[0] + 1
        raise InputError(
            f"covariance: is not symmetric, as a positive definite matrix must be; "
            f"make entries ({row}, {column}) and ({column}, {row}) equal"
        )
    if (least := np.linalg.eigvalsh(correlation)[0]) <= 1e-12:
        raise InputError(
            f"covariance: is not positive definite: its correlation matrix has the eigenvalue {least:.3g}; "
            "shrink the entries off the diagonal"
        )
    return (covariance + covariance.T) / 2
