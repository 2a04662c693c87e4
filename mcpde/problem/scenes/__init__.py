"""Problems that are posed on a scene: steady ones in open space, and those among many conductors."""

from collections.abc import Sequence

from mcpde.errors import InputError
from mcpde.geometry.readers import Reader
from mcpde.problem.posed import Posed
from mcpde.problem.scenes.scope import Unserved, needs_scene, suits_scene
from mcpde.problem.shapes import Shapes
from mcpde.problem.spec import Problem


def on_a_scene(problem: Problem, readers: Sequence[type[Reader]]) -> Posed | None:
    """None if another kind of domain is to hold it."""
    if (is_needed := needs_scene(problem)) or suits_scene(problem):
        from mcpde.problem.scenes.building import build_scene
        from mcpde.problem.scenes.posing import pose_scene

        try:
            return pose_scene(problem, build_scene(Shapes(problem, readers)))
        except Unserved:
            if is_needed:
                raise
    if problem.domain.far:
        raise InputError("domain.far: the domain is bounded, so it has no value far away; remove it")
    return None
