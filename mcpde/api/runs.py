"""A run from its statement to its result, for programs and for commands alike."""

import functools
import logging
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from mcpde.api.installed import installed_writers, registry
from mcpde.compiled import watch_compiling
from mcpde.estimators.exits import Exits
from mcpde.file_guard import guarding
from mcpde.planning.answering import answer
from mcpde.planning.kernels import rough_kernel
from mcpde.plugin.kernel import Kernel
from mcpde.problem.domain import build_region
from mcpde.problem.files import naming
from mcpde.problem.infinite_sides import infinite_sides, windowed
from mcpde.problem.posed import Posed, pose
from mcpde.problem.settings import Settings
from mcpde.problem.spec import Problem, load
from mcpde.problem.statement import Statement, named_files, restated
from mcpde.result import Result
from mcpde.runtime.checkpoints.identity import Identity
from mcpde.runtime.launch import launched
from mcpde.runtime.runner import Runner
from mcpde.schema import check
from mcpde.storage.names import named_traces
from mcpde.storage.run_report import RunReport
from mcpde.storage.sketch import Sketch


@dataclass(frozen=True)
class Observer:
    """Hears of a run as it goes."""

    on_progress: Callable[[float], None] = lambda _: None
    on_compile: Callable[[], None] = lambda: None
    on_note: Callable[[str], None] = logging.getLogger("mcpde").warning


def pose_problem(problem: Problem) -> Posed:
    with naming(problem.file):
        readers = registry().all("reader")
        problem = windowed(problem, readers)
        if problem.body or problem.domain.far or infinite_sides(problem) is not None:
            from mcpde.problem.scenes import on_a_scene

            if posed := on_a_scene(problem, readers):
                return posed
        return pose(problem, build_region(problem, readers), readers)


def run_exits(problem: Problem | str | Path, flags: dict[str, Any]) -> Exits:
    from mcpde.planning.exits import as_exit_problem, draw_exits

    given = problem if isinstance(problem, Problem) else load(problem)
    posed = pose_problem(as_exit_problem(given))
    settings = given.solver.overridden(flags)
    with naming(given.file), launched(settings, None, Observer().on_note) as runner:
        return draw_exits(posed, registry(), runner)


def replay(problem: Problem | None, report: RunReport) -> tuple[Posed, Kernel]:
    """A result's problem and a kernel for it, to draw walks with."""
    posed = pose_problem(problem or restated(report.problem or {}, report.file))
    settings = check(Settings, (report.problem or {}).get("solver", {}), "solver")
    return posed, rough_kernel(posed.process, registry(), settings, 1.0)


def run_problem(given: Problem | str | Path, flags: dict[str, Any], observer: Observer) -> Result:
    problem = given if isinstance(given, Problem) else load(given)

    def work(runner: Runner) -> Result:
        with naming(problem.file):
            report, posed = answer(problem, pose_problem, registry(), runner)
        return Result(**vars(report), _sketch=Sketch.of(posed), _replay=functools.partial(replay, problem))

    return observed(work, Statement(problem, problem.solver.overridden(flags), problem.file), observer)


def run_model(
    given: Mapping[str, Any] | str | Path, flags: dict[str, Any], observer: Observer, draws: bool, plot: bool = False
) -> Result:
    from mcpde.models.model_file import ModelFile
    from mcpde.models.sampling import sample_posed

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
        runner.on_progress, runner.on_note = observer.on_progress, observer.on_note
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
        _writers=installed_writers,
    )
