"""The choice between plain and guided sampling."""

import math
from dataclasses import asdict, replace
from typing import NamedTuple

import numpy as np

from mcpde.arrays import Floats
from mcpde.engine.rare.answers import Answers
from mcpde.engine.rare.data import cut_off, largest_prize
from mcpde.engine.rare.guide import Guide
from mcpde.engine.rare.guide.formula import FormulaGuide
from mcpde.engine.rare.guide.nearness import Nearness
from mcpde.engine.rare.guided import GuidedWalks
from mcpde.engine.rare.rarity import PILOT, Watchful
from mcpde.engine.rare.splitting import Splitting
from mcpde.engine.report import Estimate
from mcpde.engine.runner import Runner
from mcpde.engine.stopping import Goal
from mcpde.engine.walks import FEWEST_BALANCED, PlainWalks
from mcpde.errors import InputError
from mcpde.plugin.kernel import Kernel
from mcpde.problem.posed import Posed
from mcpde.problem.settings import Settings
from mcpde.problem.starts import Starts


class Found(NamedTuple):
    estimates: list[Estimate]  # one for each start
    warnings: list[str]
    notes: list[str]


def estimate_at(posed: Posed, kernel: Kernel, starts: Starts, runner: Runner, goal: Goal | None = None) -> Found:
    """The answer at each of `starts`, none of which is absorbed at once. Without a `goal`, the settings give it."""
    settings, answers = runner.settings, Answers(posed, starts)
    if settings.guide is not None and settings.sampling in ("independent", "balanced"):
        raise InputError(f"solver.guide: {settings.sampling} sampling takes no guide; remove one of the two")
    given = None if settings.guide is None else FormulaGuide(posed, settings.guide)
    rows, plain = np.arange(len(starts.place)), PlainWalks(posed, kernel, starts.place, is_balanced(kernel, settings))
    wanted = goal or Goal.of(settings, plain)
    if given or settings.sampling in ("guided", "splitting"):
        pilot = runner.run(plain, replace(wanted, rtol=0.0, atol=0.0, samples=PILOT // 4, accuracy_given=False))
        rare = np.ones(len(rows), bool)
    elif settings.sampling == "auto":
        watch = Watchful(**asdict(wanted), prize=largest_prize(posed))
        pilot = runner.run(plain, watch)
        rare = np.array([task.tally is not None and watch.is_rare(task.tally, plain) for task in pilot.tasks], bool)
    else:
        pilot, rare = runner.run(plain, wanted), np.zeros(len(rows), bool)

    idle = rows[[task.tally is not None and not task.tally.nonzero[0] for task in pilot.tasks]]
    hopeless = idle[cut_off(posed, starts.place[idle])] if len(idle) else idle
    answers.add_zeros(hopeless)
    rare[hopeless] = False
    if rare.any() and not runner.interrupted:
        job = rare_job(posed, kernel, starts.place[rare], settings, given)
        wanted = goal or Goal.of(settings, job)
        if wanted.seconds and not wanted.seconds_given and runner.seconds > wanted.seconds / 2:
            wanted = replace(wanted, seconds=wanted.seconds + math.ceil(runner.seconds))
        answers.add_weighted(runner.run(job, wanted), rows[rare], pilot)
    # Walks that were stopped for being rare did not run out of samples.
    answers.add_plain(replace(pilot, goal=replace(pilot.goal, accuracy_given=False)), rows[rare], kernel)
    answers.add_plain(pilot, rows, kernel)
    return Found([answers.estimates[row] for row in rows.tolist()], answers.warnings, answers.notes)


def rare_job(
    posed: Posed, kernel: Kernel, starts: Floats, settings: Settings, guide: Guide | None
) -> GuidedWalks | Splitting:
    from mcpde.engine.rare.guide.automatic import automatic_guide

    guide = guide or automatic_guide(posed, starts)
    if guide and settings.sampling != "splitting":
        return GuidedWalks(posed, kernel, starts, guide)
    if settings.sampling == "guided":
        raise InputError(
            "sampling: no mesh fits this domain, so there is no automatic guide; give solver.guide, or use splitting"
        )
    return Splitting(posed, kernel, starts, guide or Nearness(posed))


def is_balanced(kernel: Kernel, settings: Settings) -> bool:
    possible = kernel.balances and (settings.samples or FEWEST_BALANCED) >= FEWEST_BALANCED
    if settings.sampling == "balanced" and not possible:
        raise InputError(
            f"sampling: balanced walks need a kernel that offers them, and at least {FEWEST_BALANCED:,} samples; "
            "use auto"
        )
    return possible and settings.sampling in ("auto", "balanced")
