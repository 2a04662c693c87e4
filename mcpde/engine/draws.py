"""Raw draws that a run keeps, and the quantiles read from them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from mcpde.arrays import Floats
from mcpde.engine.report import NORMAL_975
from mcpde.engine.tally import Tally

MOST_KEPT = 2**25  # numbers
FEWEST_BEYOND = 20  # draws on the far side of a quantile, for its error bar to be trusted


class Kept(NamedTuple):
    """The first draws of a run, in order. Arrays have shape (draws,), or (draws, moments) for a profile."""

    state: Mapping[str, Floats]
    values: Floats  # (expressions × moments, draws)


@dataclass
class DrawTally(Tally):
    """A tally that also keeps the first `room` draws."""

    room: int = 0
    parts: list[Kept] = field(default_factory=list)

    def add(self, other: Tally) -> None:
        if self.count < self.room and isinstance(other, DrawTally):
            self.parts += other.parts
        super().add(other)

    def kept(self) -> Kept:
        state = {name: np.concatenate([part.state[name] for part in self.parts]) for name in self.parts[0].state}
        values = np.concatenate([part.values for part in self.parts], axis=1)
        self.parts = [Kept({name: array[: self.room] for name, array in state.items()}, values[:, : self.room])]
        return self.parts[0]


class Quantile(NamedTuple):
    value: float
    stderr: float
    ci: tuple[float, float]
    trusted: bool


def quantile_of(ordered: Floats, level: float) -> Quantile:
    """The interval lies between order statistics, so it holds for any law, atoms and all."""
    count = len(ordered)
    centre, spread = count * level, math.sqrt(count * level * (1 - level))

    def at(rank: float) -> float:
        return float(ordered[min(max(math.ceil(rank), 1), count) - 1])

    first, last = centre - NORMAL_975 * spread - 0.5, centre + NORMAL_975 * spread + 0.5
    ci = (at(first) if first > 0 else -math.inf, at(last) if last <= count else math.inf)
    # The slope of the quantile function is read over a window that widens with the sample, to steady it.
    window = max(NORMAL_975, 1.5 * spread ** (1 / 3))
    stderr = (at(centre + window * spread) - at(centre - window * spread)) / (2 * window)
    return Quantile(at(centre), stderr, ci, count * min(level, 1 - level) >= FEWEST_BEYOND)
