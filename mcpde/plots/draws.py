"""Pictures of a model's results."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mcpde.arrays import Floats
from mcpde.models.model_file import Question
from mcpde.models.sampling import Sampled
from mcpde.plots.canvas import figure_file, literal
from mcpde.rounding import with_error
from mcpde.runtime.report import Estimate

MOST_PANELS = 12
MOST_BARS = 40
_BINS = 60


def plot_sampled(path: Path, sampled: Sampled, estimates: Sequence[Estimate]) -> None:
    """A panel for each of the first expressions: its histogram, or its profile if the sampler has moments.

    Named stations, and means without draws, are bars.
    """
    posed = sampled.posed
    if not posed.sampler.moments and (not sampled.kept or posed.sampler.stations):
        _plot_bars(path, estimates[: len(posed.questions)], posed.questions)
        return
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


def _plot_bars(path: Path, means: Sequence[Estimate], questions: Sequence[Question]) -> None:
    """Means and probabilities differ too much to share an axis."""
    pairs = list(zip(means, questions, strict=True))
    groups = {"mean": [pair for pair in pairs if not pair[1].is_probability]}
    groups["probability"] = [pair for pair in pairs if pair[1].is_probability]
    groups = {title: group for title, group in groups.items() if group}
    heights = [min(len(group), MOST_BARS) + 2 for group in groups.values()]
    with figure_file(path, (7, 0.6 + 0.32 * sum(heights))) as figure:
        axes = figure.subplots(len(groups), squeeze=False, height_ratios=heights)[:, 0]
        for axis, (title, group) in zip(axes, groups.items(), strict=True):
            values, low, high = np.array([(mean.value, *mean.ci) for mean, _ in group]).T
            places = np.arange(1, len(group) + 1)
            if len(group) > MOST_BARS:
                axis.fill_between(places, low, high, step="mid", alpha=0.25, linewidth=0)
                axis.plot(places, values, drawstyle="steps-mid", linewidth=0.8)
                axis.set(xlabel="result, in the query's order", ylabel=f"{title}, with its 95% interval")
                continue
            labels = [(own.plain_variable and mean.about.get("station")) or own.text for mean, own in group]
            axis.barh(places, values, xerr=[values - low, high - values], log=title == "probability" and values.any())
            axis.set_yticks(places, [literal(label) for label in labels])
            axis.set(xlabel=f"{title}, with its 95% interval", ylim=(len(group) + 0.6, 0.4))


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
