"""Antithetic walks, as an estimator for mcpde: `mcpde solve FILE --plugin antithetic.py --sampling antithetic`."""

from dataclasses import replace

import numpy as np

import mcpde
from mcpde.plugin import Estimator, Floats

MCPDE_API = 2


@mcpde.register
class Antithetic(Estimator):
    name = "antithetic"
    purpose = "the two walks of a pair set out in opposite directions, so much of their noise cancels"

    def draw(self, start: Floats, count: int, generator: np.random.Generator) -> Floats:
        walkers = self.walks.start(np.tile(start, (2 * count, 1)), generator)

        # With a reach, the kernel takes one step, and draws its direction from the lead. In the plane, a lead is a
        # share of a full turn. Each lead alone is uniform, so each walk keeps its law.
        lead = generator.random(count)
        walkers = replace(walkers, reach=np.full(2 * count, np.inf), lead=np.concatenate([lead, (lead + 0.5) % 1]))
        first = self.walks.step(walkers, generator)

        scores = first.gain
        scores[first.rows] += first.factor * self.walks.scores(first.walkers, generator)
        return (scores[:count] + scores[count:]) / 2  # a pair is one sample, since its walks depend on each other
