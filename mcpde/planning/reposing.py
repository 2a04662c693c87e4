"""Posing a problem that differs from another only in its data, without building its region again."""

import functools
from collections.abc import Callable

from mcpde.geometry.regions import AnyRegion
from mcpde.problem.posed import Posed, pose
from mcpde.problem.spec import Problem


def in_same_region(posed: Posed) -> Callable[[Problem], Posed]:
    if isinstance(posed.region, AnyRegion):
        return functools.partial(pose, region=posed.region)
    from mcpde.problem.scenes.posing import pose_scene

    return functools.partial(pose_scene, scene=posed.region)
