"""The gradients that estimates carry in their details, as arrays and as columns."""

from collections.abc import Sequence

import numpy as np

from mcpde.arrays import Floats
from mcpde.problem.grid import coordinate_names
from mcpde.runtime.report import Estimate


def gradient_array(estimates: Sequence[Estimate], key: str) -> Floats | None:
    if not len(estimates) or key not in estimates[0].details:
        return None
    none = np.full(len(estimates[0].details[key]), np.nan)  # for totals
    return np.array([estimate.details.get(key, none) for estimate in estimates], float)


def gradient_parts(estimate: Estimate) -> list[tuple[str, float, float]]:
    """For each axis: its name, the derivative along it, and the standard error of that."""
    values, stderrs = (np.array(estimate.details.get(key, ()), float) for key in ("gradient", "gradient_stderr"))
    return list(zip(coordinate_names(len(values)), values.tolist(), stderrs.tolist(), strict=True))


def gradient_columns(estimate: Estimate) -> dict[str, float]:
    columns: dict[str, float] = {}
    for name, value, stderr in gradient_parts(estimate):
        columns |= {f"du_d{name}": value, f"du_d{name}_stderr": stderr}
    return columns


def gradient_table(estimates: Sequence[Estimate]) -> dict[str, Floats]:
    rows = [gradient_columns(estimate) for estimate in estimates]
    return {name: np.array([row.get(name, np.nan) for row in rows]) for name in rows[0]}
