"""The choice between plain and guided sampling."""

import math
from dataclasses import asdict, replace
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from mcpde.arrays import Floats, Ints
from mcpde.engine.chunks import Job
from mcpde.engine.control import ControlledWalks
from mcpde.engine.rare.answers import Answers
from mcpde.engine.rare.data import cut_off, largest_prize
from mcpde.engine.rare.guide import Guide
from mcpde.engine.rare.guide.formula import FormulaGuide
from mcpde.engine.rare.guide.nearness import Nearness
from mcpde.engine.rare.guided import HOPELESS, GuidedWalks
from mcpde.engine.rare.rarity import PILOT, Watchful, false_alarms, served_by_plain
from mcpde.engine.rare.splitting import Splitting
from mcpde.engine.rare.weighted import WeightedWalks
from mcpde.engine.report import Estimate
from mcpde.engine.runner import Outcome, Runner
from mcpde.engine.stopping import Goal
from mcpde.engine.walks import FEWEST_BALANCED, PlainWalks
from mcpde.errors import InputError
from mcpde.plugin.kernel import Kernel
from mcpde.problem.posed import Posed
from mcpde.problem.settings import Settings
from mcpde.problem.starts import Starts
from mcpde.problem.unseen import for_guided

UNSEEN = -1e15  # a guide with a logarithm below this has seen no data at all

_GUIDES: WeakKeyDictionary[Posed, tuple[set[bytes], Guide | None]] = WeakKeyDictionary()


class Found(NamedTuple):
    estimates: list[Estimate]  # one for each start
    warnings: list[str]
    notes: list[str]


def estimate_at(posed: Posed, kernel: Kernel, starts: Starts, runner: Runner, goal: Goal | None = None) -> Found:
    """The answer at each of `starts`, none of which is absorbed at once. Without a `goal`, the settings give it."""
    settings, answers, rows = runner.settings, Answers(posed, kernel, starts), np.arange(len(starts.place))
    if settings.guide is not None and settings.sampling in ("independent", "balanced"):
        raise InputError(f"solver.guide: {settings.sampling} sampling takes no guide; remove one of the two")
    plain = _plain_job(posed, kernel, starts.place, settings)
    # Guided walks take the data as they were given, and help only where the guide can resolve their spots.
    as_given = posed.given or posed
    answers.posed = replace(as_given, unseen=for_guided(as_given.unseen)) if as_given.unseen else as_given
    wanted, rare = goal or Goal.of(settings, plain), np.zeros(len(rows), bool)
    if settings.guide is not None or settings.sampling in ("guided", "splitting"):
        pilot = runner.run(plain, replace(wanted, rtol=0.0, atol=0.0, samples=PILOT // 4))
        rare[:] = True
    elif settings.sampling == "auto" and not answers.posed.unseen:
        prize = 0.0 if kernel.steered or posed.given else largest_prize(posed)
        watch = Watchful(**asdict(wanted), prize=prize, cancels=posed.given is not None)
        pilot = runner.run(plain, watch)
        rare[:] = [task.tally is not None and watch.is_rare(task.tally, plain) for task in pilot.tasks]
    else:
        pilot = runner.run(plain, wanted)

    if len(idle := rows[[task.tally is not None and not task.tally.nonzero[0] for task in pilot.tasks]]):
        answers.add_zeros(idle[cut_off(posed, starts.place[idle])])
    chosen = answers.missing(rows[rare])
    chosen = np.setdiff1d(chosen, served := served_by_plain(pilot, chosen))
    common = rows[:0] if posed.given else false_alarms(pilot, chosen, runner)
    chosen = np.setdiff1d(chosen, common)
    if (wanted.samples or 0) > PILOT:  # the pilot was stopped short of the count
        common = np.r_[common, served]
    else:
        rare[served] = False
    # Points that were not rare may have used up a limit that the user never set.
    extra = math.ceil(runner.seconds) * any(task.ended == "time" for task in pilot.tasks)
    if len(chosen) and not runner.interrupted:
        common = np.r_[common, _weigh(answers, chosen, starts.place[chosen], runner, goal, extra, pilot)]
    if len(common):
        again = runner.run(_plain_job(posed, kernel, starts.place[common], settings), _extended(wanted, extra))
        answers.add_plain(again, {row: task for row, task in zip(common, again.tasks, strict=True) if task.tally})
    # Walks that were stopped for being rare did not run out of samples.
    stopped = replace(pilot, goal=replace(pilot.goal, accuracy_given=False))
    answers.add_plain(stopped, {row: pilot.tasks[row] for row in answers.missing(rows[rare])})
    answers.add_plain(pilot, {row: pilot.tasks[row] for row in answers.missing(rows)})
    return Found([answers.estimates[row] for row in rows.tolist()], answers.warnings, answers.notes)


def guide_for(posed: Posed, starts: Floats, given: Any) -> Guide | None:
    """The user's, or else the automatic one if a mesh fits. That is kept for later runs on the same problem."""
    from mcpde.engine.rare.guide.automatic import automatic_guide

    if given is not None:
        return FormulaGuide(posed, given)
    known, guide = _GUIDES.get(posed, (set(), None))
    if not (places := {place.tobytes() for place in starts}) <= known:
        guide = automatic_guide(posed, starts)
        _GUIDES[posed] = places, guide
    return guide


def _weigh(
    answers: Answers, rows: Ints, places: Floats, runner: Runner, goal: Goal | None, extra: int, pilot: Outcome
) -> Ints:
    """Adds the estimates of guided walks or of splitting. Returns the rows for which those found nothing."""
    posed, kernel, settings = answers.posed, answers.kernel, runner.settings
    guide = guide_for(posed, places, settings.guide)
    if guide is None and settings.sampling == "guided":
        raise InputError(
            "sampling: no mesh fits this domain, so there is no automatic guide; give solver.guide, or use splitting"
        )
    logs = guide.log_at(places, np.zeros(len(places))) if guide else np.zeros(len(places))
    blind, hopeless = logs < UNSEEN, logs < HOPELESS
    answers.say_too_small(rows[hopeless & ~blind])
    job: Job
    if guide and settings.sampling != "splitting":
        job = GuidedWalks(posed, kernel, places[~hopeless], guide)
    else:
        job = Splitting(posed, kernel, places[~hopeless], guide or Nearness(posed, places))
    job.unseen = posed.unseen
    outcome = runner.run(job, _extended(goal or Goal.of(settings, job), extra))
    empty = answers.add_weighted(outcome, rows[~hopeless], pilot, guide.doubt if guide else None)
    return np.array([*rows[blind], *empty], int)


def _extended(goal: Goal, extra: int) -> Goal:
    return replace(goal, seconds=goal.seconds + extra) if goal.seconds and not goal.seconds_given else goal


def _plain_job(posed: Posed, kernel: Kernel, places: Floats, settings: Settings) -> PlainWalks:
    balanced = is_balanced(kernel, settings)
    if kernel.weighted:
        return WeightedWalks(posed, kernel, places, balanced)
    if balanced and settings.sampling == "auto" and ControlledWalks.serves(posed, kernel, places):
        return ControlledWalks(posed, kernel, places)
    return PlainWalks(posed, kernel, places, balanced)


def is_balanced(kernel: Kernel, settings: Settings) -> bool:
    possible = kernel.balances and (settings.samples or FEWEST_BALANCED) >= FEWEST_BALANCED
    if settings.sampling == "balanced" and not possible:
        raise InputError(
            f"sampling: balanced walks need a kernel that offers them, and at least {FEWEST_BALANCED:,} samples; "
            "use auto"
        )
    return possible and settings.sampling in ("auto", "balanced")
