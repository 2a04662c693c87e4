"""Finds where a datum leaves its ordinary range, by branch and bound over space and time."""

from collections.abc import Callable

import numpy as np

from mcpde.arrays import Floats
from mcpde.problem.spots.carriers import Carrier
from mcpde.problem.spots.cells import Cells, Excess, beyond
from mcpde.problem.spots.clusters import clearings

PROBES, DENSE_PROBES, PROBES_OF_A_CELL = 2048, 2**17, 64
TAIL = 0.01  # of the carrier, on each side, on which the datum may lie outside its usual values
MARGIN, MARGIN_IN_MANY_DIMENSIONS = 4.0, 100.0  # spreads of the usual values that the ordinary range adds on each side
TINY_WALL = 1e-3  # of the boundary: all of a flux through less is concentrated
SLACK = 0.05  # of the excess: how much the cells may overstate it
MOST_CELLS, MOST_CELLS_OF_A_FUNCTION, MOST_ROUNDS = 16_384, 1024, 600
GRID_CELLS = 4096
FINEST = 1e-13  # of the carrier's extent
NEGLIGIBLE = 1e-10  # of a spot's height
CLEARING = 0.005  # of the carrier's extents: spots that are further apart each get an ordinary range of their own

Bounder = Callable[[Carrier, Floats, Cells], tuple[Floats, Floats]]


def find_excess(carrier: Carrier) -> Excess | None:
    """None if the datum stays in its ordinary range. The search has a random stream of its own.

    A first pass finds clusters that stand out from all of the datum. A second measures each against its own
    surroundings, so that what is left under a spot does not stand out in its turn.
    """
    generator = np.random.default_rng(0)
    if carrier.kind == "point":
        return _course_of_point(carrier, generator)
    overall = np.array([_ordinary_range(carrier, generator)])
    if carrier.datum.formula.is_function:
        boxes, pad = _probed_outliers(carrier, overall[0], generator)
        roots, ordinary = clearings(carrier, boxes, pad, overall[0], generator, tight=False)
        return _probed_excess(carrier, roots, ordinary, generator) if len(ordinary) else None
    whole = Cells.of(np.arange(len(carrier.extents)), 0 * carrier.extents, carrier.extents)
    first = _bounded_excess(carrier, whole, overall.repeat(len(whole.panel), axis=0), MOST_CELLS // 4, slack=4.0)
    if first is None or not len(carrier.read_coordinates):
        return first
    pad = carrier.extents.max(axis=0)
    pad[carrier.read_coordinates] *= CLEARING
    roots, ordinary = clearings(carrier, first.cells, pad, overall[0], generator, tight=True)
    return _bounded_excess(carrier, roots, ordinary, MOST_CELLS, SLACK) if len(ordinary) else first


def has_fine_features(carrier: Carrier) -> bool:
    """Whether, anywhere, the datum strays from the values on a grid by far more than it changes across a cell.

    That finds much weaker spots than `find_excess` does, for an estimator whose error is far below the data's range.
    """
    axes, panels = carrier.read_coordinates, len(carrier.extents)
    if not len(axes) or carrier.follows_materials:
        return False
    side = max(round((GRID_CELLS / panels) ** (1 / len(axes))), 1)
    low, width = np.zeros((side ** len(axes), carrier.extents.shape[1])), np.ones(carrier.extents.shape[1])
    low[:, axes], width[axes] = np.indices([side] * len(axes)).reshape(len(axes), -1).T / side, 1 / side
    corners = ((share * carrier.extents[:, None]).reshape(-1, len(width)) for share in (low, low + width))
    roots = Cells.of(np.arange(panels).repeat(len(low)), *corners)
    shares = np.full((3 ** len(axes), 1, len(width)), 0.5)
    shares[:, 0, axes] = np.indices([3] * len(axes)).reshape(len(axes), -1).T * 0.499 + 0.001
    u = (roots.low + shares * (roots.high - roots.low)).reshape(-1, len(width))
    values = carrier.probe(np.tile(roots.panel, len(shares)), u).reshape(len(shares), -1)
    ordinary = np.column_stack([values.min(axis=0), values.max(axis=0)])
    if not (is_known := np.isfinite(ordinary).all(axis=1)).any():
        return False
    changes = np.ptp(ordinary[is_known], axis=1)
    margin = np.full(len(ordinary), np.inf)
    margin[is_known] = 2 * (changes + np.quantile(changes, 0.9)) + 1e-9 * np.abs(ordinary[is_known]).max()
    ordinary = np.where(is_known[:, None], ordinary, 0.0) + np.outer(margin, [-1, 1])
    if carrier.datum.formula.is_function:
        u = roots.low + np.random.default_rng(0).random((16, *roots.low.shape)) * (roots.high - roots.low)
        probed = carrier.probe(np.tile(roots.panel, len(u)), u.reshape(-1, len(width))).reshape(len(u), -1)
        return bool(beyond(probed, ordinary.T).any())
    cells = _refined(carrier, roots, ordinary, _bounded, MOST_CELLS // 16, share=4.0)
    return bool(cells.volume[cells.least > 0].sum() > 1e-10 * carrier.measure)  # less is a comparison's rounding


def _course_of_point(carrier: Carrier, generator: np.random.Generator) -> Excess | None:
    """All of a point's strength is excess. Of a function, every moment keeps a chance, whatever the probes show."""
    none = np.zeros((1, 2))
    if not carrier.datum.formula.is_function:
        whole = Cells.of(np.zeros(1, int), 0 * carrier.extents, carrier.extents)
        cells = _refined(carrier, whole, none, _bounded, MOST_CELLS, SLACK)
        return Excess(carrier, none, cells) if len(cells.most) else None
    edges = np.linspace(0, carrier.extents[0], MOST_CELLS_OF_A_FUNCTION + 1)
    cells = Cells.of(np.zeros(len(edges) - 1, int), edges[:-1], edges[1:])
    panel, clocks = carrier.spread(DENSE_PROBES, generator)
    most = np.zeros(len(cells.most))
    np.maximum.at(
        most,
        edges[1:-1, 0].searchsorted(clocks[:, 0]),
        np.abs(carrier.datum(carrier.place(panel, clocks), clocks[:, 0])),
    )
    return Excess(carrier, none, cells._replace(cluster=cells.panel, most=most + (0.05 * most.mean() or 1.0)))


def _bounded_excess(carrier: Carrier, roots: Cells, ordinary: Floats, budget: int, slack: float) -> Excess | None:
    cells = _refined(carrier, roots, ordinary, _bounded, budget, slack)
    if (held := cells.least * cells.volume).any():
        # A Gaussian's tails reach far beyond its bulk. They go back to the ordinary data.
        floor = NEGLIGIBLE * float(np.average(cells.least, weights=held / held.max()))
        ordinary, cells = ordinary + np.array([-floor, floor]), cells.only(cells.most > floor)
    return Excess(carrier, ordinary, cells) if len(cells.most) else None


def _ordinary_range(carrier: Carrier, generator: np.random.Generator) -> tuple[float, float]:
    if carrier.kind == "flux" and carrier.extents.prod(axis=1).sum() < TINY_WALL * carrier.measure:
        return 0.0, 0.0
    if (constant := carrier.datum.constant) is not None:
        return constant, constant
    values = carrier.probe(*carrier.spread(PROBES, generator), inside_only=True)
    if not len(values := np.sort(values[np.isfinite(values)])):
        return -np.inf, np.inf
    low, high = float(values[int(TAIL * len(values))]), float(values[-1 - int(TAIL * len(values))])
    margin = (MARGIN if len(carrier.read_coordinates) <= 4 else MARGIN_IN_MANY_DIMENSIONS) * (high - low)
    margin += 1e-9 * max(abs(low), abs(high))
    return low - margin, high + margin


def _bounded(carrier: Carrier, ordinary: Floats, cells: Cells) -> tuple[Floats, Floats]:
    """Bounds on the size of the excess."""
    (least, most), (low, high) = carrier.extremes(cells.panel, cells.low, cells.high), ordinary[cells.cluster].T
    with np.errstate(invalid="ignore"):
        sure, possible = np.fmax(least - high, low - most), np.fmax(most - high, low - least)
    return np.where(sure < np.inf, sure.clip(0), 0.0), np.fmax(possible, 0)


def _refined(carrier: Carrier, roots: Cells, ordinary: Floats, bounder: Bounder, budget: int, share: float) -> Cells:
    """Halves the cells whose bounds are furthest apart, until they overstate the excess by no more than a `share`."""

    def bound(cells: Cells) -> Cells:
        return Cells(*cells[:4], *bounder(carrier, ordinary, cells))

    cells = _live(carrier, bound(roots))
    axes, budget = carrier.read_coordinates, budget + len(cells.most)
    for _ in range(MOST_ROUNDS if len(axes) else 0):
        is_coarse = (_shares(carrier, cells)[:, axes] > FINEST).any(axis=1)
        slack, allowed = _slack(cells) * is_coarse, share * float(cells.least @ cells.volume)
        if slack.sum() <= allowed or len(slack) >= budget:
            break
        # The worst go first, or a spot's wide tails would use up the cells before its core is reached.
        count = max(int((slack > slack.mean()).sum()), min(int((slack > allowed / len(slack)).sum()), 32))
        order, count = np.argsort(-slack, kind="stable"), min(count, max((budget - len(slack)) // 2, 64))
        cells = cells.only(order[count:]).joined(_live(carrier, _halved(carrier, cells.only(order[:count]), bound)))
    return cells


def _shares(carrier: Carrier, cells: Cells) -> Floats:
    """The cells' widths, as shares of the domain's and of the whole time."""
    widths = cells.high - cells.low
    widths[:, -1] /= carrier.extents[0, -1]
    return widths


def _slack(cells: Cells) -> Floats:
    return (np.minimum(cells.most, 1e280) - np.minimum(cells.least, 1e280)) * cells.volume


def _halved(carrier: Carrier, cells: Cells, bound: Callable[[Cells], Cells]) -> Cells:
    """Each along its longest axis, unless another tightens the bounds clearly more."""
    axes, count = carrier.read_coordinates, len(cells.most)
    trials = cells.only(np.tile(np.arange(count), 2 * len(axes)))
    low, high = (corner.reshape(len(axes), 2, count, -1) for corner in (trials.low, trials.high))
    for trial, axis in enumerate(axes):
        high[trial, 0, :, axis] = low[trial, 1, :, axis] = (cells.low[:, axis] + cells.high[:, axis]) / 2
    trials = bound(trials)
    shares = _shares(carrier, cells)[:, axes].T
    slack = np.where(shares > FINEST, _slack(trials).reshape(len(axes), 2, count).sum(axis=1), np.inf)
    # A sliver along a slanted edge would tighten for ever, a little at a time.
    best = np.argmax(shares * (slack <= 1.2 * slack.min(axis=0)), axis=0)
    return trials.only(np.concatenate([(2 * best + half) * count + np.arange(count) for half in (0, 1)]))


def _live(carrier: Carrier, cells: Cells) -> Cells:
    cells = cells.only(cells.most > 0)
    if carrier.pieces is not None or not len(cells.most):
        return cells
    space, middle = carrier.process.space, carrier.place(cells.panel, (cells.low + cells.high) / 2)
    is_near = space.nearest(middle).distance <= carrier.radii(cells.panel, cells.low, cells.high) * (1 + 1e-9)
    is_near[~is_near] = space.contains(middle[~is_near])
    return cells.only(is_near)


def _probed_outliers(carrier: Carrier, ordinary: Floats, generator: np.random.Generator) -> tuple[Cells, Floats]:
    """Of a Python function, as boxes of no size; and twice the spacing of the probes."""
    panel, u = carrier.spread(DENSE_PROBES, generator)
    rows = np.flatnonzero(beyond(carrier.probe(panel, u), ordinary))
    rows = rows[carrier.is_inside(panel[rows], u[rows])]
    pad, axes = carrier.extents.max(axis=0), carrier.read_coordinates
    pad[axes] *= 2 / np.bincount(panel).max() ** (1 / max(len(axes), 1))
    return Cells.of(panel[rows], u[rows], u[rows]), pad


def _probed_excess(carrier: Carrier, roots: Cells, ordinary: Floats, generator: np.random.Generator) -> Excess:
    """Probes stand in for bounds, so no part of a cluster is ever ruled out."""

    def probed(carrier: Carrier, ordinary: Floats, cells: Cells) -> tuple[Floats, Floats]:
        u = cells.low + (cells.high - cells.low) * generator.random((PROBES_OF_A_CELL, *cells.low.shape))
        values = carrier.probe(np.tile(cells.panel, PROBES_OF_A_CELL), u.reshape(-1, u.shape[2]))
        sizes = np.abs(beyond(values.reshape(PROBES_OF_A_CELL, -1), ordinary[cells.cluster].T))
        return sizes.min(axis=0), sizes.max(axis=0) + np.finfo(float).tiny

    cells = _refined(carrier, roots, ordinary, probed, MOST_CELLS_OF_A_FUNCTION, SLACK)
    unseen = SLACK * float(cells.most @ cells.volume) / len(cells.most) / cells.volume
    return Excess(carrier, ordinary, cells._replace(most=cells.most + unseen))
