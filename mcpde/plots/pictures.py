"""Which picture shows what of a report, and how several share a figure."""

import io
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mcpde.errors import InputError, suggestion
from mcpde.kernels import OpenSpace
from mcpde.plots.canvas import SOLID_SIZE, figure_file
from mcpde.plots.charts import draw_convergence, draw_intervals
from mcpde.plots.domain import draw_estimates
from mcpde.plots.field import draw_field
from mcpde.plots.guide import draw_guide
from mcpde.plots.replay import Replay
from mcpde.plots.totals import is_total
from mcpde.plots.walks import draw_exit_times, draw_walks
from mcpde.problem.grid import SurfaceGrid
from mcpde.problem.posed import Posed
from mcpde.problem.query import MATRICES
from mcpde.storage.run_report import RunReport

PICTURES = ("value", "error", "convergence", "walks", "exit-times", "guide")
MOST_TIMES = 4


def check_pictures(shown: Sequence[str]) -> None:
    for name in shown:
        if name not in PICTURES:
            raise InputError(f"show: there is no picture {name!r}; {suggestion(str(name), PICTURES)}")


def draw(
    axis: Any,
    report: RunReport,
    show: str,
    time: float | None = None,
    log: bool | None = None,
    replay: Replay | None = None,
) -> None:
    check_pictures([show])
    if show == "walks":
        draw_walks(axis, report, replay)
    elif show == "exit-times":
        draw_exit_times(axis, report, replay)
    elif show == "guide":
        draw_guide(axis, report, replay)
    elif show == "convergence":
        draw_convergence(axis, report)
    elif report._field:
        draw_field(axis, report._field, report._sketch, "value" if show == "value" else "stderr", time, log)
    elif show == "value" and _is_of_nets(report) and (posed := _posed_again(report, replay)):
        from mcpde.plots.nets import draw_nets

        draw_nets(axis, posed, report)
    elif show == "value" and _is_solid(report) and _has_points(report) and (posed := _posed_again(report, replay)):
        from mcpde.plots.solid import draw_problem

        draw_problem(axis, posed, report.estimates)
    elif show == "value" and report._sketch and not _is_solid(report) and _has_points(report):
        draw_estimates(axis, report._sketch, report.estimates)
    else:
        draw_intervals(axis, report, show, bool(log))


def _is_of_nets(report: RunReport) -> bool:
    return report.method == OpenSpace.name and all(set(e.about) <= set(MATRICES) for e in report.estimates)


def _is_solid(report: RunReport) -> bool:
    return bool(report._sketch and report._sketch.is_solid)


def _posed_again(report: RunReport, replay: Replay | None) -> Posed | None:
    """A report does not hold its solid. If the file has gone since, the estimates are drawn without it."""
    try:
        return replay(report)[0] if replay else None
    except InputError:
        return None


def _has_points(report: RunReport) -> bool:
    """Whether there are single points or totals with one estimate each, to mark in the domain."""
    return not report._field and any(set(e.about) == {"point"} or is_total(e) for e in report.estimates)


def fill_figure(
    figure: Any,
    report: RunReport,
    shown: Sequence[str] | None,
    time: float | None = None,
    log: bool | None = None,
    replay: Replay | None = None,
) -> None:
    """By default a field with its error. Its times run down the figure, or across it if the domain is wide."""
    field = report._field
    shown = list(dict.fromkeys(shown or (["value", "error"] if field else ["value"])))
    times, height = [time], 4.0
    is_surface = bool(field and isinstance(field.grid, SurfaceGrid))
    if field and len(field.grid.free) > 1:
        if field.times and time is None and set(shown) <= {"value", "error"}:
            picks = np.linspace(0, len(field.times) - 1, min(len(field.times), MOST_TIMES))
            times = [field.times[round(pick)] for pick in picks]
        wide, high = (float(np.ptp(axis)) for axis in list(field.grid.free.values())[:2])
        height = min(max(3.5 * high / wide, 1.3), 4.5) + 0.8 if set(shown) <= {"value", "error"} else height
    panels = [(show, moment) for moment in times for show in shown]
    across = 1 if len(panels) == 1 else 3 if len(shown) in (3, 5) and field else 2
    down = math.ceil(len(panels) / across)
    width, height = (7.5, 5.5) if len(panels) == 1 else (5.2, height)
    if is_surface or (_is_solid(report) and "value" in shown and _has_points(report)):
        (width, height), across, down = SOLID_SIZE, 1, len(panels)
    elif (
        report._sketch
        and not _is_solid(report)
        and ({"walks", "guide"} & set(shown) or ("value" in shown and _has_points(report)))
    ):
        wide, high = np.ptp(np.concatenate(report._sketch.rings), axis=0)
        width = 7.5  # with the legend of the walls
        height = min(max(4.6 * high / wide + 1.5, 2.8 if len(panels) == 1 else 4.0), 5.8)
    figure.set_size_inches(width * across, height * down)
    figure.set_layout_engine("compressed" if set(shown) <= {"value", "error"} else "constrained")
    for number, (show, moment) in enumerate(panels, 1):
        draw(figure.add_subplot(down, across, number), report, show, moment, log, replay)


def save_picture(
    path: Path,
    report: RunReport,
    shown: Sequence[str] | None,
    time: float | None = None,
    log: bool | None = None,
    replay: Replay | None = None,
) -> None:
    with figure_file(path) as figure:
        fill_figure(figure, report, shown, time, log, replay)


def small_png(report: RunReport) -> bytes:
    """The default picture, for a notebook."""
    from matplotlib.figure import Figure

    figure, png = Figure(layout="constrained"), io.BytesIO()
    fill_figure(figure, report, None)
    figure.savefig(png, format="png", dpi=80, bbox_inches="tight")
    return png.getvalue()
