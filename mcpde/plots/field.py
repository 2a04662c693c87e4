"""Pictures of a field, and of its standard error."""

from typing import Any

import numpy as np

from mcpde.arrays import Floats
from mcpde.errors import InputError
from mcpde.plots.canvas import cold_to_hot
from mcpde.plots.outline import draw_interfaces, draw_outline, rings_path
from mcpde.problem.grid import SurfaceGrid
from mcpde.runtime.field import Field
from mcpde.storage.sketch import Sketch

DECADES_FOR_LOG = 2  # a probability is drawn on a log scale if it spans this many
UNRESOLVED = "0.85"


def moment_of(field: Field, time: float | None) -> int:
    """By default the last."""
    if time is None:
        return -1
    for index, listed in enumerate(field.times or ()):
        if np.isclose(listed, time, rtol=1e-9, atol=0):
            return index
    have = f"choose from {', '.join(f'{t:g}' for t in field.times)}" if field.times else "drop it"
    raise InputError(f"time: the field has no values at {time:g}; {have}")


def draw_field(axis: Any, field: Field, sketch: Sketch | None, name: str, time: float | None, log: bool | None) -> None:
    """`name` is 'value' or 'stderr'. The colours mean the same at all times."""
    moment, free = moment_of(field, time), dict(field.grid.free)
    values, errors = (field.array(key).reshape(-1, *field.inside.shape) for key in ("value", "stderr"))
    fixed = field.grid.fixed
    if len(free) == 3:
        third, levels = free.popitem()
        fixed[third] = levels[len(levels) // 2]
        values, errors = values[:, len(levels) // 2], errors[:, len(levels) // 2]
    resolved = values > 2 * errors
    if log is None:
        # Values fall linearly to 0 at a wall, which alone is no reason for a log scale.
        typical: Any = np.quantile(values[errors > 0], 0.25) if (errors > 0).any() else 1.0
        log = field.is_probability and typical < 10.0**-DECADES_FOR_LOG * np.max(values, where=resolved, initial=0)
    shown, usable = (values, resolved) if name == "value" else (errors, errors > 0)
    log = bool(log and usable.any())
    if log:  # the exact zeros of a wall take their neighbours' colour
        shown = np.where((shown == 0) & (errors == 0), np.nan, shown)
    label = "standard error" if name == "stderr" else "probability" if field.is_probability else "u"
    sketch = sketch if sketch and sketch.rings else None
    if isinstance(field.grid, SurfaceGrid):
        _draw_surface(axis, field.grid, shown, usable if log else None, moment, label)
        fixed |= {"t": field.times[moment]} if field.times else {}
    elif len(free) == 1:
        _draw_lines(axis, field, shown, errors * (name == "value"), range(len(shown)) if time is None else [moment])
        axis.set(ylabel=label, yscale="log" if log else "linear")
    else:
        _draw_image(axis, free, shown, usable if log else None, moment, sketch, label)
        fixed |= {"t": field.times[moment]} if field.times else {}
    title = [f"{key} = {value:.4g}" for key, value in fixed.items()]
    axis.set_title(", ".join(title[:4] + ["…"] * (len(title) > 4)), fontsize=10)


def _draw_surface(axis: Any, grid: SurfaceGrid, shown: Floats, usable: Any, moment: int, label: str) -> None:
    """With `usable`, the scale is logarithmic, and the other points are grey."""
    from matplotlib import colors

    from mcpde.plots.solid import draw_on_surface

    shown = shown if usable is None else np.where(usable, shown, np.nan)
    finite = shown[np.isfinite(shown)]
    ends = (finite.min(), finite.max()) if len(finite) else (0, 1)
    norm = colors.Normalize(*ends) if usable is None else colors.LogNorm(*ends)
    draw_on_surface(axis, np.column_stack(grid.axes), grid.triangles, shown[moment], norm, label)


def _draw_lines(axis: Any, field: Field, shown: Floats, errors: Floats, moments: Any) -> None:
    [(name, places)] = field.grid.free.items()
    for moment in moments:
        [line] = axis.plot(places, shown[moment], label=f"t = {field.times[moment]:g}" if field.times else None)
        band = (shown[moment] - 2 * errors[moment], shown[moment] + 2 * errors[moment])
        axis.fill_between(places, *band, color=line.get_color(), alpha=0.25, linewidth=0)
    axis.set(xlabel=name)
    if field.times:
        axis.legend(frameon=False)


def _draw_image(
    axis: Any, free: dict[str, Floats], shown: Floats, usable: Any, moment: int, sketch: Sketch | None, label: str
) -> None:
    """With `usable`, the scale is logarithmic, and the other points are grey."""
    from matplotlib import colormaps, colors

    (across, xs), (up, ys) = free.items()
    # The middle of the walls' palette is grey, which on a log scale stands for values that are not resolved.
    palette = colormaps["magma" if label == "standard error" else "viridis"]
    palette = (cold_to_hot() if label == "u" and usable is None else palette).with_extremes(under=UNRESOLVED)
    finite, picture = shown[np.isfinite(shown)], shown[moment]
    norm = colors.Normalize(*((finite.min(), finite.max()) if len(finite) else (0, 1)))
    if usable is not None:
        norm = colors.LogNorm(shown[usable].min() * (1 - 1e-9), shown[usable].max())
        picture = np.where(usable[moment] | np.isnan(picture), picture, shown[usable].min() / 10)
    half_x, half_y = (xs[1] - xs[0]) / 2, (ys[1] - ys[0]) / 2
    extent = (xs[0] - half_x, xs[-1] + half_x, ys[0] - half_y, ys[-1] + half_y)
    picture = _spread(picture) if sketch else picture
    image = axis.imshow(picture, origin="lower", extent=extent, cmap=palette, norm=norm, interpolation="nearest")
    if sketch:
        image.set_clip_path(rings_path(sketch.rings), axis.transData)
        draw_outline(axis, sketch.rings)
        draw_interfaces(axis, sketch.interfaces)
    margin = 0.01 * min(xs[-1] - xs[0], ys[-1] - ys[0])
    axis.set(xlabel=across, ylabel=up, xlim=(xs[0] - margin, xs[-1] + margin), ylim=(ys[0] - margin, ys[-1] + margin))
    ratio = (xs[-1] - xs[0]) / (ys[-1] - ys[0])
    axis.set_aspect("equal" if 1 / 12 <= ratio <= 12 else "auto")
    greyed = usable is not None and bool((np.isfinite(shown[moment]) & ~usable[moment]).any())
    label += " (grey: not told from 0)" * (greyed and label != "standard error")
    axis.figure.colorbar(image, ax=axis, label=label, extend="min" if greyed else "neither")


def _spread(picture: Floats) -> Floats:
    """Points just outside take a neighbour's value, so that the colour reaches the outline at which it is cut."""
    padded, filled = np.pad(picture, 1, constant_values=np.nan), picture.copy()
    for down, right in ((0, 1), (2, 1), (1, 0), (1, 2), (0, 0), (0, 2), (2, 0), (2, 2)):
        np.copyto(filled, padded[down : down + len(picture), right : right + picture.shape[1]], where=np.isnan(filled))
    return filled
