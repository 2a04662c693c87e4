"""From the tables of a model file to a sampler and the questions to put to it."""

import inspect
import keyword
import re
import unicodedata
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import ConfigDict, Field, create_model, field_validator

from mcpde.arrays import Floats
from mcpde.errors import InputError, McpdeError, suggestion
from mcpde.plugin.registry import Registry
from mcpde.plugin.sampler import Request, Sampler
from mcpde.problem.expression import CONSTANTS, Expression
from mcpde.problem.files import naming, read_toml
from mcpde.problem.settings import Settings, read_settings
from mcpde.schema import Table, check

MAX_RESULTS = 100_000


class _Kind(Table):
    model_config = ConfigDict(extra="allow")
    kind: str


class _Questions(Table):
    """The keys of [query] that every sampler has."""

    expect: list[Any] | None = Field(None, min_length=1)
    quantiles: list[Annotated[float, Field(gt=0, lt=1)]] = Field(default_factory=list)

    @field_validator("expect", "quantiles", mode="before")
    @classmethod
    def _one_or_many(cls, given: Any) -> Any:
        return [given] if isinstance(given, str | int | float) or callable(given) else given


class _Tables(Table):
    model: _Kind
    query: dict[str, Any] = Field(default_factory=dict)
    solver: Settings = Field(default_factory=lambda: Settings.model_validate({}))

    _spelling = field_validator("solver", mode="before")(read_settings)


class Question:
    """One entry of `expect`: an expression, or a function whose parameters name variables of the state."""

    def __init__(self, given: Any, variables: Mapping[str, str]) -> None:
        """`variables` leads from each name that it may use to the sampler's own."""
        self._function: Callable[..., Any]
        if isinstance(given, str | int | float):
            # Among thousands of variables, a search for each would take longer than the run.
            self._function = expression = Expression(given, [str(given)] if given in variables else variables)
            self.text, self._names = expression.text, sorted(expression.variables)
        elif callable(given):
            self._function, self.text = given, getattr(given, "__name__", "function")
            self._names = [p.name for p in inspect.signature(given).parameters.values() if p.default is p.empty]
            for name in sorted(set(self._names) - variables.keys()):
                raise InputError(f"the parameter {name!r} is no variable of the state; {suggestion(name, variables)}")
        else:
            raise InputError(f"should be an expression in quotes, not a {type(given).__name__}")
        self.variables = {name: variables[name] for name in self._names}

    @property
    def plain_variable(self) -> str | None:
        return self.variables.get(self.text.strip()) if self.is_formula else None

    @property
    def is_formula(self) -> bool:
        return isinstance(self._function, Expression)

    @property
    def is_probability(self) -> bool:
        """A function counts if it returns truth values."""
        if isinstance(self._function, Expression):
            return self._function.is_condition
        try:
            with np.errstate(all="ignore"):
                return np.asarray(self._function(**dict.fromkeys(self._names, np.ones(2)))).dtype == bool
        except Exception:  # the state need not be able to be 1
            return False

    def __call__(self, state: Mapping[str, Floats]) -> Floats:
        shape = next(iter(state.values())).shape
        state = {name: state[variable] for name, variable in self.variables.items()}
        with np.errstate(all="ignore"):
            try:
                values = np.broadcast_to(np.asarray(self._function(**state), float), shape)
            except (TypeError, ValueError) as error:
                raise InputError(
                    f"query.expect: {self.text!r} failed on arrays ({error}); "
                    "write it with NumPy, so that it returns one number for each draw"
                ) from error
        for place in np.argwhere(~np.isfinite(values))[:1]:
            found = "not a number (NaN)" if np.isnan(values[tuple(place)]) else "infinite"
            where = ", ".join(f"{name} = {state[name][tuple(place)]:.6g}" for name in self._names[:8])
            raise InputError(
                f"query.expect: {self.text!r} is {found} at {where or 'every draw'}; "
                "make it finite for every state, say with min or a condition"
            )
        return values


@dataclass(frozen=True)
class PosedModel:
    sampler: Sampler
    questions: tuple[Question, ...]
    quantiles: tuple[float, ...]
    moments: tuple[Mapping[str, float], ...]  # a single empty one if the sampler gives no profile

    @property
    def abouts(self) -> list[dict[str, Any]]:
        """One for each column of values."""
        return [self._about(question) | dict(moment) for question in self.questions for moment in self.moments]

    def _about(self, question: Question) -> dict[str, Any]:
        named = {self.sampler.stations.get(variable) for variable in question.variables.values()}
        station = named.pop() if len(named) == 1 else None
        return {"expect": question.text} | ({"station": station} if station else {})


def names_of(sampler: Sampler) -> dict[str, str]:
    """Its variables, and each station's name where that is one clear word: "Paint shop" is Paint_shop."""
    words: dict[str, list[str]] = {}
    for variable, name in sampler.stations.items():
        word = re.sub(r"\W+", "_", unicodedata.normalize("NFKC", name)).strip("_")
        if word.isidentifier() and not keyword.iskeyword(word) and word not in CONSTANTS:
            words.setdefault(word, []).append(variable)
    clear = {word: meant[0] for word, meant in words.items() if len(meant) == 1}
    return clear | {variable: variable for variable in sampler.variables}


@dataclass(frozen=True)
class ModelFile:
    tables: _Tables = field(repr=False)
    file: Path | None

    @classmethod
    def read(cls, source: Mapping[str, Any] | str | Path) -> "ModelFile":
        given, file = (dict(source), None) if isinstance(source, Mapping) else (read_toml(Path(source)), Path(source))
        with naming(file):
            if "domain" in given and "model" not in given:
                raise InputError("this is a problem file; run it with `mcpde solve`")
            return cls(check(_Tables, given), file)

    def pose(self, settings: Settings, registry: Registry) -> PosedModel:
        tables = self.tables
        if settings.kernel != "auto":
            raise InputError("kernel: only a problem has kernels; for a model, choose a method")
        if settings.sampling == "balanced" or settings.names_estimator:
            raise InputError("sampling: a model's draws are independent; use auto")
        with naming("model.kind"):
            kind: type[Sampler] = registry.find("sampler", tables.model.kind)
        method = kind.methods[0] if settings.method is None else settings.method
        if method not in kind.methods:
            raise InputError(f"method: {kind.name} has no method {method!r}; {suggestion(method, kind.methods)}")
        model = check(kind.Model, tables.model.model_extra, "model")
        # One table for both sets of keys, so that a misspelt key is matched against them all.
        query: Any = check(create_model("Query", __base__=(_Questions, kind.Query)), tables.query, "query")
        own = {key: value for key, value in tables.query.items() if key not in _Questions.model_fields}
        options = check(kind.Options, settings.options, "solver.options")
        folder = self.file.parent if self.file else Path()
        sampler = kind(Request(model, check(kind.Query, own, "query"), method, options, folder))
        if not (variables := getattr(sampler, "variables", ())) or isinstance(variables, str):
            raise McpdeError(
                f'the sampler {kind.name!r} is at fault: it should name its state, like variables = ("y",)'
            )

        questions, names = [], names_of(sampler)
        for number, given in enumerate(query.expect or sampler.default_expect or sampler.variables, 1):
            with naming(f"query.expect[{number}]"):
                questions.append(Question(given, names))
        profile = sampler.moments or {}
        moments = [dict(zip(profile, row, strict=True)) for row in zip(*profile.values(), strict=True)] or [{}]
        if len(questions) * len(moments) * (1 + len(query.quantiles)) > MAX_RESULTS:
            raise InputError(f"query: it asks for more than {MAX_RESULTS:,} results; split it into several runs")
        return PosedModel(sampler, tuple(questions), tuple(query.quantiles), tuple(moments))
