"""Paths that succeed, drawn about as often as they contribute to the answer. They serve pictures only."""

import copy
import math

import numpy as np

from mcpde.arrays import Floats
from mcpde.estimators.guided.walks import HOPELESS, GuidedWalks, Round

ROOTS = 48
LONGEST_STEP = 1 / 100  # for detail, unless a long life would then take too many
STEPS_TO_HORIZON = 300


def successful_paths(job: GuidedWalks, count: int, generator: np.random.Generator) -> list[Floats]:
    """From the job's first start, in working coordinates. There are none if no walk earned anything."""
    if job.start_logs[0] < HOPELESS:
        return []
    job, history = copy.copy(job), list[Round]()
    horizon = job.formula.process.horizon
    job.longest_step = max(LONGEST_STEP, math.sqrt(horizon / STEPS_TO_HORIZON) if math.isfinite(horizon) else 0.0)
    job.balls = None
    job.scores(0, ROOTS, generator, history)
    income = np.concatenate([past.income for past in history])
    if not income.any():
        return []
    number = np.repeat(np.arange(len(history)), [len(past.paid) for past in history])
    paid, paths = np.concatenate([past.paid for past in history]), []
    for end in generator.choice(len(income), count, p=income / income.sum()):
        row, places = paid[end], []
        for index in range(number[end], -1, -1):
            places.append(history[index].place[row])
            row = history[index - 1].chosen[row // history[index].tries] if index else 0
        paths.append(np.array([job.starts[0], *places[::-1]]))
    return paths
