"""The parameters of a reflected Brownian motion in the orthant, and the checks on them."""

import math
from contextlib import suppress
from numbers import Real
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from mcpde.plugin import Expression, Floats, InputError
from mcpde_rbm.matrices import MAX_MAGNITUDE, Entries, checked_covariance, checked_shares

MAX_STATIONS = 500
FINEST_TOLERANCE = 1e-13  # of a station's scale; rounding is not far below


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
        self.covariance = checked_covariance(Entries.of(sized(covariance, "covariance", (size, size), "drift"))).full()
        shares = checked_shares(Entries.of(sized(reflection, "reflection", (size, size), "drift")))
        self.reflection = np.eye(size) - shares.full()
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
