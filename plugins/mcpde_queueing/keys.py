"""Keys that the models share, and the checks on them."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from numbers import Real
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, StrictInt

from mcpde.plugin import Floats, InputError
from mcpde_rbm.model import number_in_quotes

MAX_MAGNITUDE = 1e30
MAX_MOMENTS = 10_000


def _unquoted(given: Any) -> Any:
    return int(given) if isinstance(given, str) and given.strip().isdecimal() else given


Whole = Annotated[StrictInt, BeforeValidator(_unquoted)]


@contextmanager
def under(key: str) -> Iterator[None]:
    """Names `key` in a refusal."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{key}: {error}") from None


def numbers(given: Any, key: str, least: float = 0.0) -> Floats:
    try:
        values = np.array(given, order="C")
        if values.dtype.kind == "U":
            with under(key):
                values = np.reshape([number_in_quotes(text) for text in values.ravel().tolist()], values.shape)
        if values.dtype.kind not in "iuf":
            raise ValueError
    except InputError:
        raise
    except ValueError:
        raise InputError(f"{key}: should hold numbers, in rows that are all of the same length") from None
    if (wrong := values[~((values >= least) & (values <= MAX_MAGNITUDE))]).size:
        raise InputError(f"{key}: should be from {least:g} to {MAX_MAGNITUDE:g}, not {wrong[0]:g}")
    return values.astype(float)


def one_each(given: Any, key: str, count: int, what: str) -> Floats:
    """A list of `count` numbers. One number stands for them all."""
    values = numbers(given, key)
    if values.shape not in ((), (count,)):
        raise InputError(f"{key}: should be one number, or a list of {count}: one for each {what}")
    return np.full(count, values)


def moments(given: Any, key: str, least: float = 0.0) -> Floats:
    values = np.atleast_1d(numbers(given, key, least))
    if values.ndim != 1 or not 1 <= values.size <= MAX_MOMENTS:
        raise InputError(f"{key}: should be a number, or a list of 1 to {MAX_MOMENTS:,} numbers")
    return values


def is_list(given: Any) -> bool:
    return given is not None and not isinstance(given, Real | str)


def query_times(given: Any) -> Floats:
    """The times of a query. The steady state is at time infinity."""
    if not isinstance(given, str):
        return moments(given, "query.time")
    if given == "stationary":
        return np.array([math.inf])
    try:
        time = number_in_quotes(given)
    except InputError:
        raise InputError(
            f'query.time: should be a number, a list of numbers or "stationary", not {given[:40]!r}'
        ) from None
    return moments(time, "query.time")
