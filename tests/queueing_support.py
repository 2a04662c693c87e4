"""Draws, and tests of their laws. Each test has a false-alarm rate near 1e-5."""

import numpy as np
from scipy import linalg, stats

import mcpde

ALARM = 1e-5


def run(kind, model, query, samples, **settings):
    tables = {"model": {"kind": kind, **model}, "query": query}
    return mcpde.sample(tables, draws=True, samples=samples, **{"seed": 1, "threads": 1, **settings})


def follows(draws, cdf):
    """The bound of Dvoretzky, Kiefer and Wolfowitz, which holds for laws with atoms too."""
    ordered = np.sort(draws)
    places = np.unique(ordered[np.isfinite(ordered)])
    gap = np.abs(np.searchsorted(ordered, places, side="right") / len(ordered) - cdf(places)).max()
    return gap < np.sqrt(np.log(2 / ALARM) / 2 / len(ordered))


def alike(first, second):
    return stats.ks_2samp(first.round(9), second.round(9), method="asymp").pvalue > ALARM


def near(result, truth):
    return (np.abs(result.values - truth) <= 4.5 * result.stderrs).all()


def forward_equation(drift, sigma, start, time, top=14.0, cells=700, steps=1200):
    """The distribution function of the reflected process, by finite volumes and Crank–Nicolson."""
    width, step = top / cells, time / steps
    mass = np.maximum(1 - np.abs(np.arange(cells) + 0.5 - max(start / width, 0.5)), 0)
    for k in range(steps):
        middle = (k + 0.5) * step
        spread, push = sigma(middle) ** 2 / 2 / width**2, drift(middle) / 2 / width
        bands = np.zeros((3, cells))
        bands[0, 1:], bands[2, :-1] = spread - push, spread + push
        bands[1] = -bands.sum(axis=0)
        implicit = -step / 2 * bands + [[0], [1], [0]]
        halfway = linalg.solve_banded((1, 1), implicit, mass)
        # The first steps are implicit, to damp the start's spike.
        mass = linalg.solve_banded((1, 1), implicit, halfway) if k < 4 else 2 * halfway - mass
    return lambda y: np.interp(y, width * np.arange(cells + 1), np.append(0, np.cumsum(mass)))
