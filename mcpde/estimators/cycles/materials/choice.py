"""Which balls to use. More make walks shorter, but each needs walks of its own."""

import math

import numpy as np

from mcpde.arrays import Floats
from mcpde.estimators.cycles.materials.paths import Follower
from mcpde.kernels.materials import MaterialWalks
from mcpde.tiling.inscribed import Balls, thinned

COUNTS = (2, 4, 8, 16, 32, 64, 128)  # that are tried in a material
MOST_BALLS = 256  # but for one in each part
FIXED_BALLS, FIXED_STEPS = 12, 200  # what the rest of the work is worth
REACH, LEAST_REACH = 0.4, 1 / 64  # of a step: over the largest radius in its material, and in all
SKIP = 7  # steps, between those whose material is looked up
PILOT_WALKS, MOST_STEPS = 96, 1500  # of each on average


def chosen_follower(kernel: MaterialWalks, candidates: Balls) -> Follower:
    """Material by material, from the best conductor, which holds walkers longest."""
    materials, generator = kernel.process.materials, np.random.default_rng(0)
    assert materials
    material, chosen = materials.layout.material_at(candidates.centre), candidates.only(np.arange(0))
    reach = np.full(len(materials.conductivity), LEAST_REACH)
    np.maximum.at(reach, material, REACH * candidates.radius)
    for own in sorted(np.unique(material), key=lambda own: -materials.conductivity[own]):
        some = candidates.only(np.flatnonzero(material == own))
        starts, best, least = some.centre[generator.integers(len(some.radius), size=PILOT_WALKS)], chosen, math.inf
        # A pilot may miss a small part that traps walkers, so only a material in one piece may go without.
        may_lack, tried = len(chosen.radius) > 0 and np.ptp(some.part) == 0, -1
        for most in (0,) * int(may_lack) + COUNTS:
            balls = chosen.joined(thinned(some, most)) if most else chosen
            if len(balls.radius) == tried:
                continue
            if len(balls.radius) > MOST_BALLS and best is not chosen:
                break
            tried = len(balls.radius)
            steps = _steps(Follower(kernel, balls, reach), own, starts, generator)
            cost = (tried + FIXED_BALLS) * (steps + FIXED_STEPS)
            if cost > 1.3 * least:
                break
            if cost <= least:
                best, least = balls, cost
        chosen = best
    return Follower(kernel, chosen, reach)


def _steps(follower: Follower, material: int, starts: Floats, generator: np.random.Generator) -> float:
    """Infinite if there are too many in this material. More balls in it would not shorten those elsewhere."""
    total, within, layout = 0.0, 0.0, follower.kernel.process.layout
    assert layout
    for stretch in follower.stretches(starts, generator):
        total += len(stretch.visits.walker) / len(starts)
        within += SKIP * np.count_nonzero(layout.material_at(stretch.visits.place[::SKIP]) == material) / len(starts)
        if total > MOST_STEPS:
            return math.inf if within > total / 2 else MOST_STEPS
    return total
