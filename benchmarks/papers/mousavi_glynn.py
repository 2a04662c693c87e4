"""Table 2 of Mousavi and Glynn: the mean of a periodic queue in its steady state, exactly and by discretisation."""

import time

import numpy as np

import mcpde

TRUTH = 1.04839  # by collocation of the backward equation
PAPERS_MEANS = {10: 1.0477, 20: 1.0456, 40: 1.0485, 50: 1.0421, 100: 1.0453, 150: 1.0458, 200: 1.0468}  # by thousands
model = {"kind": "varying-rbm", "drift": "cos(2*pi*t) - 0.5", "sigma": 1, "period": 1}


def show(trials: int, mean: float, stderr: float, seconds: float, remark: str) -> None:
    interval = f"[{mean - 1.645 * stderr:.4f}, {mean + 1.645 * stderr:.4f}]"
    print(f"{trials:7,}  {mean:.4f}  {interval}  {stderr:.2e}  {mean - TRUTH:+.4f}  {seconds:7.2f}  {remark}")


def discretised(trials: int, step: float) -> np.ndarray:
    """Section 8.1: the drift is constant in each step, whose maximum is drawn exactly."""
    times, generator = np.arange(0, 35, step), np.random.default_rng(trials)
    z, best = np.zeros((2, trials))
    for mean in np.diff(np.sin(2 * np.pi * times) / (2 * np.pi) - times / 2):
        rise = generator.normal(mean, step**0.5, trials)
        best = np.maximum(best, z + (rise + np.sqrt(rise**2 + 2 * step * generator.exponential(size=trials))) / 2)
        z += rise
    return best


print(" trials  mean    90% interval      stderr    error    seconds")
for thousands, papers in PAPERS_MEANS.items():
    query = {"time": "stationary", "expect": "y"}
    result = mcpde.sample({"model": model, "query": query}, samples=1000 * thousands, seed=thousands)
    remark = f"exact; the paper has {papers}"
    show(1000 * thousands, result.values[0], result.stderrs[0], result.seconds["sampling"], remark)
trials = 10_000  # the paper's first row; its step shrinks as the trials grow
started, step = time.perf_counter(), trials**-0.25 / 5
maxima = discretised(trials, step)
show(trials, maxima.mean(), maxima.std() / trials**0.5, time.perf_counter() - started, f"step {step:.4f}")
