"""From the [domain] and [[body]] tables to a region."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import shapely

from mcpde.arrays import Floats, Ints
from mcpde.errors import InputError
from mcpde.geometry.boxes import BoxUnion
from mcpde.geometry.plane.bodies import cut_out, nets_of
from mcpde.geometry.plane.region import Region
from mcpde.geometry.readers import Reader
from mcpde.problem.files import naming
from mcpde.problem.shapes import Shapes
from mcpde.problem.spec import Problem
from mcpde.problem.tables import Body

if TYPE_CHECKING:
    from mcpde.geometry.regions import AnyRegion
    from mcpde.geometry.solids.solid import Solid

OUTSIDE = "it lies outside the domain; move it inside, or remove it (`mcpde inspect` shows the bounds)"


def build_region(problem: Problem, readers: Iterable[type[Reader]]) -> AnyRegion:
    shapes = Shapes(problem, list(readers))
    region = shapes.region("domain", problem.domain)
    # Boxes have walks of their own, which are faster, but cannot hold a body or a material of any other shape.
    only_boxes = all(entry.shape_key in ("box", "boxes") for entry in (*problem.body, *problem.material))
    if not isinstance(region, Region | BoxUnion) or (region.dimension == 3 and not only_boxes):
        assert not isinstance(region, Region)
        return _solid_less_bodies(region, shapes.around(region.bounds))
    if not problem.body:
        return region
    if region.dimension > 3 and any(body.ball for body in problem.body):
        assert isinstance(region, BoxUnion)
        return _less_balls(region, shapes)
    return _less_bodies(region, shapes, list(enumerate(problem.body, 1)))


def _less_bodies(region: Region | BoxUnion, shapes: Shapes, bodies: list[tuple[int, Body]]) -> Region | BoxUnion:
    shapes = shapes.around(region.bounds)
    size, parts, names = float(np.ptp(region.bounds, axis=0).max()), list[Any](), list[str | None]()
    for number, body in bodies:
        key = f"body[{number}]"
        found = shapes.lines(key, body) or shapes.region(key, body, size)
        if (dimension := 2 if isinstance(found, list) else found.dimension) != region.dimension:
            raise InputError(f"{key}: it has {dimension} dimension(s), but the domain has {region.dimension}")
        assert isinstance(found, list | Region | BoxUnion)
        if isinstance(found, Region) and isinstance(region, Region):
            error = max(region.flattening_error, found.flattening_error)
            notes, warnings = (*region.notes, *found.notes), (*region.warnings, *found.warnings)
            region = replace(region, flattening_error=error, notes=tuple(dict.fromkeys(notes)), warnings=warnings)
        own = found if isinstance(found, list) else [found.shape] if isinstance(found, Region) else list(found.boxes)
        if not (own := [part for part in own if _reaches_into(region, part)]):
            raise InputError(f"{key}: {OUTSIDE}")
        if body.name is None and isinstance(region, Region):
            own = [part for part in shapely.get_parts(own) if _reaches_into(region, part)]
        parts, names = parts + own, names + [body.name] * len(own)
    loose = [part for part, name in zip(parts, names, strict=True) if name is None]
    with naming("body"):
        if isinstance(region, Region):
            return cut_out(region, _by_name(parts, names, nets_of(loose) if loose else np.empty(0, int)))
        from mcpde.geometry.box_bodies import cut_out_boxes

        named = _by_name(parts, names, BoxUnion(np.array(loose)).part_of)
        return cut_out_boxes(region, {name: np.array(boxes) for name, boxes in named.items()})


def _less_balls(region: BoxUnion, shapes: Shapes) -> BoxUnion:
    """Each ball without a name is a net of its own, after those of the other bodies."""
    from mcpde.geometry.hollowed import HollowedBoxes

    problem, query = shapes.problem, shapes.problem.query
    asked = {"material": problem.material, "source": problem.source, "query.gradient": query.gradient}
    for key in [*(key for key, given in asked.items() if given), *(f"query.{total}" for total in query.totals)]:
        raise InputError(f"{key}: it is not offered beside balls in more than three dimensions; make the bodies boxes")
    bodies = list(enumerate(problem.body, 1))
    flat = _less_bodies(region, shapes, boxes) if (boxes := [own for own in bodies if not own[1].ball]) else region
    assert isinstance(flat, BoxUnion)
    taken = {*flat.labels, *(body.name for body in problem.body)}
    nets = (name for number in itertools.count(1) if (name := f"net{number}") not in taken)
    balls = {f"body[{number}]": (body.ball, body.name or next(nets)) for number, body in bodies if body.ball}
    for key, (ball, _) in balls.items():
        if len(ball.center) != region.dimension:
            raise InputError(f"{key}: it has {len(ball.center)} dimension(s), but the domain has {region.dimension}")
    centres, radii, names = zip(*((ball.center, ball.radius, name) for ball, name in balls.values()), strict=True)
    return HollowedBoxes.cut(flat, np.array(centres), np.array(radii), names, list(balls))


def _solid_less_bodies(region: Solid | BoxUnion, shapes: Shapes) -> Solid:
    from mcpde.geometry.solids.booleans import cut_out_solids, nets_of_solids, overlap
    from mcpde.geometry.solids.primitives import as_solid

    domain, parts, names = as_solid(region), list["Solid"](), list[str | None]()
    for number, body in enumerate(shapes.problem.body, 1):
        key = f"body[{number}]"
        found = shapes.lines(key, body) or shapes.region(key, body, domain.size)
        if isinstance(found, list | Region) or found.dimension != 3:
            dimension = 2 if isinstance(found, list) else found.dimension
            raise InputError(
                f"{key}: it has {dimension} dimension(s), but the domain has 3" + "; add extrude" * (dimension == 2)
            )
        own = [as_solid(found)] if body.name else as_solid(found).split()
        if not (own := [part for part in own if overlap(domain, part)]):
            raise InputError(f"{key}: {OUTSIDE}")
        parts, names = parts + own, names + [body.name] * len(own)
    if not parts:
        return domain
    loose = [part for part, name in zip(parts, names, strict=True) if name is None]
    with naming("body"):
        return cut_out_solids(domain, _by_name(parts, names, nets_of_solids(loose) if loose else np.empty(0, int)))


def _reaches_into(region: Region | BoxUnion, part: Any) -> bool:
    if isinstance(region, Region):
        shared = shapely.intersection(region.shape, part)
        return bool(shared.area if part.area else shared.length)
    widths: Floats = np.minimum(region.boxes[:, 1], part[1]) - np.maximum(region.boxes[:, 0], part[0])
    return bool((widths > 0).all(axis=1).any())


def _by_name(parts: Sequence[Any], names: Sequence[str | None], net: Ints) -> dict[str, list[Any]]:
    """Bodies without a name are net1, net2 and so on, in the order of the file."""
    numbers, named = iter(np.unique(net, return_inverse=True)[1].tolist()), defaultdict(list)
    for part, name in zip(parts, names, strict=True):
        named[f"net{next(numbers) + 1}" if name is None else name].append(part)
    return named
