"""An entry of `work`, as a law for each state of the environment."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from mcpde.plugin import InputError, Table
from mcpde_queueing.columns import Columns, pick
from mcpde_queueing.fluid.laws import Empirical, Gamma, Lognormal, Pareto, Uniform, WorkLaw
from mcpde_queueing.keys import Whole, numbers, one_each

# name: (its keys, the law from their values)
FAMILIES: dict[str, tuple[tuple[str, ...], Callable[..., WorkLaw]]] = {
    "exponential": (("mean",), lambda mean: Gamma(1.0, mean)),
    "gamma": (("shape", "scale"), Gamma),
    "uniform": (("low", "high"), Uniform),
    "constant": (("value",), lambda value: Uniform(value, value)),
    "lognormal": (("mean", "sigma"), Lognormal),
    "pareto": (("shape", "scale"), Pareto),
}
EMPIRICAL_KEYS = ("file", "column", "values")


class Work(Table):
    station: Whole
    law: Any
    mean: Any = None
    shape: Any = None
    scale: Any = None
    low: Any = None
    high: Any = None
    value: Any = None
    sigma: Any = None
    file: Path | None = None
    column: str | list[str] | None = None
    values: Any = None


def read_laws(work: Work, states: int, folder: Path, notes: list[str]) -> list[WorkLaw]:
    """The law, or any of its numbers, may be a list with an entry for each state."""
    kinds = _for_each_state(work.law, "law", states)
    wanted = {key for kind in kinds for key in _keys(kind)}
    for key in sorted(work.model_fields_set - wanted - {"station", "law"}):
        raise InputError(f"this law has no key {key!r}; its keys are {', '.join(sorted(wanted)) or 'none'}")
    data = _read_data(work, states, folder, notes) if "values" in wanted else []
    return [
        kind if isinstance(kind, WorkLaw) else data[state] if kind == "empirical" else _build(kind, work, state, states)
        for state, kind in enumerate(kinds)
    ]


def _for_each_state(given: Any, key: str, states: int) -> list[Any]:
    if not isinstance(given, list | tuple):
        return [given] * states
    if len(given) != states:
        raise InputError(f"{key}: give one, or a list of {states}: one for each state of the environment")
    return list(given)


def _keys(kind: Any) -> tuple[str, ...]:
    if isinstance(kind, WorkLaw):
        if not kind.mean() >= 0:
            raise InputError(f"law: its mean is {kind.mean():g}; make it 0 or more")
        return ()
    if not isinstance(kind, str) or kind not in (*FAMILIES, "empirical"):
        raise InputError(
            f"law: {repr(kind)[:60]} is no known law; choose from {', '.join(FAMILIES)}, empirical, "
            "or in Python give an instance of a subclass of mcpde_queueing.WorkLaw"
        )
    return EMPIRICAL_KEYS if kind == "empirical" else FAMILIES[kind][0]


def _build(kind: str, work: Work, state: int, states: int) -> WorkLaw:
    keys, family = FAMILIES[kind]
    values = {}
    for key in keys:
        if (given := getattr(work, key)) is None:
            raise InputError(f"the {kind} law needs {' and '.join(keys)}; add {key}")
        values[key] = float(one_each(given, key, states, "state of the environment")[state])
        if key in ("shape", "sigma") and not values[key]:
            raise InputError(f"{key}: should be above 0; for a fixed amount use the constant law")
    if values.get("low", 0) > values.get("high", math.inf):
        raise InputError(f"low, {values['low']:g}, is above high, {values['high']:g}; swap them")
    law = family(*values.values())
    return law if law.mean() else Uniform(0.0, 0.0)


def _read_data(work: Work, states: int, folder: Path, notes: list[str]) -> list[WorkLaw]:
    if (work.file is None) == (work.values is None) or (work.column and not work.file):
        raise InputError("the empirical law takes either values, or a file and its column; give one of the two")
    if work.file is None:
        values = numbers(work.values, "values")
        if values.ndim != 1 or not values.size:
            raise InputError("values: should be a list of one or more amounts of work")
        return [Empirical(values)] * states
    columns = Columns(folder / work.file)
    notes += columns.notes()
    for text in columns.texts.values():
        if work.column is None and text.holds_quantities:
            raise InputError(
                f"{work.file}: {text} is not plain numbers; if it is the work, write it as numbers without a unit, "
                f"and otherwise set column to one of {', '.join(columns)[:300]}"
            )
    if work.column is None and len(columns) > 1:
        raise InputError(f"{work.file} has several columns; set column to one of {', '.join(columns)[:300]}")
    names = _for_each_state(work.column or next(iter(columns)), "column", states)
    laws = {name: Empirical(np.asarray(numbers(pick(columns, name), f"column {name!r}"))) for name in set(names)}
    return [laws[name] for name in names]
