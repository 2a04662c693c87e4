"""From the values that a problem states to its walls and its data, in working units."""

from dataclasses import replace
from typing import Any

import numpy as np

from mcpde.arrays import Floats
from mcpde.errors import InputError
from mcpde.problem.formula import Coefficient, Formula, Units
from mcpde.problem.layouts import material_key
from mcpde.problem.materials import Materials, by_material, with_source_sizes
from mcpde.problem.process import Wall
from mcpde.problem.selection import describe
from mcpde.problem.spec import Problem
from mcpde.problem.tables import Boundary, FarWall


class Data:
    """The data of the equation, or for a query on the process those that make its answer a solution."""

    def __init__(self, problem: Problem, units: Units, timed: bool) -> None:
        self.problem, self.query, self.units, self.timed = problem, problem.query, units, timed
        self.used: list[Formula] = []
        self.unused: list[str] = []

    def coefficient(self, key: str, given: Any, factor: float = 1.0) -> Coefficient:
        self.used.append(Formula(key, given, len(self.units.frame.centre), self.timed))
        return Coefficient(self.used[-1], self.units, factor)

    def datum(self, key: str, given: Any, instead: Any, factor: float = 1.0) -> Coefficient:
        """`given` for a PDE, and `instead` for a query on the process."""
        stated = self.coefficient(key, given, factor)
        if self.query.kind == "solution":
            return stated
        if self.used.pop().constant != 0:
            self.unused.append(key)
        return self.coefficient("query.expect", instead)

    def source_and_final(self) -> tuple[Coefficient, Coefficient]:
        equation, query = self.problem.equation, self.query
        if equation.initial is not None and not self.timed:
            raise InputError("equation.initial: the problem is steady; add time to [query], or remove initial")
        at_horizon = query.expect if query.kind == "expect" else int(query.survive)
        return (
            self.datum("equation.source", equation.source, 0, self.units.frame.time_unit),
            self.datum("equation.initial", 0 if equation.initial is None else equation.initial, at_horizon),
        )

    def in_materials(
        self, materials: Materials, source: Coefficient, final: Coefficient, absorption: Coefficient
    ) -> tuple[Materials, Coefficient, Coefficient, Coefficient]:
        """The equation's data, replaced where a material has its own."""

        def parts(name: str, base: Coefficient) -> list[Coefficient]:
            found = []
            for number, entry in enumerate(self.problem.material):
                key, given = f"{material_key(self.problem, number)}.{name}", getattr(entry, name)
                if name == "initial" and given is not None and not self.timed:
                    raise InputError(f"{key}: the problem is steady; add time to [query], or remove initial")
                is_used = name == "absorption" or self.query.kind == "solution"
                self.unused += [key] * (given is not None and not is_used)
                found.append(self.coefficient(key, given, base.factor) if given is not None and is_used else base)
            return [*found, base]

        sources = parts("source", source)
        return (
            with_source_sizes(materials, sources),
            by_material(materials, sources, per_capacity=True),
            by_material(materials, parts("initial", final), per_capacity=False),
            by_material(materials, parts("absorption", absorption), per_capacity=True),
        )

    def wall(self, index: int) -> tuple[Wall, Coefficient | None, Coefficient | None, Coefficient | None]:
        """The wall, with its Dirichlet, Neumann and Robin data."""
        entry, key, query = self.problem.boundary[index], describe(self.problem.boundary, index), self.query
        is_target = query.hit is not None and entry.name == query.hit
        reward = query.expect if query.kind == "expect" and not isinstance(entry, FarWall) else int(is_target)
        if entry.dirichlet is not None or entry.kind == "absorbing":
            value = self.datum(f"{key}.dirichlet", 0 if entry.dirichlet is None else entry.dirichlet, reward)
            return Wall(entry.name, "absorbing"), value, None, None
        if entry.robin and (leak := self.coefficient(f"{key}.robin.h", entry.robin.h)).constant != 0:
            ambient = self.datum(f"{key}.robin.ambient", entry.robin.ambient, reward)
            return Wall(entry.name, "robin", leak, has_flux=ambient.constant != 0), None, None, ambient
        if is_target:
            raise InputError(f'query.hit: {key} reflects, so no walk ends there; give it kind = "absorbing"')
        if entry.reflect is not None:
            return Wall(entry.name, "oblique", push=self._push(key, entry)), None, None, None
        flux = self.datum(f"{key}.neumann", 0 if entry.neumann is None else entry.neumann, 0)
        wall = Wall(entry.name, "reflecting")
        return (wall, None, None, None) if flux.constant == 0 else (replace(wall, has_flux=True), None, flux, None)

    def _push(self, key: str, entry: Boundary) -> Floats:
        matrix = self.units.frame.matrix
        if len(entry.reflect or ()) != len(matrix) or not np.any(entry.reflect):
            raise InputError(f"{key}.reflect: give a direction of {len(matrix)} numbers, not all 0")
        push = matrix @ np.array(entry.reflect)
        return push / np.linalg.norm(push)

    def notes(self) -> tuple[str, ...]:
        return (f"a {self.query.kind} query does not use {', '.join(self.unused)}",) if self.unused else ()
