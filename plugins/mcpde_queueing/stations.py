"""A network of queues as users keep it: lists of numbers, or a table of named stations, and its routes."""

import difflib
import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mcpde.plugin import Floats, InputError
from mcpde_queueing.keys import numbers, one_each
from mcpde_queueing.routes import read_routes
from mcpde_queueing.routing import check_open
from mcpde_queueing.sheets import Row, Sheet, plain_heading, plain_name
from mcpde_rbm.sampler import MOST_STEPPED

_STATION_WORDS = {
    "name": "name station stationname machine node workstation workcenter workcentre",
    "arrival_rate": "arrivalrate arrival externalarrivalrate externalarrival outsidearrivalrate lambda λ",
    "service_rate": "servicerate rate processingrate mu μ",
    "service_time": "servicetime meanservicetime processingtime meanprocessingtime processtime",
    "arrival_scv": "arrivalscv scvarrival ca2",
    "service_scv": "servicescv scvservice scv cs2",
    "arrival_cv": "arrivalcv cvarrival ca",
    "service_cv": "servicecv cvservice cv",
    "start": "start",
    "servers": "server numberofserver",
}
_STATION_KEYS = {word: key for key, words in _STATION_WORDS.items() for word in words.split()}
_LISTS = ("arrival_rates", "service_rates", "arrival_scv", "service_scv", "start")


class Stations(NamedTuple):
    names: tuple[str, ...]  # empty if they go by numbers
    arrivals: Floats
    capacities: Floats
    arrival_scv: Floats
    service_scv: Floats
    start: Floats
    routing: Any  # sparse
    notes: tuple[str, ...]


def read_stations(model: Any, folder: Path) -> Stations:
    if model.routes is not None and model.routing is not None:
        raise InputError("model: routes and routing exclude each other; keep one")
    key, routes = ("model.routing", model.routing) if model.routes is None else ("model.routes", model.routes)
    notes: list[str] = []
    if model.stations is None:
        for missing in (name for name in _LISTS[:2] if getattr(model, name) is None):
            raise InputError(f"model.{missing}: is missing; add it, or give a table of stations")
        size, names = len(np.atleast_1d(numbers(model.service_rates, "model.service_rates"))), tuple[str, ...]()
        columns = [one_each(getattr(model, name), f"model.{name}", size, "station") for name in _LISTS]
    else:
        for name in sorted(model.model_fields_set & set(_LISTS)):
            raise InputError(f"model.{name}: the table of stations holds this; move it there")
        names, columns = _read_table(model.stations, folder, notes)
    if not 1 <= (size := len(columns[0])) <= MOST_STEPPED:
        source = "service_rates" if model.stations is None else "stations"
        raise InputError(f"model.{source}: should list from 1 to {MOST_STEPPED:,} stations, not {size:,}")
    check_open(routing := read_routes(routes, key, names, size, folder, notes).sparse(), key, names)
    arrivals, capacities, arrival_scv, service_scv, start = columns
    return Stations(names, arrivals, capacities, arrival_scv, service_scv, start, routing, tuple(notes))


def _station_key(heading: str) -> str | None:
    return _STATION_KEYS.get(plain_heading(heading))


def _read_table(given: Any, folder: Path, notes: list[str]) -> tuple[tuple[str, ...], list[Floats]]:
    key, known = (
        "model.stations",
        "name, arrival_rate, service_rate or service_time, arrival_scv, service_scv and start",
    )
    if isinstance(given, str | Path):
        sheet = Sheet.read(key, folder / given, _station_keys, "the columns name and service_rate at least")
        _check_headings(sheet, known)
    elif isinstance(given, list | tuple):
        sheet = Sheet.inline(key, given, _station_key, known)
    else:
        raise InputError(f"{key}: should be the name of a CSV file, or a list of tables with the keys {known}")
    names: dict[str, str] = {}
    rows = []
    for row in sheet.rows:
        if not (name := plain_name(row.cells.get("name", ""))):
            raise InputError(f"{row.place}: the station has no name; give it one")
        if isinstance(given, str | Path) and re.fullmatch(r"(?i)(grand )?totals?:?|sum|summe|average|mean", name):
            raise InputError(f"{row.place}: {name!r} looks like a summary, not a station; remove or rename it")
        if name.casefold() in names:
            raise InputError(f"{row.place}: two stations are named {name!r}; rename one")
        names[name.casefold()] = name
        rows.append(_read_station(sheet, row, name))
    notes += sheet.notes
    return tuple(names.values()), list(np.reshape(rows, (-1, len(_LISTS))).T)


def _station_keys(headings: list[str]) -> list[str | None] | None:
    keys = list(map(_station_key, headings))
    return keys if "name" in keys and ("service_rate" in keys or "service_time" in keys) else None


def _check_headings(sheet: Sheet, known: str) -> None:
    """A column that is passed over, or is in another unit, would leave a wrong answer."""
    for heading in sheet.ignored:
        word = plain_heading(heading)
        if re.search("arriv|serv|cv|varia", word) or difflib.get_close_matches(word, _STATION_KEYS, 1, 0.85):
            raise InputError(f"{sheet.key}: the column {heading!r} is not understood; the columns are {known}")
    if sheet.ignored:
        sheet.notes.append(f"{sheet.key}: ignored the column(s) {', '.join(sheet.ignored[:12])}")
    timed = {key: unit for key, unit in sheet.units.items() if key.endswith(("_rate", "_time"))}
    periods = {found[1][0] for unit in timed.values() if (found := re.search(r"(?i)([a-z]+)\W*1?$", unit.lower()))}
    if len(periods) > 1:
        found_units = " and ".join(f"{key} in {unit}" for key, unit in timed.items())
        raise InputError(f"{sheet.key}: has {found_units}; units are not converted, so use one unit of time")


def _read_station(sheet: Sheet, row: Row, name: str) -> list[float]:
    given = {key: sheet.number(row, key, f"the {key} of {name!r}") for key in row.cells if key != "name"}
    for pair in (("service_rate", "service_time"), ("arrival_scv", "arrival_cv"), ("service_scv", "service_cv")):
        if set(pair) <= given.keys():
            raise InputError(f"{row.place}: {name!r} has both {' and '.join(pair)}; keep one")
    if not given.get("service_rate") and not given.get("service_time"):
        raise InputError(f"{row.place}: {name!r} has no service_rate or service_time above 0; give it one")
    if given.get("servers", 1) != 1:
        raise InputError(
            f"{row.place}: {name!r} has {given['servers']:g} servers, and the model has one at each station; if they "
            "are nearly always busy, give their joint rate to one server"
        )
    variability = [given.get(f"{what}_scv", given.get(f"{what}_cv", 1.0) ** 2) for what in ("arrival", "service")]
    capacity = given.get("service_rate") or 1 / given["service_time"]
    return [given.get("arrival_rate", 0.0), capacity, *variability, given.get("start", 0.0)]
