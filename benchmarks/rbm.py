"""Cost of the RBM samplers against tolerance and dimension, and beside an Euler scheme with projection.

Run it with no arguments, or with some of: tolerance dimension methods euler.
"""

import math
import sys
import time
from pathlib import Path

import numpy as np

from mcpde.plugin import Floats, Request, Stream, hot, new_stream, normal_pair
from mcpde_rbm import RBMSampler, project, projection_workspace

SYMMETRIC = {"drift": [-1, -1], "covariance": [[1, 0], [0, 1]], "reflection": [[1, -0.2], [-0.2, 1]]}
CORRELATED = {
    "drift": [-0.3, 0.1],
    "covariance": [[1, -0.6], [-0.6, 2]],
    "reflection": [[1, -0.3], [-0.8, 1]],
    "start": [0.4, 0],
}
CASES = {
    "independent, time 1": (SYMMETRIC, 1),
    "independent, stationary": (SYMMETRIC, "stationary"),
    "correlated, time 2.5": (CORRELATED, 2.5),
}
MEAN_AT_1 = 0.369816602  # of y1 in SYMMETRIC, by finite elements
EXACT = ("bracket", "accept-reject", "unbiased")
SECONDS = 0.7  # for each figure


def tandem(size: int, correlated: bool) -> dict:
    """Stations in a line, each a little faster than the next."""
    reflection = np.eye(size) - np.eye(size, k=-1)
    covariance = reflection + reflection.T if correlated else 2 * np.eye(size)
    return {"drift": -reflection @ np.linspace(1, 0.55, size), "covariance": covariance, "reflection": reflection}


def dense(size: int) -> dict:
    """Each station sends 70% of its output to the others, in equal shares."""
    routing = 0.7 * (1 - np.eye(size)) / (size - 1)
    return {"drift": -np.ones(size), "covariance": np.eye(size), "reflection": np.eye(size) - routing}


def timed(model: dict, horizon: float | str, method: str = "bracket", **options: object) -> tuple[float, Floats]:
    """CPU seconds a draw (NaN if one met the work limit), and the draws of y1."""
    tables = RBMSampler.Model(**model), RBMSampler.Query(time=horizon), method, RBMSampler.Options(**options)
    sampler, generator = RBMSampler(Request(*tables, Path())), np.random.default_rng(1)
    if len(model["drift"]) <= 10:  # loads the compiled code
        sampler.draw(1, generator)
    started, count, found = time.process_time(), 0, []
    while time.process_time() - started < SECONDS:
        size = min(max(count // 2, 1), sampler.chunk_size)
        draws = sampler.draw(size, generator)
        if any(draws.incidents.values()):
            return math.nan, np.empty(0)
        count, found = count + size, [*found, draws.state["y1"]]
    return (time.process_time() - started) / count, np.concatenate(found)


def span(seconds: float) -> str:
    if math.isnan(seconds):
        return "work limit"
    for unit, size in (("days", 86400), ("s", 1), ("ms", 1e-3)):
        if seconds >= size:
            return f"{float(f'{seconds / size:.2g}'):g} {unit}"
    return f"{float(f'{seconds * 1e6:.2g}'):g} µs"


def table(header: list[str], rows: list[list[str]]) -> None:
    for row in (header, ["---"] * len(header), *rows):
        print(f"| {' | '.join(row)} |")
    print(flush=True)


def tolerance() -> None:
    rows = [
        [f"1e-{digits}", *(span(timed(*case, tolerance=10.0**-digits)[0]) for case in CASES.values())]
        for digits in (3, 6, 9, 12)
    ]
    table(["tolerance", *CASES], rows)


def dimension() -> None:
    kinds = [(correlated, horizon) for correlated in (False, True) for horizon in (1, "stationary")]
    rows = [[str(size), *(span(timed(tandem(size, c), t)[0]) for c, t in kinds)] for size in (2, 5, 10, 20, 50)]
    for row in rows:
        row.append(span(timed(dense(int(row[0])), 1)[0]))
    table(["stations", "line, time 1", "stationary", "correlated line, time 1", "stationary", "dense, time 1"], rows)


def methods() -> None:
    rows = [[method, *(span(timed(*case, method)[0]) for case in CASES.values())] for method in EXACT]
    for method in EXACT[1:]:
        cost = span(timed(CORRELATED, 2.5, method, bounds="gaussian")[0])
        rows.append([f"{method}, Gaussian bounds", "", "", cost])
    table(["method", *CASES], rows)


@hot
def euler_draws(
    steps: int, reflection: Floats, states: Floats, scratch: Floats, workspace: Floats, stream: Stream
) -> None:
    root = math.sqrt(1 / steps)
    for state in states:
        for _ in range(steps):
            first, second = normal_pair(stream)
            state[0] += root * (first - root)
            state[1] += root * (second - root)
            if min(state[0], state[1]) < 0:
                project(state, scratch, reflection, workspace)


def euler() -> None:
    """Euler's bias is c·√dt. Its cheapest way to a root-mean-square error gives half the square to the bias."""
    reflection, stream = np.array(SYMMETRIC["reflection"], float), new_stream(np.random.default_rng(1))
    scratch, rows = (np.zeros(2), projection_workspace(2), stream), []
    euler_draws(1, reflection, np.zeros((1, 2)), *scratch)
    for steps in (16, 64, 256):
        states, started = np.zeros((400_000, 2)), time.process_time()
        euler_draws(steps, reflection, states, *scratch)
        per_step, bias = (time.process_time() - started) / steps / len(states), states[:, 0].mean() - MEAN_AT_1
        rows.append([str(steps), f"{bias / MEAN_AT_1:.1%}", f"{bias * math.sqrt(steps):.2f}"])
    table(["Euler's steps", "bias", "bias / √dt"], rows)
    (per_draw, draws), constant, rows = timed(SYMMETRIC, 1), abs(bias) * math.sqrt(steps), []
    for share in (0.1, 0.01, 0.001):
        square = (share * MEAN_AT_1) ** 2
        ours = per_draw * draws.var() / square
        theirs = per_step * (2 * constant**2 / square) * (2 * draws.var() / square)
        rows.append([f"{share:.1%}", span(ours), span(theirs), f"{float(f'{theirs / ours:.2g}'):,g}"])
    table(["total error", "bracket", "Euler, extrapolated", "ratio"], rows)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (tolerance, dimension, methods, euler)}
    for name in sys.argv[1:] or parts:
        parts[name]()
