"""What `solve` and `sample` return."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from mcpde.arrays import Floats
from mcpde.engine.field.values import columns_of
from mcpde.engine.sampling import Sampled
from mcpde.plugin.kernel import Kernel
from mcpde.problem.posed import Posed
from mcpde.storage.columns import field_axes
from mcpde.storage.gradients import gradient_array
from mcpde.storage.run_report import RunReport


@dataclass(frozen=True, repr=False, eq=False)
class Result(RunReport):
    """`estimates` are in the query's order; `values`, `stderrs` and `intervals` hold the same as arrays.

    For a grid those have the shape ([times,] ny, nx), with NaN outside the domain.
    """

    _sampled: Sampled | None = None
    _replay: Callable[[RunReport], tuple[Posed, Kernel]] | None = None  # poses the problem again, to draw walks

    def _array(self, name: str) -> Floats:
        return self._field.array(name) if self._field else columns_of(self.estimates)[name]

    @property
    def values(self) -> Floats:
        return self._array("value")

    @property
    def stderrs(self) -> Floats:
        return self._array("stderr")

    @property
    def intervals(self) -> Floats:
        """At 95% confidence, with the two ends along a last axis."""
        return np.stack([self._array("ci_low"), self._array("ci_high")], axis=-1)

    @property
    def gradients(self) -> Floats | None:
        """Shape (estimates, d), if the query asked for them."""
        return gradient_array(self.estimates, "gradient")

    @property
    def gradient_stderrs(self) -> Floats | None:
        return gradient_array(self.estimates, "gradient_stderr")

    @property
    def grid(self) -> Mapping[str, Floats] | None:
        """A field's axes by name, in the order of the axes of `values`."""
        return field_axes(self._field) if self._field else None

    @property
    def draws(self) -> Mapping[str, Floats] | None:
        """From `sample(..., draws=True)`: each variable's draws, of shape (samples,) or (samples, moments)."""
        return self._sampled.kept.state if self._sampled and self._sampled.kept else None

    def to_xarray(self) -> Any:
        """A Dataset of value, stderr, ci_low, ci_high and samples, over the grid or over `result`."""
        from mcpde.storage.netcdf import as_dataset

        return as_dataset(self)

    def save(self, path: str | Path) -> None:
        """As .json, .csv, .nc, .vtu or .vtk, all of which `mcpde.load_result` reads back."""
        from mcpde.storage.files import write_report

        write_report(Path(path), self)

    def plot(self, show: str = "value", ax: Any = None, *, time: float | None = None, log: bool | None = None) -> Any:
        """Draws 'value', 'error', 'convergence', 'walks', 'exit-times' or 'guide' onto an axis, and returns that."""
        from mcpde.plots.pictures import draw

        if ax is None:
            from matplotlib import pyplot

            ax = pyplot.subplots(layout="compressed")[1]
        draw(ax, self, show, time, log, self._replay)
        return ax

    def __repr__(self) -> str:
        from mcpde.storage.table import as_text

        return "\n".join([as_text(self), *(f"warning: {warning}" for warning in self.warnings)])

    def _repr_html_(self) -> str:
        from mcpde.storage.notebook import as_html

        if not self._field:
            return as_html(self)
        from mcpde.plots.pictures import small_png

        return as_html(self, small_png(self))
