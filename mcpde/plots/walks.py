"""Pictures of the process itself: a few walks, and the times at which many end."""

from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np

from mcpde.arrays import Floats
from mcpde.errors import InputError, format_point
from mcpde.estimators.paths import follow
from mcpde.plots.canvas import add_legend
from mcpde.plots.replay import Replay, replayed
from mcpde.plots.walls import draw_walls, wall_colours
from mcpde.problem.grid import coordinate_names
from mcpde.rounding import with_error
from mcpde.storage.run_report import RunReport
from mcpde.storage.sketch import describe_entry

WALKS, WALKS_FOR_TIMES = 6, 20_000
REACH = 1 / 200
HATCHES = (None, "///", "...", "xxx")


def draw_walks(axis: Any, report: RunReport, replay: Replay | None) -> None:
    from matplotlib import colormaps

    _, kernel, places = replayed(report, replay)
    if places.shape[1] < 2:
        raise InputError("show: walks are drawn in a plane, and this problem has one dimension; show exit-times")
    places = places[np.arange(WALKS) % len(places)]
    if report._sketch:
        draw_walls(axis, report._sketch)
    walks, process = follow(kernel, places, np.random.default_rng(report.seed), REACH), kernel.process
    ended = (walks.piece >= 0) | (walks.time >= process.horizon * process.frame.duration_unit)
    title = f"{WALKS} walks, each from a star to a dot" + ", projected onto two axes" * (places.shape[1] > 2)
    axis.set_title(title + "\n(a cross: not followed to its end)" * (not ended.all()), fontsize=10)
    for number, path in enumerate(walks.paths):
        colour = colormaps["Dark2"](number)
        # A step around a corner can be long, and a straight line would misdraw it.
        steps = np.linalg.norm(np.diff(process.frame.to_working(path), axis=0), axis=1)
        broken = np.insert(path[:, :2], np.flatnonzero(steps > 5 * REACH * path.shape[1]) + 1, np.nan, axis=0)
        axis.plot(*broken.T, color=colour, linewidth=0.4, alpha=0.8)
        axis.plot(
            *path[-1, :2], "o" if ended[number] else "X", color=colour, markeredgecolor="k", markersize=7, zorder=4
        )
    axis.plot(*process.frame.to_user(places)[:, :2].T, "k*", markersize=10, markeredgecolor="w", zorder=5)
    across, up = coordinate_names(places.shape[1])[:2]
    axis.set(xlabel=across, ylabel=up, aspect="equal")


def draw_exit_times(axis: Any, report: RunReport, replay: Replay | None) -> None:
    """The density of the time at which an absorbing wall is reached, stacked by wall."""
    posed, kernel, places = replayed(report, replay)
    process = replace(posed.process, features=posed.process.features | {"time"})
    if reason := kernel.refusal(process):
        raise InputError(f"show: the kernel {kernel.name!r} gives no exit times ({reason}); choose another kernel")
    kernel = type(kernel)(process, kernel.options, kernel.coarseness)
    walks = follow(kernel, places[:1].repeat(WALKS_FOR_TIMES, axis=0), np.random.default_rng(report.seed))
    ended = walks.piece >= 0
    times, shares = walks.time[ended], walks.weight[ended] / WALKS_FOR_TIMES
    title = f"{WALKS_FOR_TIMES:,} walks from {format_point(np.round(process.frame.to_user(places[0]), 4)[:4])}"
    if shares.sum() < 0.9995:
        title += f"\n{_percent(shares)} reach an absorbing wall"
    axis.set_title(title, fontsize=10)
    axis.set(xlabel="exit time", ylabel="density")
    if not ended.any():
        return
    edges, wall = np.linspace(0, np.quantile(times, 0.995) or 1.0, 61), process.space.condition[walks.piece[ended]]
    below, patches, labels = np.zeros(len(edges) - 1), [], []
    colours = wall_colours(report._sketch) if report._sketch else [f"C{n}" for n in range(len(process.walls))]
    uses: Counter[Any] = Counter()  # walls of one value have one colour, so hatching tells them apart
    for index in np.unique(wall):
        above = below + np.histogram(times[wall == index], edges, weights=shares[wall == index])[0] / np.diff(edges)
        style = {"facecolor": colours[index], "hatch": HATCHES[uses[colours[index]] % len(HATCHES)], "edgecolor": "w"}
        uses[colours[index]] += 1
        patches.append(axis.stairs(above, edges, baseline=below, fill=True, linewidth=0, **style))
        labels.append(f"{_percent(shares * (wall == index))} at {describe_entry(posed.problem.boundary[index])}")
        below = above
    add_legend(axis, patches, labels)
    axis.set(xlim=(0, edges[-1]), ylim=(0, (1.05 + 0.08 * min(len(labels), 4)) * below.max() or 1.0))


def _percent(shares: Floats) -> str:
    """`shares` are the weights of the walks that count, over the number of all walks."""
    total = float(shares.sum())
    variance = max(float(shares @ shares) - total**2 / WALKS_FOR_TIMES, 0.0)
    return f"{with_error(100 * total, 100 * variance**0.5 if variance > 1e-15 else 0)}%"
