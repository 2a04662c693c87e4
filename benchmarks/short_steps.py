"""What coupled walks gain over plain ones at the same step, and the cost of splitting in ten dimensions."""

import sys
import time
from pathlib import Path

import mcpde

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import barrier_problems as known

AXES = (1, 2, 3, 4)
PROBLEMS = {
    "heated graded cube, 4 dimensions": mcpde.Problem(
        domain={"box": [[0, 1]] * 4},
        equation={"diffusivity": "1 + x + y^2", "source": "1 + z"},
        boundary={"dirichlet": 0},
        query={"points": [[0.5] * 4]},
    ),
    "option on four prices": mcpde.Problem(
        domain={"box": [[0.01, 4]] * 4},
        equation={"sigma": [f"0.3*x{axis}" for axis in AXES], "drift": [f"0.5*(1 - x{axis})" for axis in AXES]},
        boundary={"kind": "reflecting"},
        query={"points": [[1] * 4], "time": 1, "expect": "max(x1 + x2 + x3 + x4 - 4, 0)"},
    ),
}


def timed(problem, **settings):
    started = time.process_time()
    result = mcpde.solve(problem, seed=1, threads=1, **settings)
    return time.process_time() - started, result.estimates[0]


def work(problem, coarseness, sampling):
    seconds, found = timed(problem, rtol=0.007, sampling=sampling, options={"coarseness": coarseness})
    return seconds * found.stderr**2


if __name__ == "__main__":
    print("| problem | gain at coarseness 1/8 | 1/16 |\n|---|---|---|")
    for name, problem in PROBLEMS.items():
        timed(problem, samples=100)  # compiles
        gains = [work(problem, size, "independent") / work(problem, size, "auto") for size in (1 / 8, 1 / 16)]
        print(f"| {name} | {' | '.join(f'{gain:.1f}' for gain in gains)} |", flush=True)
    problem, truth = known.committor("10*(x^2 - 1)^2", dimension=10)
    timed(problem, sampling="splitting", samples=100)
    seconds, found = timed(problem, sampling="splitting", rtol=0.04)
    print(
        f"\nSplitting over 10 kT in 10 dimensions: {seconds:.1f} s, and {found.value / truth - 1:+.1%} off at rtol 4%"
    )
