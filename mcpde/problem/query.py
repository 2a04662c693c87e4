"""The table [query]: what is asked of a problem, and where."""

from numbers import Real
from typing import Annotated, Any, Self

from pydantic import Field, field_validator, model_validator

from mcpde.schema import Table, exactly_one, given_keys

MATRICES = ("conductance", "capacitance")
TOTALS = ("flux", "mean", "integral", *MATRICES)  # in the order of their results
Names = Annotated[list[str], Field(min_length=1, max_length=1000)]


class Query(Table):
    points: Any = None
    grid: list[int] | None = None
    surface: bool = False
    slice: dict[str, float] | None = None
    window: dict[str, Annotated[list[float], Field(min_length=2, max_length=2)]] | None = None
    time: float | None = Field(None, ge=0)  # of a list, the latest
    times: list[Annotated[float, Field(ge=0)]] | None = Field(None, min_length=1, max_length=1000)
    hit: str | None = None  # of a list, the first
    hits: Names | None = None
    survive: bool = False
    expect: Any = None
    gradient: bool = False
    flux: Names | None = None
    mean: Names | None = None
    integral: Names | None = None
    conductance: Names | None = None
    capacitance: Names | None = None
    rows: Names | None = None

    @field_validator(*TOTALS, "rows", "hits", mode="before")
    @classmethod
    def _names(cls, given: Any) -> Any:
        given = [given] if isinstance(given, str | int) else given
        if not isinstance(given, list | tuple):
            return given
        names = [str(name) if isinstance(name, int) else name for name in given]
        if twice := [name for at, name in enumerate(names[:1001]) if name in names[:at]]:
            raise ValueError(f"{twice[0]!r} is there twice; name it once")
        return names

    @model_validator(mode="before")
    @classmethod
    def _several_times(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        times = given.get("time") if given.get("times") is None else given["times"]
        if not isinstance(times, list | tuple) and not getattr(times, "ndim", 0):
            return given
        times = list(times)  # type: ignore[arg-type]
        if (
            not times
            or not all(isinstance(time, Real) and float(time) >= 0 for time in times)
            or len(set(times)) < len(times)
        ):
            raise ValueError("time: give a number, or a list of different numbers, none below 0")
        if given.get("times") is not None and given.get("time") not in (None, max(times)):
            raise ValueError("time and times exclude each other; keep one")
        return given | {"time": max(times), "times": times}

    @model_validator(mode="before")
    @classmethod
    def _several_targets(cls, given: Any) -> Any:
        if not isinstance(given, dict) or not isinstance(names := given.get("hits") or given.get("hit"), list | tuple):
            return given
        if not names:
            raise ValueError("hit: give a name, or a list of names")
        if given.get("grid") is not None:
            raise ValueError("a list in hit does not go with a grid; ask for each name in a run of its own")
        return given | {"hit": names[0], "hits": names}

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.surface and (self.grid is None or given_keys(self, "slice", "window")):
            raise ValueError("surface goes with the number of points, as in grid = [2000], and with no slice or window")
        if not given_keys(self, "points", "grid", *TOTALS):
            raise ValueError(f"give one of points, grid, {', '.join(TOTALS)}")
        exactly_one(self, "points", "grid", or_none=True)
        self._check_totals()
        if self.grid is None and (keys := given_keys(self, "slice", "window")):
            raise ValueError(f"{keys[0]} applies to a grid; give grid in place of points, or remove it")
        if self.grid is not None and self.gradient:
            raise ValueError("the gradient is offered at points, and not on a grid; give points, or remove gradient")
        exactly_one(self, "hit", "survive", "expect", or_none=True)
        if self.survive and self.time is None:
            raise ValueError("survive needs a horizon; add time")
        return self

    def _check_totals(self) -> None:
        if self.totals and self.grid is not None:
            raise ValueError(f"{self.totals[0]} does not go with a grid; ask for the two in separate runs")
        if self.gradient and self.points is None and self.grid is None:
            raise ValueError("the gradient is offered at points; give points, or remove gradient")
        exactly_one(self, *MATRICES, or_none=True)
        if self.matrix and (keys := given_keys(self, "time", "hit", "survive", "expect")):
            raise ValueError(f"a {self.matrix_key} belongs to the steady state; remove {keys[0]}, or ask for flux")
        for name in [name for name in self.rows or () if name not in self.matrix][:1]:
            raise ValueError(f"rows chooses among the names in {self.matrix_key}; add {name!r} there, or remove it")

    @property
    def totals(self) -> list[str]:
        """The kinds of total that it asks for."""
        return given_keys(self, *TOTALS)

    @property
    def matrix_key(self) -> str:
        return "capacitance" if self.capacitance else "conductance"

    @property
    def matrix(self) -> list[str]:
        """The names of its columns, if it asks for one."""
        return self.capacitance or self.conductance or []

    @property
    def walls(self) -> set[str]:
        """All names in its totals."""
        return {name for key in self.totals for name in getattr(self, key)}

    @property
    def kind(self) -> str:
        """'hit', 'survive', 'expect', or 'solution' for the PDE's."""
        return next(iter(given_keys(self, "hit", "survive", "expect")), "solution")
