"""Estimates on a grid, held as arrays."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, overload

import numpy as np

from mcpde.arrays import Bools, Floats
from mcpde.problem.grid import Grid
from mcpde.runtime.report import Estimate

COLUMNS = ("value", "stderr", "ci_low", "ci_high", "samples")  # and 'bias', where the method is not exact


@dataclass(frozen=True, eq=False, repr=False)
class Field(Sequence[Estimate]):
    """The estimates at the grid's points that are `inside`: x runs fastest, and time slowest."""

    grid: Grid
    inside: Bools
    times: tuple[float, ...] | None  # if the query lists them
    columns: Mapping[str, Floats]  # flat
    is_probability: bool = False

    @cached_property
    def points(self) -> Floats:
        return self.grid.points(np.flatnonzero(self.inside))

    def array(self, name: str) -> Floats:
        """Shape ([times,] [nz,] ny, nx), with NaN outside the domain."""
        whole = np.full((len(self.times or [0]), *self.inside.shape), np.nan)
        whole[:, self.inside] = self.columns[name].reshape(len(whole), -1)
        return whole if self.times else whole[0]

    def __len__(self) -> int:
        return len(self.columns["value"])

    @overload
    def __getitem__(self, index: int) -> Estimate: ...
    @overload
    def __getitem__(self, index: slice) -> Sequence[Estimate]: ...
    def __getitem__(self, index: int | slice) -> Estimate | Sequence[Estimate]:
        if isinstance(index, slice):
            return tuple(self[row] for row in range(len(self))[index])
        moment, row = divmod(range(len(self))[index], len(self.points))
        about: dict[str, Any] = {"point": self.points[row].tolist()}
        about |= {"time": self.times[moment]} if self.times else {}
        value, stderr, low, high, samples = (float(self.columns[name][index]) for name in COLUMNS)
        bias = float(self.columns["bias"][index]) if "bias" in self.columns else None
        return Estimate(about, value, stderr, (low, high), int(samples), bias)

    def __iter__(self) -> Iterator[Estimate]:
        return (self[row] for row in range(len(self)))


def columns_of(estimates: Sequence[Estimate]) -> dict[str, Floats]:
    if isinstance(estimates, Field):
        return dict(estimates.columns)
    table = np.array([(e.value, e.stderr, *e.ci, e.samples) for e in estimates], float).reshape(-1, len(COLUMNS))
    columns = dict(zip(COLUMNS, table.T, strict=True))
    if any(estimate.bias is not None for estimate in estimates):
        columns["bias"] = np.array([estimate.bias or 0.0 for estimate in estimates])
    return columns
