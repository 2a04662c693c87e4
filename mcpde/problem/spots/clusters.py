"""Groups what stands out of a datum into clusters, and measures the datum round each."""

import itertools

import numpy as np

from mcpde.arrays import Floats
from mcpde.problem.spots.carriers import Carrier
from mcpde.problem.spots.cells import Cells

MOST_CLUSTERS = 1000
PROBES_OF_A_RIM = 64


def clearings(
    carrier: Carrier, boxes: Cells, pad: Floats, overall: Floats, generator: np.random.Generator, tight: bool
) -> tuple[Cells, Floats]:
    """A box about each cluster, and the datum's range on its rim. If `tight`, the box is the one, of those padded by
    up to `pad`, on whose rim the datum varies least. There are none if the clusters are too many."""
    clusters = [part for n in np.unique(boxes.panel) for part in _clusters(boxes.only(boxes.panel == n), pad)]
    clusters = clusters if len(clusters) <= MOST_CLUSTERS else []
    corners, ranges = np.empty((2, len(clusters), len(pad))), np.empty((len(clusters), 2))
    for row, cluster in enumerate(clusters):
        panel, pads = int(cluster.panel[0]), np.outer(4.0 ** -np.arange(12 if tight else 1), pad)
        is_unread = np.isin(np.arange(len(pad)), carrier.read_coordinates, invert=True)
        low = np.where(is_unread, 0.0, (cluster.low.min(axis=0) - pads).clip(0))
        high = np.minimum(cluster.high.max(axis=0) + np.where(is_unread, pad, pads), carrier.extents[panel])
        on_rims = _rim_ranges(carrier, panel, low, high, generator)
        on_rims = np.where(np.isnan(on_rims), overall, on_rims.clip(*overall))
        best = len(pads) - 1 - int(np.argmin(np.ptp(on_rims, axis=1)[::-1]))
        corners[:, row], ranges[row] = (low[best], high[best]), on_rims[best]
    return Cells.of(np.array([cluster.panel[0] for cluster in clusters], int), *corners), ranges


def _rim_ranges(carrier: Carrier, panel: int, low: Floats, high: Floats, generator: np.random.Generator) -> Floats:
    """For each box. A side on the carrier's own edge may cut through the spot, and does not count; NaN if all do."""
    u = low + (high - low) * generator.random((PROBES_OF_A_RIM, *low.shape))
    is_rim = np.empty(u.shape[:2], bool)
    for probe, (axis, end) in zip(range(len(u)), itertools.cycle(itertools.product(carrier.read_coordinates, (0, 1)))):
        u[probe, :, axis] = level = (high if end else low)[:, axis]
        is_rim[probe] = (level > 0) & (level < carrier.extents[panel, axis])
    values = carrier.probe(np.full(is_rim.size, panel), u.reshape(-1, u.shape[2])).reshape(is_rim.shape)
    values = np.where(is_rim & np.isfinite(values), values, np.nan)
    return np.column_stack([np.fmin.reduce(values), np.fmax.reduce(values)])


def _clusters(boxes: Cells, pad: Floats) -> list[Cells]:
    """Groups whose bounds do not overlap when padded."""
    for axis in range(len(pad)):
        boxes = boxes.only(np.argsort(boxes.low[:, axis], kind="stable"))
        reached = np.maximum.accumulate(boxes.high[:, axis])
        if len(gaps := np.flatnonzero(boxes.low[1:, axis] - reached[:-1] > 2 * pad[axis])):
            parts = np.split(np.arange(len(reached)), gaps + 1)
            return [cluster for rows in parts for cluster in _clusters(boxes.only(rows), pad)]
    return [boxes]
