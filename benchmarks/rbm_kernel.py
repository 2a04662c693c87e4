"""Bias and cost of the `reflected` kernel at the first levels of a run, on examples/buffer-overflow.toml."""

import time
from pathlib import Path

import numpy as np

import mcpde
from mcpde.api import pose_problem
from mcpde.estimators.plain import PlainWalks
from mcpde_rbm.reflected import ReflectedKernel

TRUTH = 1.88283831  # by finite elements
BATCH = 2**13

problem = mcpde.load(Path(__file__).parents[1] / "examples" / "buffer-overflow.toml")
posed, generator = pose_problem(problem), np.random.default_rng(1)
start = posed.process.frame.to_working(np.array(problem.query.points))
print("| coarseness | relative error | a walk |\n| --- | --- | --- |")
for coarseness, batches in ((1, 128), (0.5, 128), (0.25, 48)):
    walks = PlainWalks(posed, ReflectedKernel(posed.process, None, coarseness), start)
    walks.scores(start, np.zeros(1), generator)
    started = time.process_time()
    scores = np.concatenate([walks.scores(start.repeat(BATCH, 0), np.zeros(BATCH), generator) for _ in range(batches)])
    cost, errors = (time.process_time() - started) / len(scores), scores / TRUTH - 1
    print(f"| {coarseness} | {errors.mean():+.2%} ± {errors.std() / len(errors) ** 0.5:.2%} | {cost * 1e6:.0f} µs |")
