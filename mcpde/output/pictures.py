"""Which picture shows what of a result, and how several share a figure."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mcpde.errors import InputError, suggestion
from mcpde.output.canvas import figure_file, literal
from mcpde.output.domain_plot import draw_estimates
from mcpde.output.field_plot import draw_field
from mcpde.output.guide_plot import draw_guide
from mcpde.output.result import Result
from mcpde.output.tables import name_of
from mcpde.output.walk_plot import draw_exit_times, draw_walks

PICTURES = ("value", "error", "convergence", "walks", "exit-times", "guide")
MOST_TIMES = 4
MOST_NAMED = 30


def check_pictures(shown: Sequence[str]) -> None:
    for name in shown:
        if name not in PICTURES:
            raise InputError(f"show: there is no picture {name!r}; {suggestion(str(name), PICTURES)}")


def draw(axis: Any, result: Result, show: str, time: float | None = None, log: bool | None = None) -> None:
    check_pictures([show])
    if show == "walks":
        draw_walks(axis, result)
    elif show == "exit-times":
        draw_exit_times(axis, result)
    elif show == "guide":
        draw_guide(axis, result)
    elif show == "convergence":
        _draw_convergence(axis, result)
    elif result._field:
        draw_field(axis, result._field, result._sketch, "value" if show == "value" else "stderr", time, log)
    elif show == "value" and result._sketch and any(set(e.about) == {"point"} for e in result.estimates):
        draw_estimates(axis, result._sketch, result.estimates)
    else:
        _draw_intervals(axis, result, show, bool(log))


def fill_figure(
    figure: Any, result: Result, shown: Sequence[str] | None, time: float | None = None, log: bool | None = None
) -> None:
    """By default a field with its error. Its times run down the figure, or across it if the domain is wide."""
    field = result._field
    shown = list(dict.fromkeys(shown or (["value", "error"] if field else ["value"])))
    times, height = [time], 4.0
    if field and len(field.grid.free) > 1:
        if field.times and time is None and set(shown) <= {"value", "error"}:
            picks = np.linspace(0, len(field.times) - 1, min(len(field.times), MOST_TIMES))
            times = [field.times[round(pick)] for pick in picks]
        wide, high = (float(np.ptp(axis)) for axis in list(field.grid.free.values())[:2])
        height = min(max(3.5 * high / wide, 1.3), 4.5) + 0.8 if set(shown) <= {"value", "error"} else height
    panels = [(show, moment) for moment in times for show in shown]
    across = 1 if len(panels) == 1 else 3 if len(shown) in (3, 5) else 2
    down = math.ceil(len(panels) / across)
    figure.set_size_inches((7.5, 5.5) if len(panels) == 1 else (5.2 * across, height * down))
    figure.set_layout_engine("compressed" if set(shown) <= {"value", "error"} else "constrained")
    for number, (show, moment) in enumerate(panels, 1):
        draw(figure.add_subplot(down, across, number), result, show, moment, log)


def save_picture(
    path: Path, result: Result, shown: Sequence[str] | None, time: float | None = None, log: bool | None = None
) -> None:
    with figure_file(path) as figure:
        fill_figure(figure, result, shown, time, log)


def _draw_intervals(axis: Any, result: Result, show: str, log: bool) -> None:
    """Against time where the query lists times, and else one row for each estimate."""
    estimates = result.estimates
    values = result.values if show == "value" else result.stderrs
    reach = np.nan_to_num(np.abs(result.intervals.T - result.values), posinf=0) * (show == "value")
    label, scale = "value, with its 95% interval" if show == "value" else "standard error", "log" if log else "linear"
    if over := next((key for key in ("time", "phase") if all(key in e.about for e in estimates)), None):
        lines: dict[str, list[int]] = {}
        for row, estimate in enumerate(estimates):
            lines.setdefault(name_of({k: v for k, v in estimate.about.items() if k != over}), []).append(row)
        drawn = []
        for rows in lines.values():
            rows.sort(key=lambda row: estimates[row].about[over])
            places = [estimates[row].about[over] for row in rows]
            drawn.append(axis.errorbar(places, values[rows], reach[:, rows], marker="."))
        axis.legend(drawn[:12], list(map(literal, lines))[:12], frameon=False)
        axis.set(xlabel=over, ylabel=label, yscale=scale)
        return
    axis.errorbar(values, np.arange(1, len(values) + 1), xerr=reach, fmt="o", markersize=4, capsize=3)
    if len(values) <= MOST_NAMED:
        axis.set_yticks(np.arange(1, len(values) + 1), [literal(name_of(e.about)) for e in estimates])
    axis.set(xlabel=label, xscale=scale, ylim=(len(values) + 0.5, 0.5))


def _draw_convergence(axis: Any, result: Result) -> None:
    traces = [(trace.label, np.array(trace.rows)) for trace in result.convergence]
    traces = [(label, rows[rows[:, 2] > 0]) for label, rows in traces if (rows[:, 2] > 0).any()]
    axis.set(xlabel="walks for each point" if result._field else "samples", ylabel="standard error")
    if not traces:
        axis.text(0.5, 0.5, "no error was recorded in this run", ha="center", transform=axis.transAxes)
        return
    lines = [axis.loglog(rows[:, 0], rows[:, 2], marker=".")[0] for _, rows in traces]
    samples, _, errors = traces[0][1].T
    lines += axis.loglog(samples, errors[0] * np.sqrt(samples[0] / samples), "k:", linewidth=1)
    axis.legend(lines, [*(literal(label) for label, _ in traces), "slope −½"], frameon=False, fontsize=9)
