"""What a picture needs of a plane domain, in the user's coordinates. A stored result carries it along."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mcpde.arrays import Floats
from mcpde.problem.posed import Posed
from mcpde.problem.spec import Boundary


class SketchedWall(NamedTuple):
    label: str
    absorbs: bool
    edges: Floats


@dataclass(frozen=True, eq=False)
class Sketch:
    rings: tuple[Floats, ...]
    walls: tuple[SketchedWall, ...]

    @classmethod
    def of(cls, posed: Posed) -> "Sketch | None":
        space = posed.process.space
        if not (boundary := space.plane_boundary()):
            return None
        rings, edges = boundary
        walls = (
            SketchedWall(describe_entry(entry), wall.kind == "absorbing", edges[space.condition == index])
            for index, (entry, wall) in enumerate(zip(posed.problem.boundary, posed.process.walls, strict=True))
        )
        return cls(rings, tuple(walls))

    def as_dict(self) -> dict[str, Any]:
        walls = [wall._asdict() | {"edges": wall.edges.tolist()} for wall in self.walls]
        return {"rings": [ring.tolist() for ring in self.rings], "walls": walls}

    @classmethod
    def from_dict(cls, record: dict[str, Any]) -> "Sketch":
        walls = (
            SketchedWall(str(wall["label"]), bool(wall["absorbs"]), np.array(wall["edges"], float).reshape(-1, 2, 2))
            for wall in record["walls"]
        )
        return cls(tuple(np.array(ring, float).reshape(-1, 2) for ring in record["rings"]), tuple(walls))


def describe_entry(entry: Boundary) -> str:
    [key] = [key for key in ("dirichlet", "neumann", "robin", "reflect", "kind") if getattr(entry, key) is not None]
    value = getattr(entry, key)
    text = {"kind": value, "robin": "robin"}.get(key) or f"{key} = {getattr(value, '__name__', value)}"
    return f"{entry.name}: {text}" if entry.name else text
