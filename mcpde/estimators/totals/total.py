"""From a name in the query to the terms that sample its total, with no help from finite elements."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mcpde.arrays import Bools, Floats, Ints
from mcpde.errors import InputError
from mcpde.estimators.totals.averages import OverDomain, OverMaterials, OverWall, ThroughOpenWall
from mcpde.estimators.totals.slopes import WallSlopes
from mcpde.estimators.totals.term import Term, flux_per_slope
from mcpde.guides.adjoint import Functional
from mcpde.problem.formula import Coefficient
from mcpde.problem.posed import Posed
from mcpde.problem.query import MATRICES
from mcpde.problem.walls import DOMAIN, Junctions, pieces_named, user_areas


@dataclass(frozen=True, eq=False)
class Total:
    """It is `known` plus its `terms`. If it has an `obstacle`, those cannot be had, and finite elements must serve."""

    key: str
    name: str
    functional: Functional
    terms: tuple[Term, ...]
    junctions: Floats  # where a flux's wall meets other Dirichlet walls
    known: float = 0.0
    obstacle: str | None = None
    touches: str = ""  # what lies beyond the first of the junctions

    @property
    def about(self) -> dict[str, Any]:
        return {self.key: self.name}

    def __str__(self) -> str:
        words = "s of" if self.key in MATRICES else " through" if self.key == "flux" else " over"
        return f"the {self.key}{words} {self.name!r}"


def _constants(posed: Posed, data: tuple[Coefficient | None, ...]) -> Floats:
    """For each piece: its wall's datum, which is 0 if it has none, and NaN if it varies."""
    values = [0.0 if datum is None else np.nan if datum.constant is None else datum.constant for datum in data]
    return np.array(values)[posed.process.space.condition]


def average(posed: Posed, key: str, name: str) -> Total:
    """A mean or an integral."""
    process, space = posed.process, posed.process.space
    if "scene" in process.features:
        from mcpde.estimators.totals.scattered import scene_average

        return _in_scene(posed, key, name, *scene_average(posed, key, name))
    none, nowhere = np.zeros(len(space.condition)), np.empty((0, space.dimension))
    if name == DOMAIN:
        size = 1.0 if key == "mean" else space.volume * process.frame.volume_unit
        return Total(key, name, Functional(size / space.volume, none, none), (OverDomain(posed, size),), nowhere)
    if process.materials and len(materials := process.materials.named(name)):
        if any(entry.name == name for entry in posed.problem.boundary):
            raise InputError(f"query.{key}: {name!r} is the name of both a material and a wall; rename one")
        volume = float(process.materials.layout.volumes[materials].sum())
        size = 1.0 if key == "mean" else volume * process.frame.volume_unit
        term = OverMaterials(process.materials.layout, materials, size)
        return Total(key, name, Functional(size / volume, none, none, materials), (term,), nowhere)
    pieces = np.flatnonzero(pieces_named(posed, key, name))
    areas, on_wall = user_areas(process, pieces), none.copy()
    factor = 1 / float(areas.sum()) if key == "mean" else 1.0
    on_wall[pieces] = factor * areas / space.panels(pieces).lengths.prod(axis=1)
    values = _constants(posed, (posed.given or posed).payoff.values)[pieces]
    is_known = process.absorbs[pieces] & ~np.isnan(values)
    terms = () if is_known.all() else (OverWall(posed, pieces[~is_known], factor),)
    known = factor * float(areas[is_known] @ values[is_known])
    return Total(key, name, Functional(0.0, on_wall, none), terms, nowhere, known)


def flux(posed: Posed, key: str, name: str) -> Total:
    if "scene" in posed.process.features:
        from mcpde.estimators.totals.conductors import conductor_flux

        return _in_scene(posed, key, name, *conductor_flux(posed, key, name))
    return _flux_through_panels(posed, key, name)


def _in_scene(posed: Posed, key: str, name: str, terms: tuple[Term, ...], known: float) -> Total:
    none = np.zeros(1)
    return Total(key, name, Functional(0.0, none, none), terms, np.empty((0, posed.process.dimension)), known)


def _flux_through_panels(posed: Posed, key: str, name: str) -> Total:
    process, space, is_named = posed.process, posed.process.space, pieces_named(posed, key, name)
    kinds = np.array([wall.kind for wall in process.walls])[space.condition]
    if (is_named & (kinds == "oblique")).any():
        raise InputError(f"query.{key}: {name!r} reflects obliquely, where the flux is not offered; ask for its mean")

    def of_kind(chosen: Bools) -> Ints:
        return np.flatnonzero(is_named & chosen)

    given = _constants(posed, (posed.given or posed).payoff.fluxes)
    is_known = (kinds == "reflecting") & ~np.isnan(given)
    known = float(user_areas(process, of_kind(is_known)) @ given[of_kind(is_known)])
    held, is_open = of_kind(process.absorbs), ~process.absorbs & ~is_known
    if len(held) and process.horizon == 0:
        raise InputError(f"query.flux: it is not offered at time 0 on the Dirichlet wall {name!r}; give a later time")
    obstacle = WallSlopes.refusal(posed) if len(held) else None
    terms: list[Term] = [WallSlopes(posed, held)] if len(held) and not obstacle else []
    terms += [ThroughOpenWall(posed, of_kind(is_open))] if len(of_kind(is_open)) else []
    meeting = Junctions(process, held)
    functional = Functional(0.0, np.zeros(len(kinds)), np.where(is_named, 2 * flux_per_slope(process), 0.0))
    is_foreign = ~is_named[meeting.beyond]
    touches = "".join(wall_name(posed, piece) for piece in meeting.beyond[is_foreign][:1])
    return Total(key, name, functional, tuple(terms), meeting.place[is_foreign], known, obstacle, touches)


def wall_name(posed: Posed, piece: int) -> str:
    space = posed.process.space
    names = [posed.process.walls[space.condition[piece]].name, *(n for n, mask in space.labels.items() if mask[piece])]
    return "another Dirichlet wall" + next((f" ({name!r})" for name in names if name), "")
