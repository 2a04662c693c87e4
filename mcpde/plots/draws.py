"""Pictures of a model's results."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mcpde.arrays import Floats
from mcpde.models.sampling import Sampled
from mcpde.plots.canvas import figure_file, literal
from mcpde.rounding import with_error
from mcpde.runtime.report import Estimate

MOST_PANELS = 12
_BINS = 60


def plot_sampled(path: Path, sampled: Sampled, estimates: Sequence[Estimate]) -> None:
    """A panel for each of the first expressions: its histogram, or its profile if the sampler has moments."""
    posed = sampled.posed
    questions, moments, levels = posed.questions[:MOST_PANELS], len(posed.moments), len(posed.quantiles)
    across = math.ceil(math.sqrt(len(questions)))
    down = math.ceil(len(questions) / across)
    means, quantiles = estimates[: len(posed.abouts)], estimates[len(posed.abouts) :]
    with figure_file(path, (3 + 3.2 * across, 1.2 + 2.6 * down)) as figure:
        if len(posed.questions) > MOST_PANELS:
            figure.suptitle(f"the first {MOST_PANELS} of {len(posed.questions)} expressions")
        for number, question in enumerate(questions):
            axis = figure.add_subplot(down, across, number + 1)
            own_means = means[number * moments : (number + 1) * moments]
            own_quantiles = quantiles[number * moments * levels : (number + 1) * moments * levels]
            if posed.sampler.moments:
                key = next(iter(posed.sampler.moments))
                for line in (own_means, *(own_quantiles[level::levels] for level in range(levels))):
                    _draw_profile(axis, key, line)
                axis.set(xlabel=literal(key), ylabel=literal(question.text))
            elif sampled.kept:
                _draw_histogram(axis, sampled.kept.values[number], [*own_means, *own_quantiles])
                axis.set(xlabel=literal(question.text))
            if axis.lines:
                axis.legend(frameon=False, fontsize=8)


def _title(estimate: Estimate) -> str:
    return f"quantile {estimate.about['quantile']:g}" if "quantile" in estimate.about else "mean"


def _share(count: int, total: int) -> str:
    return with_error(count / total, math.sqrt(count / total * (1 - count / total) / total))


def _draw_profile(axis: Any, key: str, line: Sequence[Estimate]) -> None:
    if line:
        places, values, low, high = np.array(sorted((e.about[key], e.value, *e.ci) for e in line)).T
        [drawn] = axis.plot(places, values, marker=".", label=f"{_title(line[0])}, with its 95% interval")
        axis.fill_between(places, low, high, color=drawn.get_color(), alpha=0.25, linewidth=0)


def _draw_histogram(axis: Any, values: Floats, marks: Sequence[Estimate]) -> None:
    distinct, counts = np.unique(values, return_counts=True)
    if len(distinct) <= _BINS and len(distinct) < len(values) / 2:
        axis.vlines(distinct, 0, counts / len(values), linewidth=6)
        axis.set(ylabel="probability", ylim=(0, None))
    else:
        # An atom, such as an empty queue, has no density; and a long tail would squeeze the rest into one bin.
        atoms = counts > max(0.01 * len(values), 3)
        rest = values[~np.isin(values, distinct[atoms])]
        ends = np.quantile(rest, [0.0005, 0.9995]) if len(rest) else (0, 1)
        heights, edges = np.histogram(rest, _BINS, (ends[0], ends[1]))
        axis.stairs(heights / len(values) / np.diff(edges), edges, fill=True, alpha=0.6)
        axis.set(ylabel="density")
        for place, count in zip(distinct[atoms], counts[atoms], strict=True):
            label = f"probability {_share(count, len(values))} at {place:.4g}"
            axis.axvline(place, color="k", linewidth=3, label=label)
    for number, mark in enumerate(marks):
        label = f"{_title(mark)}: {with_error(mark.value, mark.stderr)}"
        axis.axvline(mark.value, color=f"C{number + 1}", linestyle="--" if number else "-", label=label)
