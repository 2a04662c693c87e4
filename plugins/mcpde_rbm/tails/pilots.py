"""Pilot runs, which no sample shares, teach the excursions their outlook.

They begin with a level so low that every way to it is met, and raise it by degrees. At the level itself each tests
what those before it taught, and the outlook that did best is kept.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mcpde.plugin import Floats
from mcpde_rbm.tails.excursions import Excursions
from mcpde_rbm.tails.guide import Guide
from mcpde_rbm.tails.judging import Base, judge_walkers
from mcpde_rbm.tails.outlook import learn
from mcpde_rbm.tails.walkers import GAIN, IS_OUT, PROMISE, Motion, Trails

PILOT_STARTS, FAMILIES = 8192, 32
ARRIVALS = 250  # at the level, that a pilot aims for; from a few it would learn that the other ways lead nowhere
FEWEST_STATES, MOST_STATES = 25_000, 100_000  # that it aims to meet
FIRST_FOLDS, GROWTH = 7.0, 1.35  # of the levels
MOST_TESTS = 7  # pilots at the level itself
FEWEST_LESSONS = 3  # before a test counts; one pilot is too small to show what a young outlook has missed
GOOD_ENOUGH = 0.025  # the square of a pilot's relative error
STARTS_A_WALKER = 12  # that reaches the level
# Of the stationary law. If there is only one way, it may be far quicker than the stations that keep a walker out of a
# small base, and the few long excursions would then carry much of the chance.
BASE_SHARE, BASE_SHARE_OF_ONE_WAY = 0.6, 0.93


def base_for(guides: Sequence[Guide], places: Floats, barred: int = -1) -> Base:
    """From stationary places. It is measured by the main tilts, so that no start is far ahead of the others."""
    gauge = np.sum([guide.main_tilt / guide.summit for guide in guides], axis=0)
    share = BASE_SHARE_OF_ONE_WAY if all(guide.boldness == 1 for guide in guides) else BASE_SHARE
    # A start on the very limit must not be in the base by one rounding, and out of it by another.
    return Base(gauge, float(np.quantile(places @ gauge, share)) * (1 + 1e-9), barred)


def trained(untaught: Excursions, starts: Floats, move: Motion, generator: np.random.Generator) -> Excursions:
    """`starts` are PILOT_STARTS stationary states."""
    guide, has_one_way, places = untaught.guide, untaught.guide.boldness == 1, untaught.places(starts)
    head_start = float((places @ guide.main_tilt)[places @ untaught.base.gauge <= untaught.base.limit].max())
    pilot = best = untaught
    rungs = 0 if has_one_way else max(math.ceil(math.log(guide.summit / FIRST_FOLDS, GROWTH)), 1)
    lower = np.geomspace(min(FIRST_FOLDS / guide.summit, 0.9), 1, rungs, endpoint=False)
    recent, effort, least_doubt, last, shortfall = list[Trails](), 0.5, math.inf, 0.0, 0.0
    for lessons, share in enumerate((*lower, *[1.0] * MOST_TESTS)):
        if share != last:
            scaled = guide._replace(offsets=guide.offsets * share)
            outlook = pilot.outlook and pilot.outlook.stretched(share / last)
            pilot = replace(pilot, guide=scaled, level=float(untaught.level * share), outlook=outlook)
            recent, last = [], share
        pilot = replace(pilot, worth=_promise(pilot, starts, move) + shortfall)
        # A pilot that promises less than the one before may have lost a way, so the lift never falls.
        lift = pilot.worth - math.log(STARTS_A_WALKER) + pilot.guide.summit - head_start
        pilot = replace(pilot, lift=max(pilot.lift, min(lift, pilot.lift + 1.0)))
        trails, doubt, kept = _try(pilot, starts, effort, move, generator)
        if not pilot.slack:  # its outlook cannot learn that the guide promises too much
            shortfall = min(shortfall + max(math.log(kept), -1.5), 0.0)
        if share == 1 and lessons >= FEWEST_LESSONS:
            best, least_doubt = (pilot, doubt) if doubt < least_doubt else (best, least_doubt)
            if least_doubt < GOOD_ENOUGH or lessons + 1 == rungs + MOST_TESTS:
                break
        met = len(trails.moves) + 1
        aim = np.clip(ARRIVALS * met / (trails.is_past.sum() + 1), FEWEST_STATES, MOST_STATES)
        effort = float(np.clip(effort * np.clip(aim / met, 0.3, 4), 1 / 64, 4))
        if trails.moves.sum() > 100:
            known = trails.followed_by(recent[0]) if recent and len(recent[0].moves) + met < MOST_STATES else trails
            outlook, promises = learn(known, guide.unit, generator)
            pilot, recent = replace(pilot, outlook=outlook), [trails._replace(promises=promises[: met - 1])]
    return best


def _promise(pilot: Excursions, starts: Floats, move: Motion) -> float:
    """The logarithm of the weight that STARTS_A_WALKER starts bring to the level, by their promises after one move."""
    judge, walkers, count = pilot.setting_out(starts, 1)
    move(walkers, count)
    judge_walkers(judge, walkers, count)
    gains, promises, is_out = walkers[[GAIN, PROMISE, IS_OUT], :count]
    expected = np.logaddexp.reduce((gains + promises)[is_out > 0], initial=promises.min())
    return float(expected + math.log(STARTS_A_WALKER / len(starts)))


def _try(
    pilot: Excursions, starts: Floats, effort: float, move: Motion, generator: np.random.Generator
) -> tuple[Trails, float, float]:
    """Also the square of its relative error, judged by its spread and by the promise; and the share of that it kept."""
    some = generator.choice(len(starts), int(min(effort, 1) * len(starts) / FAMILIES) * FAMILIES, replace=False)
    eager = replace(pilot, worth=pilot.worth - math.log(max(effort, 1)))
    _, weights, owner, trails = eager.visits(starts[some], FAMILIES, move, generator, is_pilot=True)
    found = STARTS_A_WALKER * np.bincount(owner, weights * math.exp(-pilot.worth), FAMILIES) + 1e-9
    doubt = math.log(found.mean()) ** 2 / 4 + found.var() / found.mean() ** 2 / FAMILIES
    return trails, float(doubt), float(found.mean())
