"""Pictures of a domain in three dimensions: its labels, its walls, its materials, and estimates on it."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from mcpde.arrays import Floats, Ints
from mcpde.geometry.box_layout import BoxLayout
from mcpde.geometry.solids.layout import SolidLayout
from mcpde.geometry.solids.primitives import BOX_TRIANGLES, CORNERS
from mcpde.geometry.solids.solid import Solid
from mcpde.plots.canvas import MOST_LABELS, add_colour_bar, add_legend, cold_to_hot, literal
from mcpde.plots.totals import is_total
from mcpde.plots.views import FRONT, View, frame_views, front_and_back
from mcpde.problem.posed import Posed
from mcpde.rounding import with_error
from mcpde.runtime.report import Estimate
from mcpde.storage.sketch import SketchedWall, sketched_walls

PLAIN = (0.86, 0.87, 0.89)
OTHERS = ("#7fbf7b", "#af8dc3", "#f1c94b", "#5ab4ac", "#c49a6c", "#e78ac3", "#a3a847")  # none looks hot or cold


def draw_solid(axis: Any, solid: Solid) -> None:
    """Where labels overlap the smaller one shows, and one that then shows nowhere is left out."""
    from matplotlib import colormaps

    label = np.full(len(solid.triangles), -1)
    sizes = [solid.areas[mask].sum() for mask in solid.labels.values()]
    for number, mask in sorted(enumerate(solid.labels.values()), key=lambda each: -sizes[each[0]]):
        label[mask] = number
    shown = np.unique(label[label >= 0])
    palette = colormaps["tab20"](np.r_[1:20:2, 0:20:2])
    colours = np.tile(PLAIN, (len(sizes) + 1, 1))
    colours[shown] = palette[np.arange(len(shown)) % 20, :3]
    frame_views(axis, _painted(axis, solid.corners, colours[label], solid.cavities > 0))
    _add_key(axis, colours[shown], [list(solid.labels)[number] for number in shown])
    _add_bounds(axis, solid.bounds)


def draw_problem(axis: Any, posed: Posed, estimates: Sequence[Estimate] = ()) -> None:
    """The walls in colours that tell hot from cold, the materials beside them, and the estimates."""
    from matplotlib.colors import to_rgb

    corners, wall = _walls(posed)
    walls = sketched_walls(posed)
    colours = [to_rgb(colour) for colour in _wall_colours(walls)]
    labels = [
        own.label if entry.name or entry.label is None else f"{entry.label}: {own.label}"
        for own, entry in zip(walls, posed.problem.boundary, strict=True)
    ]
    is_hollow = bool(posed.problem.body) or getattr(posed.region, "cavities", 0) > 0
    views = _painted(axis, corners, np.array(colours)[wall], is_hollow)
    if parts := _materials(posed):
        views.append(view := View(corners, posed.region.bounds, FRONT, views[-1].extent[1]))
        view.paint(axis, PLAIN, opacity=0.2)
        own = [to_rgb(colour) for colour, _ in zip(itertools.cycle(OTHERS[::-1]), parts)]
        view.look_at(np.concatenate(list(parts.values())))
        view.paint(axis, np.repeat(own, [len(part) for part in parts.values()], axis=0)[view.triangle[view.is_hit]])
        colours, labels = colours + own, labels + list(parts)
    _mark(axis, views[0], estimates)
    frame_views(axis, views)
    _add_key(axis, colours, labels)
    _add_bounds(axis, posed.region.bounds)


def draw_on_surface(axis: Any, vertices: Floats, triangles: Ints, values: Floats, norm: Any, label: str) -> None:
    """Between the vertices the values are interpolated."""
    from matplotlib import cm, colormaps

    palette = cold_to_hot() if label == "u" else colormaps["magma" if label == "standard error" else "viridis"]
    scale = cm.ScalarMappable(norm, palette.with_extremes(bad=PLAIN))
    views = front_and_back(vertices[triangles])
    for view in views:
        shown = (values[triangles[view.triangle[view.is_hit]]] * view.shares()).sum(axis=1)
        view.paint(axis, scale.to_rgba(shown), contrast=0.25)
    frame_views(axis, views)
    add_colour_bar(axis, scale, label)


def _painted(axis: Any, corners: Floats, colours: Floats, is_hollow: bool) -> list[View]:
    """The triangles face outward. A hollow domain is also shown without the walls that face the eye."""
    views = front_and_back(corners)
    for view in views:
        view.paint(axis, colours[view.triangle[view.is_hit]])
    if is_hollow:
        is_far = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]) @ FRONT < 0
        bounds = np.array([corners.min(axis=(0, 1)), corners.max(axis=(0, 1))])
        views.append(view := View(corners[is_far], bounds, FRONT, views[-1].extent[1]))
        view.paint(axis, colours[is_far][view.triangle[view.is_hit]])
        axis.text(np.mean(view.extent[:2]), view.extent[2], "from inside", size=8, color="0.3", ha="center", va="top")
    return views


def _walls(posed: Posed) -> tuple[Floats, Ints]:
    """Triangles that face outward, and the [[boundary]] entry of each."""
    space, to_user = posed.process.space, posed.process.frame.to_user
    if space.faces is None:
        return to_user(space.triangles[:, ::-1]), space.condition  # type: ignore[attr-defined]
    flat_boxes = space.faces.corners[:, CORNERS, np.arange(3)]
    sides = BOX_TRIANGLES.reshape(6, 2, 3)[2 * space.faces.axis + (space.faces.inward < 0)]
    return to_user(flat_boxes[np.arange(len(sides))[:, None, None], sides].reshape(-1, 3, 3)), space.condition.repeat(2)


def _materials(posed: Posed) -> dict[str, Floats]:
    """The triangles around each."""
    layout, found = posed.process.layout, {}
    for number, entry in enumerate(posed.problem.material[:MOST_LABELS]):
        name = f"material: {entry.name or entry.label or number + 1}"
        if isinstance(layout, SolidLayout) and (solid := layout.partition.solids[number]):
            found[name] = solid.corners
        elif isinstance(layout, BoxLayout):
            cells = layout.cells[layout.material == number]
            found[name] = cells[:, CORNERS, np.arange(3)][:, BOX_TRIANGLES].reshape(-1, 3, 3)
    return {name: posed.process.frame.to_user(corners) for name, corners in found.items()}


def _wall_colours(walls: Sequence[SketchedWall]) -> list[Any]:
    """Only the hottest and the coldest wall have a colour that says so, and so no two walls look alike."""
    values = {at: wall.value for at, wall in enumerate(walls) if isinstance(wall.value, int | float)}
    known = {}
    if len(set(values.values())) > 1:
        order = sorted(values, key=values.__getitem__)
        known = {order[0]: cold_to_hot()(0.0), order[-1]: cold_to_hot()(1.0)}
    if insulated := [at for at, wall in enumerate(walls) if wall.kind == "reflecting"]:
        known[insulated[-1]] = PLAIN
    others = itertools.cycle(OTHERS)
    return [known.get(at) or next(others) for at in range(len(walls))]


def _mark(axis: Any, view: View, estimates: Sequence[Estimate]) -> None:
    """A point that lies behind the surface is drawn hollow."""
    at_points = [estimate for estimate in estimates if set(estimate.about) == {"point"}]
    points = np.array([estimate.about["point"] for estimate in at_points]).reshape(-1, 3)
    places, faces = view.project(points)[:, :2], np.where(view.hides(points), "w", "k")
    axis.scatter(*places.T, s=22, c=faces, edgecolor="k", linewidth=0.8, zorder=3)
    box = {"boxstyle": "round,pad=0.15", "facecolor": "w", "edgecolor": "none", "alpha": 0.8}
    for place, estimate in zip(places, at_points if len(at_points) <= MOST_LABELS else (), strict=False):
        text = with_error(estimate.value, estimate.stderr)
        axis.annotate(text, place, xytext=(0, 8), textcoords="offset points", ha="center", size=9, bbox=box)
    lines = []
    for estimate in list(filter(is_total, estimates))[:MOST_LABELS]:
        [(key, name)] = estimate.about.items()
        names = literal(name if isinstance(name, str) else ", ".join(name))
        lines.append(f"{key} ({names}) {with_error(estimate.value, estimate.stderr)}")
    axis.set_title("\n".join(";   ".join(lines[at : at + 2]) for at in range(0, len(lines), 2)), fontsize=10)


def _add_key(axis: Any, colours: Any, labels: Sequence[str]) -> None:
    from matplotlib.patches import Patch

    add_legend(axis, [Patch(facecolor=colour, edgecolor="0.3") for colour in colours], labels, beside=True)


def _add_bounds(axis: Any, bounds: Floats) -> None:
    text = ",  ".join(map("{} from {:.4g} to {:.4g}".format, "xyz", *(bounds + 0.0)))
    axis.text(0.5, 0, text, transform=axis.transAxes, size=8, color="0.3", ha="center", va="top")
