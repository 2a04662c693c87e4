"""Triangles as they are seen from afar. Each pixel sends a ray, since Matplotlib cannot hide what lies behind."""

from typing import Any

import numpy as np

from mcpde.arrays import Bools, Floats
from mcpde.geometry.solids.searches import SKEW, seen_triangles
from mcpde.geometry.solids.triangle_tree import build_tree
from mcpde.geometry.solids.triangles import unit

FRONT, BACK = (0.52, -0.70, 0.49), (-0.66, 0.60, -0.45)  # from the part to the eye
PIXELS = 760  # along the longer side
MARGIN = 0.02
CREASE = 0.85  # the cosine between normals below which a line is drawn
LIGHT = unit(np.array([-0.25, 0.4, 0.88]))  # as the eye sees it


class View:
    """Its own coordinates run to the right, up, and towards the eye. The bounds span about 1 in them."""

    def __init__(self, corners: Floats, bounds: Floats, eye: tuple[float, float, float], left: float = 0.0) -> None:
        """`corners` has the shape (n, 3, 3). `left` is where the view begins on the axis that it is drawn on."""
        towards = unit(np.array(eye))
        right = unit(np.cross([0, 0, 1], towards))
        self.axes, self._centre = np.array([right, np.cross(towards, right), towards]), bounds.mean(axis=0)
        self._size, self._shift = float(np.linalg.norm(np.ptp(bounds, axis=0))), np.zeros(3)
        low, high = (ends(self.project(corners.reshape(-1, 3)), axis=0) for ends in (np.min, np.max))
        self._shift = np.array([left + MARGIN - low[0], -(low[1] + high[1]) / 2, 0])
        width, height = (high - low)[:2] + 2 * MARGIN
        self.extent = (left, left + width, -height / 2, height / 2)
        self._step = max(width, height) / PIXELS
        across, up = np.arange(left, left + width, self._step), np.arange(-height / 2, height / 2, self._step)
        self._pixels = np.stack([*np.meshgrid(across, up), np.ones((len(up), len(across)))], axis=-1)
        self.look_at(corners)

    def project(self, points: Floats) -> Floats:
        return np.asarray((points - self._centre) @ self.axes.T / self._size + self._shift)

    def look_at(self, corners: Floats) -> None:
        """Other triangles, in the same frame."""
        self._corners = corners = self.project(corners.reshape(-1, 3)).reshape(-1, 3, 3)
        # The search casts its rays along SKEW, so the scene is turned to suit it.
        side = unit(np.cross(SKEW, [0, 0, 1]))
        turn = np.array([side, np.cross(side, SKEW), np.negative(SKEW)])
        seen = seen_triangles(build_tree(corners @ turn), self._pixels.reshape(-1, 3) @ turn)[0]
        self.triangle = seen.reshape(self._pixels.shape[:2])
        self.is_hit = self.triangle >= 0
        normals = unit(np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]))
        self._normals = (normals * np.copysign(1, normals[:, 2:]))[self.triangle]
        offsets = corners[self.triangle, 0] - self._pixels
        self._depth = np.einsum("hwd,hwd->hw", offsets, self._normals) / np.maximum(self._normals[:, :, 2], 1e-9)

    def shares(self) -> Floats:
        """For each pixel that is hit, the weights of its triangle's corners."""
        arms = self._corners[self.triangle[self.is_hit], :, :2] - self._pixels[self.is_hit][:, None, :2]
        after, before = np.roll(arms, -1, axis=1), np.roll(arms, 1, axis=1)
        areas = np.abs(after[:, :, 0] * before[:, :, 1] - after[:, :, 1] * before[:, :, 0]) + 1e-300
        return np.asarray(areas / areas.sum(axis=1, keepdims=True))

    def hides(self, points: Floats) -> Bools:
        places = self.project(points)
        column, row = np.round((places[:, :2] - self._pixels[0, 0, :2]) / self._step).astype(int).T
        row, column = row.clip(0, len(self.is_hit) - 1), column.clip(0, self.is_hit.shape[1] - 1)
        return np.asarray(self.is_hit[row, column] & (self._depth[row, column] + 1 > places[:, 2] + 4 * self._step))

    def paint(self, axis: Any, colours: Any, contrast: float = 0.45, opacity: float = 1.0) -> None:
        """`colours` has one for each pixel that is hit, or one for all."""
        image = np.zeros((*self.is_hit.shape, 4))
        light = LIGHT * [1, np.sign(self.axes[2, 2]), 1]  # from below, for a view from below
        brightness = 1 - contrast * (1 - np.maximum(self._normals[self.is_hit] @ light, 0) ** 0.7)
        image[self.is_hit] = np.c_[np.asarray(colours)[..., :3] * brightness[:, None], 0 * brightness + opacity]
        image[self._lines()] = (0.15, 0.15, 0.15, min(1.0, 2 * opacity))
        axis.imshow(image, origin="lower", extent=self.extent, interpolation="antialiased")

    def _lines(self) -> Bools:
        """Along outlines, creases, and steps in depth."""
        found = np.zeros(self.is_hit.shape, bool)
        for way in (0, 1):
            is_hit, normals, depth = (np.roll(own, 1, axis=way) for own in (self.is_hit, self._normals, self._depth))
            steepest = np.maximum(np.minimum(normals[:, :, 2], self._normals[:, :, 2]), 0.05)
            is_step = np.abs(depth - self._depth) * steepest > 2 * self._step
            is_crease = np.einsum("hwd,hwd->hw", normals, self._normals) < CREASE
            found |= (is_hit != self.is_hit) | (is_hit & (is_step | is_crease))
        return found


def front_and_back(corners: Floats) -> list[View]:
    bounds = np.array([corners.min(axis=(0, 1)), corners.max(axis=(0, 1))])
    front = View(corners, bounds, FRONT)
    return [front, View(corners, bounds, BACK, front.extent[1])]


def frame_views(axis: Any, views: list[View]) -> None:
    """Each gets the directions of the axes below it."""
    top = max(view.extent[3] for view in views)
    arm = 0.035 * views[-1].extent[1]
    for view in views:
        origin = np.array([view.extent[0] + 1.6 * arm, -top - 1.5 * arm])
        for name, way in zip("xyz", view.axes[:2].T, strict=True):
            axis.plot(*np.transpose([origin, origin + arm * way]), color="0.4", linewidth=0.8)
            axis.text(*(origin + arm * (way + 0.35 * unit(way))), name, color="0.3", size=8, ha="center", va="center")
    axis.set(xlim=(0, views[-1].extent[1]), ylim=(-top - 2.7 * arm, top), aspect="equal")
    axis.set_axis_off()
