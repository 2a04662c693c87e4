"""Metal in air: the CPU time of a loose run in cycles, set-up included. Run as `python benchmarks/cycles.py`."""

import math
import time
from pathlib import Path

import numpy as np
from solver import table

import mcpde


def heated(domain: dict, biot: float) -> mcpde.Problem:
    cooled = {"robin": {"h": biot}}
    return mcpde.Problem(domain=domain, equation={"source": 1}, boundary=cooled, query={"points": [[0, 0]]})


def fin(length: float, biot: float) -> mcpde.Problem:
    walls = [{"where": "x == 0", "dirichlet": 1}, {"robin": {"h": biot}}]
    return mcpde.Problem(domain={"box": [[0, length], [0, 1]]}, boundary=walls, query={"points": [[length, 0.5]]})


def thin_fin(length: float, biot: float) -> float:
    """The temperature of its tip, to within the Biot number."""
    rate = math.sqrt(2 * biot)
    return 1 / (math.cosh(rate * length) + biot / rate * math.sinh(rate * length))


ANGLES = np.linspace(0, 2 * np.pi, 200, endpoint=False)
DISC = {"polygon": np.column_stack([np.cos(ANGLES), np.sin(ANGLES)]).tolist()}
HEAT_SINK = mcpde.load(Path(__file__).parents[1] / "examples" / "still-air.toml")
# Each with its Biot number, and its first value to within that number. An even part is at its heat over its film.
JOBS = {
    "a heated square": (heated({"box": [[-1, 1]] * 2}, 1e-8), 1e-8, 1 / 2e-8),
    "a heated disc of 200 edges": (heated(DISC, 1e-5), 1e-5, math.cos(math.pi / 200) / 2e-5),
    "a fin 100 times as long as it is thick": (fin(100, 1e-4), 1e-4, thin_fin(100, 1e-4)),
    "the same, 1,000 times as long": (fin(1000, 1e-6), 1e-6, thin_fin(1000, 1e-6)),
    "the heat sink of `still-air.toml`, in three dimensions": (HEAT_SINK, 1e-4, None),
}

if __name__ == "__main__":
    rows = []
    for name, (problem, biot, truth) in JOBS.items():
        mcpde.solve(problem, rtol=0.01, seed=0, threads=1)  # it may compile
        started = time.process_time()
        first = mcpde.solve(problem, rtol=0.01, seed=1, threads=1).estimates[0]
        rows.append([name, f"{biot:.0e}", time.process_time() - started, f"{first.stderr / first.value:.0e}"])
        assert truth is None or abs(first.value - truth) < 5 * first.stderr + biot * truth, (name, first, truth)
    table(["problem", "Biot number", "CPU seconds", "relative standard error"], rows)
