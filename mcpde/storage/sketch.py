"""What a picture needs of a plane domain or a slice, in the user's coordinates. A stored report carries it along."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import numpy as np

from mcpde.arrays import Floats
from mcpde.problem.grid import Grid
from mcpde.problem.posed import Posed
from mcpde.problem.tables import Boundary
from mcpde.problem.walls import pieces_named

if TYPE_CHECKING:
    from mcpde.geometry.solids.solid import Solid


class SketchedWall(NamedTuple):
    """One [[boundary]] entry. `kind` and `value` are not stored, since the stored problem gives them again."""

    label: str
    absorbs: bool
    edges: Floats
    kind: str  # absorbing, robin, flux, oblique or reflecting
    value: Any  # what a walk earns if it ends here, as a number, an expression or a function; or None


@dataclass(frozen=True, eq=False)
class Sketch:
    rings: tuple[Floats, ...]
    walls: tuple[SketchedWall, ...]
    quantity: str  # what the walls' values and the estimates are
    time: float  # at which the walls' values are read
    marks: Mapping[str, Floats] = field(default_factory=dict)  # for walls with totals: a place, and the inward normal
    sources: Floats = field(default_factory=lambda: np.empty((0, 2)))  # the point sources
    interfaces: Floats = field(default_factory=lambda: np.empty((0, 2, 2)))  # between materials
    is_solid: bool = False  # its rings and interfaces are then those of the field's slice, and its walls have no edges

    @classmethod
    def of(cls, posed: Posed) -> Sketch | None:
        space, entries, query = posed.process.space, posed.problem.boundary, dict(posed.problem.query)
        if "solid" in posed.process.features:
            rings, interfaces = _slice(posed, cast("Solid", posed.region))
            return cls(rings, sketched_walls(posed), *_quantity_and_time(query), interfaces=interfaces, is_solid=True)
        if not (boundary := space.plane_boundary()):
            return None
        rings, edges = boundary
        walls = (wall._replace(edges=edges[space.condition == at]) for at, wall in enumerate(sketched_walls(posed)))
        names = posed.problem.query.walls & {*space.labels, *(entry.name for entry in entries)}
        marks = {name: _mark(edges[pieces_named(posed, "flux", name)]) for name in sorted(names)}
        sources = np.array([entry.point for entry in posed.problem.source if entry.point], float).reshape(-1, 2)
        layout = posed.process.layout
        interfaces = posed.process.frame.to_user(layout.interfaces) if layout else np.empty((0, 2, 2))
        return cls(rings, tuple(walls), *_quantity_and_time(query), marks, sources, interfaces)

    def as_dict(self) -> dict[str, Any]:
        walls = [{"label": wall.label, "absorbs": wall.absorbs, "edges": wall.edges.tolist()} for wall in self.walls]
        marks = {"marks": {name: mark.tolist() for name, mark in self.marks.items()}} if self.marks else {}
        interfaces = {"interfaces": self.interfaces.tolist()} if len(self.interfaces) else {}
        solid = {"solid": True} if self.is_solid else {}
        return {"rings": [ring.tolist() for ring in self.rings], "walls": walls, **marks, **interfaces, **solid}

    @classmethod
    def from_dict(cls, record: dict[str, Any], problem: Mapping[str, Any]) -> Sketch:
        walls = (
            SketchedWall(
                str(wall["label"]),
                bool(wall["absorbs"]),
                np.array(wall["edges"], float).reshape(-1, 2, 2),
                *_kind_and_value(entry, problem["query"]),
            )
            for wall, entry in zip(record["walls"], problem["boundary"], strict=True)
        )
        rings = tuple(np.array(ring, float).reshape(-1, 2) for ring in record["rings"])
        marks = {name: np.array(mark, float).reshape(2, 2) for name, mark in record.get("marks", {}).items()}
        is_solid = bool(record.get("solid"))
        points = [source["point"] for source in problem.get("source", ()) if "point" in source and not is_solid]
        sources = np.array(points, float).reshape(-1, 2)
        interfaces = np.array(record.get("interfaces", ()), float).reshape(-1, 2, 2)
        return cls(rings, tuple(walls), *_quantity_and_time(problem["query"]), marks, sources, interfaces, is_solid)


def sketched_walls(posed: Posed) -> tuple[SketchedWall, ...]:
    """Without their edges."""
    query, none = dict(posed.problem.query), np.empty((0, 2, 2))
    return tuple(
        SketchedWall(describe_entry(entry), wall.kind == "absorbing", none, *_kind_and_value(dict(entry), query))
        for entry, wall in zip(posed.problem.boundary, posed.process.walls, strict=True)
    )


def _slice(posed: Posed, solid: Solid) -> tuple[tuple[Floats, ...], Floats]:
    """The rings and the interfaces in the plane in which a field is drawn, if there is one."""
    from mcpde.geometry.solids.sections import section

    query, frame, edges = posed.problem.query, posed.process.frame, [np.empty((0, 2, 2))]
    if len(query.grid or ()) < 2:
        return (), edges[0]
    axes = Grid.of(query, solid.bounds).axes
    axis = next((axis for axis in range(3) if len(axes[axis]) == 1), 2)
    level = float(axes[axis][len(axes[axis]) // 2])
    for part in filter(None, layout.partition.solids[:-1]) if (layout := cast(Any, posed.process.layout)) else ():
        rings = section(part.mapped(frame.inverse, frame.centre), axis, level)
        edges += [np.stack([ring, np.roll(ring, -1, axis=0)], axis=1) for ring in rings]
    return section(solid, axis, level), np.concatenate(edges)


def _mark(edges: Floats) -> Floats:
    """The middle of the longest edge; among equal ones, of the highest."""
    lengths, middles = np.linalg.norm(edges[:, 1] - edges[:, 0], axis=1), edges.mean(axis=1)
    best = np.where(lengths > 0.99 * lengths.max(), middles[:, 1], -np.inf).argmax()
    return np.array([middles[best], (edges[best, 1] - edges[best, 0])[::-1] * [-1, 1] / lengths[best]])


def _quantity_and_time(query: Mapping[str, Any]) -> tuple[str, float]:
    """A solution is seen at the query's last time. A walk that starts on a wall ends there at time 0."""
    if query.get("hit") is not None or query.get("survive"):
        return "probability", 0.0
    return ("u", float(np.max(query.get("time") or 0))) if query.get("expect") is None else ("expectation", 0.0)


def _kind_and_value(entry: Mapping[str, Any], query: Mapping[str, Any]) -> tuple[str, Any]:
    quantity, robin = _quantity_and_time(query)[0], dict(entry.get("robin") or {})
    if entry.get("dirichlet") is not None or entry.get("kind") == "absorbing":
        kind, value = "absorbing", entry.get("dirichlet")
    elif robin.get("h", 0) != 0:
        kind, value = "robin", robin.get("ambient")
    elif entry.get("reflect") is not None:
        return "oblique", None
    else:
        return "flux" if quantity == "u" and entry.get("neumann") not in (None, 0, "0") else "reflecting", None
    if quantity == "probability":
        return kind, int(query.get("hit") is not None and entry.get("name") == query["hit"])
    return kind, query["expect"] if quantity == "expectation" else 0 if value is None else value


def describe_entry(entry: Boundary) -> str:
    [key] = [key for key in ("dirichlet", "neumann", "robin", "reflect", "kind") if getattr(entry, key) is not None]
    value = getattr(entry, key)
    text = {"kind": value, "robin": "robin"}.get(key) or f"{key} = {getattr(value, '__name__', value)}"
    return f"{entry.name}: {text}" if entry.name else text
