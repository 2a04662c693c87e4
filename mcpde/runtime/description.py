"""What a job's samples are, in words that a checkpoint stores. A word keeps its meaning in every later version."""

from dataclasses import dataclass

import numpy as np

from mcpde.arrays import Floats

# Quantities. Any other word will do for a job whose samples have another mean, or serve only as a pilot.
VALUE, GRADIENT, FIELD, DRAWS = "value", "gradient", "field", "draws"
RARE_VALUE = "rare value"  # apart from VALUE, since plain walks can tell neither it nor their own error


@dataclass(frozen=True, eq=False)
class Description:
    """Samples with the same `target` and point have the same mean, so two estimates from them may be combined.

    A saved stage is continued only if `method` and `settings` are the same too. So a job that changes what a sample
    is, as by a control variate, must take a new word for its `method`.
    """

    quantity: str
    method: str
    settings: str = ""
    time: str = ""  # in the user's units; empty without a horizon
    approximation: str = ""  # what sets the bias; empty if there is none
    points: Floats | None = None  # one for each task, as shares of the domain's extent; None for a single task

    @property
    def target(self) -> tuple[str, str, str]:
        return self.quantity, self.time, self.approximation

    @property
    def task_keys(self) -> list[bytes]:
        return [b""] if self.points is None else [point.tobytes() for point in self.points]

    def is_same(self, other: "Description") -> bool:
        is_alike = (self.target, self.method, self.settings) == (other.target, other.method, other.settings)
        return is_alike and self.task_keys == other.task_keys


def time_text(time: float | None) -> str:
    return "" if time in (None, np.inf) else f"{time:.12g}"
