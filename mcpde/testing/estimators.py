"""The checks of an estimator."""

import math
import pickle
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from mcpde.api import registry
from mcpde.errors import InputError
from mcpde.estimators.estimator import Request
from mcpde.estimators.plain import PlainWalks
from mcpde.estimators.plugged import PluggedWalks
from mcpde.planning.kernels import build_kernel, choose_kernel
from mcpde.plugin.estimator import Estimator
from mcpde.problem.files import naming
from mcpde.runtime.tally import Tally
from mcpde.schema import check
from mcpde.testing.examples import Example, example_trials
from mcpde.testing.findings import FAIL, Effort, Finding, check_reproducible
from mcpde.testing.means import LARGEST_BATCH, Means, measure
from mcpde.testing.trials import Trial, case_trials

Build = Callable[[], PluggedWalks]
# An estimator sees only moves and their gains, so the kinds of domain that one exact kernel serves are enough.
FEATURES = frozenset({"polygon", "boxes", "time", "source", "drift", "reflecting", "flux", "robin"})
SMALL_BATCH = 64  # in so many small batches, samples that come in pairs show


def estimator_findings(
    kind: type[Any], options: Mapping[str, Any], examples: Sequence[Example], effort: Effort
) -> Iterator[Finding]:
    if not issubclass(kind, Estimator):
        raise InputError(f"{kind.name!r} is built in, and the kit checks only plugins' estimators; name one of those")
    check(kind.Options, dict(options), "options")
    offer, builds, reasons = PluggedWalks.offering(kind), dict[Trial, Build](), list[str]()
    own = list(example_trials(examples or kind.examples))
    basic = [] if examples else [trial for trial in case_trials(FEATURES) if trial.is_basic]
    for trial in [*basic, *own]:
        with naming(trial.name):
            request = _request(kind, trial, options)
        if (reason := offer.refusal(request)) is None:
            builds[trial] = partial(offer.of, request)
        elif trial in own:
            yield Finding(FAIL, f"solution: {trial.name}", f"it refuses this problem: {reason}")
        reasons += [reason] if reason else []
    if not builds:
        yield Finding(FAIL, "problems", f"it serves none, and of the first it says: {reasons[0]}; give an --example")
        return
    first, richest = next(iter(builds)), max(builds, key=lambda trial: len(trial.process.features))
    for trial in dict.fromkeys([first, richest]):
        yield from effort.run(f"reproducible: {trial.name}", check_reproducible, builds[trial], _bits)
    yield from effort.run(f"error bars: {first.name}", _has_true_errors, first, builds[first], effort)
    for trial in dict.fromkeys([first, *[trial for trial in builds if math.isfinite(trial.process.horizon)][:1]]):
        yield from effort.run(f"mixed starts: {trial.name}", _serves_mixed_starts, trial, builds[trial], effort)
    for trial, build in builds.items():
        yield from effort.run(f"solution: {trial.name}", _solves, trial, build, effort)


def _request(kind: type[Estimator], trial: Trial, options: Mapping[str, Any]) -> Request:
    settings = trial.posed.problem.solver.overridden({"options": dict(options)})
    others = {key: value for key, value in settings.options.items() if key not in kind.Options.model_fields}
    chosen = choose_kernel(settings.kernel, trial.process, registry())
    kernel = build_kernel(chosen, trial.process, settings.model_copy(update={"options": others}))
    return Request(trial.posed, kernel, trial.start, settings)


def _bits(job: PluggedWalks, generator: np.random.Generator) -> bytes:
    return pickle.dumps(job.run(0, min(job.schedule.largest, 256), generator).moments.tobytes())


def _measured(job: PlainWalks, effort: Effort, key: str, known: Any = None, largest: int = LARGEST_BATCH) -> Means:
    def draw(count: int, generator: np.random.Generator) -> Any:
        return replace(job.run(0, count, generator), balanced=False)

    return measure(draw, effort, key, known, job.linked, min(largest, job.schedule.largest))


def _has_true_errors(trial: Trial, build: Build, effort: Effort) -> str:
    if (job := build()).linked:
        return "they come from the spread between calls"
    _measured(job, replace(effort, samples=min(effort.samples, 2**16)), trial.name, largest=SMALL_BATCH)
    return "the means of small batches spread as their samples predict"


def _serves_mixed_starts(trial: Trial, build: Build, effort: Effort) -> str:
    """For a total, the walkers of one call stand at different places and clocks."""
    if (job := build()).linked:
        return "its samples depend on each other, so it is never given any"
    posed, plain = trial.posed, PlainWalks(trial.posed, job.kernel, trial.start)
    places, clocks = posed.interior, posed.clocks * math.isfinite(trial.process.horizon)
    features = np.vstack([np.ones(len(places)), (places - places.mean(axis=0)).T])

    def draw(count: int, generator: np.random.Generator) -> Tally:
        rows = generator.integers(len(places), size=count)
        own, others = (walks.scores(places[rows], clocks[rows], generator) for walks in (job, plain))
        return Tally.of(features[:, rows] * (own - others))

    names = ["its excess over plain walks", *(f"that excess times x{axis + 1}" for axis in range(places.shape[1]))]
    means = measure(draw, replace(effort, samples=min(effort.samples, 2**16)), f"{trial.name} mixed", balanced=True)
    return means.verdict(np.zeros(len(names)), names)


def _solves(trial: Trial, build: Build, effort: Effort) -> str:
    """With a kernel that is not exact, the estimator must agree with plain walks of that kernel."""
    job, known, names = build(), trial.known[:1], trial.names[:1]
    if job.kernel.exact:
        return trial.allowing(_measured(job, effort, trial.name, None if trial.within else known)).verdict(known, names)
    plain = _measured(PlainWalks(trial.posed, job.kernel, trial.start), effort, f"{trial.name} plain")
    means = _measured(job, effort, trial.name)
    verdict = means._replace(stderr=np.hypot(means.stderr, plain.stderr)).verdict(plain.value, names)
    return f"{verdict}, of plain walks with the same kernel"
