"""Pictures of walks need more than a report holds: its problem, posed again, and a kernel."""

from collections.abc import Callable

import numpy as np

from mcpde.arrays import Floats
from mcpde.errors import InputError
from mcpde.plugin.kernel import Kernel
from mcpde.problem.posed import Posed
from mcpde.problem.starts import place_starts
from mcpde.storage.run_report import RunReport

Replay = Callable[[RunReport], tuple[Posed, Kernel]]


def replayed(report: RunReport, replay: Replay | None) -> tuple[Posed, Kernel, Floats]:
    """The starts are the first of the query's points, or the point of a grid that is deepest inside."""
    if replay is None or "point" not in report.estimates[0].about:
        raise InputError("show: models and totals have no walks to draw; show value, error or convergence")
    posed, kernel = replay(report)
    process = posed.process
    if report._field:
        places = process.frame.to_working(report._field.points)
        return posed, kernel, places[[np.argmax(process.space.nearest(places).distance)]]
    starts = place_starts(
        np.array([estimate.about["point"] for estimate in report.estimates[:1000] if "point" in estimate.about]),
        process,
    )
    if (starts.piece >= 0).all() or not process.horizon:
        raise InputError("show: every walk ends where it starts; move a point inside, and give it some time")
    return posed, kernel, starts.place[starts.piece < 0]
