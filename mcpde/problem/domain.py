"""From the [domain] table to a region."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import shapely

from mcpde.arrays import Floats
from mcpde.errors import InputError
from mcpde.geometry.boxes import BoxUnion
from mcpde.geometry.plane.region import Region
from mcpde.geometry.readers import Reader, read_region
from mcpde.problem.files import naming
from mcpde.problem.spec import Problem


def build_region(problem: Problem, readers: Iterable[type[Reader]]) -> Region | BoxUnion:
    domain = problem.domain
    if domain.file is not None:
        with naming("domain.file"):
            return read_region(problem.locate(domain.file), domain, readers)
    if domain.polygon is not None:
        with naming("domain.polygon"):
            if isinstance(domain.polygon, Region):
                return domain.polygon
            if isinstance(domain.polygon, shapely.Geometry):
                return Region.from_shapely(domain.polygon)
            return Region.from_polygon(domain.polygon, domain.holes or ())
    with naming("domain.box" if domain.boxes is None else "domain.boxes"):
        boxes = _boxes([domain.box] if domain.boxes is None else domain.boxes)
        if boxes.shape[1] != 2:
            return BoxUnion.of(boxes.transpose(0, 2, 1))
        return Region.from_shapely(shapely.union_all(shapely.box(*boxes[:, :, 0].T, *boxes[:, :, 1].T)))


def _boxes(given: Any) -> Floats:
    try:
        boxes = np.array(given, dtype=float)
    except (TypeError, ValueError, OverflowError):
        boxes = np.empty(0)
    if boxes.ndim != 3 or boxes.shape[2] != 2 or not boxes.size:
        raise InputError("a box is [[low, high], ...], one pair for each axis, and all boxes have the same axes")
    if not ((np.abs(boxes) < 1e100).all() and (boxes[:, :, 0] < boxes[:, :, 1]).all()):
        raise InputError("each pair must be finite, with low below high; correct it")
    return boxes
