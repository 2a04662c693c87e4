"""Whether a control variate pays, and how much to spend on it. Costs are counted, never timed, so that a seed gives
the same bits on any machine. Their unit is one candidate step in the plane, which takes about 0.1 µs."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mcpde.arrays import Floats
from mcpde.estimators.controlled.defects import STRATIFIED, Defects
from mcpde.estimators.controlled.paths import Traceable, traced
from mcpde.estimators.feynman_kac import FeynmanKac
from mcpde.estimators.plain import FEWEST_BALANCED
from mcpde.plugin.kernel import Walkers
from mcpde.problem.posed import Posed
from mcpde.problem.process import Process

PILOT_STARTS, PILOT_WALKS, MOST_PILOT_STEPS = 8, 192, 2_000_000
PILOT_VISITS, PILOT_CANDIDATES = 768, (8, 32, 128, 512)
REACHES = (math.inf, 1 / 8, 1 / 16, 1 / 32)
LONG_WALK = 200  # steps
FEWEST_DEFECTS = 24  # a walk, on average, if it is so long; with fewer, a few walks would make up all the spread
PER_SECOND = 1e7
SET_UP, PER_NODE = 2e6, {1: 200, 2: 700, 3: 12_000}
NODES_FOR_A_PIECE = 5  # of the boundary
NODES = {1: (20, 400), 2: (400, 12_000), 3: (500, 2500)}  # the fewest and the most, by dimension
SOLID_NODES, PER_SOLID_NODE, SOLID_STEP, SOLID_CANDIDATE = (500, 4000), 3000, 12.0, 3.5
MOST_SOLID_SHARE = 0.35  # the splines err over many steps in a row, so the defects of some tell of the others
PLAIN_STEP, TRACED_STEP, DYNKIN_CANDIDATE = 0.35, 0.4, 7.0
MOST_BALANCING_GAIN = 300
SLOW_STEP = 7.0  # how many times more a step costs if it has a clock, or is in a box


class Pilot(NamedTuple):
    """What a few plain walks from some of the starts show."""

    means: Floats
    deviation: float  # of a walk's score
    steps: float  # of a walk; at least so many, if the walks were too long to finish
    is_cut_short: bool = False


class Effort(NamedTuple):
    candidates: int  # for each defect
    share: float  # of a walk's steps, at which the defect is estimated
    reach: float  # of a step
    each: float  # the cost of a walk
    cost: float  # for one start
    deviation: float  # of a walk's score
    steps: float = 0.0  # of a walk


def run_pilot(posed: Posed, kernel: Traceable, starts: Floats) -> Pilot:
    """Its stream is none of the run's."""
    some = starts[np.linspace(0, len(starts) - 1, min(len(starts), PILOT_STARTS)).astype(int)]
    place, steps = some.repeat(PILOT_WALKS // len(some), axis=0), 0
    scores = np.zeros(len(place))
    for stretch in traced(kernel, FeynmanKac(posed, kernel), place, np.zeros(len(place)), np.random.default_rng(0)):
        scores[stretch.owner] += stretch.earned
        if (steps := steps + len(stretch.visits.walker)) * _step_cost(posed.process) > MOST_PILOT_STEPS:
            return Pilot(np.full(len(some), posed.span), posed.span / 2, steps / len(place), True)
    by_start, scale = scores.reshape(len(some), -1), float(np.abs(scores).max()) or 1.0
    return Pilot(by_start.mean(axis=1), scale * math.sqrt((by_start / scale).var(axis=1).mean()), steps / len(place))


def plain_cost(process: Process, walks: float, steps: float, may_balance: bool) -> float:
    """Of reaching what so many independent walks would. Balancing gains most on many short walks."""
    if may_balance and walks > FEWEST_BALANCED:
        gain = walks ** (1 / 4) * 4 / steps if process.features <= STRATIFIED else 0.0
        walks = max(walks / np.clip(gain, 2, MOST_BALANCING_GAIN), FEWEST_BALANCED)
    return walks * steps * PLAIN_STEP * _step_cost(process)


def nodes_for(process: Process, plain_steps: float, allowed_cost: float) -> int:
    """So that the mesh stays a small share of a long run."""
    if process.space.is_gridded:
        return int(np.clip(min(2 * min(plain_steps, 1e30) ** (1 / 3), allowed_cost / 8 / PER_SOLID_NODE), *SOLID_NODES))
    nodes = min(min(plain_steps, 1e30) ** (1 / 3), allowed_cost / 8 / PER_NODE[process.dimension])
    return int(np.clip(nodes, *NODES[process.dimension]))


def least_cost(process: Process, nodes: int, walks: float, steps: float) -> float:
    """Of the set-up, and of so many controlled walks at the least effort."""
    candidates = min(steps, FEWEST_DEFECTS) * PILOT_CANDIDATES[0] * _candidate_cost(process)
    each = steps * TRACED_STEP * _step_cost(process) + candidates
    if process.space.is_gridded:
        return SET_UP + nodes * PER_SOLID_NODE + walks * each
    return SET_UP + (nodes + NODES_FOR_A_PIECE * len(process.absorbs)) * PER_NODE[process.dimension] + walks * each


def choose_effort(defects: Defects, starts: Floats, pilot: Pilot, tolerance: float, fewest_walks: int) -> Effort:
    """The cheapest way to the tolerance, from the defects on a few walks.

    Many candidates at a few of the steps do better than a few at each, until the rough solution's own error is all
    that is left. Where noise comes from probes, which no lead spreads evenly, shorter steps help more.
    """
    generator, process = np.random.default_rng(0), defects.formula.process
    most = MOST_SOLID_SHARE if process.space.is_gridded else 1.0

    def best_with(reach: float) -> Effort:
        walkers, weight, steps = _some_steps(defects, starts, reach, generator)

        def effort(candidates: int) -> Effort:
            variance = steps * float(np.mean((weight * defects.at(walkers, candidates, generator) / tolerance) ** 2))
            share = float(f"{np.clip(min(variance / fewest_walks, most), min(FEWEST_DEFECTS / steps, 1), 1):.2g}")
            each = steps * (TRACED_STEP * _step_cost(process) + share * candidates * _candidate_cost(process))
            cost, deviation = max(variance / share, fewest_walks) * each, tolerance * math.sqrt(variance / share)
            return Effort(candidates, share, reach, each, cost, deviation, steps)

        return _cheapest(map(effort, PILOT_CANDIDATES))

    if process.space.is_gridded:  # a long step is folded there, and so is not smooth
        return _cheapest(map(best_with, REACHES[:1] if pilot.is_cut_short else REACHES))
    if pilot.steps > LONG_WALK:  # its few long steps have most of the noise, and splitting those costs little
        return best_with(REACHES[-1])
    has_probes = defects.by_dynkin or defects.formula.payoff.source.constant is None or process.materials
    return _cheapest(map(best_with, REACHES if has_probes else REACHES[:1]))


def _cheapest(efforts: Iterator[Effort]) -> Effort:
    """Of a sequence whose costs fall and then rise."""
    best = next(efforts)
    while (effort := next(efforts, None)) and effort.cost < best.cost:
        best = effort
    return best


def _some_steps(
    defects: Defects, starts: Floats, reach: float, generator: np.random.Generator
) -> tuple[Walkers, Floats, float]:
    """A random choice from the steps of some walks, their weights, and the mean number of steps of a walk."""
    place, parts, total = starts[generator.integers(len(starts), size=PILOT_WALKS // 2)], [], 0
    for stretch in traced(defects.kernel, defects.formula, place, np.zeros(len(place)), generator, reach):
        if count := len(stretch.visits.walker):
            rows = generator.integers(count, size=PILOT_VISITS)
            parts.append((count, *stretch.steps(rows, defects.formula.discount_rate)[1:]))
        if (total := total + count) * _step_cost(defects.formula.process) > MOST_PILOT_STEPS:
            break
    chances = np.repeat([count for count, _, _ in parts], PILOT_VISITS) / (total * PILOT_VISITS)
    rows = generator.choice(len(chances), PILOT_VISITS, p=chances)

    def chosen(name: str) -> Floats:
        return np.concatenate([getattr(walkers, name) for _, _, walkers in parts])[rows]

    deadline = None if parts[0][2].deadline is None else chosen("deadline")
    weight = np.concatenate([weight for _, weight, _ in parts])[rows]
    return Walkers(chosen("place"), chosen("clock"), deadline, chosen("reach")), weight, total / len(place)


def _step_cost(process: Process) -> float:
    if process.space.is_gridded:
        return SOLID_STEP
    return 1.0 if process.features <= STRATIFIED | {"flux"} else SLOW_STEP


def _candidate_cost(process: Process) -> float:
    if process.space.is_gridded:
        return SOLID_CANDIDATE
    return 1.0 if process.features <= STRATIFIED else DYNKIN_CANDIDATE
