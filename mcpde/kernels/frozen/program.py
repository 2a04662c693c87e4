"""Several expressions as one list of instructions, which share their common parts and run in lanes.

The last walkers of a batch are few, and NumPy's cost for each operation would then be nearly all of a step's.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mcpde.arrays import Floats, Ints
from mcpde.compiled import by_reference, hot, inlined, unsigned
from mcpde.lanes import WIDTH, count_of, load, store, where
from mcpde.laws import elementary
from mcpde.problem.formula import axis_names

BLOCK = 8 * WIDTH  # places at a time, so that the registers stay in the cache
HIGHEST_POWER = 16
FEW_TURNS = 1e3  # up to here, a sine in lanes is good to 1e-13
NAMES = ("Add", "Sub", "Mult", "Div", "sqrt", "abs", "exp", "sin", "cos", "log", "tanh", "Pow")
ADD, SUB, MULT, DIV, SQRT, ABS, EXP, SIN, COS, LOG, TANH, POW = range(len(NAMES))


@by_reference
class Code(NamedTuple):
    steps: Ints  # each row: an operation, the registers of its two operands, and that of its result
    outputs: Ints
    registers: Floats  # the first hold the coordinates and the clock


class Program:
    """Raises NotImplementedError for what it cannot run.

    `variables` has a tree for each coordinate and the time that the other trees speak of, in terms of those given.
    """

    def __init__(self, trees: Sequence[Any], dimension: int, variables: Sequence[Any] = ()) -> None:
        self._inputs, self._axes = dimension + 1, axis_names(dimension) | {"t": dimension}
        self._registers: dict[Any, int] = {}
        if moved := [self._register(tree) for tree in variables]:
            self._axes = {name: moved[axis] for name, axis in self._axes.items()}
        self._outputs = np.array([self._register(tree) for tree in trees], np.int64)
        steps = [(*key, at) for key, at in self._registers.items() if isinstance(key, tuple)]
        self._steps = np.array(steps, np.int64).reshape(-1, 4)
        numbers = [key if isinstance(key, float) else 0.0 for key in self._registers]
        self._initial = np.r_[np.zeros(self._inputs), numbers].repeat(BLOCK)

    def __call__(self, place: Floats, clock: Floats) -> Floats | None:
        """A row for each tree, and a column for each place. None if a value is not finite."""
        code, found = self.ready(len(place))
        place, clock = (np.require(given, float, ["C", "W"]) for given in (place, clock))
        return found if run(code, place, clock, np.arange(len(place)), found) else None

    def ready(self, count: int) -> tuple[Code, Floats]:
        """What `run` needs for so many places, and no other thread may use."""
        return Code(self._steps, self._outputs, self._initial.copy()), np.empty((len(self._outputs), count))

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
def run(code: Code, place: Floats, clock: Floats, rows: Ints, found: Floats) -> bool:
    """Fills a column of `found` for each of the rows. Returns whether all values are finite."""
    is_finite, size, registers = True, place.shape[1], code.registers
    for first in range(0, len(rows), BLOCK):
        count = min(BLOCK, len(rows) - first)
        for i in range(count):
            row = unsigned(rows[unsigned(first + i)])
            for axis in range(size):
                registers[unsigned(axis * BLOCK + i)] = place[row, axis]
            registers[unsigned(size * BLOCK + i)] = clock[row]
        for step in range(len(code.steps)):
            one, other, to = code.steps[step, 1] * BLOCK, code.steps[step, 2] * BLOCK, code.steps[step, 3] * BLOCK
            _apply(code.steps[step, 0], registers, one, other, to, count)
        for output in range(len(code.outputs)):
            values, into = registers[code.outputs[output] * BLOCK :], found[output, first:]
            for i in range(count):
                into[i] = values[i]
                is_finite &= abs(values[i]) < math.inf
    return is_finite


@inlined
def _apply(operation: int, registers: Floats, one: int, other: int, to: int, count: int) -> None:
    if operation <= MULT:  # nearly all are, so these choose outside their loops
        for i in range(0, count if operation == MULT else 0, WIDTH):
            store(registers, to + i, load(registers, one + i) * load(registers, other + i))
        for i in range(0, count if operation != MULT else 0, WIDTH):
            store(registers, to + i, load(registers, one + i) + load(registers, other + i) * (1.0 - 2 * operation))
        return
    for i in range(0, count, WIDTH):
        x = load(registers, one + i)
        if operation <= ABS:
            z = x / load(registers, other + i) if operation == DIV else math.sqrt(x) if operation == SQRT else abs(x)
        elif operation == EXP:
            z = where(x < 700.0, elementary.exp(x), x * math.inf)
        elif operation <= COS and not count_of(abs(x) > FEW_TURNS):
            sine, cosine = elementary.sin_cos(x)
            z = sine if operation == SIN else cosine
        else:
            for lane in range(i, min(i + WIDTH, count)):
                registers[to + lane] = _scalar(operation, registers[one + lane], registers[other + lane])
            continue
        store(registers, to + i, z)


@hot
def _scalar(code: int, x: float, y: float) -> float:
    if code <= COS:
        return math.sin(x) if code == SIN else math.cos(x)
    return math.log(x) if code == LOG else math.tanh(x) if code == TANH else math.pow(x, y)
