"""An ε-strong path of a reflected Brownian motion."""

from typing import Any, Self

import numpy as np

from mcpde.plugin import Floats, InputError
from mcpde_rbm.model import RBM
from mcpde_rbm.skorokhod import skorokhod_map
from mcpde_rbm.strong.brownian import StrongBrownian, new_axis


class StrongRBM:
    """The RBM that `brownian` drives: `values` and `regulator` are linear between `times`.

    At all times, each station of the true path is within its entry of `errors` of `values`.
    """

    times: Floats
    values: Floats
    regulator: Floats
    errors: Floats

    def __init__(self, model: RBM, brownian: StrongBrownian) -> None:
        if brownian.values.shape[1] != model.dimension:
            raise InputError(
                f"brownian: the sizes disagree: it has dimension {brownian.values.shape[1]}; "
                f"give it the model's, {model.dimension}"
            )
        self.model, self.brownian = model, brownian
        self._factor = np.linalg.cholesky(model.covariance)
        # |ΔL| ≤ R⁻¹|ΔX| in each coordinate's sup norm, so |ΔY| ≤ |ΔX| + (I + Qᵀ)|ΔL| ≤ 2R⁻¹|ΔX|.
        self._gain = 2 * np.linalg.solve(model.reflection, np.abs(self._factor).sum(axis=1))
        self._reflect()

    @property
    def error(self) -> float:
        return float(self.errors.max())

    def refine(self, tolerance: float | None = None) -> Self:
        """Refine `brownian` until `error` is at most `tolerance`; with none given, halve each interval once."""
        self.brownian.refine(None if tolerance is None else tolerance / float(self._gain.max()))
        self._reflect()
        return self

    def plot(self, axis: Any = None) -> Any:
        """Draw each station within its band of error on a Matplotlib axis, and return the axis."""
        axis = axis or new_axis()
        for i, (values, error) in enumerate(zip(self.values.T, self.errors, strict=True)):
            [line] = axis.plot(self.times, values, linewidth=0.8, label=f"y{i + 1}")
            band = np.maximum(values - error, 0), values + error
            axis.fill_between(self.times, *band, color=line.get_color(), alpha=0.25, linewidth=0)
        axis.set(xlabel="t")
        return axis

    def _reflect(self) -> None:
        model, brownian = self.model, self.brownian
        free = model.start + np.outer(brownian.times, model.drift) + brownian.values @ self._factor.T
        self.times, self.values, self.regulator = skorokhod_map(brownian.times, free, model.reflection)
        self.errors = np.asarray(self._gain * brownian.error, dtype=float)
