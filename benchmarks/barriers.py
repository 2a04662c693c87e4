"""Steered walks: the whole time of a run to 0.5%, and its true error beside the errors that it reports."""

import sys
import time
from pathlib import Path

import mcpde

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import barrier_problems as known

PROBLEMS = {
    "committor over 20 kT": known.committor,
    "the same in 3 dimensions": lambda: known.committor(dimension=3),
    "the same in 10 dimensions": lambda: known.committor(dimension=10),
    "committor over two passes": known.two_channels,
    "mean time over 12 kT": known.escape,
    "mean time over 40 kT": lambda: known.escape("40*(x^2 - 1)^2"),
    "mean time to leave a whirlpool": known.whirlpool,
    "over 12 kT within 100,000 relaxations": lambda: known.long_stay(1000),
    "a price falls by 70%": known.falling_price,
    "a bond whose rate reaches 0": known.bond,
}

if __name__ == "__main__":
    print("| problem | answer | CPU seconds | true error | standard error | reported bias |\n|---|---|---|---|---|---|")
    for name, case in PROBLEMS.items():
        (problem, truth), started = case(), time.process_time()
        result = mcpde.solve(problem, rtol=5e-3, seed=1, threads=1)
        seconds, [found] = time.process_time() - started, result.estimates
        seconds *= 1 - result.seconds["compile"] / sum(result.seconds.values())
        errors = " | ".join(f"{error / truth:.0e}" for error in (found.value - truth, found.stderr, found.bias))
        print(f"| {name} | {truth:.0e} | {seconds:.1f} | {errors} |", flush=True)
