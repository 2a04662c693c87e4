"""Charts of estimates: their intervals, and how their errors fell."""

from typing import Any

import numpy as np

from mcpde.plots.canvas import add_legend, literal
from mcpde.runtime.field import columns_of
from mcpde.storage.names import name_of
from mcpde.storage.run_report import RunReport

MOST_NAMED = 30


def draw_intervals(axis: Any, report: RunReport, show: str, log: bool) -> None:
    """Against time where the query lists times, against x in one dimension, and else one row for each estimate."""
    estimates, columns = report.estimates, columns_of(report.estimates)
    values, ends = columns["value" if show == "value" else "stderr"], np.array([columns["ci_low"], columns["ci_high"]])
    reach = np.nan_to_num(np.abs(ends - columns["value"]), posinf=0) * (show == "value")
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
        add_legend(axis, drawn, list(lines))
        axis.set(xlabel=over, ylabel=label, yscale=scale)
        return
    if all(set(e.about) == {"point"} and len(e.about["point"]) == 1 for e in estimates):
        axis.errorbar([e.about["point"][0] for e in estimates], values, reach, fmt="o", markersize=4, capsize=3)
        axis.set(xlabel="x", ylabel=label, yscale=scale)
        return
    axis.errorbar(values, np.arange(1, len(values) + 1), xerr=reach, fmt="o", markersize=4, capsize=3)
    if len(values) <= MOST_NAMED:
        axis.set_yticks(np.arange(1, len(values) + 1), [literal(name_of(e.about)) for e in estimates])
    axis.set(xlabel=label, xscale=scale, ylim=(len(values) + 0.5, 0.5))
    if show == "error" and not log:
        axis.set_xlim(0, 1.05 * np.max(values, where=np.isfinite(values), initial=0) or 1)


def draw_convergence(axis: Any, report: RunReport) -> None:
    traces = [(trace.label, np.array(trace.rows)) for trace in report.convergence]
    traces = [(label, rows[rows[:, 2] > 0]) for label, rows in traces if (rows[:, 2] > 0).any()]
    axis.set(xlabel="walks for each point" if report._field else "samples", ylabel="standard error")
    if not traces:
        axis.text(0.5, 0.5, "no error was recorded in this run", ha="center", transform=axis.transAxes)
        return
    lines = [axis.loglog(rows[:, 0], rows[:, 2], marker=".")[0] for _, rows in traces]
    samples, _, errors = traces[0][1].T
    lines += axis.loglog(samples, errors[0] * np.sqrt(samples[0] / samples), "k:", linewidth=1)
    axis.legend(lines, [*(literal(label) for label, _ in traces), "slope −½"], frameon=False, fontsize=9)
