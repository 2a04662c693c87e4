"""What `solve` and `sample` return."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from mcpde.arrays import Floats
from mcpde.plugin.kernel import Kernel
from mcpde.plugin.writer import Writer
from mcpde.problem.posed import Posed
from mcpde.runtime.field import columns_of
from mcpde.storage.columns import field_axes
from mcpde.storage.gradients import gradient_array
from mcpde.storage.run_report import RunReport

if TYPE_CHECKING:
    from mcpde.models.sampling import Sampled


@dataclass(frozen=True, repr=False, eq=False)
class Result(RunReport):
    """What `solve` and `sample` found. Print it for a table, in which each value is rounded to its error.

    Attributes
    ----------
    estimates : sequence of Estimate
        In the query's order. For a grid, those of the points inside the domain; x runs fastest, and time slowest.
    values, stderrs : ndarray
        The estimates and their standard errors. For a grid the shape is ([times,] [nz,] ny, nx), with NaN outside.
    intervals : ndarray
        The 95% confidence intervals, with the two ends along a last axis.
    grid : dict of ndarray, or None
        A grid's coordinates by name, in the order of the axes of `values`.
    gradients, gradient_stderrs : ndarray of shape (estimates, d), or None
        The gradients and their standard errors, if the query asked for them.
    conductance, capacitance : xarray.Dataset or None
        The matrix, if the query asked for one: ``value`` and ``stderr`` over ``through`` and ``held``.
    draws : dict of ndarray, or None
        The raw draws of each variable, from ``sample(..., draws=True)``.
    warnings : tuple of str
        Reasons to doubt the estimates, such as an accuracy that was not reached. They are neither raised nor logged.
    notes : tuple of str
        What else is worth knowing about the run.
    exact : bool
        Whether the only error is that of sampling. If not, see `Estimate.bias`.
    method : str
        The name of the kernel, or the sampler's method.
    seed : int
        The seed that repeats the run.
    interrupted : bool
        Whether Ctrl-C ended the run.
    seconds : dict
        The time that went into "compile", "setup" and "sampling".
    convergence : tuple
        For up to 8 estimates, a ``label`` and ``rows`` of samples, value and standard error as the run went on.
    details : dict
        What else a sampler reported, as JSON values.
    problem : dict
        The tables of the problem or the model as JSON values, with the settings that were in force.
    file : Path or None
        The file that they came from.
    version : str
        The version of mcpde that made the result.

    Examples
    --------
    >>> import mcpde
    >>> problem = mcpde.Problem(domain={"box": [[0, 1], [0, 1]]}, boundary={"dirichlet": "x"}, query={"grid": [3, 5]})
    >>> result = mcpde.solve(problem, samples=4000, seed=1)
    >>> print(result.grid["x"], result.values[2].round(1))
    [0.  0.5 1. ] [0.  0.5 1. ]
    >>> result.intervals.shape
    (5, 3, 2)
    """

    _sampled: "Sampled | None" = None
    _replay: Callable[[RunReport], tuple[Posed, Kernel]] | None = None  # poses the problem again, to draw walks
    _writers: Callable[[], Sequence[type[Writer]]] | None = None  # those that are registered when it is saved

    def _array(self, name: str) -> Floats:
        return self._field.array(name) if self._field else columns_of(self.estimates)[name]

    @property
    def values(self) -> Floats:
        """The estimates as an array; for a grid in its shape, with NaN outside the domain."""
        return self._array("value")

    @property
    def stderrs(self) -> Floats:
        """The standard errors, in the shape of `values`."""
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
        """The standard errors, in the shape of `gradients`."""
        return gradient_array(self.estimates, "gradient_stderr")

    @property
    def conductance(self) -> Any:
        """The matrix, labelled by the walls: an entry is the flux `through` one when another is `held` at 1."""
        from mcpde.storage.netcdf import labelled_matrix

        return labelled_matrix(self, "conductance")

    @property
    def capacitance(self) -> Any:
        """Maxwell's matrix in farads, or per metre in the plane, labelled as `conductance` is."""
        from mcpde.storage.netcdf import labelled_matrix

        return labelled_matrix(self, "capacitance")

    @property
    def grid(self) -> Mapping[str, Floats] | None:
        """A field's axes by name, in the order of the axes of `values`."""
        return field_axes(self._field) if self._field else None

    @property
    def draws(self) -> Mapping[str, Floats] | None:
        """From `sample(..., draws=True)`: each variable's draws, of shape (samples,) or (samples, moments)."""
        return self._sampled.kept.state if self._sampled and self._sampled.kept else None

    def to_xarray(self) -> Any:
        """The estimates with their coordinates.

        Returns
        -------
        xarray.Dataset
            With value, stderr, ci_low, ci_high and samples, over the axes of the grid or else over "result".

        Examples
        --------
        >>> import mcpde
        >>> problem = mcpde.Problem(domain={"box": [[0, 1]] * 2}, boundary={"dirichlet": "x"}, query={"grid": [3, 3]})
        >>> float(mcpde.solve(problem, samples=100).to_xarray()["value"].sel(x=1, y=0.5))
        1.0
        """
        from mcpde.storage.netcdf import as_dataset

        return as_dataset(self)

    def save(self, path: str | Path) -> None:
        """Write the result with all its digits, its problem and its seed. `load_result` reads it back.

        Parameters
        ----------
        path : str or Path
            The suffix chooses the format: .json, .csv, .nc (netCDF), or .vtu or .vtk (for ParaView). A .csv file gets
            a .csv.json file beside it. A plugin may add formats, which are not read back. A file of that name is
            replaced, unless the run read it.

        Examples
        --------
        >>> import mcpde, pathlib
        >>> problem = mcpde.Problem(domain={"box": [[0, 1]] * 2}, boundary={"dirichlet": "x"}, query={"grid": [3, 3]})
        >>> mcpde.solve(problem, samples=100).save("plate.csv")
        >>> pathlib.Path("plate.csv").read_text().splitlines()[0]
        'x,y,value,stderr,ci_low,ci_high,samples'
        """
        from mcpde.storage.files import BUILT_IN_WRITERS, write_report

        write_report(Path(path), self, self._writers() if self._writers else BUILT_IN_WRITERS)

    def plot(self, show: str = "value", ax: Any = None, *, time: float | None = None, log: bool | None = None) -> Any:
        """Draw a picture with Matplotlib.

        Parameters
        ----------
        show : {"value", "error", "convergence", "walks", "exit-times", "guide"}
            The estimates; their standard errors; how those fell; a few walks; a histogram of the times at which walks
            end; or the guide to a rare event. The last three take new walks.
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default in a new figure.
        time : float, optional
            One of a field's times; by default the last, or all of them for a field along a line.
        log : bool, optional
            Whether the values have a logarithmic scale. By default a field of small probabilities does.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> import mcpde
        >>> problem = mcpde.Problem(domain={"box": [[0, 1]] * 2}, boundary={"dirichlet": "x"}, query={"grid": [9, 9]})
        >>> mcpde.solve(problem, samples=100).plot("error").figure.savefig("error.png")
        """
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
