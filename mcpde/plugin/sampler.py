"""What a sampler is: draws from a model, for `mcpde sample`."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from mcpde.arrays import Floats
from mcpde.schema import Table


@dataclass(frozen=True)
class Request:
    """A model file, checked against the sampler's own tables."""

    model: Any
    query: Any
    method: str
    options: Any
    folder: Path


@dataclass(frozen=True)
class Needs:
    """What a run asks of a sampler."""

    variables: frozenset[str]  # those that the query uses
    draws: bool  # raw draws or quantiles
    plot: bool
    samples: int | None  # if the user has fixed their number
    samples_for: Callable[[Mapping[str, Floats]], float]  # from rough draws, about how many the accuracy takes
    only_means: bool = False  # whether every expression is a plain variable


@dataclass(frozen=True)
class Draws:
    """Independent samples of the state.

    `state` maps each variable to an array of shape (count,), or (count, moments) if the sampler has `moments`.
    With `weights` and `owner`, a sample is a signed sum: row j counts `weights[j]` times towards sample `owner[j]`.
    `incidents` counts draws that met a limit, by a sentence that the user will read as a warning.
    `rougher` holds, for each of the sampler's `bias_sources`, the same rows as a cruder approximation gives them.
    """

    state: Mapping[str, Floats]
    weights: Floats | None = None
    owner: np.ndarray | None = None
    incidents: Mapping[str, int] = field(default_factory=dict)
    rougher: Mapping[str, Mapping[str, Floats]] = field(default_factory=dict)


@dataclass(frozen=True)
class Review:
    """What a sampler concludes from a run's draws. It is added to the result."""

    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    details: Mapping[str, Any] = field(default_factory=dict)  # JSON values


class Sampler(ABC):
    """Set `name`, `Model` and `variables`, and write `draw`. An instance must pickle, and serve several threads."""

    name: ClassVar[str]  # the `kind` of [model]
    methods: ClassVar[tuple[str, ...]] = ("default",)  # the first is the default
    Model: ClassVar[type[Table]] = Table  # keys of [model] other than `kind`
    Query: ClassVar[type[Table]] = Table  # keys of [query] other than `expect` and `quantiles`
    Options: ClassVar[type[Table]] = Table  # keys of [solver.options]
    # For the conformance kit: the tables of model files, each with a table `means` of expressions and their means.
    examples: ClassVar[tuple[Mapping[str, Any], ...]] = ()

    variables: tuple[str, ...]
    default_expect: tuple[str, ...] = ()  # for a query without `expect`; if empty, each variable
    moments: Mapping[str, tuple[float, ...]] | None = None  # for a profile, such as {"phase": (0, 0.5)}
    exact: bool = True
    bias: float = 0.0
    notes: tuple[str, ...] = ()
    details: Mapping[str, Any] = {}  # JSON values that go into the result
    chunk_size: int = 1024  # the most draws asked for at once; they should take under a second
    default_rtol: float = 1e-2  # for a run that is given no accuracy
    weighted: bool = False  # whether draws come with `weights`
    draws_to_review: int = 0  # if not 0, a run that stops by accuracy takes at least as many, and calls `review`
    fewest_samples: int = 1000  # for a run that stops by accuracy
    stations: Mapping[str, str] = {}  # the user's name for each variable, which expressions may use too
    bias_sources: Mapping[str, float] = {}  # each one's bias, as a multiple of the change to its `rougher` rows
    variant: str = ""  # tells a checkpoint apart the samplers that `suited_to`, `for_tail` and `refined` return

    def __init__(self, request: Request) -> None:
        self.request = request

    @abstractmethod
    def draw(self, count: int, generator: np.random.Generator) -> Draws:
        """`count` samples, with all their randomness from `generator`."""

    def review(self, state: Mapping[str, Floats]) -> Review:
        """Conclusions from the raw draws of a run. A run that is cut short gives fewer than `draws_to_review`."""
        return Review()

    def summarise(self, means: Mapping[str, tuple[float, float]]) -> Review:
        """Conclusions from the mean and the standard error of each variable that is asked for, or in `stations`."""
        return Review()

    def suited_to(self, needs: Needs) -> "Sampler":
        """The sampler that is to run. It must have the variables that are needed, and the same `moments`."""
        return self

    def for_tail(self, weights: Mapping[str, float], level: float, needs: Needs) -> "Sampler | None":
        """A weighted sampler for the chance that Σ weights·variables passes `level`, if that is too rare for draws."""
        return None

    def refined(self, excess: Mapping[str, float]) -> "Sampler | None":
        """One with less bias, given by what factor some of the `bias_sources` are too large; None at its limit."""
        return None
