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
        width = len(sampler.variables) * len(posed.moments) + self.columns
        self.room = numbers_kept // width
        self.fewest_samples = max(sampler.fewest_samples, min(sampler.draws_to_review, self.room))
        largest = max(min(sampler.chunk_size, MOST_IN_A_CHUNK // width), 1)
        first = min(256, largest, max(sampler.fewest_samples // 3, 1))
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
        state = self._checked(draws.state, rows)
        values = self._values(state, rows)
        changes = [
            self._values(self._checked(draws.rougher.get(name, {}), rows), rows) - values for name in self.sources
        ]
        values = np.concatenate([values, *changes]) if changes else values
        if draws.weights is not None:
            owner = np.arange(count) if draws.owner is None else draws.owner
            values = np.array([np.bincount(owner, column * draws.weights, count) for column in values], float)
        tally = Tally.of(values, incidents=draws.incidents)
        if not self.room:
            return tally
        return DrawTally(**vars(tally), room=self.room, parts=[Kept(state, values[: self.columns])])

    def _values(self, state: Mapping[str, Floats], rows: int) -> Floats:
        moments = len(self.posed.moments)
        return np.concatenate([question(state).reshape(rows, moments).T for question in self.posed.questions])

    def _checked(self, state: Mapping[str, Floats], rows: int) -> dict[str, Floats]:
        sampler = self.posed.sampler
        shape = (rows, len(self.posed.moments)) if sampler.moments else (rows,)
        for name in sampler.variables:
            if name not in state or np.shape(state[name]) != shape:
                raise self._fault(f"its {name!r} should have shape {shape}")
            if np.isnan(state[name]).any():
                raise self._fault(f"its {name!r} holds NaN")
        return {name: np.asarray(state[name], dtype=float) for name in sampler.variables}

    def _fault(self, cause: str) -> McpdeError:
        return McpdeError(f"the sampler {self.posed.sampler.name!r} is at fault: {cause}")
