"""Scenes in which objects place other objects, as in 3MF, glTF and STEP."""

from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from mcpde.arrays import Floats
from mcpde.errors import InputError
from mcpde.geometry.solids.surface import Surface, check_instance_count, gathered
from mcpde.geometry.solids.triangles import check_triangle_count

MAX_DEPTH = 100


class Node(NamedTuple):
    name: str
    surface: Surface | None
    children: list[tuple[Any, Floats]]  # each one's key, and its matrix of 4 by 4


def assembled(root: Node, look_up: Callable[[Any], Node]) -> Surface:
    """Each surface takes the names of the nodes above it. All is counted before anything is copied."""
    nodes, sizes = dict[Hashable, Node](), dict[Hashable, tuple[int, int]]()

    def size_of(node: Node, depth: int) -> tuple[int, int]:
        if depth > MAX_DEPTH:
            raise InputError(f"objects are nested more than {MAX_DEPTH} deep, or one holds itself; flatten the scene")
        for key, _ in node.children:
            if key not in sizes:
                nodes[key] = nodes.get(key) or look_up(key)
                sizes[key] = size_of(nodes[key], depth + 1)
        own = max(len(node.surface.triangles), len(node.surface.vertices) // 3) if node.surface else 0
        instances = sum(sizes[key][0] for key, _ in node.children) + 1
        triangles = sum(sizes[key][1] for key, _ in node.children) + own
        check_instance_count(instances - 1)
        check_triangle_count(triangles)
        return instances, triangles

    size_of(root, 0)
    surfaces, waiting = [], [(root, np.eye(4), tuple[str, ...]())]
    while waiting:
        node, transform, names = waiting.pop()
        names += (node.name,) * bool(node.name)
        if node.surface:
            surfaces.append(node.surface.placed(transform, names))
        waiting += [(nodes[key], transform @ matrix, names) for key, matrix in reversed(node.children)]
    return gathered(surfaces)


@contextmanager
def damage_in(kind: str) -> Iterator[None]:
    """What goes wrong in following a scene's references is the file's fault."""
    try:
        yield
    except InputError:
        raise
    except (
        LookupError,
        ValueError,
        TypeError,
        AttributeError,
        AssertionError,
        ArithmeticError,
        RecursionError,
    ) as error:
        cause = f"it lacks {str(error)[:60]}" if isinstance(error, KeyError) else str(error)[:100] or "a bad length"
        raise InputError(f"the {kind} file is damaged or cut short ({cause}); copy or export it again") from None
