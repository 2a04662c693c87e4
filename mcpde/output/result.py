"""What `solve` and `sample` return."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from mcpde.arrays import Floats
from mcpde.engine.report import Report
from mcpde.engine.sampling import Sampled
from mcpde.problem.posed import Posed


@dataclass(frozen=True)
class Result(Report):
    """`estimates` are in the query's order; `values`, `stderrs` and `intervals` hold the same as arrays."""

    _posed: Posed | None = None
    _sampled: Sampled | None = None

    @property
    def values(self) -> Floats:
        return np.array([estimate.value for estimate in self.estimates])

    @property
    def stderrs(self) -> Floats:
        return np.array([estimate.stderr for estimate in self.estimates])

    @property
    def intervals(self) -> Floats:
        """Shape (estimates, 2), at 95% confidence."""
        return np.array([estimate.ci for estimate in self.estimates])

    @property
    def draws(self) -> Mapping[str, Floats] | None:
        """From `sample(..., draws=True)`: each variable's draws, of shape (samples,) or (samples, moments)."""
        return self._sampled.kept.state if self._sampled and self._sampled.kept else None

    def __str__(self) -> str:
        from mcpde.output.tables import as_text

        return "\n".join([as_text(self), *(f"warning: {warning}" for warning in self.warnings)])
