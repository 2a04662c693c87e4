"""Pictures of the process itself: a few walks, and the times at which many end."""

from dataclasses import replace
from typing import Any

import numpy as np

from mcpde.engine.paths import follow
from mcpde.errors import InputError, format_point
from mcpde.plots.canvas import literal
from mcpde.plots.domain import MOST_LABELS, draw_walls
from mcpde.plots.replay import Replay, replayed
from mcpde.problem.grid import coordinate_names
from mcpde.storage.run_report import RunReport
from mcpde.storage.sketch import describe_entry

WALKS, WALKS_FOR_TIMES = 6, 20_000
REACH = 1 / 200


def draw_walks(axis: Any, report: RunReport, replay: Replay | None) -> None:
    from matplotlib import colormaps

    _, kernel, places = replayed(report, replay)
    if places.shape[1] < 2:
        raise InputError("show: walks are drawn in a plane, and this problem has one dimension; show exit-times")
    places = places[np.arange(WALKS) % len(places)]
    if report._sketch:
        draw_walls(axis, report._sketch)
    for number, path in enumerate(follow(kernel, places, np.random.default_rng(report.seed), REACH).paths):
        colour = colormaps["Dark2"](number)
        # A step around a corner can be long, and a straight line would misdraw it.
        steps = np.linalg.norm(np.diff(kernel.process.frame.to_working(path), axis=0), axis=1)
        broken = np.insert(path[:, :2], np.flatnonzero(steps > 5 * REACH * path.shape[1]) + 1, np.nan, axis=0)
        axis.plot(*broken.T, color=colour, linewidth=0.4, alpha=0.8)
        axis.plot(*path[-1, :2], "o", color=colour, markeredgecolor="k", markersize=6, zorder=4)
    axis.plot(*kernel.process.frame.to_user(places)[:, :2].T, "k*", markersize=10, markeredgecolor="w", zorder=5)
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
        title += f"; {1 - shares.sum():.1%} reach no absorbing wall"
    axis.set_title(title, fontsize=10)
    axis.set(xlabel="exit time", ylabel="density")
    if not ended.any():
        return
    edges, wall = np.linspace(0, np.quantile(times, 0.995) or 1.0, 61), process.space.condition[walks.piece[ended]]
    below, patches, labels = np.zeros(len(edges) - 1), [], []
    for index in np.unique(wall):
        above = below + np.histogram(times[wall == index], edges, weights=shares[wall == index])[0] / np.diff(edges)
        patches.append(axis.stairs(above, edges, baseline=below, fill=True, color=f"C{index}"))
        labels.append(f"{literal(describe_entry(posed.problem.boundary[index]))} ({shares[wall == index].sum():.1%})")
        below = above
    axis.legend(patches[:MOST_LABELS], labels[:MOST_LABELS], frameon=False)
    axis.set(xlim=(0, edges[-1]), ylim=(0, (1.05 + 0.08 * min(len(labels), 4)) * below.max() or 1.0))
