"""The CPU time of capacitances in open space, on one thread and with set-up: `python benchmarks/capacitance.py`."""

import math
import time
from typing import Any

import mcpde


def crossing(count: int) -> list[dict[str, Any]]:
    """Square wires at a pitch of two, and as many across them one width higher."""
    length, tracks = [0, 2 * count + 1], [[2 * at + 1, 2 * at + 2] for at in range(count)]
    below = [{"name": f"a{at}", "box": [track, length, [0, 1]]} for at, track in enumerate(tracks, 1)]
    return below + [{"name": f"b{at}", "box": [length, track, [2, 3]]} for at, track in enumerate(tracks, 1)]


# The bodies, the query, the accuracy, and the first entry by boundary elements where that is known.
JOBS = {
    "unit cube": ([{"box": [[0, 1]] * 3}], {"conductance": "net1"}, 2e-4, 0.66067815 * 4 * math.pi),
    "2 × 2 wires, all rows": (crossing(2), {"conductance": ["a1", "a2", "b1", "b2"]}, 2e-3, 28.052),
    "30 × 30 wires, one row": (crossing(30), {"conductance": ["a15", "a16", "b15"], "rows": "a15"}, 2e-3, None),
}

if __name__ == "__main__":
    for name, (bodies, query, rtol, truth) in JOBS.items():
        space = {"box": [[-math.inf, math.inf]] * 3}
        problem = mcpde.Problem(domain=space, body=bodies, boundary={"dirichlet": 0}, query=query)
        mcpde.solve(problem, samples=100)  # it may compile
        started = time.process_time()
        first = mcpde.solve(problem, rtol=rtol, seed=1, threads=1).estimates[0]
        print(f"{name:24} {rtol:.2%} {time.process_time() - started:5.2f} s  {first.value:.5f} ± {first.stderr:.5f}")
        assert truth is None or abs(first.value - truth) < 4.5 * first.stderr
