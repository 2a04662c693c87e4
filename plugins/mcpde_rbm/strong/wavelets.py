"""An ε-strong Brownian path from wavelets and their record-breakers."""

import math

import numpy as np

from mcpde.plugin import Floats, Stream, hot, normal, uniform
from mcpde_rbm.bridges import normal_above
from mcpde_rbm.records import (
    LEVEL_STEP,
    MARKS_BELOW,
    ROOT_LEVEL,
    mark_is_real,
    poisson,
    remainder_bound,
    share_marks,
    threshold,
)
from mcpde_rbm.strong.brownian import StrongBrownian

_BOTTOM, _TOP, _MARGIN, _LEVEL, _MARKS = range(5)
_TAILS = 2


class WaveletBrownian(StrongBrownian):
    """Algorithm 2w of Blanchet and Chen (2015): every wavelet coefficient that breaks its record is drawn at the
    start, which leaves a known bound on the sum of all those not yet drawn."""

    def _enclose_whole(self) -> None:
        self._cells = np.array([[(-math.inf, math.inf, math.inf, ROOT_LEVEL, 0.0)] * self.values.shape[1]])
        for cell, end in zip(self._cells[0], self.values[1], strict=True):
            marks = poisson(MARKS_BELOW * math.exp(-ROOT_LEVEL), self._stream)
            _enclose(cell, 0.0, end, self.times[1], ROOT_LEVEL, marks)
        while (marked := self._cells[..., _MARKS].sum(axis=1) > 0).any():
            self._halve(marked)

    def _errors(self) -> Floats:
        return np.minimum(super()._errors(), self._cells[..., _MARGIN])

    def _draw_halves(
        self, lengths: Floats, starts: Floats, ends: Floats, middles: Floats, early: Floats, late: Floats
    ) -> None:
        _halve_all(lengths, starts, ends, middles, early, late, self._stream)


@hot
def _enclose(cell: Floats, start: float, end: float, length: float, level: float, marks: int) -> None:
    margin = math.inf if marks else remainder_bound(level, _TAILS) * math.sqrt(length)
    cell[_BOTTOM], cell[_TOP] = max(cell[_BOTTOM], min(start, end) - margin), min(cell[_TOP], max(start, end) + margin)
    cell[_MARGIN], cell[_LEVEL], cell[_MARKS] = margin, level, marks


@hot
def _halve_all(
    lengths: Floats, starts: Floats, ends: Floats, middles: Floats, early: Floats, late: Floats, stream: Stream
) -> None:
    for k in range(len(lengths)):
        for i in range(starts.shape[1]):
            level = early[k, i, _LEVEL]
            own, left, right = share_marks(int(early[k, i, _MARKS]), stream)
            limit = threshold(level, _TAILS)
            if own and mark_is_real(level, _TAILS, stream):
                coefficient = math.copysign(normal_above(limit, stream), uniform(stream) - 0.5)
            else:
                coefficient = normal(stream)
                while abs(coefficient) > limit:
                    coefficient = normal(stream)
            middles[k, i] = 0.5 * (starts[k, i] + ends[k, i] + math.sqrt(lengths[k]) * coefficient)
            _enclose(early[k, i], starts[k, i], middles[k, i], lengths[k] / 2, level + LEVEL_STEP, left)
            _enclose(late[k, i], middles[k, i], ends[k, i], lengths[k] / 2, level + LEVEL_STEP, right)
