"""From the shapes of the [[material]] entries to a layout in working coordinates."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import shapely

from mcpde.errors import InputError, format_point
from mcpde.geometry.boxes import BoxUnion
from mcpde.geometry.layout import Layout
from mcpde.geometry.plane.region import Region
from mcpde.problem.frame import Frame
from mcpde.problem.shapes import Shapes
from mcpde.problem.space import Space
from mcpde.problem.spec import Problem

if TYPE_CHECKING:
    from mcpde.geometry.regions import AnyRegion

LIKELY_UNITS = {1000.0: "millimetres and metres", 100.0: "centimetres and metres", 25.4: "millimetres and inches"}


def material_key(problem: Problem, number: int) -> str:
    entry = problem.material[number]
    name = entry.name or entry.label
    return f"material[{number + 1}]" + (f" ({str(name)!r})" if name is not None else "")


def lay_out(shapes: Shapes, region: AnyRegion, space: Space, frame: Frame) -> tuple[Layout, AnyRegion]:
    """Also returns the region, with what is to be told of the materials' shapes."""
    problem, size, found = shapes.problem, float(frame.extent.max()), list["AnyRegion"]()
    for number, entry in enumerate(problem.material):
        key = f"material[{number + 1}]"
        own = shapes.region(key, entry, size) if entry.label is None else shapes.labelled(key, str(entry.label))
        if own.dimension != region.dimension:
            raise InputError(f"{key}: it has {own.dimension} dimension(s), but the domain has {region.dimension}")
        found.append(own)
    layout = space.lay_out([_in_frame(own, frame) for own in found])
    for number in np.flatnonzero(layout.volumes[:-1] == 0)[:1].tolist():
        raise InputError(f"{material_key(problem, number)}: it covers nothing{_why_empty(found[number], region)}")
    notes = dict.fromkeys(note for own in (region, *found) for note in own.notes)
    warnings = list(dict.fromkeys(warning for own in (region, *found) for warning in own.warnings))
    if layout.sliver is not None:
        warnings.append(
            f"the materials leave a very thin gap near {format_point(frame.to_user(layout.sliver))}, which takes the "
            "values of [equation]; close it, or make it a material if it is meant"
        )
    return layout, replace(region, notes=tuple(notes), warnings=tuple(warnings))


def _in_frame(region: AnyRegion, frame: Frame) -> Any:
    if isinstance(region, Region):
        return shapely.transform(region.shape, frame.to_working)
    if isinstance(region, BoxUnion):
        return (region.boxes - frame.centre) * np.diag(frame.matrix)
    return region.mapped(frame.matrix, -frame.matrix @ frame.centre)


def _why_empty(own: AnyRegion, region: AnyRegion) -> str:
    def overlaps(factor: float) -> bool:
        return bool(((own.bounds[0] * factor < region.bounds[1]) & (own.bounds[1] * factor > region.bounds[0])).all())

    if overlaps(1.0):
        return ", as it lies in a hole or under earlier entries, or is too thin; put it before those, or remove it"
    spans = [" to ".join(map(format_point, each.bounds)) for each in (own, region)]
    text = f": it reaches from {spans[0]}, and the domain from {spans[1]}; "
    ratio = float(np.ptp(own.bounds, axis=0).max() / np.ptp(region.bounds, axis=0).max())
    for factor, units in LIKELY_UNITS.items():
        if overlaps(1 / factor if ratio > 1 else factor) and not 0.01 < ratio <= 1:
            return text + f"give both in the same units (they would fit if these were {units})"
    return text + "move it inside"
