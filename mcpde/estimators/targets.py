"""The chances of several targets, from one set of walks."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from mcpde.arrays import Floats, Ints
from mcpde.estimators.plain import PlainWalks
from mcpde.plugin.kernel import Kernel
from mcpde.problem.data import may_pay
from mcpde.problem.payoff import Payoff
from mcpde.problem.posed import Posed
from mcpde.runtime.tally import Tally


@dataclass(frozen=True, eq=False)
class _PieceNumber(Payoff):
    def at_wall(
        self, place: Floats, clock: Floats | float, piece: Ints, generator: np.random.Generator | None = None
    ) -> Floats:
        return (piece + 1).astype(float)


class TargetWalks(PlainWalks):
    """A column for each of `posings`, which differ in their target alone. Walks must have no weights."""

    quantity, method = "chance of each target", "walks to several targets"

    def __init__(self, posings: Sequence[Posed], kernel: Kernel, starts: Floats, balanced: bool) -> None:
        super().__init__(posings[0], kernel, starts, balanced)
        self.formula.payoff = _PieceNumber(
            **{part.name: getattr(posings[0].payoff, part.name) for part in fields(Payoff)}
        )
        self.counts = np.pad([may_pay(posed) for posed in posings], [(0, 0), (1, 0)]).astype(float)

    def run(self, task: int, count: int, generator: np.random.Generator) -> Tally:
        ends = self.scores(self.starts[task : task + 1].repeat(count, axis=0), np.zeros(count), generator)
        return Tally.of(self.counts[:, ends.astype(int)], self.balanced)
