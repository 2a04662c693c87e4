"""The `mesh` key, which gives a solid by its triangles."""

from typing import Any

import numpy as np
from pydantic import field_validator, model_validator

from mcpde.schema import Table


class Mesh(Table):
    """A closed surface. Anything with these two attributes will do, such as a trimesh object."""

    vertices: Any
    faces: Any

    @model_validator(mode="before")
    @classmethod
    def _from_object(cls, given: Any) -> Any:
        if isinstance(given, Table) or not is_mesh(given):
            return given
        mesh = given.to_mesh() if hasattr(given, "graph") else given
        return {"vertices": mesh.vertices, "faces": mesh.faces}

    @field_validator("vertices", "faces")
    @classmethod
    def _rows_of_three(cls, given: Any, field: Any) -> Any:
        try:
            rows = np.array(given)
        except ValueError:
            rows = np.empty(0)
        is_place = field.field_name == "vertices"
        if rows.ndim != 2 or rows.shape[1] != 3 or rows.dtype.kind not in ("iuf" if is_place else "iu"):
            raise ValueError(f"give a list of {'[x, y, z]' if is_place else 'three vertex numbers each, from 0'}")
        return rows


def is_mesh(given: Any) -> bool:
    """A trimesh Scene counts too."""
    return any(all(hasattr(given, name) for name in pair) for pair in (("vertices", "faces"), ("graph", "to_mesh")))
