"""What becomes of a walker that is far from all that is finite."""

from typing import NamedTuple

import numpy as np

from mcpde.arrays import Floats
from mcpde.errors import InputError
from mcpde.geometry.scenes.items import ENDLESS, INFLOW, INTERFACE, Items, in_space
from mcpde.geometry.scenes.media import PERMITTIVITY, Media
from mcpde.problem.scenes.scope import Unserved

WIDTHS_TO_FORGET = 12  # along an insulated channel, all that varies across it has faded by exp(-12 π) after so many


class FarField(NamedTuple):
    """Outside a sphere there are only planes through its centre, unless `depth` is positive."""

    centre: Floats
    radius: float
    normal: Floats  # of the layers, or 0
    depth: float  # about the distance beyond which a stack of layers looks like a single interface
    shift: float  # far away, a charge in the stack acts as one this much further from either side
    core: Floats  # (2, 3): the bounds of all that is finite
    levels: Floats  # at which the permittivity changes
    layers: Floats  # its values
    thickness: float  # of the stack


def open_axes(box: Floats, dimension: int) -> list[int]:
    return [axis for axis in range(dimension) if np.abs(box[:, axis]).max() >= ENDLESS]


def channel_ends(box: Floats, bounds: Floats, items: Items, media: Media) -> Floats:
    """The box, closed at the open ends of an insulated channel. Mirrors there change nothing."""
    if len(axes := open_axes(box, bounds.shape[1])) != 1:
        return box
    values, [axis], ends = np.r_[media.rows[:, PERMITTIVITY], 1.0], axes, box.copy()
    width = np.ptp(box, axis=0).max(where=np.abs(box).max(axis=0) < ENDLESS, initial=0.0)
    reach = WIDTHS_TO_FORGET * width * np.sqrt(values.max() / values[values > 0].min())
    is_insulated = (np.abs(items.bounds[items.role != INTERFACE, :, axis]) < ENDLESS).all(axis=0)
    closes = is_insulated & (np.abs(box[:, axis]) >= ENDLESS)
    ends[closes, axis] = (bounds[:, axis] + [-reach, reach])[closes]
    return ends


def far_field(box: Floats, dimension: int, items: Items, media: Media) -> FarField | None:
    """None if the box is bounded, or if an endless conductor soon catches every walker."""
    if not (axes := open_axes(box, dimension)):
        return None
    bounds = items.bounds.clip(*box)
    spans = (np.abs(bounds[:, :, axes]) >= ENDLESS).any(axis=1).sum(axis=1)
    is_interface = items.role == INTERFACE
    if items.more[spans > 0, INFLOW].any():
        raise InputError("boundary: an endless wall with a flux leaves no bounded solution; put the flux on a body")
    if (spans[~is_interface] >= max(len(axes) - 1, 1)).any():
        return None
    if len(axes) < dimension:
        raise Unserved(
            "domain.box: an endless slab between two insulated sides is not offered; hold one of them at a value, "
            "bound the slab, or state the problem in the plane"
        )
    if spans[~is_interface].any():
        raise Unserved(
            "body: an endless wire is not offered in three dimensions without a ground plane; give it a length, or "
            "state its cross-section in the plane"
        )
    axis, levels, layers = _layers(box, dimension, bounds[spans > 0], media)
    finite = items.only(spans == 0)
    corners = bounds[spans == 0, :, :dimension].reshape(-1, dimension)
    centre = np.zeros(3)
    centre[:dimension] = (corners.min(axis=0) + corners.max(axis=0)) / 2 if len(corners) else 0.0
    centre[axis] = (levels.min() + levels.max()) / 2 if len(levels) else centre[axis]
    for side in box:
        centre = np.where(np.abs(side) < ENDLESS, side, centre)
    depth = 2 * np.abs(levels - centre[axis]).max(initial=0.0)
    values = np.r_[media.rows[:, PERMITTIVITY], 1.0]
    contrast = values.max() / values[values > 0].min()
    radius = max(farthest(finite, centre, box, dimension), 1e-3)
    shift = _shift(levels, layers, centre[axis], np.abs(box[:, axis]).min() < ENDLESS) if depth else 0.0
    core = in_space(np.array([corners.min(axis=0), corners.max(axis=0)])) if len(corners) else np.array([centre] * 2)
    normal = np.eye(3)[axis] * bool(len(levels))
    return FarField(centre, radius, normal, float(depth * contrast), shift, core, levels, layers, float(depth))


def _shift(levels: Floats, layers: Floats, middle: float, is_mirrored: bool) -> float:
    """What the layers conduct beyond what a single interface in their middle would, over the two outer values."""
    outer = layers[[0, -1]]
    if is_mirrored:
        outer = outer * [levels[0] < middle, levels[0] > middle]
    excess = np.diff(layers) @ (middle - levels)
    return float(excess / (outer.sum() or 1.0))


def farthest(items: Items, centre: Floats, box: Floats, dimension: int) -> float:
    """The radius of a sphere that holds what the items have in the box."""
    corners = np.abs(items.bounds.clip(*box) - centre).max(axis=1)[:, :dimension]
    vertices = (items.vertices - centre)[:, :, :dimension]
    reach = np.where(items.radius < 0, np.linalg.norm(vertices, axis=2).max(axis=1, initial=0.0), np.inf)
    reach = np.where(items.radius > 0, np.linalg.norm(vertices[:, 0], axis=1) + items.radius, reach)
    return float(np.minimum(reach, np.linalg.norm(corners, axis=1)).max(initial=0.0))


def _layers(box: Floats, dimension: int, faces: Floats, media: Media) -> tuple[int, Floats, Floats]:
    """The axis across the endless interfaces, the levels at which the permittivity changes, and its values."""
    if not len(faces):
        return 0, np.empty(0), np.ones(1)
    axis = int(np.ptp(faces[0], axis=0).argmin())
    along = [other for other in range(dimension) if other != axis]
    if (faces[:, :, along] != box[:, along]).any() or np.ptp(faces[:, :, axis], axis=1).any():
        raise Unserved(
            "material: without a ground plane, endless materials must be layers across one axis; let each go on for "
            "ever along the other axes, or bound it"
        )
    levels = np.unique(faces[:, 0, axis])
    places = np.tile(
        box[np.abs(box).argmax(axis=0), np.arange(3)] * 1e-20 * (np.arange(3) < dimension), (len(levels) + 1, 1)
    )
    places[:, axis] = np.r_[levels[0] - 1, (levels[1:] + levels[:-1]) / 2, levels[-1] + 1]
    values = media.at(places)
    return axis, levels[np.diff(values) != 0], values[np.r_[True, np.diff(values) != 0]]
