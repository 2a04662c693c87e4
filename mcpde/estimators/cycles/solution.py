"""Estimates of a steady solution at any places, from cycles."""

import math
import threading
from collections.abc import Callable, Hashable
from typing import TYPE_CHECKING, Any

import numpy as np

from mcpde.arrays import Floats
from mcpde.errors import McpdeError
from mcpde.estimators.cycles.balance import Balance
from mcpde.estimators.cycles.legs import LegWalker, perforated
from mcpde.estimators.cycles.levels import FEWEST_GROUPS, CycleLevels, Solved
from mcpde.estimators.cycles.scope import may_balance
from mcpde.estimators.length import length_of
from mcpde.plugin.kernel import Kernel
from mcpde.problem.payoff import Payoff
from mcpde.problem.posed import Posed
from mcpde.tiling.inscribed import spread_balls

if TYPE_CHECKING:
    from mcpde.estimators.cycles.materials.levels import AdjointLevels

MOST_BALLS = 256
# In a body of more cells, such as a set of wide plates, a cycle is long. Heat balance then does with few of them.
MANY_CELLS, FEW_BALLS = 3000, 64
FIRST_POOLS = 3  # sizes at which all replicates of a size share one linear system


class CycleSolution:
    """For a problem that scope.py accepts. The effort doubles after each so many `replicates`."""

    def __init__(self, posed: Posed, kernel: Kernel, replicates: int) -> None:
        if posed.process.materials:
            from mcpde.estimators.cycles.materials.levels import adjoint_levels

            self.levels: AdjointLevels | CycleLevels = adjoint_levels(posed, kernel)
        else:
            self.levels = _cycle_levels(posed, kernel)
        self.walker = self.levels.walker
        self.replicates, self._known = replicates, _Memo()

    def replicate(self, stream: tuple[int, ...], number: int, doublings: int) -> Floats:
        """The balls' levels for one of a row of replicates, whose effort has doubled so often since the first.

        While replicates are small, their cycles are pooled, and each gets a pseudo-value of the jackknife.
        """
        first = self._first(stream)
        if number < self.replicates and not doublings:
            return np.asarray(first.levels[number])
        doublings = self.levels.doublings_due(doublings, first.cycles)
        pooled = max(self.replicates >> max(doublings + 1 - FIRST_POOLS, 0), 1)
        cycles, rank = (first.cycles << doublings) * pooled // self.replicates, number % pooled
        key = (*stream, doublings, number - rank)
        solved = self._known.get(key, lambda: self.levels.solve(cycles, max(pooled, FEWEST_GROUPS), _generator(key)))
        return np.asarray(solved.levels.reshape(pooled, -1, self.levels.count)[rank].mean(axis=0))

    def _first(self, stream: tuple[int, ...]) -> Solved:
        first: Solved | None = self._known.get(
            stream, lambda: self.levels.solve_first(self.replicates, _generator((*stream, 0, 0)))
        )
        if first is None:
            raise McpdeError(
                "walks are very long, and too few of them pass a narrow neck or reach a small wall to cut them into "
                "cycles; widen it, solve the parts apart, or use --sampling independent"
            )
        return first


_latest: dict[Payoff, CycleSolution] = {}


def shared_solution(posed: Posed, kernel: Kernel, replicates: int) -> CycleSolution:
    """The points, the gradients and the totals of a problem take one set-up."""
    if not (solution := _latest.get(posed.payoff)):
        _latest.clear()
        solution = _latest[posed.payoff] = CycleSolution(posed, kernel, replicates)
    return solution


def _cycle_levels(posed: Posed, kernel: Kernel) -> CycleLevels:
    process, space, rate = posed.process, posed.process.space, posed.payoff.absorption.constant
    is_wide = may_balance(posed) and process.dimension > 2 and length_of(posed).cells > MANY_CELLS
    balls = spread_balls(space, FEW_BALLS if is_wide else MOST_BALLS, (2 * rate) ** -0.5 if rate else math.inf)
    holed = perforated(process, balls, probes_all=not is_wide)
    assert holed
    walker = LegWalker(posed, type(kernel)(holed, kernel.options), balls)
    balance = Balance(posed) if may_balance(posed) and posed.region.parts == 1 and not balls.part.any() else None
    ends = process.absorbs
    is_closed = space.cut_off(balls.centre, ends) if ends.any() else np.ones(len(balls.part), bool)
    return CycleLevels(walker, balance, not is_wide, is_closed)


def _generator(key: tuple[int, ...]) -> np.random.Generator:
    """The last word keeps it apart from the streams of chunks."""
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(key[0], spawn_key=(*key[1:], 0))))


class _Memo:
    """Finds each thing once, whichever thread asks first. It pickles empty."""

    MOST = 256

    def __init__(self) -> None:
        self._entries: dict[Hashable, tuple[threading.Lock, list[Any]]] = {}

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return _Memo, ()

    def get(self, key: Hashable, find: Callable[[], Any]) -> Any:
        for old in list(self._entries)[1 : -self.MOST]:  # the first is needed throughout
            self._entries.pop(old, None)
        lock, found = self._entries.setdefault(key, (threading.Lock(), []))
        with lock:
            if not found:
                found.append(find())
        return found[0]
