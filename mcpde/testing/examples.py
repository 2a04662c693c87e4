"""An author's own problems, each with a table `known` of its values."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field

from mcpde.api import pose_problem
from mcpde.errors import InputError, format_point
from mcpde.problem.files import naming, read_toml
from mcpde.problem.spec import Problem
from mcpde.problem.starts import place_starts, query_points
from mcpde.schema import Table, check
from mcpde.testing.trials import Trial

Example = Mapping[str, Any] | str | Path


class Known(Table):
    values: list[float] = Field(min_length=1)  # one for each of query.points
    within: float = Field(0.0, ge=0)  # how far they may be from the truth


def example_trials(examples: Sequence[Example]) -> Iterator[Trial]:
    """One for each point."""
    for number, example in enumerate(examples, 1):
        title = f"example {number}" if isinstance(example, Mapping) else Path(example).name
        with naming(title):
            problem, known = _read(example)
            posed = pose_problem(problem)
            starts = place_starts(query_points(problem, posed.process.dimension), posed.process)
            if len(known.values) != len(starts.points):
                raise InputError(f"known.values: give {len(starts.points)} number(s), one for each of query.points")
            if (starts.piece >= 0).any() or posed.process.horizon == 0 or posed.payoff.point_sources:
                raise InputError("walks must give the values; give points inside, a time above 0 and no point source")
        for point, place, value in zip(starts.points, starts.place, known.values, strict=True):
            name = title + f" at {format_point(point)}" * (len(starts.points) > 1)
            yield Trial(name, posed, place[None], np.array([value]), ["the value"], within=known.within)


def _read(example: Example) -> tuple[Problem, Known]:
    file = None if isinstance(example, Mapping) else Path(example)
    tables = dict(example) if isinstance(example, Mapping) else read_toml(Path(example))
    if "known" not in tables:
        raise InputError("it has no known values; add the table [known], with values = [...] for its points")
    known = check(Known, tables.pop("known"), "known")
    problem = check(Problem, tables)
    problem._file = file
    if problem.query.points is None or problem.query.times:
        raise InputError("query: the kit checks values at points, at one time; give points, and no times")
    return problem, known
