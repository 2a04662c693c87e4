"""The checks of a kernel."""

import itertools
import pickle
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from mcpde.plugin.guards import refusal_of
from mcpde.plugin.kernel import Kernel
from mcpde.problem.process import FEATURES
from mcpde.schema import check
from mcpde.testing.examples import Example, example_trials
from mcpde.testing.findings import FAIL, SKIP, Effort, Failure, Finding, check_reproducible
from mcpde.testing.means import LIMIT, Means, measure
from mcpde.testing.trials import Trial, case_trials

Build = Callable[..., Kernel]  # from a coarseness
SCATTERED = 512
STRAGGLERS = 8  # once only one in so many walks goes on, further rounds cost much and show little
RATIO = 4.0
LEVELS = tuple(RATIO**-power for power in range(5))  # of coarseness ** order
SLOWEST_FALL = 0.6  # of the bias from one level to the next, where the kernel promises 0.25


def kernel_findings(
    kind: type[Kernel], options: Mapping[str, Any], examples: Sequence[Example], effort: Effort
) -> Iterator[Finding]:
    """Given `examples`, it checks only those; else the kit's problems and the class's own examples."""
    check(kind.Options, dict(options), "options")
    own, offered = list(example_trials(examples or kind.examples)), [] if examples else case_trials(kind.supports)
    for trial in own:
        if reason := refusal_of(kind, trial.process):
            yield Finding(FAIL, f"solution: {trial.name}", f"it refuses this problem: {reason}")
    trials = [trial for trial in [*offered, *own] if refusal_of(kind, trial.process) is None]
    if not trials:
        reason = f", and of the simplest it says: {refusal_of(kind, offered[0].process)}" if offered else ""
        yield Finding(FAIL, "features", f"it serves none of the problems{reason}; give an --example that it serves")
        return
    for feature in () if examples else sorted(kind.supports.difference(*(trial.process.features for trial in trials))):
        yield Finding(SKIP, "features", f"it refuses every problem of the kit that has {FEATURES[feature]}")
    if kind.own_process and not own:
        yield Finding(SKIP, "solution", "the kit knows no value of its process; give an --example")

    builds = {trial: partial(kind, trial.process, _options(kind, trial, options)) for trial in trials}
    spaces = itertools.groupby(sorted(trials, key=_space), _space)
    chosen = [trial for _, alike in spaces for trial in _representatives(list(alike))]
    for trial in chosen:
        yield from effort.run(f"reproducible: {trial.name}", check_reproducible, builds[trial], partial(_bits, trial))
    yield from effort.run("walkers stay inside", _stay_inside, builds, effort)
    runs = [(trial, "plain") for trial in trials] + [(trial, "short steps") for trial in chosen]
    for trial, manner in runs + [(trial, "balanced") for trial in chosen if kind.balances]:
        if kind.own_process and trial not in own:
            continue
        name = f"solution: {trial.name}" + f", {manner}" * (manner != "plain")
        share = effort if manner == "plain" and trial.is_basic else effort.lessened()
        yield from effort.run(name, _solves, trial, builds[trial], manner, share)


def _options(kind: type[Kernel], trial: Trial, given: Mapping[str, Any]) -> Any:
    return check(kind.Options, {**trial.posed.problem.solver.options, **given}, f"{trial.name}: options")


def _space(trial: Trial) -> tuple[int, str]:
    return trial.process.dimension, trial.process.space.feature


def _representatives(trials: list[Trial]) -> list[Trial]:
    """The simplest, and a few more that have every feature between them."""
    chosen, seen = [trials[0]], trials[0].process.features
    while (best := max(trials, key=lambda trial: len(trial.process.features - seen))).process.features - seen:
        chosen, seen = [*chosen, best], seen | best.process.features
    return chosen


def _bits(trial: Trial, kernel: Kernel, generator: np.random.Generator) -> bytes:
    place = trial.scattered(SCATTERED, np.random.default_rng(0))
    rounds = itertools.islice(trial.rounds(kernel, place, "plain", generator), 3)
    return pickle.dumps([(each.moves.place.tobytes(), each.earned.tobytes()) for each in rounds])


def _stay_inside(builds: Mapping[Trial, Build], effort: Effort) -> str:
    """From all over each domain, with every place located, and every end on the piece that the kernel names."""
    generator, moves_seen = np.random.default_rng(effort.seed), 0
    for trial, build in builds.items():
        kernel, space, astray, ends = build(1.0), trial.process.space, 0, 0
        for manner in ("plain", "short steps"):
            place = trial.scattered(min(effort.samples // 16, SCATTERED), generator)
            for moves, _, _ in trial.rounds(kernel, place, manner, generator, located=SCATTERED):
                ended = (moves.piece >= 0) & (moves.piece != getattr(space, "far_piece", -1))
                nearest = space.nearest(moves.place[ended])
                is_astray = (nearest.piece != moves.piece[ended]) | (kernel.exact & (nearest.distance > 1e-7))
                if kernel.own_process:  # beyond the boundary, any piece that absorbs will do
                    is_astray = space.contains(moves.place[ended]) & is_astray
                astray, ends, moves_seen = astray + is_astray.sum(), ends + ended.sum(), moves_seen + len(ended)
                if len(ended) * STRAGGLERS < len(place):
                    break
        if astray > (0.02 if kernel.exact else 0.2) * ends:  # near a corner, another piece may be the nearest
            raise Failure(
                f"in '{trial.name}', {astray} of {ends} walks did not end on the piece that the kernel named; "
                "give the piece that was met, and a place on it"
            )
    return f"{moves_seen:,} moves in {len(builds)} problems"


def _solves(trial: Trial, build: Build, manner: str, effort: Effort) -> str:
    """A kernel that is not exact is refined until it is right or extrapolates to right, while its error falls."""
    kernel, known, coarser = build(1.0), trial.known, None
    manner = "plain" if manner == "balanced" and not kernel.balances else manner
    if kernel.exact:
        draw = partial(trial.tally, kernel, manner)
        means = measure(draw, effort, f"{trial.name} {manner}", None if trial.within else known, manner == "balanced")
        return trial.allowing(means).verdict(known, trial.names)
    for level in LEVELS:
        coarseness = level ** (1 / kernel.order)
        draw = partial(trial.tally, kernel if level == 1 else build(coarseness), manner)
        means = trial.allowing(measure(draw, effort, f"{trial.name} {manner} {level}", None, manner == "balanced"))
        if means.scores(known).max() <= LIMIT:
            return f"{means.verdict(known, trial.names)} at coarseness {coarseness:.2g}"
        if coarser:
            value, stderr = RATIO * means.value - coarser.value, np.hypot(RATIO * means.stderr, coarser.stderr)
            limit = Means(value / (RATIO - 1), stderr / (RATIO - 1), means.samples)
            if (limit.scores(known) * limit.stderr <= LIMIT * means.stderr).all():
                return f"{limit.verdict(known, trial.names)}, extrapolated from coarseness {coarseness:.2g}"
            excess = np.abs(means.value - known) - SLOWEST_FALL * np.abs(coarser.value - known)
            if level < LEVELS[1] and ((excess > 2 * means.stderr) & (means.scores(known) > LIMIT)).any():
                break
        coarser = means
    raise Failure(
        f"at coarseness {coarseness:.2g}, {means.worst(known, trial.names)}; "
        f"the bias must fall like coarseness ** {kernel.order:g}"
    )
