"""What a run found, as plain data: estimates with their errors, and all that the user should know about them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple


@dataclass(frozen=True)
class Estimate:
    """One number, with its error.

    Attributes
    ----------
    about : dict
        Which number it is, such as ``{"point": [0.5, 0.5]}`` or ``{"expect": "y1", "quantile": 0.9}``.
    value : float
        The estimate, with all its digits. It is NaN if the run ended before any sample was complete.
    stderr : float
        Its standard error. That is 0 for a value that is known without sampling, as on a Dirichlet wall.
    ci : tuple of two floats
        Its 95% confidence interval.
    samples : int
        The number of walks or draws behind it.
    bias : float or None
        The estimated bias of an approximate method, which `stderr` leaves out; else None.
    details : dict
        What else was found, such as ``gradient``, or ``effective_samples`` for a rare event.

    Examples
    --------
    >>> import mcpde
    >>> problem = mcpde.Problem(domain={"box": [[0, 1]] * 2}, boundary={"dirichlet": "x"}, query={"points": [[1, 0.5]]})
    >>> [on_wall] = mcpde.solve(problem).estimates
    >>> on_wall.about, on_wall.value, on_wall.stderr
    ({'point': [1.0, 0.5]}, 1.0, 0.0)
    """

    about: Mapping[str, Any]
    value: float
    stderr: float
    ci: tuple[float, float]
    samples: int
    bias: float | None = None
    details: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def known(cls, about: Mapping[str, Any], value: float) -> "Estimate":
        return cls(about, value, 0.0, (value, value), 0)


class Trace(NamedTuple):
    """How an estimate came about: rows of samples, value and standard error."""

    label: str
    rows: list[list[float]]


@dataclass(frozen=True)
class Report:
    estimates: Sequence[Estimate]
    exact: bool
    seed: int
    method: str  # the kernel's name, or the sampler's method
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    seconds: Mapping[str, float] = field(default_factory=dict)
    details: Mapping[str, Any] = field(default_factory=dict)  # JSON values
    interrupted: bool = False
    convergence: tuple[Trace, ...] = ()
