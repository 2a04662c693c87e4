"""A sampler's draws as a job, which runs through the same chunks as walks."""

from collections.abc import Mapping

import numpy as np

from mcpde.arrays import Floats
from mcpde.errors import McpdeError
from mcpde.models.model_file import PosedModel
from mcpde.plugin.sampler import Draws
from mcpde.runtime.chunks import Job, Schedule
from mcpde.runtime.description import DRAWS, Description
from mcpde.runtime.draws import DrawTally, Kept
from mcpde.runtime.tally import Tally

MOST_IN_A_CHUNK = 2**22  # numbers


class Sampling(Job):
    """One task, with a column for each expression at each moment.

    For each of `sources` of bias, as many columns follow: what its rougher rows change.
    """

    tasks = 1

    def __init__(self, posed: PosedModel, numbers_kept: int, sources: tuple[str, ...] = ()) -> None:
        self.posed, self.sources, sampler = posed, sources, posed.sampler
        self.columns = len(posed.questions) * len(posed.moments)
        places = {name: place for place, name in enumerate(sampler.variables)}
        self._plain = np.array([places.get(question.plain_variable or "", -1) for question in posed.questions], int)
        self.is_plain = (self._plain >= 0).repeat(len(posed.moments))
        width = len(sampler.variables) * len(posed.moments) + self.columns
        self.room = numbers_kept // width
        self.fewest_samples = max(sampler.fewest_samples, min(sampler.draws_to_review, self.room))
        largest = max(min(sampler.chunk_size, MOST_IN_A_CHUNK // width), 1)
        first = min(256, largest, 1 << max((sampler.fewest_samples // 3).bit_length() - 1, 0))  # fills whole lanes
        self.schedule, self.default_rtol = Schedule(first, largest), sampler.default_rtol

    def describe(self) -> Description:
        return Description(DRAWS, "draws", f"keeping {self.room}", approximation=self.posed.sampler.variant)

    def run(self, task: int, count: int, generator: np.random.Generator) -> Tally:
        draws = self.posed.sampler.draw(count, generator)
        if not isinstance(draws, Draws):
            raise self._fault("it should return Draws({name: array})")
        if (draws.weights is None and draws.owner is not None) or (draws.weights is not None and self.room):
            raise self._fault("owners need weights, and weights `weighted`")
        rows = count if draws.owner is None else len(draws.owner)
        table = self._checked(draws.state, rows)
        values = _summed(self._values(table), draws, count)
        rougher = (self._checked(draws.rougher.get(name, {}), rows) for name in self.sources)
        changes = [_summed(self._values(each), draws, count) - values for each in rougher]
        values = np.concatenate([values, *changes]) if changes else values
        tally = Tally.of(values, incidents=draws.incidents)
        if not self.room:
            return tally
        state = dict(zip(self.posed.sampler.variables, table, strict=True))
        return DrawTally(**vars(tally), room=self.room, parts=[Kept(state, values[: self.columns])])

    def _values(self, table: Floats) -> Floats:
        """A network may ask for thousands of plain variables, so those are taken all at once."""
        rows, moments = table.shape[1], len(self.posed.moments)
        values = table[self._plain]
        others = np.flatnonzero((self._plain < 0) | np.isinf(values).any(axis=tuple(range(1, table.ndim))))
        state = dict(zip(self.posed.sampler.variables, table, strict=True)) if others.size else {}
        for other in others:
            values[other] = self.posed.questions[other](state)
        return values.reshape(len(values), rows, moments).transpose(0, 2, 1).reshape(self.columns, rows)

    def _checked(self, state: Mapping[str, Floats], rows: int) -> Floats:
        """As one array, in the order of the variables."""
        sampler = self.posed.sampler
        shape = (rows, len(self.posed.moments)) if sampler.moments else (rows,)
        for name in sampler.variables:
            if name not in state or np.shape(state[name]) != shape:
                raise self._fault(f"its {name!r} should have shape {shape}")
        table = np.array([state[name] for name in sampler.variables], dtype=float)
        if np.isnan(table).any():
            raise self._fault(f"its {sampler.variables[np.argwhere(np.isnan(table))[0, 0]]!r} holds NaN")
        return table

    def _fault(self, cause: str) -> McpdeError:
        return McpdeError(f"the sampler {self.posed.sampler.name!r} is at fault: {cause}")


def _summed(values: Floats, draws: Draws, count: int) -> Floats:
    """From a number for each row to one for each sample."""
    if draws.weights is None:
        return values
    owner = np.arange(count) if draws.owner is None else draws.owner
    places = owner + count * np.arange(len(values))[:, None]
    sums = np.bincount(places.ravel(), (values * draws.weights).ravel(), len(values) * count)
    return sums.astype(float).reshape(len(values), count)
