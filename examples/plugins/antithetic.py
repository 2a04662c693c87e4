"""Antithetic walks, as an estimator for mcpde: `mcpde solve FILE --plugin antithetic.py --sampling antithetic`."""

from dataclasses import replace

import numpy as np

import mcpde
from mcpde.plugin import Estimator, Floats, Walkers

MCPDE_API = 2


@mcpde.register
class Antithetic(Estimator):
    name = "antithetic"
    purpose = "the two walks of a pair set out in opposite directions, so much of their noise cancels"

    def draw(self, walkers: Walkers, generator: np.random.Generator) -> Floats:
        count = len(walkers.place)
        pairs = walkers.take(np.tile(np.arange(count), 2))

        # With a reach, the kernel takes one step, and draws its direction from the lead. In the plane, a lead is a
        # share of a full turn. Each lead alone is uniform, so each walk keeps its law.
        lead = generator.random(count)
        pairs = replace(pairs, reach=np.full(2 * count, np.inf), lead=np.concatenate([lead, (lead + 0.5) % 1]))
        first = self.walks.step(pairs, generator)

        scores = first.gain
        scores[first.rows] += first.factor * self.walks.scores(first.walkers, generator)
        return (scores[:count] + scores[count:]) / 2  # a pair is one sample, since its walks depend on each other
