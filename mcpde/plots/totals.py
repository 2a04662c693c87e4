"""Totals in a picture of a plane domain: each wall's beside it, and those of the domain and its materials above."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from mcpde.plots.canvas import MOST_LABELS, literal
from mcpde.problem.query import MATRICES, TOTALS
from mcpde.rounding import with_error
from mcpde.runtime.report import Estimate
from mcpde.storage.sketch import Sketch

GAP = 14  # points between a wall and its label


def is_total(estimate: Estimate) -> bool:
    """At the query's only time."""
    return len(estimate.about) == 1 and next(iter(estimate.about)) in TOTALS


def label_totals(axis: Any, sketch: Sketch, estimates: Sequence[Estimate]) -> None:
    """Of a matrix, the diagonal is shown. A flux has an arrow, which points the way that it goes."""
    lines, fluxes, above = defaultdict(list), {}, []
    for estimate in filter(is_total, estimates):
        [(key, name)], value = estimate.about.items(), with_error(estimate.value, estimate.stderr)
        if key in MATRICES and name[0] != (name := name[1]):
            continue
        if name in sketch.marks and (name, key) not in (("domain", "mean"), ("domain", "integral")):
            lines[name].append(f"{key} {value}")
        else:
            above.append(f"{key} over {'the domain' if name == 'domain' else literal(name)} {value}")
        if key == "flux" and abs(estimate.value) > 2 * estimate.stderr:
            fluxes[name] = estimate.value
    if above:
        axis.set_title("; ".join(above), fontsize=10)
    for name, texts in list(lines.items())[:MOST_LABELS]:
        place, inward = sketch.marks[name]
        style = "-" if name not in fluxes else "-|>" if fluxes[name] > 0 else "<|-"
        # Outside the domain a label would meet the ticks, so there it stands inside, and its arrow turns round.
        side = -1 if _has_room(axis, place, -inward) else 1
        axis.annotate(
            "\n".join([literal(name), *texts]),
            place,
            xytext=side * inward * (GAP + np.array([2.4 * max(map(len, texts)), 6 * len(texts) + 8])),
            textcoords="offset points",
            ha="center",
            va="center",
            fontsize=8.5,
            zorder=4,
            bbox={"boxstyle": "round,pad=0.2", "facecolor": "w", "edgecolor": "0.7", "alpha": 0.9},
            arrowprops={
                "arrowstyle": style if side < 0 else {"-|>": "<|-", "<|-": "-|>"}.get(style, style),
                "color": "k",
                "shrinkA": 0,
                "shrinkB": 0,
            },
        )


def _has_room(axis: Any, place: Any, direction: Any) -> bool:
    low, high = np.array([axis.get_xlim(), axis.get_ylim()]).T
    there = place + 0.15 * (high - low).max() * direction
    return bool(((low < there) & (there < high)).all())
