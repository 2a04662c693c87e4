"""Tables of a quantile function, good to 1e-10 right into both tails."""

from collections.abc import Callable

import numpy as np

from mcpde.arrays import Floats
from mcpde.compiled import inlined

OCTAVES = 53  # of the tail probability, from 1/2 down to the smallest that a uniform number gives
SPLIT_BITS = 3
DEGREE = 5
PIECES = OCTAVES << SPLIT_BITS


def quantile_table(tails: Callable[[Floats], tuple[Floats, Floats]], low: float, high: float) -> Floats:
    """For a law within (low, high), 0 < low, whose `tails` gives the chances below and above a value."""
    nodes = (1 - np.cos(np.pi * (np.arange(DEGREE + 1) + 0.5) / (DEGREE + 1))) / 2
    octave, part = np.divmod(np.arange(PIECES), 1 << SPLIT_BITS)
    wanted = np.log(2.0 ** (octave[:, None] - OCTAVES - 1) * (1 + (part[:, None] + nodes) / (1 << SPLIT_BITS)))
    grid = np.linspace(np.log(low), np.log(high), 2000)
    found = []
    for tail, sign in ((0, 1), (1, -1)):
        known = sign * np.log(tails(np.exp(grid))[tail])
        guess = np.interp(sign * wanted, known, grid)
        slope = np.interp(guess, grid, np.gradient(known, grid))
        for _ in range(3):
            guess -= sign * (np.log(tails(np.exp(guess))[tail]) - wanted) / slope
        found.append(np.exp(guess))
    return np.ascontiguousarray(np.linalg.solve(np.vander(nodes), np.concatenate(found).T).T)


@inlined
def quantile(table: Floats, chance: float) -> float:
    """The float's own exponent and leading bits pick the piece."""
    bits = np.float64(min(max(min(chance, 1 - chance), 2.0**-54), 0.4999999999999999)).view(np.int64)
    rest = 52 - SPLIT_BITS
    piece = (bits >> rest) - ((1022 - OCTAVES) << SPLIT_BITS) + (PIECES if chance > 0.5 else 0)
    share, value = (bits & ((1 << rest) - 1)) * 2.0**-rest, 0.0
    for power in range(DEGREE + 1):
        value = value * share + table[piece, power]
    return value
