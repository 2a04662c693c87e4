"""What `solve` and `sample` return."""

from dataclasses import dataclass

import numpy as np

from mcpde.arrays import Floats
from mcpde.engine.report import Report
from mcpde.problem.posed import Posed


@dataclass(frozen=True)
class Result(Report):
    """`estimates` are in the query's order; `values`, `stderrs` and `intervals` hold the same as arrays."""

    _posed: Posed | None = None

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

    def __str__(self) -> str:
        from mcpde.output.tables import as_text

        return "\n".join([as_text(self), *(f"warning: {warning}" for warning in self.warnings)])
