"""Bias control for a field whose kernel is not exact: whole fields at ever finer steps, compared with each other.

The bias is about proportional to the kernel's level, coarseness ** order. It varies slowly from point to point and
the noise does not, so differences are averaged over each point's neighbours.
"""

from dataclasses import replace

import numpy as np

from mcpde.arrays import Floats, Ints
from mcpde.estimators.bias import LEAP, MOST_RUNS, RATIO, TOO_BIASED, UNKNOWN_BIAS, coarsest_level, has_fixed_step
from mcpde.estimators.field.runs import FieldRun, FieldRuns
from mcpde.plugin.kernel import Kernel
from mcpde.problem.grid import Grid

FEWEST_RUNS = 3  # the first may be too coarse for its bias to follow the law
SHARES_OF_TIME = (1 / 8, 1 / 2)  # by which the first two runs end, if their goal is not met before
NEIGHBOURHOOD = 1 / 8  # of each axis


def refine(runs: FieldRuns, kernel: Kernel, grid: Grid, cells: Ints) -> FieldRun:
    runner, top = runs.runner, coarsest_level(runs.posed, kernel)

    def at(level: float, share_of_time: float = 1.0) -> FieldRun:
        return runs.run(type(kernel)(kernel.process, kernel.options, level ** (1 / kernel.order)), share_of_time)

    if has_fixed_step(kernel, runner.settings):
        level = kernel.coarseness**kernel.order
        ratio = RATIO if level * RATIO <= top else 1 / RATIO
        run = runs.run(kernel, 0.75 if ratio > 1 else 0.25)
        run = replace(run, bias=_difference(run, at(level * ratio), grid, cells) / abs(ratio - 1))
        return _judged(run, "shorten the step in [solver.options], or leave it to the run")

    best, seconds = replace(at(top, SHARES_OF_TIME[0]), bias=np.full(len(cells), np.nan)), 0.0
    level = top
    for number in range(1, MOST_RUNS):
        limit, started = best.goal.seconds, runner.seconds
        if runner.interrupted or (number > 1 and limit and started + seconds > limit):
            break
        may_be_last = kernel.refines_cheaply or number + 1 >= FEWEST_RUNS
        ratio = LEAP if kernel.refines_cheaply and number == 1 else RATIO
        run = at(level := level / ratio, 1.0 if may_be_last else SHARES_OF_TIME[1])
        run = replace(run, bias=_difference(run, best, grid, cells) / (ratio - 1))
        seconds = runner.seconds - started
        if run.task.tally is None or (number > 1 and run.task.ended != "goal" and _worst(run) > _worst(best)):
            break  # it was cut so short that the one before is better
        best = run
        if may_be_last and _is_settled(best):
            break
    return _judged(best, "allow more time, or ask for less accuracy")


def _difference(run: FieldRun, other: FieldRun, grid: Grid, cells: Ints) -> Floats:
    """Its size around each point, with one standard error added."""
    from scipy.ndimage import uniform_filter

    if run.task.tally is None or other.task.tally is None:
        return np.full(len(cells), np.nan)
    window = [2 * round(count * NEIGHBOURHOOD / 2) + 1 for count in grid.shape]

    def summed(values: Floats | float) -> Floats:
        spread = np.zeros(grid.shape)
        spread.flat[cells] = values
        return np.abs(uniform_filter(spread, window, mode="constant").flat[cells]) * np.prod(window)

    variance = run.task.tally.stderr**2 + other.task.tally.stderr**2
    return (summed(run.task.tally.mean - other.task.tally.mean) + np.sqrt(summed(variance))) / summed(1.0)


def _worst(run: FieldRun) -> float:
    assert run.task.tally and run.bias is not None
    return float(np.hypot(run.job.errors(run.task.tally), run.bias).max())


def _is_settled(run: FieldRun) -> bool:
    assert run.task.tally and run.bias is not None
    allowed = max(run.goal.allowed(run.job.scale(run.task.tally)), float(run.job.errors(run.task.tally).max()))
    return bool(run.bias.max() <= allowed)


def _judged(run: FieldRun, remedy: str) -> FieldRun:
    if run.task.tally is None or _is_settled(run):
        return run
    return replace(run, troubles=(UNKNOWN_BIAS if np.isnan(run.bias).any() else f"{TOO_BIASED}; {remedy}",))  # type: ignore[arg-type]
