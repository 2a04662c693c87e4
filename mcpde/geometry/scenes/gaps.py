"""How far items are from boxes and from each other, for arrays of pairs."""

import numpy as np

from mcpde.arrays import Bools, Floats
from mcpde.geometry.scenes.items import Items

PAIRS_AT_ONCE = 2**14


def box_gaps(boxes: Floats, items: Items) -> Floats:
    """How far each box can grow on all sides before it meets its item. It is 0 or less if it does already."""
    bounds = items.bounds
    gaps = np.maximum(bounds[:, 0] - boxes[:, 1], boxes[:, 0] - bounds[:, 1]).max(axis=1)
    if len(rows := np.flatnonzero(items.radius > 0)):
        gaps[rows] = _to_balls(boxes[rows], items.rows[rows, :3], items.radius[rows])
    triangles = np.flatnonzero(items.radius < 0)
    for first in range(0, len(triangles), PAIRS_AT_ONCE):
        rows = triangles[first : first + PAIRS_AT_ONCE]
        gaps[rows] = np.maximum(gaps[rows], _to_triangles(boxes[rows], items.only(rows)))
    return np.asarray(gaps)


def _to_balls(boxes: Floats, centre: Floats, radius: Floats) -> Floats:
    """The grown box meets the ball with a face, an edge or a corner. Each of those gives a quadratic equation."""
    apart = -np.sort(-np.maximum(boxes[:, 0] - centre, centre - boxes[:, 1]).clip(0), axis=1)
    gaps = apart[:, 0] - radius
    for count in (2, 3):
        mean, spread = apart[:, :count].mean(axis=1), apart[:, :count].var(axis=1)
        root = mean - np.sqrt(np.maximum(radius**2 / count - spread, 0))
        gaps = np.where(np.maximum(gaps, 0) < apart[:, count - 1], root, gaps)
    return np.asarray(gaps)


def _to_triangles(boxes: Floats, triangles: Items) -> Floats:
    """By the separating axes other than the box's own."""
    origin = triangles.rows[:, None, :3]
    vertices, boxes = triangles.vertices - origin, boxes - origin
    edges = np.roll(vertices, -1, axis=1) - vertices
    axes = np.concatenate([np.cross(edges[:, :, None], np.eye(3)).reshape(-1, 9, 3), triangles.more[:, None, 3:6]], 1)
    ends, spans = axes[:, :, None] * boxes[:, None], np.einsum("nad,nvd->nav", axes, vertices)
    low, high, length = ends.min(axis=2).sum(axis=2), ends.max(axis=2).sum(axis=2), np.abs(axes).sum(axis=2)
    apart = np.maximum(spans.min(axis=2) - high, low - spans.max(axis=2))
    return np.asarray(np.divide(apart, length, out=np.full_like(apart, -np.inf), where=length > 0).max(axis=1))


def touching(ones: Items, others: Items, slack: float) -> Bools:
    """For pairs whose bounds touch. A triangle counts as its own surface, and not as the solid behind it."""
    found = np.ones(len(ones.rows), bool)
    for first, second in ((ones, others), (others, ones)):
        rows = np.flatnonzero(first.radius == 0)
        found[rows] = box_gaps(first.only(rows).bounds, second.only(rows)) <= slack
        if len(rows := np.flatnonzero((first.radius > 0) & (second.radius != 0))):
            found[rows] = second.offsets(rows, first.rows[rows, :3])[0] <= first.radius[rows] + slack
    triangles = np.flatnonzero((ones.radius < 0) & (others.radius < 0))
    for start in range(0, len(triangles), PAIRS_AT_ONCE):
        rows = triangles[start : start + PAIRS_AT_ONCE]
        found[rows] = ~_are_apart(ones.only(rows), others.only(rows), slack)
    return found


def _are_apart(ones: Items, others: Items, slack: float) -> Bools:
    origin = ones.rows[:, None, :3]
    vertices = [each.vertices - origin for each in (ones, others)]
    edges = [np.roll(own, -1, axis=1) - own for own in vertices]
    normals = [each.more[:, None, 3:6] for each in (ones, others)]
    across = [
        np.cross(own, normal + np.eye(3)[2] * ~normal.any(axis=2, keepdims=True))
        for own, normal in zip(edges, normals, strict=True)
    ]
    axes = np.concatenate([*normals, *across, np.cross(edges[0][:, :, None], edges[1][:, None]).reshape(-1, 9, 3)], 1)
    one, other = (np.einsum("nad,nvd->nav", axes, own) for own in vertices)
    apart = np.maximum(one.min(axis=2) - other.max(axis=2), other.min(axis=2) - one.max(axis=2))
    return np.asarray((apart > slack * np.linalg.norm(axes, axis=2)).any(axis=1))
