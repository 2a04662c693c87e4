"""From a problem and its scene to the process and the payoff."""

import math
from dataclasses import dataclass

import numpy as np

from mcpde.arrays import Floats, Ints
from mcpde.errors import InputError, format_point
from mcpde.geometry.scenes.scene import Scene
from mcpde.problem.domain import OUTSIDE
from mcpde.problem.formula import Coefficient, Formula, Units
from mcpde.problem.infinite_sides import is_driven
from mcpde.problem.motion import Diffusion, Drift
from mcpde.problem.payoff import Payoff, PointSource
from mcpde.problem.posed import Posed
from mcpde.problem.process import Process, Wall, by_wall
from mcpde.problem.scenes.scope import Unserved
from mcpde.problem.scenes.space import SceneSpace
from mcpde.problem.selection import Selector, describe
from mcpde.problem.spec import Problem
from mcpde.problem.stated_data import Data
from mcpde.problem.targets import as_given, with_target

WHERE = "in open space or among sheets"
UNSEARCHED = "in open space the data are not searched for narrow spots, so a very narrow one could go unseen"
Entry = tuple[Wall, Coefficient | None, Coefficient | None, Coefficient | None]  # with its value, flux and ambient


@dataclass(frozen=True, eq=False)
class ScenePayoff(Payoff):
    """A point source is a piece with a flux, which is its strength."""

    def inflow(
        self, place: Floats, clock: Floats | float, piece: Ints, generator: np.random.Generator | None = None
    ) -> Floats:
        return by_wall(self.fluxes, self.process.space.condition[piece], place, clock)


def pose_scene(problem: Problem, scene: Scene) -> Posed:
    problem, query, dimension = as_given(problem), problem.query, scene.dimension
    if not (scene.names or len(scene.sides)) and all(e.where is None and e.label is None for e in problem.boundary):
        problem = problem.model_copy(update={"boundary": []})
    timed = query.kind != "solution"
    _check_served(problem, scene)
    diffusion = Diffusion(problem.equation, dimension, timed)
    covariance = diffusion.at(scene.bounds[:1], 0.0, np.zeros(dimension))[0]
    if np.triu(covariance, 1).any():
        raise Unserved(f"{diffusion.key}: {WHERE} it must be diagonal; turn the axes")
    frame, space = SceneSpace.place(scene, Selector(problem.boundary, scene.labels, scene.bounds), covariance)
    named = [name for name in sorted({*query.walls, query.hit or ""}) if name in scene.labels]
    space.labels = {name: scene.labels[name][space.governed.surface] for name in named}
    problem = with_target(problem, space, set(scene.labels) if query.hit else set())

    units = Units(frame, 0.0, 1 if timed else -1)
    data = Data(problem, units, timed)
    source, final = data.source_and_final()
    entries, sources, notes = _complete(space, data)
    if not any(wall.kind == "absorbing" for wall, *_ in entries):
        _refuse_unheld(problem, scene)
    walls, values, fluxes, ambients = zip(*entries, strict=True)
    features = frozenset({space.feature, *["flux"] * (space.gain_piece >= 0)})
    process = Process(
        space, units, walls, math.inf, features, diffusion, Drift(problem.equation, dimension, timed), True
    )
    is_event = query.kind == "expect" and bool(final.formula.expression and final.formula.expression.is_condition)
    absorption, is_probability = data.coefficient("equation.absorption", 0), is_event or query.kind == "hit"
    payoff = ScenePayoff(
        process, values, fluxes, ambients, final, source, absorption, is_probability, point_sources=sources
    )
    posed = Posed(problem, scene, payoff, space.interior_places(), (*data.notes(), *notes))
    if not math.isfinite(posed.span):
        raise InputError("the data are too large for floating point; rescale them")
    return posed


def _complete(space: SceneSpace, data: Data) -> tuple[list[Entry], tuple[PointSource, ...], list[str]]:
    """Gives the space its walls and sources. Returns all walls with their data, the point sources, and notes."""
    problem, entries = data.problem, [data.wall(index) for index in range(len(data.problem.boundary))]
    is_held = np.array([wall.kind == "absorbing" for wall, *_ in entries], bool)
    exchange = np.reshape([_exchange(problem, index, entry) for index, entry in enumerate(entries)], (-1, 2))
    sources = [] if data.timed else _sources(problem, space, data.units)
    data.unused += ["[[source]]"] * bool(data.timed and problem.source)
    table = [[*own.place, extent, 2 * (own.strength.constant or 0.0)] for own, extent in sources]
    per_slope = 2 * space.frame.time_unit * space.frame.matrix[0, 0]  # a working length over the diffusivity
    space.complete(is_held, exchange * per_slope, np.reshape(table, (-1, space.dimension + 2)))

    # The kernel ends a walk on a Robin wall with the chance that its leak gives.
    entries = [(Wall(e[0].name, "absorbing"), e[3], None, None) if e[0].leak else e for e in entries]
    notes = [UNSEARCHED] * any(value and value.constant is None for _, value, *_ in entries)
    space.lands = bool(notes or space.governed.divided)
    if space.far_piece >= 0:
        # For a matrix, infinity is one more wall to be held at 1 in its turn.
        is_matrix = problem.query.totals == [problem.query.matrix_key] and problem.query.points is None
        far = data.datum("domain.far", 1.0 if is_matrix else problem.domain.far, 0)
        entries.append((Wall(None, "absorbing"), far, None, None))
    elif problem.domain.far:
        notes.append("domain.far plays no part, since every walk ends on a wall and none goes to infinity")
    entries += [(Wall(None, "reflecting", has_flux=True), None, own.strength, None) for own, _ in sources]
    inflows = np.array([(flux.constant or 0.0) if flux else 0.0 for _, _, flux, _ in entries])[space.condition]
    if sources or inflows.any():
        space.gain_piece = int(np.abs(inflows).argmax())
        space.gain_unit = float(inflows[space.gain_piece]) or 1.0
    return entries, tuple(own for own, extent in sources if not extent), notes


def _exchange(problem: Problem, index: int, entry: Entry) -> tuple[float, float]:
    """A wall's h and its flux."""
    (wall, _, flux, _), key = entry, describe(problem.boundary, index)
    leak, inflow = (datum.constant if datum else 0.0 for datum in (wall.leak, flux))
    if leak is None or inflow is None or wall.push is not None:
        raise Unserved(
            f"{key}: {WHERE}, a flux or an h must be one number, and reflect is not offered; bound the domain"
        )
    if leak < 0:
        raise InputError(f"{key}.robin.h is negative; a transfer coefficient must be 0 or more")
    return leak, inflow


def _check_served(problem: Problem, scene: Scene) -> None:
    if is_driven(problem, scene.dimension):
        raise Unserved(
            "body: a sheet in three dimensions is offered only for a steady problem with a constant diffusivity, and "
            "no drift, absorption or equation.source; give it a small thickness"
        )
    is_held = any(entry.dirichlet is not None or entry.kind == "absorbing" or entry.robin for entry in problem.boundary)
    if not is_held and np.isinf(scene.box).any(axis=0).sum() < 3:
        _refuse_unheld(problem, scene)


def _refuse_unheld(problem: Problem, scene: Scene) -> None:
    strengths = [Formula("source.strength", entry.strength, scene.dimension, True).constant for entry in problem.source]
    is_fed = abs(sum(own or 0.0 for own in strengths)) > 0 or any(e.neumann not in (None, 0) for e in problem.boundary)
    raise InputError(
        "no wall is held at a value, and no walk escapes to infinity, so the steady problem has no "
        f"{'bounded' if is_fed else 'unique'} solution; add a dirichlet wall, or absorption or a time"
    )


def _sources(problem: Problem, space: SceneSpace, units: Units) -> list[tuple[PointSource, float]]:
    """Each with its radius, if it is a ball."""
    found, frame = [], units.frame
    for number, entry in enumerate(problem.source, 1):
        key, centre = f"source[{number}]", entry.ball.center if entry.ball else entry.point
        if centre is None or entry.extrude or (entry.ball and not space.is_isotropic):
            raise Unserved(f"{key}: {WHERE} a source must be a point or a ball; use those, or a body with a flux")
        if len(centre) != space.dimension:
            raise InputError(f"{key}.{entry.shape_key}: give {space.dimension} number(s), one for each axis")
        strength = Formula(f"{key}.strength", entry.strength, space.dimension, False)
        if strength.constant is None:
            raise InputError(f"{key}.strength: it is a total rate, so it must be a number")
        if not space.contains(place := frame.to_working(np.array([centre])))[0]:
            raise InputError(f"{key}.{entry.shape_key}: {format_point(centre)}: {OUTSIDE}")
        source = PointSource(place[0], Coefficient(strength, units, frame.time_unit / frame.volume_unit))
        found.append((source, entry.ball.radius * frame.matrix[0, 0] if entry.ball else 0.0))
    return found
