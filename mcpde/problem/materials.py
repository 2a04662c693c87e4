"""Materials: a conductivity and a capacity for each part of the domain, and data that differ from part to part."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mcpde.arrays import Floats, Ints
from mcpde.errors import InputError
from mcpde.geometry.layout import Layout
from mcpde.problem.formula import TIME, Coefficient, Formula
from mcpde.problem.frame import Frame
from mcpde.problem.layouts import material_key
from mcpde.problem.motion import Drift
from mcpde.problem.spec import Problem
from mcpde.problem.tables import Equation

MOST_CONTRAST = 1e12


@dataclass(frozen=True, eq=False)
class Materials:
    """Each array has an entry for each [[material]], and a last one for the background. The numbers are multiples of
    those of the material that fills most, in which the motion is a standard one."""

    layout: Layout
    names: tuple[str | None, ...]
    conductivity: Floats
    capacity: Floats  # where time plays no part, it is the conductivity, so that all speeds are 1
    source_size: Floats  # roughly, of the source per unit of capacity; 0 only where there is none

    @property
    def speed(self) -> Floats:
        """The variance of the motion per unit of time."""
        speed = np.where(self.layout.volumes > 0, self.conductivity / self.capacity, 1.0)
        return np.where(np.abs(speed - 1) < 1e-12, 1.0, speed)

    def conductivity_at(self, places: Floats) -> Floats:
        return self.conductivity[self.layout.material_at(places)]

    def named(self, name: str) -> Ints:
        return np.flatnonzero([own == name for own in self.names])


def check_background(problem: Problem, dimension: int) -> None:
    """Refuses what does not go with materials, before the shapes are read."""
    equation = problem.equation
    if not problem.material:
        return
    if equation.sigma is not None:
        raise InputError("equation.sigma: it is not offered with [[material]]; give diffusivity, which is sigma² / 2")
    if problem.source:
        raise InputError("source: [[source]] is not offered with [[material]] yet; give a small material a source")
    if (given := getattr(equation, equation.diffusivity_key)) is not None:
        positive(f"equation.{equation.diffusivity_key}", given, dimension)
    if equation.potential is not None:
        raise InputError("equation.potential: it is not offered with [[material]] yet; remove one of the two")
    if any(formula.constant != 0 for formula in Drift(equation, dimension, timed=True).formulas):
        raise InputError("equation.drift: it is not offered with [[material]] yet; remove one of the two")


def materials_of(problem: Problem, layout: Layout, dimension: int) -> tuple[Materials, Equation]:
    """Also returns the equation with the conductivity and the capacity that the others are multiples of."""
    equation, is_timed = problem.equation, _time_matters(problem, dimension)
    tables = [*problem.material, equation]
    keys = [*(material_key(problem, number) for number in range(len(problem.material))), "equation"]

    def numbers(name_in: Callable[[Any], str]) -> Floats:
        given = [(f"{key}.{name_in(t)}", getattr(t, name_in(t))) for key, t in zip(keys, tables, strict=True)]
        background = 1.0 if given[-1][1] is None else positive(*given[-1], dimension)
        return np.array([background if value is None else positive(key, value, dimension) for key, value in given])

    conductivity, capacity = numbers(lambda table: table.diffusivity_key), numbers(lambda _: "capacity")
    main, is_used = int(layout.volumes.argmax()), layout.volumes > 0
    conductivity, capacity = (np.where(is_used, values, values[main]) for values in (conductivity, capacity))
    if conductivity.max() > MOST_CONTRAST * conductivity.min():
        raise InputError(
            f"{keys[conductivity.argmin()]}: it conducts over {MOST_CONTRAST:g} times less than "
            f"{keys[conductivity.argmax()]}; cut it out as a [[body]] with an insulated wall"
        )
    reference = {equation.diffusivity_key: float(conductivity[main]), "capacity": float(capacity[main])}
    conductivity, capacity = conductivity / conductivity[main], capacity / capacity[main]
    names = (*(entry.name or (None if entry.label is None else str(entry.label)) for entry in problem.material), None)
    materials = Materials(layout, names, conductivity, capacity if is_timed else conductivity, np.zeros(len(names)))
    return materials, equation.model_copy(update=reference)


def positive(key: str, given: Any, dimension: int) -> float:
    if isinstance(given, list | tuple) or np.ndim(given):
        raise InputError(f"{key}: with [[material]], anisotropy is not offered yet; give one number")
    formula = Formula(key, given, dimension, timed=True)
    if formula.constant is None:
        raise InputError(f"{key}: {formula} varies, but with [[material]] it must be constant in each; give one number")
    if not 1e-100 < formula.constant < 1e100:
        raise InputError(f"{key}: it is {formula.constant:g}, but must be positive; correct it")
    return formula.constant


def _time_matters(problem: Problem, dimension: int) -> bool:
    """With no horizon, a question about the particle may still read its clock."""
    given = {"query.expect": problem.query.expect, "equation.absorption": problem.equation.absorption}
    given |= {f"{material_key(problem, at)}.absorption": own.absorption for at, own in enumerate(problem.material)}
    formulas = [Formula(key, value, dimension, True) for key, value in given.items() if value is not None]
    return problem.query.time is not None or any(formula.uses_time for formula in formulas)


class ByMaterial(Formula):
    """A formula for each material, times a factor for each."""

    def __init__(self, parts: Sequence[Formula], factors: Floats, layout: Layout, frame: Frame) -> None:
        super().__init__(next((part.key for part in parts if part.constant != 0), ""), 0, parts[0].dimension, True)
        self.parts, self.factors, self.layout, self.frame, self.constant = parts, factors, layout, frame, None
        self._axes = {f"x{axis + 1}": axis for axis in range(self.dimension)}
        self._axes |= {"t": TIME} if any(part.uses_time for part in parts) else {}

    def __str__(self) -> str:
        return "its value in each material"

    @property
    def may_jump(self) -> bool:
        return True

    @property
    def is_function(self) -> bool:
        return any(part.is_function for part in self.parts)

    @property
    def is_stepped(self) -> bool:
        """Whether it is constant in each material."""
        return all(part.constant is not None for part in self.parts)

    def _chosen(self, points: Floats, time: Floats | float, of: Callable[[Formula, Floats, Floats], Floats]) -> Floats:
        material, times = self.layout.material_at(self.frame.to_working(points)), np.broadcast_to(time, len(points))
        values = np.array([part.constant or 0.0 for part in self.parts])[material]
        for number, part in enumerate(self.parts):
            if part.constant is None and len(rows := np.flatnonzero(material == number)):
                values[rows] = of(part, points[rows], times[rows])
        return np.asarray(values * self.factors[material])

    def evaluate(self, column: Callable[[int], Floats], time: Floats | float, count: int, tolerance: Floats) -> Floats:
        points = np.column_stack([column(axis) for axis in range(self.dimension)])
        return self._chosen(points, time, lambda part, own, times: part.at(own, times, tolerance))

    def unchecked(self, points: Floats, time: Floats, tolerance: Floats) -> Floats:
        return self._chosen(points, time, lambda part, own, times: part.unchecked(own, times, tolerance))

    def extremes(self, low: Floats, high: Floats, tolerance: Floats) -> tuple[Floats, Floats]:
        meets = self.layout.meets(*(self.frame.to_working(corner[:, :TIME]) for corner in (low, high)))
        meets[~meets.any(axis=1), self.layout.volumes.argmax()] = True  # for a box outside the domain
        least, most = np.full(len(low), np.inf), np.full(len(low), -np.inf)
        for part, factor, rows in zip(self.parts, self.factors, meets.T, strict=True):
            if rows.any():
                own = part.extremes(low[rows], high[rows], tolerance)
                least[rows], most[rows] = (
                    np.minimum(least[rows], own[0] * factor),
                    np.maximum(most[rows], own[1] * factor),
                )
        return least, most


def by_material(materials: Materials, parts: Sequence[Coefficient], per_capacity: bool) -> Coefficient:
    """One coefficient from those of the materials, which differ only in their formulas."""
    is_used, formulas = materials.layout.volumes > 0, [part.formula for part in parts]
    factors = 1 / materials.capacity if per_capacity else np.ones(len(parts))
    main = int(materials.layout.volumes.argmax())
    formulas = [formula if used else formulas[main] for formula, used in zip(formulas, is_used, strict=True)]
    kinds = {
        (f, factor) if f.constant is None else f.constant * factor for f, factor in zip(formulas, factors, strict=True)
    }
    if len(kinds) == 1:
        return parts[main]
    return replace(parts[main], formula=ByMaterial(formulas, factors, materials.layout, parts[0].units.frame))


def with_source_sizes(materials: Materials, parts: Sequence[Coefficient]) -> Materials:
    sizes, generator = np.abs([part.constant or 0.0 for part in parts]), np.random.default_rng(0)
    varies = np.array([part.constant is None for part in parts]) & (materials.layout.volumes > 0)
    for number in np.flatnonzero(varies).tolist():
        places = materials.layout.scatter(np.array([number]), 256, generator)
        units = parts[number].units
        clocks = generator.random(256) * units.start_time / units.frame.duration_unit
        sizes[number] = np.abs(parts[number](places, clocks)).mean()
    sizes = sizes / materials.capacity
    return replace(materials, source_size=np.where(varies, np.maximum(sizes, sizes.max() / 100 or 1.0), sizes))
