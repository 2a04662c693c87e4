"""A problem as the user states it: the tables of a problem file, key for key."""

from collections.abc import Sequence
from numbers import Real
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Never, Self

import shapely
from pydantic import Field, PrivateAttr, ValidationError, field_validator, model_validator

from mcpde.errors import InputError
from mcpde.geometry.plane.region import Region
from mcpde.geometry.readers import ReadOptions
from mcpde.problem.files import naming, read_toml
from mcpde.problem.settings import Settings, read_settings
from mcpde.schema import Table, check, explain

DIFFUSIVITY_KEYS = ("diffusivity", "conductivity", "permittivity", "sigma")
TOTALS = ("flux", "mean", "integral", "conductance")  # in the order of their results
Names = Annotated[list[str], Field(min_length=1, max_length=1000)]


def _given(table: Table, *keys: str) -> list[str]:
    return [key for key in keys if getattr(table, key) is not None and getattr(table, key) is not False]


def _exactly_one(table: Table, *keys: str, or_none: bool = False) -> None:
    given = _given(table, *keys)
    if len(given) > 1:
        raise ValueError(f"{' and '.join(given)} exclude each other; keep one")
    if not given and not or_none:
        raise ValueError(f"give one of {', '.join(keys)}")


class Ball(Table):
    center: list[float] = Field(min_length=1)
    radius: float = Field(gt=0, lt=1e100)


class Shape(ReadOptions):
    """The keys from which the domain, a body, a material and a source take their shape."""

    SHAPES: ClassVar[tuple[str, ...]] = ("file", "polygon", "box", "boxes", "ball")

    file: Path | None = None
    polygon: Any = None  # vertices; from Python also a Shapely geometry or a Region
    holes: list[Any] | None = None
    box: Any = None
    boxes: Any = None
    ball: Ball | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        _exactly_one(self, *self.SHAPES)
        if self.holes is not None and (self.polygon is None or isinstance(self.polygon, shapely.Geometry | Region)):
            raise ValueError("holes go with a polygon given by its vertices; give the outline as polygon")
        options = self.model_fields_set & ReadOptions.model_fields.keys()
        if self.file is None and (options := options - ({"curve_tolerance"} if self.ball else set())):
            raise ValueError(f"{min(options)} applies to a geometry file only; remove it")
        return self

    @property
    def shape_key(self) -> str:
        return _given(self, *self.SHAPES)[0]


class Domain(Shape):
    pass


class Body(Shape):
    name: str | None = Field(None, min_length=1)


class Source(Shape):
    SHAPES = ("point", *Shape.SHAPES)

    point: list[float] | None = None
    strength: Any


class Material(Shape):
    """What it leaves out is as in [equation]."""

    SHAPES = ("label", *Shape.SHAPES)

    label: str | int | None = None
    name: str | None = Field(None, min_length=1)
    diffusivity: Any = None
    conductivity: Any = None
    permittivity: Any = None
    capacity: Any = None
    absorption: Any = None
    source: Any = None
    initial: Any = None

    @model_validator(mode="after")
    def _check_names(self) -> Self:
        _exactly_one(self, *DIFFUSIVITY_KEYS[:-1], or_none=True)
        return self

    @property
    def diffusivity_key(self) -> str:
        return next(iter(_given(self, *DIFFUSIVITY_KEYS[:-1])), "diffusivity")


class Equation(Table):
    """c du/dt = div(D grad u) + b·grad u - k u + f. A value is a number, an expression or a function of arrays."""

    diffusivity: Any = None
    conductivity: Any = None
    permittivity: Any = None
    sigma: Any = None
    capacity: Any = 1
    drift: Any = None
    absorption: Any = 0
    source: Any = 0
    initial: Any = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        _exactly_one(self, *DIFFUSIVITY_KEYS, or_none=True)
        return self

    @property
    def diffusivity_key(self) -> str:
        """The name that the user wrote."""
        return next(iter(_given(self, *DIFFUSIVITY_KEYS)), "diffusivity")


class Robin(Table):
    h: Any
    ambient: Any = 0


class Boundary(Table):
    where: Any = None
    label: str | int | list[str | int] | None = None
    name: str | None = None
    dirichlet: Any = None
    neumann: Any = None
    robin: Robin | None = None
    reflect: list[float] | None = None
    kind: Literal["absorbing", "reflecting"] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        _exactly_one(self, "dirichlet", "neumann", "robin", "reflect", "kind")
        return self


class Query(Table):
    points: Any = None
    grid: list[int] | None = None
    slice: dict[str, float] | None = None
    window: dict[str, Annotated[list[float], Field(min_length=2, max_length=2)]] | None = None
    time: float | None = Field(None, ge=0)  # of a list, the latest
    times: list[Annotated[float, Field(ge=0)]] | None = Field(None, min_length=1, max_length=1000)
    hit: str | None = None
    survive: bool = False
    expect: Any = None
    gradient: bool = False
    flux: Names | None = None
    mean: Names | None = None
    integral: Names | None = None
    conductance: Names | None = None
    rows: Names | None = None

    @field_validator(*TOTALS, "rows", mode="before")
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

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not _given(self, "points", "grid", *TOTALS):
            raise ValueError(f"give one of points, grid, {', '.join(TOTALS)}")
        _exactly_one(self, "points", "grid", or_none=True)
        self._check_totals()
        if self.grid is None and (keys := _given(self, "slice", "window")):
            raise ValueError(f"{keys[0]} applies to a grid; give grid in place of points, or remove it")
        if self.grid is not None and self.gradient:
            raise ValueError("the gradient is offered at points, and not on a grid; give points, or remove gradient")
        _exactly_one(self, "hit", "survive", "expect", or_none=True)
        if self.survive and self.time is None:
            raise ValueError("survive needs a horizon; add time")
        return self

    def _check_totals(self) -> None:
        if self.totals and self.grid is not None:
            raise ValueError(f"{self.totals[0]} does not go with a grid; ask for the two in separate runs")
        if self.gradient and self.points is None and self.grid is None:
            raise ValueError("the gradient is offered at points; give points, or remove gradient")
        if self.conductance and (keys := _given(self, "time", "hit", "survive", "expect")):
            raise ValueError(f"a conductance belongs to the steady state; remove {keys[0]}, or ask for flux")
        for name in [name for name in self.rows or () if name not in (self.conductance or ())][:1]:
            raise ValueError(f"rows chooses among the names in conductance; add {name!r} there, or remove it")

    @property
    def totals(self) -> list[str]:
        """The kinds of total that it asks for."""
        return _given(self, *TOTALS)

    @property
    def walls(self) -> set[str]:
        """All names in its totals."""
        return {name for key in self.totals for name in getattr(self, key)}

    @property
    def kind(self) -> str:
        """'hit', 'survive', 'expect', or 'solution' for the PDE's."""
        return next(iter(_given(self, "hit", "survive", "expect")), "solution")


class Problem(Table):
    """A diffusion problem: the tables of a problem file, as dicts.

    The equation is ``c du/dt = div(D grad u) + b·grad u - k u + f``, or its steady state if the query has no time.
    A coefficient or a boundary value is a number, an expression such as ``"sin(pi*x)"``, or a function of NumPy
    arrays such as ``lambda x, y: x * y``.

    Parameters
    ----------
    domain : dict, Shapely geometry, str or Path
        One of ``polygon`` (with ``holes``), ``box``, ``boxes``, ``ball`` and ``file``. A path stands for a geometry
        file.
    boundary : dict or list of dict
        Each has one condition: ``dirichlet``, ``neumann``, ``robin``, ``reflect`` or ``kind``. It may choose its walls
        by ``where`` or ``label``, and have a ``name``. A wall takes the first entry that matches it.
    query : dict
        Where the answer is wanted: ``points`` or ``grid``, and perhaps ``time`` and ``gradient``. One of ``hit``,
        ``survive`` and ``expect`` asks about the diffusing particle instead of the solution u. ``flux``, ``mean``,
        ``integral`` and ``conductance`` ask for totals over named walls, or over ``"domain"``.
    equation : dict, optional
        Any of ``diffusivity`` (D) or ``sigma``, ``drift`` (b), ``absorption`` (k), ``source`` (f) and ``initial``.
        By default D is 1, and the others are 0. ``conductivity`` and ``permittivity`` are other names for D, and
        ``capacity`` is c, which is 1 by default.
    body : dict or list of dict, optional
        Each has a shape, with the keys of ``domain``, and is cut out of it. Its ``name`` labels its surface.
    material : dict or list of dict, optional
        Each has a shape, or the ``label`` of a region in the domain's file, and perhaps a ``name``. Its
        ``conductivity``, ``capacity``, ``source``, ``absorption`` and ``initial`` replace those of ``equation`` there.
        The first that covers a place wins.
    source : dict or list of dict, optional
        Each has a ``point`` or a shape, and a ``strength``: the total rate that it adds to f.
    solver : dict, optional
        Defaults for the settings of `solve`, except ``checkpoint`` and ``scheduler``.
    **tables
        Any other keyword is refused, with the nearest known name.

    Raises
    ------
    InputError
        If a table is missing, or a key is unknown or has the wrong type. Geometry and expressions are checked when
        the problem is solved.

    Examples
    --------
    >>> import mcpde
    >>> fin = mcpde.Problem(
    ...     domain={"polygon": [[0, 0], [4, 0.3], [4, 0.7], [0, 1]]},
    ...     equation={"diffusivity": 200},
    ...     boundary=[{"where": "x == 0", "dirichlet": 90}, {"name": "air", "robin": {"h": 25, "ambient": 20}}],
    ...     query={"points": [[4, 0.5]]},
    ... )
    >>> fin.boundary[1].name
    'air'
    """

    domain: Domain
    equation: Equation = Field(default_factory=Equation)
    boundary: list[Boundary] = Field(min_length=1, max_length=10_000)
    body: list[Body] = Field(default_factory=list, max_length=10_000)
    material: list[Material] = Field(default_factory=list, max_length=1000)
    source: list[Source] = Field(default_factory=list, max_length=1000)
    query: Query
    solver: Settings = Field(default_factory=lambda: Settings.model_validate({}))
    _file: Path | None = PrivateAttr(None)

    def __init__(
        self,
        /,
        *,
        domain: Domain | dict[str, Any] | shapely.Geometry | Region | str | Path | None = None,
        boundary: Sequence[Boundary | dict[str, Any]] | Boundary | dict[str, Any] | None = None,
        query: Query | dict[str, Any] | None = None,
        equation: Equation | dict[str, Any] | None = None,
        body: Sequence[Body | dict[str, Any]] | Body | dict[str, Any] | None = None,
        material: Sequence[Material | dict[str, Any]] | Material | dict[str, Any] | None = None,
        source: Sequence[Source | dict[str, Any]] | Source | dict[str, Any] | None = None,
        solver: Settings | dict[str, Any] | None = None,
        **tables: Never,
    ) -> None:
        # The first three are needed too, but a table that a file lacks should get a message and not a TypeError.
        named: dict[str, Any]
        named = {"domain": domain, "equation": equation, "boundary": boundary, "query": query, "solver": solver}
        named |= {"body": body, "material": material, "source": source}
        try:
            super().__init__(**{name: table for name, table in named.items() if table is not None}, **tables)
        except ValidationError as error:
            raise explain(error) from None

    _spelling = field_validator("solver", mode="before")(read_settings)

    @field_validator("domain", mode="before")
    @classmethod
    def _bare_domain(cls, given: Any) -> Any:
        if isinstance(given, shapely.Geometry | Region):
            return {"polygon": given}
        return {"file": given} if isinstance(given, str | Path) else given

    @field_validator("boundary", "body", "material", "source", mode="before")
    @classmethod
    def _single_entry(cls, given: Any) -> Any:
        return [given] if isinstance(given, dict | Table) else given

    @property
    def file(self) -> Path | None:
        """The file that it was loaded from."""
        return self._file

    def locate(self, path: str | Path) -> Path:
        """Paths in a problem file are relative to that file."""
        return (self._file.parent if self._file else Path()) / path


def load(path: str | Path) -> Problem:
    """Read and check a problem file.

    Parameters
    ----------
    path : str or Path
        A TOML file. The paths in it are relative to its folder.

    Returns
    -------
    Problem
        Ready for `solve` or `exits`.

    Raises
    ------
    InputError
        If the file cannot be read or is at fault. The message names the line or the key.

    Examples
    --------
    >>> import mcpde, pathlib
    >>> text = "domain.box = [[0, 1]]\\nboundary.dirichlet = 'x'\\nquery.points = [[0.25]]"
    >>> _ = pathlib.Path("rod.toml").write_text(text)
    >>> mcpde.load("rod.toml").query.points
    [[0.25]]
    """
    tables = read_toml(Path(path))
    with naming(path):
        if "model" in tables:
            raise InputError("this is a model file; run it with `mcpde sample`")
        problem = check(Problem, tables)
    problem._file = Path(path)
    return problem
