"""The functions that programs call."""

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from mcpde import kernels
from mcpde.compiled import watch_compiling
from mcpde.engine.model_file import ModelFile
from mcpde.engine.report import Report
from mcpde.engine.runner import Runner
from mcpde.engine.sampling import sample_posed
from mcpde.engine.solving import solve_posed
from mcpde.geometry.readers import BUILT_IN_READERS
from mcpde.output.result import Result
from mcpde.plugin.hooks import hookimpl
from mcpde.plugin.registry import Registry
from mcpde.problem.domain import build_region
from mcpde.problem.files import naming
from mcpde.problem.posed import Posed, pose
from mcpde.problem.settings import Settings
from mcpde.problem.spec import Problem, load


class _BuiltIn:
    @hookimpl
    def register_kernels(self) -> Any:
        return kernels.BUILT_IN_KERNELS

    @hookimpl
    def register_readers(self) -> Any:
        return BUILT_IN_READERS


@functools.cache
def registry() -> Registry:
    return Registry.discover({"mcpde": _BuiltIn()})


@dataclass(frozen=True)
class Observer:
    """Hears of a run as it goes."""

    on_progress: Callable[[float], None] = lambda _: None
    on_compile: Callable[[], None] = lambda: None


def solve(problem: Problem | str | Path, **settings: Any) -> Result:
    """Solve a problem, or a problem file. `settings` are the keys of [solver], such as `rtol` and `seed`."""
    return finished(run_problem(problem, settings, Observer()))


def sample(model: Mapping[str, Any] | str | Path, *, draws: bool = False, **settings: Any) -> Result:
    """Draw from a model file, or from its tables as a dict. With `draws`, the result keeps the raw draws."""
    return finished(run_model(model, settings, Observer(), draws))


def finished(result: Result) -> Result:
    """Ctrl-C stops a program as usual; the exception carries the estimate so far as `result`."""
    if result.interrupted:
        interrupt = KeyboardInterrupt(f"the estimate so far:\n{result}")
        interrupt.result = result  # type: ignore[attr-defined]
        raise interrupt
    return result


def pose_problem(problem: Problem) -> Posed:
    with naming(problem.file):
        return pose(problem, build_region(problem, registry().all("reader")))


def run_problem(given: Problem | str | Path, flags: dict[str, Any], observer: Observer) -> Result:
    problem = given if isinstance(given, Problem) else load(given)

    def work(runner: Runner) -> Result:
        posed = pose_problem(problem)
        with naming(problem.file):
            return Result(**vars(solve_posed(posed, registry(), runner)), _posed=posed)

    return observed(work, problem.solver.overridden(flags), observer)


def run_model(
    given: Mapping[str, Any] | str | Path, flags: dict[str, Any], observer: Observer, draws: bool, plot: bool = False
) -> Result:
    model = ModelFile.read(given)

    def work(runner: Runner) -> Result:
        with naming(model.file):
            report, sampled = sample_posed(model.pose(runner.settings, registry()), runner, draws, plot)
        return Result(**vars(report), _sampled=sampled)

    return observed(work, model.tables.solver.overridden(flags), observer)


def observed(work: Callable[[Runner], Report], settings: Settings, observer: Observer) -> Result:
    """Runs `work` on a new runner, and adds the times and the plugins' warnings to its report."""
    with watch_compiling(observer.on_compile) as compiling:
        runner = Runner.of(settings)
        runner.on_progress, runner.compile_seconds = observer.on_progress, lambda: compiling.seconds
        report = work(runner)
    setup = max(runner.seconds - runner.sampling_seconds, 0.0)
    seconds = {"compile": compiling.seconds, "setup": setup, "sampling": runner.sampling_seconds}
    warnings = (*registry().warnings, *report.warnings)
    return replace(Result(**vars(report)), seconds=seconds, warnings=warnings, interrupted=runner.interrupted)
