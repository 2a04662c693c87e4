"""Raw draws that a run keeps."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from mcpde.arrays import Floats
from mcpde.runtime.tally import Tally

MOST_KEPT = 2**25  # numbers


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
