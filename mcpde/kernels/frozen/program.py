"""Several expressions as one list of instructions, which share their common parts and run in lanes.

The last walkers of a batch are few, and NumPy's cost for each operation would then be nearly all of a step's.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from mcpde.arrays import Floats, Ints
from mcpde.compiled import hot
from mcpde.lanes import WIDTH, load, store, where
from mcpde.laws import elementary
from mcpde.problem.formula import axis_names

BLOCK = 8 * WIDTH  # places at a time, so that the registers stay in the cache
HIGHEST_POWER = 16
NAMES = ("Add", "Sub", "Mult", "Div", "sqrt", "abs", "exp", "sin", "cos", "log", "tanh", "Pow")
ADD, SUB, MULT, DIV, SQRT, ABS, EXP, SIN, COS, LOG, TANH, POW = range(len(NAMES))


class Program:
    """The first registers hold the coordinates and the time. Raises NotImplementedError for what it cannot run."""

    def __init__(self, trees: Sequence[Any], dimension: int) -> None:
        self._inputs, self._axes = dimension + 1, axis_names(dimension) | {"t": dimension}
        self._registers: dict[Any, int] = {}
        self._outputs = np.array([self._register(tree) for tree in trees])
        steps = [(*key, at) for key, at in self._registers.items() if isinstance(key, tuple)]
        self._steps = np.array(steps, np.int64).reshape(-1, 4)
        numbers = [key if isinstance(key, float) else 0.0 for key in self._registers]
        self._initial = np.r_[np.zeros(self._inputs), numbers].repeat(BLOCK)

    def __call__(self, inputs: Floats) -> Floats | None:
        """A row for each tree, from one for each coordinate and the time. None if a value is not finite."""
        found = np.empty((len(self._outputs), inputs.shape[1]))
        return found if _run(self._steps, self._outputs, self._initial.copy(), inputs, found) else None

    def _register(self, tree: Any) -> int:
        match tree:
            case str():
                return self._axes[tree]
            case float():
                return self._entered(tree)
            case ("USub" | "UAdd" as sign, part):
                return self._register(("Mult", -1.0 if sign == "USub" else 1.0, part))
            case ("Pow", base, float() as power) if power.is_integer() and 0 < abs(power) <= HIGHEST_POWER:
                return self._power(self._register(base), int(power))
            case (name, *parts) if name in NAMES:
                first, second = ([*map(self._register, parts)] * 2)[:2]
                return self._entered((NAMES.index(name), first, second))
        raise NotImplementedError

    def _power(self, base: int, power: int) -> int:
        if power < 0:
            return self._entered((DIV, self._entered(1.0), self._power(base, -power)))
        if power == 1:
            return base
        return self._entered((MULT, self._power(base, power // 2), self._power(base, power - power // 2)))

    def _entered(self, key: Any) -> int:
        return self._registers.setdefault(key, self._inputs + len(self._registers))


@hot
def _run(steps: Ints, outputs: Ints, registers: Floats, inputs: Floats, found: Floats) -> bool:
    is_finite = True
    for first in range(0, inputs.shape[1], BLOCK):
        count = min(BLOCK, inputs.shape[1] - first)
        for row in range(len(inputs)):
            for i in range(count):
                registers[row * BLOCK + i] = inputs[row, first + i]
        for step in range(len(steps)):
            code, one, other, to = (
                steps[step, 0],
                steps[step, 1] * BLOCK,
                steps[step, 2] * BLOCK,
                steps[step, 3] * BLOCK,
            )
            for i in range(0, count if code <= EXP else 0, WIDTH):
                x, y = load(registers, one + i), load(registers, other + i)
                if code <= MULT:
                    z = x * y if code == MULT else x + y if code == ADD else x - y
                elif code <= ABS:
                    z = x / y if code == DIV else math.sqrt(x) if code == SQRT else abs(x)
                else:
                    z = where(x < 700.0, elementary.exp(x), x * math.inf)
                store(registers, to + i, z)
            for i in range(count if code > EXP else 0):
                registers[to + i] = _scalar(code, registers[one + i], registers[other + i])
        for row in range(len(outputs)):
            for i in range(count):
                found[row, first + i] = value = registers[outputs[row] * BLOCK + i]
                is_finite &= abs(value) < math.inf
    return is_finite


@hot
def _scalar(code: int, x: float, y: float) -> float:
    if code <= COS:
        return math.sin(x) if code == SIN else math.cos(x)
    return math.log(x) if code == LOG else math.tanh(x) if code == TANH else math.pow(x, y)
