"""The time-varying sampler beside the discretisation of Mousavi and Glynn (section 8.1), and at long horizons."""

import math
import time

import numpy as np

import mcpde
from mcpde.plugin import Floats, Stream, exponential, hot, new_stream, normal_pair

PAPER = {"kind": "varying-rbm", "drift": "cos(2*pi*t) - 0.5", "sigma": 1, "period": 1}
FADING = {"kind": "varying-rbm", "drift": "3*exp(-t/5) - 0.5", "sigma": "1 + 1/(1 + t)"}
MEAN, DEVIATION = 1.04839, 0.989  # of the paper's steady state
HORIZON = 35  # the paper's


@hot
def discretise(rises: Floats, step: float, stream: Stream, maxima: Floats) -> None:
    """The drift is constant in each step, whose maximum is drawn exactly, unless it has no chance of mattering."""
    root = math.sqrt(step)
    for draw in range(len(maxima)):
        z = best = spare = 0.0
        for k in range(len(rises)):
            noise = spare
            if k % 2 == 0:
                noise, spare = normal_pair(stream)
            rise = rises[k] + root * noise
            if max(z, z + rise) + 4.5 * root > best:
                best = max(best, z + (rise + math.sqrt(rise * rise + 2 * step * exponential(stream))) / 2)
            z += rise
        maxima[draw] = best


def discretised(step: float, samples: int) -> tuple[Floats, float]:
    """The draws, and the seconds that each took."""
    times = step * np.arange(math.ceil(HORIZON / step) + 1)
    rises, maxima = np.diff(np.sin(2 * np.pi * times) / (2 * np.pi) - times / 2), np.empty(samples)
    started = time.process_time()
    discretise(rises, step, new_stream(np.random.default_rng(1)), maxima)
    return maxima, (time.process_time() - started) / samples


def exact(model: dict, when: float | str, samples: int) -> float:
    """Seconds a draw, with the set-up shared among them."""
    started = time.process_time()
    mcpde.sample({"model": model, "query": {"time": when, "expect": "y"}}, samples=samples, seed=1, threads=1)
    return (time.process_time() - started) / samples


def at_equal_error() -> None:
    each = exact(PAPER, "stationary", 200_000)
    maxima, seconds = discretised(1 / 4, 2_000_000)
    coarse, each_step = abs(maxima.mean() - MEAN), seconds / (4 * HORIZON)
    print(
        f"The bias at step 1/4 is {coarse:.4f} ± {DEVIATION / len(maxima) ** 0.5:.4f}, and is taken to fall as step²."
    )
    print("Times are those of a draw, multiplied by the draws that each error needs.\n")
    print("| RMSE | exact, s | paper's step, s | ratio | best step | best step, s | ratio |\n|" + "---|" * 7)
    for error in (1e-2, 1e-3, 1e-4):
        samples = (DEVIATION / error) ** 2
        papers = samples * discretised(samples**-0.25 / 5, 1000)[1]
        step = math.sqrt(error / math.sqrt(5) / coarse) / 4  # the bias then makes a fifth of the squared error
        best, ours = 1.25 * samples * each_step * HORIZON / step, samples * each
        cells = (error, ours, papers, papers / ours, step, best, best / ours)
        print(f"| {' | '.join(f'{cell:.3g}' for cell in cells)} |")


def by_horizon() -> None:
    horizons = [10.0**power for power in range(1, 7)]
    print(f"\n| µs a draw at time | {' | '.join(f'{horizon:g}' for horizon in horizons)} |\n|{'---|' * 7}")
    rising = {**PAPER, "drift": "cos(2*pi*t) + 0.5"}
    waves = {**PAPER, "drift": "cos(2*pi*t) + sin(t)/2 - 0.5", "period": None}
    for name, model in (("periodic", PAPER), ("overloaded", rising), ("fading", FADING), ("two waves", waves)):
        cells = [f"{1e6 * exact(model, horizon, 50_000):.1f}" for horizon in horizons]
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    exact(PAPER, 1, 10), discretised(1, 1)  # compiles
    at_equal_error()
    by_horizon()
