"""An ε-strong Brownian path from intersection layers (Beskos, Peluchetti and Roberts, 2012).

A cell knows that its minimum lies between BOTTOM and FLOOR, and its maximum between CEILING and TOP.
"""

import math

import numpy as np

from mcpde.plugin import Floats, Stream, hot, uniform
from mcpde_rbm.bridges import chances_for_halving, exponential_below, halve_at_minimum, stay_probability, trough
from mcpde_rbm.strong.brownian import StrongBrownian

_BOTTOM, _TOP, _FLOOR, _CEILING = range(4)
_OUT_OF_REACH = 20  # a unit bridge strays this far with a chance of exp(-800), which is 0 as a float
# What a half can do with the whole's layers, as bits.
_HOLDS_MINIMUM, _HOLDS_MAXIMUM = 1, 2


class LayeredBrownian(StrongBrownian):
    """Each interval of length h knows its minimum and its maximum to within √(h/2): `minima` and `maxima`."""

    @property
    def minima(self) -> Floats:
        """Shape (intervals, dimension, 2): the layer that holds each interval's minimum."""
        return self._cells[..., [_BOTTOM, _FLOOR]]

    @property
    def maxima(self) -> Floats:
        return self._cells[..., [_CEILING, _TOP]]

    def _enclose_whole(self) -> None:
        ends, far = self.values[1], _OUT_OF_REACH * math.sqrt(self.times[1])
        low, high = np.minimum(ends, 0), np.maximum(ends, 0)
        self._cells = np.stack([low - far, high + far, low, high], axis=-1)[None]
        for cell, end in zip(self._cells[0], ends, strict=True):
            _narrow(cell, 0.0, end, self.times[1], self._stream)

    def _draw_halves(
        self, lengths: Floats, starts: Floats, ends: Floats, middles: Floats, early: Floats, late: Floats
    ) -> None:
        _halve_all(lengths, starts, ends, middles, early, late, self._stream)


@hot
def _chances(cell: Floats, start: float, end: float, length: float) -> tuple[float, float, float, float]:
    """That a bridge stays within the cell's layers and enters: neither, the minimum's, the maximum's, both."""
    neither = stay_probability(cell[_FLOOR], cell[_CEILING], start, end, length)
    low = stay_probability(cell[_BOTTOM], cell[_CEILING], start, end, length) - neither
    high = stay_probability(cell[_FLOOR], cell[_TOP], start, end, length) - neither
    return neither, low, high, stay_probability(cell[_BOTTOM], cell[_TOP], start, end, length) - neither - low - high


@hot
def _narrow(cell: Floats, start: float, end: float, length: float, stream: Stream) -> None:
    for outer, inner in ((_BOTTOM, _FLOOR), (_TOP, _CEILING)):
        while abs(cell[outer] - cell[inner]) > math.sqrt(length / 2):
            whole, kept = _chances(cell, start, end, length)[3], cell[outer]
            cell[outer] = 0.5 * (cell[outer] + cell[inner])
            if uniform(stream) * whole >= _chances(cell, start, end, length)[3]:
                cell[outer], cell[inner] = kept, cell[outer]


@hot
def _passes(start: float, end: float, length: float) -> float:
    """The chance that a bridge with ends at these heights passes below 0."""
    return math.exp(-2 * max(start, 0.0) * max(end, 0.0) / length)


@hot
def _propose(start: float, end: float, depth: float, length: float, stream: Stream) -> tuple[float, float]:
    """A middle given only that the minimum lies between -depth and 0, and the chance of that, given the middle."""
    least, most = 2 * start * end / length, 2 * (start + depth) * (end + depth) / length
    fall, rise = trough(end - start, length, least + exponential_below(most - least, stream))
    middle = start - fall + halve_at_minimum(fall, rise, length, chances_for_halving(stream))[0]
    chance = 0.0
    for level, sign in ((0.0, 1.0), (depth, -1.0)):
        early, late = (
            _passes(start + level, middle + level, length / 2),
            _passes(middle + level, end + level, length / 2),
        )
        chance += sign * (early + late - early * late)
    return middle, chance


@hot
def _draw_middle(cell: Floats, start: float, end: float, length: float, stream: Stream) -> tuple[float, int, int]:
    """The middle given both layers, and which of them each half enters. Proposals honour the less likely layer."""
    sign, inner, depth, rarest = 1.0, 0.0, 0.0, math.inf
    for side, near, far in ((1.0, cell[_FLOOR], cell[_BOTTOM]), (-1.0, cell[_CEILING], cell[_TOP])):
        chance = _passes(side * (start - near), side * (end - near), length)
        chance -= _passes(side * (start - far), side * (end - far), length)
        if chance < rarest:
            sign, inner, depth, rarest = side, near, abs(far - near), chance
    while True:
        height, chance = _propose(sign * (start - inner), sign * (end - inner), depth, length, stream)
        middle, left = inner + sign * height, chance * uniform(stream)
        earlier, later = _chances(cell, start, middle, length / 2), _chances(cell, middle, end, length / 2)
        for first in range(4):
            for second in range(4):
                if first | second == _HOLDS_MINIMUM | _HOLDS_MAXIMUM:
                    left -= earlier[first] * later[second]
                    if left < 0:
                        return middle, first, second


@hot
def _inherit(cell: Floats, holds: int, start: float, end: float, length: float, stream: Stream) -> None:
    if holds & _HOLDS_MINIMUM:
        cell[_FLOOR] = min(cell[_FLOOR], start, end)
    else:
        cell[_BOTTOM], cell[_FLOOR] = cell[_FLOOR], min(start, end)
    if holds & _HOLDS_MAXIMUM:
        cell[_CEILING] = max(cell[_CEILING], start, end)
    else:
        cell[_TOP], cell[_CEILING] = cell[_CEILING], max(start, end)
    _narrow(cell, start, end, length, stream)


@hot
def _halve_all(
    lengths: Floats, starts: Floats, ends: Floats, middles: Floats, early: Floats, late: Floats, stream: Stream
) -> None:
    for k in range(len(lengths)):
        for i in range(starts.shape[1]):
            middles[k, i], first, second = _draw_middle(early[k, i], starts[k, i], ends[k, i], lengths[k], stream)
            _inherit(early[k, i], first, starts[k, i], middles[k, i], lengths[k] / 2, stream)
            _inherit(late[k, i], second, middles[k, i], ends[k, i], lengths[k] / 2, stream)
