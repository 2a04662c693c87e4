"""A mesh of a union of boxes: a grid through all their faces, with each cell cut into simplices."""

import math

import numpy as np

from mcpde.arrays import Floats
from mcpde.geometry.box_layout import BoxLayout
from mcpde.problem.box_space import BoxSpace
from mcpde.tiling.meshes.mesh import Mesh, SizeHints, TooFine
from mcpde.tiling.meshes.staircase import mesh_of_cells

GRADING = 0.3  # how fast cells grow with the distance from where they are small
CELLS_ACROSS = 8
MOST_CELLS = 4_000_000  # in the bounding box
MOST_HINTS = 2000
AT_AN_EDGE, LONGEST = 0.6, 0.17  # of the width of a face there, and of the domain


def grid_mesh(space: BoxSpace, coarsest: float, hints: SizeHints, stretch: float, most_nodes: int) -> Mesh:
    """Cells are `stretch` times as large as the hints ask."""
    dimension, skip, faces = space.dimension, len(hints.size) // MOST_HINTS + 1, space.corners
    widths = np.ptp(faces, axis=1)
    narrowest = np.r_[np.ptp(space.boxes, axis=1).min(axis=1), widths.min(axis=1, where=widths > 0, initial=1.0)]
    ranges = np.concatenate([space.boxes, faces, hints.place[::skip, None].repeat(2, axis=1)])
    sizes = np.r_[narrowest / CELLS_ACROSS, hints.size[::skip]] * stretch
    ticks = [
        _ticks(np.unique(faces[:, :, axis]), ranges[:, :, axis], sizes, coarsest * stretch, stretch)
        for axis in range(dimension)
    ]
    return _through(ticks, space, most_nodes)


def layered_mesh(space: BoxSpace, layout: BoxLayout, nodes: int) -> Mesh:
    """No cell crosses an interface. Cells shrink geometrically towards the planes in which edges of materials lie."""
    faces = np.concatenate([space.corners, layout.interfaces])
    widths = np.ptp(faces, axis=1)
    detail = widths.min(axis=1, where=widths > 0, initial=1.0)
    is_wall, planes = np.arange(len(faces)) < len(space.corners), []
    for axis in range(space.dimension):
        breaks, index = np.unique(faces[:, :, axis].ravel(), return_inverse=True)
        # Outer walls are smooth, but for where an interface ends on them.
        counts = ~is_wall.repeat(2) | ((index > 0) & (index < len(breaks) - 1))
        finest = np.full(len(breaks), np.inf)
        np.minimum.at(finest, index[counts], AT_AN_EDGE * detail.repeat(2)[counts])
        planes.append((breaks, finest))
    for fineness in nodes ** (1 / space.dimension) / 2 ** (np.arange(64) / 6):
        try:
            return _through([_graded(*own, fineness) for own in planes], space, nodes)
        except TooFine:
            continue
    return _through([breaks for breaks, _ in planes], space, 2 * nodes)


def _graded(breaks: Floats, finest: Floats, fineness: float) -> Floats:
    """A cell's size times the fineness is about its distance from a break, plus that one's `finest`."""
    ticks, shares = [breaks], (1 - np.cos(np.linspace(0, math.pi, 513))) / 2
    for low, high, first, last in zip(breaks[:-1], breaks[1:], finest[:-1], finest[1:], strict=True):
        place = low + shares * (high - low)
        middle = (place[1:] + place[:-1]) / 2
        size = np.minimum(np.minimum(first + (middle - low), last + (high - middle)), LONGEST)
        cells = np.r_[0, np.cumsum(np.diff(place) / size)]
        ticks.append(np.interp(np.linspace(0, cells[-1], math.ceil(fineness * cells[-1]) + 1)[1:-1], cells, place))
    return np.sort(np.concatenate(ticks))


def _through(ticks: list[Floats], space: BoxSpace, most_nodes: int) -> Mesh:
    dimension, shape = space.dimension, tuple(map(len, ticks))
    if math.prod(shape) > MOST_CELLS:
        raise TooFine
    inside = np.zeros(shape, bool)
    for box in space.boxes:
        inside[tuple(slice(*np.searchsorted(ticks[axis], box[:, axis])) for axis in range(dimension))] = True
    if inside.sum() > most_nodes:
        raise TooFine
    return mesh_of_cells(space, ticks, inside)


def _ticks(breaks: Floats, ranges: Floats, sizes: Floats, coarsest: float, stretch: float) -> Floats:
    """Halves each gap between `breaks` until it is as small as the nearby ranges ask."""
    ticks, grading = breaks, GRADING * math.sqrt(stretch)
    wanted = np.unique(np.column_stack([ranges, sizes]), axis=0)
    while len(ticks) * len(wanted) < 5 * MOST_CELLS:
        middle = (ticks[1:] + ticks[:-1]) / 2
        distance = np.maximum(np.maximum(wanted[:, :1] - middle, middle - wanted[:, 1:2]), 0)
        halved = np.diff(ticks) > 1.4 * np.minimum((wanted[:, 2:] + grading * distance).min(axis=0), coarsest)
        if not halved.any():
            return ticks
        ticks = np.sort(np.r_[ticks, middle[halved]])
    raise TooFine
