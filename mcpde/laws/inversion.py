"""Quantiles of laws that are known by their distribution function and density."""

from collections.abc import Callable

import numpy as np

from mcpde.arrays import Floats, Ints

# From values and the rows that they belong to, to the distribution function and the density there.
Law = Callable[[Floats, Ints], tuple[Floats, Floats]]

SOLVED, INTERPOLATED = 1e-13, 1e-11  # errors allowed in the chance
KNOTS = np.linspace(-12, 12, 385)  # log odds


def quantiles(law: Law, chances: Floats, guess: Floats, low: float, high: float, alike: bool) -> Floats:
    """If the rows are `alike`, most come from a spline, wherever a check midway between its knots passes."""
    found, rows = np.empty(len(chances)), np.arange(len(chances))
    if alike and len(chances) > 2 * len(KNOTS):
        from scipy.interpolate import make_interp_spline

        first, middles = np.zeros(len(KNOTS), int), (KNOTS[1:] + KNOTS[:-1]) / 2
        spline = make_interp_spline(KNOTS, _solve(law, _chance(KNOTS), first, guess[first], low, high), k=7)
        good = np.abs(law(np.clip(spline(middles), low, high), first[1:])[0] - _chance(middles)) < INTERPOLATED
        odds = _log_odds(chances)
        found = guess = np.clip(spline(np.clip(odds, KNOTS[0], KNOTS[-1])), low, high)
        rows = rows[~np.r_[False, good, False][np.searchsorted(KNOTS, odds)]]
    found[rows] = _solve(law, chances[rows], rows, guess[rows], low, high)
    return found


def _chance(log_odds: Floats) -> Floats:
    return 1 / (1 + np.exp(-log_odds))


def _log_odds(chance: Floats) -> Floats:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.log(chance) - np.log1p(-chance)


def _solve(law: Law, chances: Floats, rows: Ints, guess: Floats, lowest: float, highest: float) -> Floats:
    """Newton's method on the log odds. It bisects where that leaves the bracket or is slow to converge."""
    found, live = guess.copy(), np.arange(len(rows))
    low, high = np.full(len(rows), lowest), np.full(len(rows), highest)
    last_step = high - low
    while len(live):
        value, wanted = found[live], chances[live]
        chance, density = law(value, rows[live])
        low, high = np.where(chance < wanted, value, low), np.where(chance < wanted, high, value)
        with np.errstate(all="ignore"):
            step = (_log_odds(wanted) - _log_odds(chance)) * chance * (1 - chance) / density
        useful = (low < value + step) & (value + step < high) & (np.abs(step) < 0.7 * last_step)
        step = np.where(useful, step, (low + high) / 2 - value)
        going = (np.abs(chance - wanted) > SOLVED) & (np.abs(step) > 2e-16 * np.abs(value) + 1e-20)
        live, low, high, last_step = live[going], low[going], high[going], np.abs(step[going])
        found[live] += step[going]
    return found
