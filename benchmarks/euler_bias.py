"""The bias that a run reports, against the true bias at the step that it chose, on problems with a closed form."""

import math
import time

import numpy as np

import mcpde
from mcpde.api import pose_problem, registry
from mcpde.estimators.plain import PlainWalks

RTOL, CHUNK, CHUNKS = 0.01, 8192, 16
ANGLES = np.arange(200) * math.tau / 200
PROBLEMS = {
    "graded slab, Robin wall": (
        mcpde.Problem(
            domain={"box": [[0, 1], [0, 20]]},
            equation={"diffusivity": "exp(2*x)"},
            boundary=[
                {"where": "x == 0", "dirichlet": 0},
                {"where": "x == 1", "robin": {"h": 3, "ambient": 1}},
                {"neumann": 0},
            ],
            query={"points": [[0.5, 10]]},
        ),
        (1 - math.exp(-1)) / (1 - math.exp(-2) + 2 / 3),
    ),
    "mean reversion that fades": (
        mcpde.Problem(
            domain={"box": [[-2, 3], [-2, 3]]},
            equation={"sigma": "1 + x/20", "drift": ["-4*(1 - t)*x", 0]},
            boundary=[{"kind": "reflecting"}],
            query={"points": [[1, 0.5]], "time": 0.25, "expect": "x"},
        ),
        math.exp(-0.875),
    ),
    "heated graded disc": (
        mcpde.Problem(
            domain={"polygon": np.column_stack([np.cos(ANGLES), np.sin(ANGLES)]).tolist()},
            equation={"diffusivity": "1 + x^2 + y^2", "source": 1},
            boundary=[{"dirichlet": "log(2/(1 + x^2 + y^2))/4"}],
            query={"points": [[0.5, 0]]},
        ),
        math.log(2 / 1.25) / 4,
    ),
}


def true_bias(problem: mcpde.Problem, truth: float, name: str, coarseness: float) -> tuple[float, float]:
    posed, kind, generator = pose_problem(problem), registry().find("kernel", name), np.random.default_rng(2)
    starts = posed.process.frame.to_working(np.array(problem.query.points, float))
    job = PlainWalks(posed, kind(posed.process, kind.Options(), coarseness), starts, balanced=True)
    tally = job.run(0, CHUNK, generator)
    for _ in range(CHUNKS - 1):
        tally.add(job.run(0, CHUNK, generator))
    return tally.mean[0] / truth - 1, tally.stderr[0] / truth


def main() -> None:
    print("| problem | kernel | reported bias | true bias | CPU seconds |\n|" + "---|" * 5)
    for title, (problem, truth) in PROBLEMS.items():
        for name in ("frozen", "euler"):
            started = time.process_time()
            result = mcpde.solve(problem, kernel=name, rtol=RTOL, seed=1, threads=1)
            seconds, [estimate] = time.process_time() - started, result.estimates
            bias, noise = true_bias(problem, truth, name, estimate.details["coarseness"])
            reported = (estimate.bias or 0) / truth
            print(f"| {title} | {name} | {reported:.2%} | {bias:+.2%} ± {noise:.2%} | {seconds:.1f} |", flush=True)


if __name__ == "__main__":
    main()
