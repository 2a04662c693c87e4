"""`rectangle` against `euler` at its best step, for heat flow in the L-shape to a total error of 0.1%.

The total error is the root of the squared bias plus the variance. Long steps give Euler's bias, as a line through
0. Each time is what it takes to bring the variance down to the rest, with nothing charged for finding the step.
"""

import math
import time

import numpy as np

import mcpde
from mcpde.api import pose_problem, registry
from mcpde.estimators.plain import PlainWalks

ERROR = 1e-3
CHUNK, CHUNKS = 16384, 24
PROBLEM = mcpde.Problem(
    domain={"polygon": [[0, 0], [2, 0], [2, 1], [1, 1], [1, 2], [0, 2]]},
    equation={"initial": 1},
    boundary=[{"dirichlet": 0}],
    query={"points": [[0.5, 0.5]], "time": 0.1},
)
POSED = pose_problem(PROBLEM)


def measure(name: str, coarseness: float, balanced: bool, chunks: int = CHUNKS) -> tuple[float, float, float, float]:
    """The mean, its standard error, the CPU seconds and the time step."""
    kind = registry().find("kernel", name)
    kernel, generator = kind(POSED.process, kind.Options(), coarseness), np.random.default_rng(1)
    job = PlainWalks(POSED, kernel, POSED.process.frame.to_working(np.array(PROBLEM.query.points)), balanced)
    job.run(0, 64, generator)
    started = time.process_time()
    tally = job.run(0, CHUNK, generator)
    for _ in range(chunks - 1):
        tally.add(job.run(0, CHUNK, generator))
    return tally.mean[0], tally.stderr[0], time.process_time() - started, kernel.time_step or math.nan


def main() -> None:
    truth, noise, _, _ = measure("rectangle", 1.0, True, 8 * CHUNKS)
    allowed = (ERROR * truth) ** 2

    def row(name: str, walks: str, step: str, bias: str, seconds: float) -> None:
        """The machine's speed drifts, so the fastest method is timed again beside each row."""
        fastest = 2 * measure("rectangle", 1.0, True, 4 * CHUNKS)[2] * noise**2 / allowed
        print(f"| {name} | {walks} | {step} | {bias} | {seconds:.2g} | {fastest:.2g} | {seconds / fastest:.0f} |")

    print(f"u = {truth:.5f} ± {noise:.5f}\n")
    print("| kernel | walks | step | bias | CPU seconds | of balanced rectangle | ratio |\n|" + "---|" * 7)
    _, error, seconds, _ = measure("rectangle", 1.0, False, 4 * CHUNKS)
    row("rectangle", "independent", "", "0", seconds * error**2 / allowed)
    runs = [measure("euler", coarseness, True, 2 * CHUNKS) for coarseness in (1.4, 1.0, 0.7)]
    steps, biases = np.array([(step, mean - truth) for mean, _, _, step in runs]).T
    slope = steps @ biases / (steps @ steps)
    for coarseness in (0.47, 0.41, 0.35, 0.28, 0.22):
        for walks, chunks in (("balanced", 4 * CHUNKS), ("independent", CHUNKS // 2)):
            _, error, seconds, step = measure("euler", coarseness, walks == "balanced", chunks)
            left, bias = allowed - (slope * step) ** 2, slope * step / truth
            row("euler", walks, f"{step:.2g}", f"{bias:+.3%}", seconds * error**2 / left if left > 0 else math.inf)


if __name__ == "__main__":
    main()
