"""What `hit` names: a [[boundary]] entry, or a label such as a body's name."""

import numpy as np

from mcpde.errors import InputError, suggestion
from mcpde.problem.space import Space
from mcpde.problem.spec import Problem
from mcpde.problem.tables import Boundary


class LabelledPart(Boundary):
    """A copy of an entry, which takes over that entry's walls on the label that `hit` names."""

    origin: int  # that entry's index, by which messages call it


def as_given(problem: Problem) -> Problem:
    entries = [entry for entry in problem.boundary if not isinstance(entry, LabelledPart)]
    return problem if len(entries) == len(problem.boundary) else problem.model_copy(update={"boundary": entries})


def with_target(problem: Problem, space: Space, labels: set[str]) -> Problem:
    """A problem in which some entries have the target's name. The pieces of `space` are handed to them."""
    target, entries = problem.query.hit, list(problem.boundary)
    names = {entry.name for entry in entries if entry.name}
    if target is None or target in names:
        return problem
    if target not in labels:
        remedy = suggestion(target, names | labels) if names | labels else "give the target's entry a name"
        raise InputError(f"query.hit: no [[boundary]] entry is named {target!r}; {remedy}")
    for index in np.unique(space.condition[space.labels[target]]).tolist():
        space.condition[space.labels[target] & (space.condition == index)] = len(entries)
        own = {"name": target, "label": target, "origin": index}
        entries.append(LabelledPart.model_construct(None, **dict(entries[index]) | own))
    return problem.model_copy(update={"boundary": entries})
