"""From a problem as stated to the process and the payoff whose expectation answers it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from mcpde.arrays import Floats
from mcpde.errors import InputError, format_point
from mcpde.geometry.boxes import BoxUnion
from mcpde.geometry.plane.region import Region
from mcpde.geometry.readers import Reader
from mcpde.problem.box_space import BoxSpace
from mcpde.problem.formula import Units
from mcpde.problem.layouts import lay_out
from mcpde.problem.materials import check_background, materials_of
from mcpde.problem.motion import Diffusion, Drift, capacity_of
from mcpde.problem.outline import Outline
from mcpde.problem.payoff import Payoff, PointSource
from mcpde.problem.process import Process
from mcpde.problem.selection import Selector, describe
from mcpde.problem.shapes import Shapes
from mcpde.problem.sources import check_point_sources, read_sources
from mcpde.problem.space import Space
from mcpde.problem.spec import Problem
from mcpde.problem.stated_data import Data
from mcpde.problem.targets import as_given, with_target
from mcpde.problem.unseen import Unseen

if TYPE_CHECKING:
    from mcpde.geometry.regions import AnyRegion
    from mcpde.geometry.scenes.scene import Scene


def _space_for(region: AnyRegion) -> type[Space]:
    if isinstance(region, Region) or type(region) is BoxUnion:
        return Outline if isinstance(region, Region) else BoxSpace
    if isinstance(region, BoxUnion):
        from mcpde.problem.hollowed_space import HollowedSpace

        return HollowedSpace
    from mcpde.problem.solid_space import SolidSpace

    return SolidSpace


@dataclass(frozen=True, eq=False)
class Posed:
    problem: Problem
    region: AnyRegion | Scene
    payoff: Payoff
    interior: Floats  # a fixed spread of places inside, in working coordinates
    notes: tuple[str, ...]
    # What the search for concentrated data adds:
    given: Posed | None = None  # the problem as it was, if potentials were taken out of its data
    warnings: tuple[str, ...] = ()
    unseen: tuple[Unseen, ...] = ()
    pauses: Floats = field(default_factory=lambda: np.empty(0))  # clocks at which every walker must stop
    first_pulse: float = math.inf  # the first clock at which the data change too briefly for a long step to notice

    @property
    def process(self) -> Process:
        return self.payoff.process

    @property
    def treatment(self) -> str:
        """What is done about concentrated data, as words to follow a method's name."""
        return " less potentials" if self.given else " with pauses" if len(self.pauses) else ""

    @cached_property
    def clocks(self) -> Floats:
        """Times to go with `interior`."""
        return self.spread_clocks(len(self.interior))

    def spread_clocks(self, count: int) -> Floats:
        horizon = self.process.horizon
        return (horizon if math.isfinite(horizon) else 0.1) * ((np.arange(1, count + 1) * 0.618034) % 1)

    @cached_property
    def end_values(self) -> Floats:
        """What a walk can be paid at its end, in order, on a spread of places that has every piece of wall."""
        process, payoff = self.process, self.payoff
        place, piece = process.space.boundary_samples()
        clock, ends = self.spread_clocks(len(place)), process.absorbs[piece]
        finals = [payoff.at_wall(place[ends], clock[ends], piece[ends])]
        if math.isfinite(process.horizon):
            finals.append(payoff.final(self.interior, process.horizon))
        return np.sort(np.concatenate(finals))

    @cached_property
    def jump(self) -> float:
        """The widest gap among the end values. Smooth data have next to none, however far they range."""
        return float(np.diff(self.end_values).max(initial=0.0))

    @cached_property
    def span(self) -> float:
        """About how much the payoffs of two walks can differ. Finding it tries all data on a spread of places."""
        process, payoff, values = self.process, self.payoff, self.end_values
        place, piece = process.space.boundary_samples()
        clock = self.spread_clocks(len(place))
        if process.leak(place, clock, piece).any() or payoff.absorption(self.interior, self.clocks).any():
            values = np.r_[values, 0.0]
        rates = [payoff.inflow(place, clock, piece), payoff.source(self.interior, self.clocks)]
        return float((np.ptp(values) if len(values) else 0) + np.abs(np.concatenate(rates)).max())


def pose(problem: Problem, region: AnyRegion, readers: Sequence[type[Reader]] = ()) -> Posed:
    problem, query, dimension = as_given(problem), problem.query, region.dimension
    # The clock of a process is there even with no horizon; a PDE has a time only if the query gives one.
    timed = query.time is not None or query.kind != "solution"
    check_background(problem, dimension)
    equation, materials = problem.equation, None
    diffusion, interior = Diffusion(equation, dimension, timed), region.interior_points()
    drift = Drift(equation, dimension, timed, np.ptp(region.bounds, axis=0))
    covariance = diffusion.at(
        interior if diffusion.varies else interior[:1], (query.time or 0) / 2, np.zeros(dimension)
    )
    select = Selector(
        problem.boundary, region.labels, region.bounds, query.walls | {query.hit or "", *(query.hits or ())}
    )
    frame, space = _space_for(region).place(region, select, covariance.mean(axis=0))
    problem = with_target(problem, space, set(region.labels))
    if drift.potential:
        drift.potential.check(interior, region.contains, (query.time or 0) / 2, frame.rounding)
    if problem.material:
        layout, region = lay_out(Shapes(problem, readers).around(region.bounds), region, space, frame)
        materials, equation = materials_of(problem, layout, dimension)
        diffusion, interior = Diffusion(equation, dimension, timed), np.r_[interior, frame.to_user(layout.samples)]
        scale = covariance[0, 0, 0] / diffusion.at(interior[:1], 0.0, frame.rounding)[0, 0, 0]
        frame = replace(frame, time_unit=frame.time_unit * float(scale))
    frame = replace(frame, capacity=capacity_of(equation, dimension, timed))
    units = Units(frame, query.time or 0.0, -1) if query.kind == "solution" else Units(frame, 0.0, 1)

    data = Data(problem, units, timed)
    walls, values, fluxes, ambients = zip(*map(data.wall, range(len(problem.boundary))), strict=True)
    source, final = data.source_and_final()
    points: tuple[PointSource, ...] = ()
    if query.kind == "solution":
        source, points = read_sources(Shapes(problem, readers).around(region.bounds), region, space, source, timed)
    else:
        data.unused += ["[[source]]"] * bool(problem.source)
    absorption = data.coefficient("equation.absorption", problem.equation.absorption, frame.time_unit)
    horizon = math.inf if query.time is None else query.time / frame.duration_unit
    if materials:
        materials, source, final, absorption = data.in_materials(materials, source, final, absorption)
    clocked = [*diffusion.formulas.values(), *drift.formulas, *data.used]
    wanted = {
        space.feature: True,
        "time": query.time is not None or absorption.constant != 0 or any(f.uses_time for f in clocked),
        "source": source.constant != 0,
        "drift": any(formula.constant != 0 for formula in drift.formulas),
        "reflecting": any(wall.kind in ("reflecting", "robin") for wall in walls),
        "flux": any(wall.has_flux for wall in walls),
        "robin": any(wall.leak for wall in walls),
        "oblique": any(wall.kind == "oblique" for wall in walls),
        "correlated": not space.mixes_axes and bool(np.triu(covariance, 1).any()),
        "varying diffusivity": diffusion.varies,
        "varying drift": drift.varies,
        "materials": materials is not None,
        "varying robin": any(wall.leak and wall.leak.constant is None for wall in walls),
    }
    features = frozenset(name for name, present in wanted.items() if present)
    uniform_source = source.constant is not None and absorption.constant == 0
    process = Process(
        space, units, walls, horizon, features, diffusion, drift, uniform_source and not materials, materials
    )
    is_event = query.kind == "expect" and bool(final.formula.expression and final.formula.expression.is_condition)
    grows = absorption(frame.to_working(interior), 0.0).min() < 0
    is_probability = (is_event or query.kind in ("hit", "survive")) and not grows
    payoff = Payoff(process, values, fluxes, ambients, final, source, absorption, is_probability, point_sources=points)
    check_point_sources(payoff)
    posed = Posed(problem, region, payoff, frame.to_working(interior), data.notes())
    _check(posed)
    return posed


def _check(posed: Posed) -> None:
    """Refuses data that are not finite, pushes that point outward, and parts from which no walk ends."""
    process, space = posed.process, posed.process.space
    if not math.isfinite(posed.span):
        raise InputError("the data are too large for floating point; rescale them")
    process.drift(posed.interior, posed.clocks)
    for index, wall in enumerate(process.walls):
        if wall.push is not None and (space.normal[space.condition == index] @ wall.push <= 1e-9).any():
            key = describe(posed.problem.boundary, index)
            raise InputError(
                f"{key}.reflect: the direction does not point into the domain all along it; turn it inward"
            )
    if math.isfinite(process.horizon) or (posed.payoff.absorption(posed.interior, posed.clocks) > 0).any():
        return
    place, piece = space.boundary_samples()
    ends = process.absorbs.copy()
    ends[piece[process.leak(place, posed.spread_clocks(len(place)), piece) > 0]] = True
    if not ends.all() and (stranded := space.stranded(ends)) is not None:
        raise InputError(
            f"no walk from the part of the domain around {format_point(process.frame.to_user(stranded))} is ever "
            "absorbed, so the steady problem has no unique solution; give that part a dirichlet or robin wall, "
            "or add absorption or a time"
        )
