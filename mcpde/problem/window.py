"""A domain that goes on for ever is cut off where walkers no longer come, or from where they no longer return.

The cost of going along a ray is the logarithm of how unlikely that is, as large deviations give it for one dimension.
"""

import math
from dataclasses import replace

import numpy as np

from mcpde.arrays import Bools, Floats
from mcpde.errors import InputError, format_point
from mcpde.problem.formula import Formula, axis_names
from mcpde.problem.motion import Diffusion, Drift
from mcpde.problem.shapes import Shapes, boxes_of
from mcpde.problem.spec import Problem
from mcpde.problem.tables import FarWall

COST = 20.0  # of reaching a far wall and having an effect: about 2e-9 of the answer
DISTANCES = np.r_[0.0, np.geomspace(1e-7, 1e9, 1200)]  # in units of the finite part's size
RAYS, MOMENTS = 96, 5
RATES = np.r_[0.0, np.geomspace(1e-1, 1e4, 24)]  # of discount, per horizon, among which the dearest counts
WIDEST = 1e4  # sizes of the finite part; with no drift or horizon to hold walkers, a wider window is not resolved
ADVICE = "give the domain a finite side there, or the query a time"


def within_window(problem: Problem, endless: Bools, core: Floats, shapes: Shapes) -> Problem:
    """The same problem in a finite domain, whose new sides are `FarWall`s. `core` bounds all that is finite."""
    query = problem.query
    if query.totals or (query.grid is not None and not query.window):
        wanted = "a grid needs a window; add one, or" if query.grid else f"{query.totals[0]} is not offered;"
        raise InputError(f"query: with an infinite side and this equation, {wanted} give the domain finite sides")
    if getattr(problem.domain, "far", 0):
        raise InputError("domain.far: it serves steady problems with constant coefficients and no drift; remove it")
    names = axis_names(endless.shape[1])
    for name, values in ((query.window or {}) | {name: [at] for name, at in (query.slice or {}).items()}).items():
        if name in names:
            core[:, names[name]] = min(core[0, names[name]], *values), max(core[1, names[name]], *values)
    window, escapes = _Rays(problem, core, endless).window()
    walls = [
        FarWall(where=f"x{axis + 1} == {float(window[side, axis])!r}", kind="absorbing" if leaves else "reflecting")
        for (side, axis), leaves in zip(np.argwhere(endless).tolist(), escapes[endless], strict=True)
    ]
    boxes = replace(shapes, window=window).boxes(problem.domain).transpose(0, 2, 1).tolist()
    domain = problem.domain.model_copy(update={"box": None, "boxes": boxes})
    has_walls = bool(problem.body) or np.isfinite(boxes_of(problem.domain)).any()
    given = [entry for entry in problem.boundary if has_walls or entry.where is not None or entry.name]
    return problem.model_copy(update={"domain": domain, "boundary": [*given, *walls]})


class _Rays:
    """From the rim of the finite part outward. Tables have the shape (rays, distances)."""

    def __init__(self, problem: Problem, core: Floats, endless: Bools) -> None:
        self.problem, self.core, self.endless, size = problem, core, endless, endless.shape[1]
        self.timed = problem.query.time is not None or problem.query.kind != "solution"
        self.scale = float(np.ptp(core, axis=0).max() or np.abs(core).max() or 1.0)
        sides, generator = np.argwhere(endless), np.random.default_rng(0)
        along_axes = np.eye(size)[sides[:, 1]] * (2 * sides[:, :1] - 1)
        slanted = generator.standard_normal((RAYS * 3 // max(size, 3) * (size > 1), size))
        slanted = np.where(endless.all(axis=0), slanted, np.abs(slanted) * (1.0 * endless[1] - endless[0]))
        self.directions = np.concatenate([along_axes, slanted / np.linalg.norm(slanted, axis=1, keepdims=True)])
        shares = np.r_[np.full(along_axes.shape, 0.5), generator.uniform(0.02, 0.98, slanted.shape)]
        box = boxes_of(problem.domain)[0]
        spans = np.where(endless.any(axis=0), core, np.where(np.isfinite(box), box, core))
        origins = spans[0] + np.ptp(spans, axis=0) * shares
        aims = np.argmax(np.abs(self.directions), axis=1)
        rows = np.arange(len(aims))
        origins[rows, aims] = core[(self.directions[rows, aims] > 0).astype(int), aims]
        self.distances = self.scale * DISTANCES
        self.points = origins[:, None] + self.directions[:, None] * self.distances[:, None]
        self.middles = (self.points[:, 1:] + self.points[:, :-1]) / 2

    def window(self) -> tuple[Floats, Bools]:
        """Its corners, and at which of its sides walkers leave for good."""
        costs, sizes = self._costs(), self._data()
        # Past a barrier the cost can fall again. If it falls for ever, what counts is the cost of coming back.
        leaves = costs[:, -1] < costs.max(axis=1) - COST
        matters = np.where(leaves[:, None], costs.max(axis=1, keepdims=True) - costs, costs) <= COST
        # Data that begin far out, or grow, make a costly way worth going.
        worth = np.where(sizes > 0, np.log(np.maximum(sizes, 1e-300)) - np.maximum(costs, 0), -np.inf)
        matters |= worth > np.maximum(worth.max(axis=1, keepdims=True) - COST, -700)
        last = len(DISTANCES) - np.argmax(matters[:, ::-1], axis=1)
        widest = np.searchsorted(DISTANCES, WIDEST) if self.problem.query.time is None else len(DISTANCES) - 1
        for ray in np.flatnonzero(leaves)[:1]:
            self._check_finite(int(ray))
        for ray in np.flatnonzero(last > widest):
            last[ray] = self._end_if_free(int(ray), costs[ray])
        ends = np.concatenate([self.points[np.arange(len(last)), last], self.core])
        grain = 10.0 ** np.floor(np.log10(np.maximum(np.ptp(ends, axis=0), 1e-9 * self.scale)) - 2)
        window = np.array([np.floor(ends.min(axis=0) / grain) - 1, np.ceil(ends.max(axis=0) / grain) + 1]) * grain
        escapes = np.zeros(self.endless.shape, bool)
        escapes[self.endless] = leaves[: self.endless.sum()]
        return np.where(self.endless, window, self.core + self.scale * np.array([[-1], [1]])), escapes

    def _check_finite(self, ray: int) -> None:
        """For a ray along which walkers can leave for good, or take endlessly long to return."""
        query, far = self.problem.query, self.points[ray : ray + 1, np.searchsorted(DISTANCES, [WIDEST])]
        if query.kind == "expect":
            early, late = (abs(self._table(self._formula("expect", query.expect), far, t).item()) for t in (1e6, 1e12))
            grows = not late <= 1.01 * early
        else:
            sizes = self._data()[ray]
            grows = sizes[np.searchsorted(DISTANCES, WIDEST)] > 1e-5 * sizes.max()
        if grows:
            raise InputError(
                f"domain: the process can drift away for ever, as past {self._landmark(ray)}, so it has no finite "
                f"mean passage time, and the answer is infinite; {ADVICE}"
            )

    def _end_if_free(self, ray: int, costs: Floats) -> int:
        """Little holds walkers along this ray. On a line, a mirror does no harm if they are sure to come back, and
        neither earn nor lose on the way."""
        query, equation = self.problem.query, self.problem.equation
        if self.endless.shape[1] == 1 and query.time is None and equation.absorption == 0:
            # With a cost of c log(distance), return is sure if c ≥ -1, and its mean time is finite if c > 1.
            power = (costs[-1] - costs[-2]) / math.log(DISTANCES[-1] / DISTANCES[-2])
            if power <= 1:
                self._check_finite(ray)
            is_clocked = self._formula("expect", query.expect or 0).uses_time
            if power >= -1 and not is_clocked and equation.source == 0:
                return int(np.searchsorted(DISTANCES, 1.0))
        raise InputError(
            f"domain: too little drift or absorption holds the walkers that wander out past {self._landmark(ray)}, or "
            f"carries them off; {ADVICE}"
        )

    def _landmark(self, ray: int) -> str:
        return format_point(float(f"{x:.2g}") for x in self.points[ray, np.searchsorted(DISTANCES, 10.0)])

    def _formula(self, key: str, given: object) -> Formula:
        return Formula(f"{'query' if key == 'expect' else 'equation'}.{key}", given, self.endless.shape[1], self.timed)

    def _table(self, formula: Formula, points: Floats, time: float) -> Floats:
        flat = points.reshape(-1, points.shape[2])
        return formula.unchecked(flat, np.full(len(flat), time), 0 * flat[0]).reshape(points.shape[:2])

    def _along(self, time: float) -> tuple[Floats, Floats]:
        """The drift and the variance along each ray, between its points."""
        size, equation = self.endless.shape[1], self.problem.equation
        diffusion = Diffusion(equation, size, self.timed)
        parts = Drift(equation, size, self.timed, np.full(size, self.scale)).formulas
        with np.errstate(all="ignore"):
            drift = np.einsum("dnm,nd->nm", [self._table(part, self.middles, time) for part in parts], self.directions)
            values = {entry: self._table(f, self.middles, time).ravel() for entry, f in diffusion.formulas.items()}
            covariance = diffusion.covariance_of(values, np.size(drift)).reshape(-1, *np.shape(drift))
            weights = self.directions**2 if diffusion.diagonal else np.einsum("ni,nj->nij", *[self.directions] * 2)
            variance = (covariance * weights.reshape(len(weights), -1).T[:, :, None]).sum(axis=0)
            if diffusion.divergence_form:
                drift = drift + np.gradient(variance, (self.distances[1:] + self.distances[:-1]) / 2, axis=1) / 2
        return np.asarray(drift), np.maximum(variance, 1e-300)

    def _costs(self) -> Floats:
        """Of getting to each point. With no horizon and no loss it is the potential, which may fall again."""
        horizon, equation, widths = self.problem.query.time, self.problem.equation, np.diff(self.distances)
        moments = np.linspace(0, horizon or 0.0, MOMENTS if horizon else 1)
        absorption = self._formula("absorption", equation.absorption)
        loss = np.min([self._table(absorption, self.middles, t) for t in moments], axis=0).clip(0)
        loss += self._loss_to_sides()
        drift, variance = np.max([self._along(moment) for moment in moments], axis=0)
        # A PDE's time runs slower by its capacity.
        duration = max(horizon or 0.0, 1e-100) / (self._formula("capacity", equation.capacity).constant or 1.0)
        found = []
        with np.errstate(all="ignore"):
            for rate in RATES[: 1 if horizon is None else None] / duration:
                slopes = (np.sqrt(drift**2 + 2 * variance * (loss + rate)) - drift) / variance
                if horizon is None:
                    slopes = np.where(loss[:, -1:] > 0, slopes, -2 * drift / variance)
                found.append(self._summed(slopes * widths) - rate * duration)
        return np.asarray(np.max(found, axis=0))

    def _loss_to_sides(self) -> float:
        """Between absorbing walls, walkers are lost at the rate of the slowest mode across the channel."""
        boxes, equation = boxes_of(self.problem.domain), self.problem.equation
        if any(entry.dirichlet is None and entry.kind != "absorbing" for entry in self.problem.boundary):
            return 0.0
        size, widths = self.endless.shape[1], boxes[:, 1].max(axis=0) - boxes[:, 0].min(axis=0)
        if np.isinf(widths).all():
            return 0.0
        covariance = Diffusion(equation, size, self.timed).at(self.points[:, 0], 0.0, np.zeros(size))
        return float(np.diagonal(covariance, axis1=1, axis2=2).min(axis=0) @ (math.pi / widths) ** 2) / 4

    @staticmethod
    def _summed(steps: Floats) -> Floats:
        """Where a coefficient has no value, the way is free for a stretch, so that the run finds the fault there."""
        steps = np.where(np.isnan(steps), COST / 8, steps.clip(-1e9, 1e9))
        return np.pad(np.cumsum(steps, axis=1), [(0, 0), (1, 0)])

    def _data(self) -> Floats:
        """The size of what a walker can earn at each point."""
        query, equation = self.problem.query, self.problem.equation
        given = {"source": equation.source, "initial": equation.initial} if query.kind == "solution" else {}
        given |= {"expect": query.expect} if query.time is not None else {}
        tables = [
            self._table(self._formula(key, datum or 0), self.points, query.time or 0.0) for key, datum in given.items()
        ]
        return np.nan_to_num(sum(map(np.abs, tables), np.zeros(self.points.shape[:2])), posinf=0.0)
