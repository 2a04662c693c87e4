"""The functions that programs call."""

import functools
import logging
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from mcpde import kernels
from mcpde.compiled import watch_compiling
from mcpde.engine.answering import answer
from mcpde.engine.choice import choose_kernel
from mcpde.engine.exits import EXIT_SETTINGS, Exits, as_exit_problem, draw_exits
from mcpde.engine.identity import Identity
from mcpde.engine.launch import launched
from mcpde.engine.model_file import ModelFile
from mcpde.engine.refinement import build_kernel
from mcpde.engine.runner import Runner
from mcpde.engine.sampling import sample_posed
from mcpde.errors import InputError, suggestion
from mcpde.file_guard import guarding
from mcpde.geometry.readers import BUILT_IN_READERS
from mcpde.plugin.hooks import hookimpl
from mcpde.plugin.kernel import Kernel
from mcpde.plugin.registry import Registry
from mcpde.problem.domain import build_region
from mcpde.problem.files import naming
from mcpde.problem.posed import Posed, pose
from mcpde.problem.settings import Settings
from mcpde.problem.spec import Problem, load
from mcpde.problem.statement import Statement, named_files, restated
from mcpde.result import Result
from mcpde.schema import check
from mcpde.storage.names import named_traces
from mcpde.storage.run_report import RunReport
from mcpde.storage.sketch import Sketch


class _BuiltIn:
    @hookimpl
    def register_kernels(self) -> Any:
        return kernels.BUILT_IN_KERNELS

    @hookimpl
    def register_readers(self) -> Any:
        return BUILT_IN_READERS


@functools.cache
def _installed() -> Registry:
    return Registry.discover({"mcpde": _BuiltIn()})


def registry() -> Registry:
    return _installed().updated()


@dataclass(frozen=True)
class Observer:
    """Hears of a run as it goes."""

    on_progress: Callable[[float], None] = lambda _: None
    on_compile: Callable[[], None] = lambda: None
    on_note: Callable[[str], None] = logging.getLogger("mcpde").warning


def solve(problem: Problem | str | Path, **settings: Any) -> Result:
    """Solve a problem, or a problem file. `settings` are the keys of [solver], such as `rtol` and `seed`."""
    return finished(run_problem(problem, settings, Observer()))


def sample(model: Mapping[str, Any] | str | Path, *, draws: bool = False, **settings: Any) -> Result:
    """Draw from a model file, or from its tables as a dict. With `draws`, the result keeps the raw draws."""
    return finished(run_model(model, settings, Observer(), draws))


def exits(problem: Problem | str | Path, samples: int = 10_000, **settings: Any) -> Exits:
    """When and where `samples` independent walks from each of the query's points end, by its time if it has one."""
    for key in sorted(settings.keys() - EXIT_SETTINGS):
        raise InputError(f"{key}: it is no setting of exits; {suggestion(key, EXIT_SETTINGS)}")
    given = problem if isinstance(problem, Problem) else load(problem)
    posed = pose_problem(as_exit_problem(given))
    flags = given.solver.overridden({"samples": samples, **settings})
    with naming(given.file), launched(flags, None, Observer().on_note) as runner:
        return draw_exits(posed, registry(), runner)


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


def load_result(path: str | Path) -> Result:
    """Read back a result that `-o` or `Result.save` wrote."""
    from mcpde.storage.files import read_report

    return Result(**vars(read_report(Path(path))), _replay=functools.partial(_replay, None))


def _replay(problem: Problem | None, report: RunReport) -> tuple[Posed, Kernel]:
    """A result's problem and a kernel for it, to draw walks with."""
    posed = pose_problem(problem or restated(report.problem or {}, report.file))
    settings = check(Settings, (report.problem or {}).get("solver", {}), "solver")
    return posed, build_kernel(choose_kernel(settings.kernel, posed.process, registry()), posed.process, settings)


def run_problem(given: Problem | str | Path, flags: dict[str, Any], observer: Observer) -> Result:
    problem = given if isinstance(given, Problem) else load(given)

    def work(runner: Runner) -> Result:
        with naming(problem.file):
            report, posed = answer(problem, pose_problem, registry(), runner)
        return Result(**vars(report), _sketch=Sketch.of(posed), _replay=functools.partial(_replay, problem))

    return observed(work, Statement(problem, problem.solver.overridden(flags), problem.file), observer)


def run_model(
    given: Mapping[str, Any] | str | Path, flags: dict[str, Any], observer: Observer, draws: bool, plot: bool = False
) -> Result:
    model = ModelFile.read(given)

    def work(runner: Runner) -> Result:
        with naming(model.file):
            report, sampled = sample_posed(model.pose(runner.settings, registry()), runner, draws, plot)
        return Result(**vars(report), _sampled=sampled)

    return observed(work, Statement(model.tables, model.tables.solver.overridden(flags), model.file), observer)


def observed(work: Callable[[Runner], Result], statement: Statement, observer: Observer) -> Result:
    """Runs `work` on a new runner, and adds to its result what is known of the run as a whole."""
    stated, own_file = statement.stated(), [statement.file] if statement.file else []
    with (
        guarding(own_file) as all_files,
        guarding(
            named_files(stated, statement.folder), takes_digests=bool(statement.settings.checkpoint)
        ) as data_files,
        watch_compiling(observer.on_compile) as compiling,
        launched(statement.settings, Identity(statement, data_files, registry()), observer.on_note) as runner,
    ):
        runner.on_progress = observer.on_progress
        runner.compile_seconds = lambda: compiling.seconds + runner.executor.compile_seconds
        result = work(runner)
        setup = max(runner.elapsed - runner.sampling_seconds, 0.0)
    saved = runner.checkpoint
    return replace(
        result,
        seconds={"compile": runner.compile_seconds(), "setup": setup, "sampling": runner.sampling_seconds},
        warnings=(*registry().warnings, *result.warnings, *(saved.warnings if saved else ())),
        notes=(*result.notes, *(saved.notes if saved else ())),
        interrupted=runner.interrupted,
        convergence=result.convergence or named_traces(result.estimates, runner.traces),
        problem=stated,
        file=statement.file and statement.file.absolute(),
        _inputs=(*all_files.read, *(path.absolute() for path in all_files.written)),
    )
