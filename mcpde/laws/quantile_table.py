"""Tables of a quantile function, good to 1e-10 right into both tails."""

from collections.abc import Callable

import numpy as np

from mcpde.arrays import Floats
from mcpde.compiled import inlined
from mcpde.lanes import ROW, Numbers, bits_of, from_bits, gather_rows, to_int32, where
from mcpde.laws.elementary import horner

OCTAVES = 53  # of the tail probability, from 1/2 down to the smallest that a uniform number gives
SPLIT_BITS = 2
DEGREE = ROW - 1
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
def quantile(table: Floats, chance: Numbers) -> Numbers:
    """The float's own exponent and leading bits pick the piece, and its other bits are the place within."""
    bits = bits_of(min(max(2.0**-54, min(chance, 1 - chance)), 0.4999999999999999))
    piece = to_int32(bits >> (52 - SPLIT_BITS)) - ((1022 - OCTAVES) << SPLIT_BITS) + where(chance > 0.5, PIECES, 0)
    share = from_bits(bits << SPLIT_BITS & (1 << 52) - 1 | 1023 << 52) - 1
    return horner(gather_rows(table, piece), share)
