"""Which steps of a long walk in the plane have their defects estimated.

Most steps are tiny ones beside a curved wall, and most of the noise is in the few over which the rough solution changes
much. So a step's chance grows with its length times the slope there. The chance may depend on how the walk goes on,
since the defect is estimated from fresh candidates and divided by it.
"""

import math

import numpy as np

from mcpde.arrays import Floats, Ints
from mcpde.compiled import hot, unsigned
from mcpde.estimators.controlled.defects import Defects
from mcpde.estimators.controlled.paths import traced
from mcpde.guides.quadratics import Quadratics
from mcpde.kernels.rectangle import Visits
from mcpde.laws.stream import Stream, new_stream, uniform
from mcpde.tiling.raster import Raster, cell_at

CELLS = 4096
EVEN = 0.25  # the part of the chances that all steps have alike
PILOT_WALKS, PILOT_STEPS = 96, 100_000


class Emphasis:
    def __init__(self, defects: Defects, rough: Quadratics, starts: Floats, reach: float) -> None:
        space, generator = defects.formula.process.space, np.random.default_rng(0)
        self.raster = Raster.over(space.bounds, CELLS)
        centres = np.stack(np.meshgrid(*self.raster.lines()), axis=-1).reshape(-1, 2)
        slopes, inside = np.zeros(len(centres)), space.contains(centres)
        slopes[inside] = np.hypot(*(rough.taylor(centres[inside]).slope / (rough.high - rough.low or 1.0)).T)
        slopes = _largest_around(slopes.reshape(self.raster.rows, -1)).ravel()
        self.slopes = np.where(slopes > 0, slopes, slopes.sum() / max(np.count_nonzero(slopes), 1) or 1.0)

        place, total, steps = starts[generator.integers(len(starts), size=PILOT_WALKS)], 0.0, 0
        for stretch in traced(defects.kernel, defects.formula, place, np.zeros(len(place)), generator, reach):
            total += self._drawn(stretch.visits, stretch.ends, 0.0, generator)[2]
            if (steps := steps + len(stretch.visits.walker)) > PILOT_STEPS:
                break
        self.slopes *= (1 - EVEN) * steps / (total or 1.0)

    def pick(self, visits: Visits, ends: Floats, share: float, generator: np.random.Generator) -> tuple[Ints, Floats]:
        """About this share of the steps, and the chance that each had. `ends` are where the walkers are now."""
        return self._drawn(visits, ends, share, generator)[:2]

    def _drawn(
        self, visits: Visits, ends: Floats, share: float, generator: np.random.Generator
    ) -> tuple[Ints, Floats, float]:
        rows, chances = np.empty(len(visits.walker), np.int64), np.empty(len(visits.walker))
        steps, stream = (visits.walker, visits.place, np.array(ends, order="C")), new_stream(generator)
        count, total = _draw(self.raster, self.slopes, *steps, share, stream, rows, chances)
        return rows[:count], chances[:count], total


def _largest_around(table: Floats) -> Floats:
    return np.asarray(np.lib.stride_tricks.sliding_window_view(np.pad(table, 1), (3, 3)).max(axis=(2, 3)))


@hot
def _draw(
    raster: Raster,
    slopes: Floats,
    walker: Ints,
    place: Floats,
    ends: Floats,
    share: float,
    stream: Stream,
    rows: Ints,
    chances: Floats,
) -> tuple[int, float]:
    """Backwards, so that `ends` can hold the end of each walker's step. Also returns the sum of the changes."""
    count, total = 0, 0.0
    for back in range(len(walker)):
        row = unsigned(len(walker) - 1 - back)
        own, x, y = unsigned(walker[row]), place[row, 0], place[row, 1]
        change = math.sqrt((ends[own, 0] - x) ** 2 + (ends[own, 1] - y) ** 2) * slopes[cell_at(raster, x, y)]
        ends[own, 0], ends[own, 1], total = x, y, total + change
        chance = min(share * (EVEN + change), 1.0)
        rows[unsigned(count)], chances[unsigned(count)] = row, chance
        count += uniform(stream) < chance
    return count, total
