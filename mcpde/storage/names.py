"""What an estimate is about, in words."""

from collections.abc import Mapping, Sequence
from typing import Any

from mcpde.errors import format_point
from mcpde.runtime.report import Estimate, Trace

MOST_TRACES = 8


def label_of(value: Any) -> str:
    if not isinstance(value, list | tuple):
        return "" if value is None else str(value)
    return f"({', '.join(value)})" if value and isinstance(value[0], str) else format_point(value)


def name_of(about: Mapping[str, Any]) -> str:
    """An estimate in a few words."""
    bare = ("point", "expect")
    return ", ".join(label_of(value) if key in bare else f"{key} {label_of(value)}" for key, value in about.items())


def named_traces(estimates: Sequence[Estimate], traces: Sequence[list[list[float]]]) -> tuple[Trace, ...]:
    """Of all stages' traces, those that ended in an estimate; failing that, the longest."""
    names = {estimate.value: name_of(estimate.about) for estimate in reversed(estimates[:1000])}
    found = [Trace(names[rows[-1][1]], rows) for rows in traces if rows[-1][1] in names]
    longest = sorted(traces, key=lambda rows: rows[-1][0])[-1:]
    return tuple(found[:MOST_TRACES] or [Trace("the longest stage", rows) for rows in longest])
