"""Arrivals and moves of the environment, in the form that compiled code draws them from.

Amounts of work come from pools that Python fills, a pool for each law and tilt. So a user's law is as fast as any.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from mcpde.plugin import Floats, InputError, Ints, Stream, exponential, inlined, uniform
from mcpde_queueing.fluid.laws import WorkLaw, is_built_in
from mcpde_queueing.fluid.network import Event, Part

PLAIN = 0  # the row of the true rates; row k + 1 is for the tilt of dominating queue k
LARGEST_REFILL = 2**19


class Events(NamedTuple):
    first: Ints  # the first event of each state, and the end
    cumulative: Floats  # (rows, events): the rates, summed within each state
    target: Ints
    first_part: Ints  # for each event, and the end
    station: Ints  # of each part
    pool: Ints  # (rows, parts): plain, and under each tilt of the part's own station


class Recipe(NamedTuple):
    """How to fill a pool. `share` is about how many of its amounts an event uses."""

    part: Part
    tilt: float
    share: float


def build_events(
    events: Sequence[Event], states: int, rank: Ints, rates: Floats, tilts: Sequence[Mapping[int, float]] = ({},)
) -> tuple[Events, list[Recipe]]:
    """`rates` has a row for each measure; each of `tilts` is by station, and has a row of pools after the plain one."""
    first = np.searchsorted([event.state for event in events], np.arange(states + 1))
    cumulative = np.concatenate([np.cumsum(own, axis=1) for own in np.split(rates, first[1:-1], axis=1)], axis=1)
    parts = [(part, event) for event in events for part in event.parts]
    recipes: list[Recipe] = []
    known: dict[tuple[object, float], int] = {}
    pool = np.zeros((1 + len(tilts), len(parts)), np.int64)
    for index, (part, event) in enumerate(parts):
        share = event.rate / cumulative[PLAIN, first[event.state + 1] - 1] / states
        for row, tilt in enumerate((0.0, *(own.get(part.station, 0.0) for own in tilts))):
            pool[row, index] = number = known.setdefault((_identity(part.law), tilt), len(recipes))
            if number == len(recipes):
                recipes.append(Recipe(part, tilt, 0.0))
            recipes[number] = recipes[number]._replace(share=recipes[number].share + share * (0.05 if row else 1))
    target = np.array([event.target for event in events], np.int64)
    first_part = np.cumsum([0, *(len(event.parts) for event in events)])
    station = np.array([rank[part.station] for part, _ in parts], np.int64)
    return Events(first, cumulative, target, first_part, station, pool), recipes


def _identity(law: WorkLaw) -> object:
    """Equal built-in laws share a pool."""
    return law if is_built_in(law) else id(law)


class Pools(NamedTuple):
    amounts: Floats
    next: Ints
    end: Ints


class Supply:
    """Keeps the pools filled. No amount is skipped or used twice, so when they are refilled changes no law."""

    def __init__(
        self, recipes: Sequence[Recipe], generator: np.random.Generator, events: float, least: float = 0
    ) -> None:
        """The pools start with enough for `events`, if that is not too many, and for `least` in any case."""
        self._recipes, self._generator = recipes, generator
        shares = np.array([recipe.share for recipe in recipes])
        self._sizes = (64 + shares * max(min(events, LARGEST_REFILL / max(shares.sum(), 1)), least)).astype(np.int64)
        self.pools = Pools(np.empty(0), *np.zeros((2, len(recipes)), np.int64))
        self.refill()

    def refill(self, short: int | None = None) -> None:
        """Top up every pool. Pool `short` gets at least twice what it has left."""
        amounts, starts, ends = self.pools
        if short is not None:
            self._sizes[short] = max(self._sizes[short], 2 * (ends[short] - starts[short]))
            if self._sizes.sum() < LARGEST_REFILL:
                self._sizes[short] *= 2
        filled = [np.empty(0)]
        for recipe, size, start, end in zip(self._recipes, self._sizes, starts, ends, strict=True):
            filled += [amounts[start:end], draw_amounts(recipe, int(size - (end - start)), self._generator)]
        ends = np.cumsum(self._sizes)
        self.pools = Pools(np.concatenate(filled), ends - self._sizes, ends)


def draw_amounts(recipe: Recipe, count: int, generator: np.random.Generator) -> Floats:
    if not count:
        return np.empty(0)
    amounts = np.asarray(recipe.part.law.draw(count, generator, recipe.tilt), dtype=float)
    if amounts.shape != (count,) or not (amounts.min() >= 0 and amounts.max() < np.inf):
        raise InputError(f"{recipe.part.key}: the law should draw `count` finite amounts of 0 or more; correct it")
    return amounts


@inlined
def next_event(events: Events, row: int, state: int, stream: Stream) -> tuple[float, int]:
    """The wait for the next event, and which it is. Where nothing can happen the wait is infinite."""
    low, high = events.first[state], events.first[state + 1] - 1
    if high < low:
        return np.inf, 0
    total = events.cumulative[row, high]
    if low < high:
        level = total * uniform(stream)
        while low < high:
            middle = (low + high) // 2
            low, high = (low, middle) if level < events.cumulative[row, middle] else (middle + 1, high)
    return exponential(stream) / total, low
