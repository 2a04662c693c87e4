"""Rare events: the time to 1% against rarity and by kind of problem, and how often the 95% interval is right.

Run it with no arguments, or with some of: corridors kinds coverage calibration.
`rare.py beside FOLDER` times whole runs against the checkout of another version in that folder.
"""

import math
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

import mcpde

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import rare_problems as problems

SEEDS = 200
HARD = {
    "very short horizon": problems.sprint(0.0032),
    "very long survival": problems.survival(9.4),
    "tube in 3 dimensions": problems.tube(5.5, 3),
    "short horizon in 3 dimensions": problems.sprint(0.008, 3),
    "long survival in 3 dimensions": problems.survival(3, 3),
    "drift against the target in 3 dimensions": problems.upstream(10, 3),
}


def timed(problem: mcpde.Problem, log: float, samples: int) -> tuple[float, float, float]:
    """CPU seconds of setup, and of sampling to 1%; and the error in standard errors."""
    mcpde.solve(problem, samples=128, seed=0, threads=1)  # loads the compiled code
    started = time.process_time()
    result = mcpde.solve(problem, samples=samples, seed=1, threads=1)
    seconds, [estimate] = time.process_time() - started, result.estimates
    sampling = seconds * result.seconds["sampling"] / (result.seconds["sampling"] + result.seconds["setup"])
    to_one_percent = sampling * (100 * estimate.stderr / estimate.value) ** 2
    return seconds - sampling, to_one_percent, (estimate.value - math.exp(log)) / estimate.stderr


def corridors() -> None:
    print("| probability | setup, s | sampling to 1%, s | both, over log(1/p)², µs | error / stderr |")
    print("|---|---|---|---|---|")
    rows = []
    for decades in (5, 10, 20, 40, 70, 100):
        problem, log = problems.corridor(decades * math.log(10) / math.pi + 0.56, angle=0.3)
        setup, sampling, error = timed(problem, log, 4096)
        rows.append((-log, sampling, setup + sampling))
        cells = f"{setup:.2f} | {sampling:.3f} | {(setup + sampling) / log**2 * 1e6:.0f} | {error:+.1f}"
        print(f"| {math.exp(log):.0e} | {cells} |", flush=True)
    logs = np.log(rows)
    sampling, both = np.polyfit(logs[:, 0], logs[:, 1:], 1)[0]
    print(f"\nThe time to 1% grows like log(1/p) to the power {both:.2f}; sampling alone, {sampling:.2f}.\n")


def kinds() -> None:
    print("| problem | answer | setup, s | sampling to 1%, s | error / stderr |\n|---|---|---|---|---|")
    for name, (problem, log), samples in (
        ("door 1e-5 of the wall wide", problems.pinhole(1e-5), 2048),
        ("drift against the target", problems.upstream(30), 2048),
        ("Robin walls", problems.cooling_fin(12), 2048),
        ("strong absorption", problems.screened(30), 2048),
        ("short horizon", problems.sprint(0.013), 2048),
        ("very short horizon", problems.sprint(0.0032), 1024),
        ("long survival", problems.survival(2.4), 2048),
        ("very long survival", problems.survival(9.4), 1024),
        ("tube in 3 dimensions", problems.tube(5.5, 3), 4096),
        *((name, HARD[name], 2048) for name in list(HARD)[3:]),
        ("tube in 6 dimensions, by splitting", problems.tube(3.8, 6), 30_000),
        ("survival in 10 dimensions, by splitting", problems.survival(0.47, 10), 15_000),
    ):
        setup, sampling, error = timed(problem, log, samples)
        print(f"| {name} | {math.exp(log):.0e} | {setup:.2f} | {sampling:.2g} | {error:+.1f} |", flush=True)
    print()


def coverage() -> None:
    print("| problem | answer | rtol | intervals that cover it | mean error / its stderr |\n|---|---|---|---|---|")
    for name, (problem, log), rtol in (
        ("slanted corridor", problems.corridor(8, angle=0.3), 0.02),
        ("drift against the target", problems.upstream(8), 0.02),
        ("long survival", problems.survival(1.7), 0.05),
    ):
        results = [mcpde.solve(problem, rtol=rtol, seed=seed, threads=1).estimates[0] for seed in range(SEEDS)]
        truth = math.exp(log)
        covered = sum(estimate.ci[0] <= truth <= estimate.ci[1] for estimate in results) / SEEDS
        errors = np.array([estimate.value / truth - 1 for estimate in results])
        bias = errors.mean() / errors.std() * SEEDS**0.5
        print(f"| {name} | {truth:.0e} | {rtol} | {covered:.1%} | {bias:+.1f} |", flush=True)


def calibration(seeds: int = 40) -> None:
    print("| problem | errors over stderr: mean | deviation | largest |\n|---|---|---|---|")
    for name, (problem, log) in HARD.items():
        results = [mcpde.solve(problem, rtol=0.01, seed=seed, threads=1).estimates[0] for seed in range(seeds)]
        errors = np.array([(estimate.value - math.exp(log)) / estimate.stderr for estimate in results])
        print(f"| {name} | {errors.mean():+.2f} | {errors.std(ddof=1):.2f} | {abs(errors).max():.1f} |", flush=True)


def whole_run(name: str, seed: str) -> None:
    """Prints the CPU seconds to 1%, with the pilot and the guide."""
    mcpde.solve(HARD[name][0], samples=16, sampling="guided", seed=0, threads=1)  # loads the compiled code
    started = time.process_time()
    mcpde.solve(HARD[name][0], rtol=0.01, seed=int(seed), threads=1)
    print(time.process_time() - started)


def beside(folder: str, seeds: int = 3) -> None:
    def seconds(tree: Path, name: str, seed: int) -> float:
        paths = {"PYTHONPATH": os.pathsep.join([str(tree), str(tree / "plugins")])}
        return float(
            subprocess.check_output([sys.executable, __file__, "run", name, str(seed)], env=os.environ | paths)
        )

    print("| problem | whole run to 1%, s | times as fast |\n|---|---|---|")
    trees = Path(__file__).resolve().parents[1], Path(folder).resolve()
    for name in list(HARD)[:3]:
        ours, theirs = np.mean([[seconds(tree, name, seed) for tree in trees] for seed in range(1, seeds + 1)], axis=0)
        print(f"| {name} | {ours:.2f} | {theirs / ours:.1f} |", flush=True)


if __name__ == "__main__":
    tables = {"corridors": corridors, "kinds": kinds, "coverage": coverage, "calibration": calibration}
    if sys.argv[1:2] in (["beside"], ["run"]):
        {"beside": beside, "run": whole_run}[sys.argv[1]](*sys.argv[2:])
    else:
        for name in sys.argv[1:] or tables:
            tables[name]()
