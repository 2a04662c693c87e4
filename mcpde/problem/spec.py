"""A problem as the user states it, in Python or in a file."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, Never

import numpy as np
import shapely
from pydantic import Field, PrivateAttr, ValidationError, field_validator

from mcpde.errors import InputError
from mcpde.geometry.plane.region import Region
from mcpde.problem.files import naming, read_toml
from mcpde.problem.mesh import is_mesh
from mcpde.problem.query import Query
from mcpde.problem.settings import Settings, read_settings
from mcpde.problem.tables import Body, Boundary, Domain, Equation, Material, Source
from mcpde.schema import Table, check, explain


class Problem(Table):
    """A diffusion problem: the tables of a problem file, as dicts.

    The equation is ``c du/dt = div(D grad u) + b·grad u - k u + f``, or its steady state if the query has no time.
    A coefficient or a boundary value is a number, an expression such as ``"sin(pi*x)"``, or a function of NumPy
    arrays such as ``lambda x, y: x * y``.

    Parameters
    ----------
    domain : dict, Shapely geometry, trimesh object, str or Path
        One of ``polygon`` (with ``holes``), ``box``, ``boxes``, ``ball``, ``mesh`` and ``file``. A path stands for a
        geometry file. ``extrude`` makes a prism of a plane shape.
        A side of a box may be infinite, and ``far`` is then the value at infinity. ``unit`` is the length of 1, for
        capacitances and layouts.
    boundary : dict or list of dict
        Each has one condition: ``dirichlet``, ``neumann``, ``robin``, ``reflect`` or ``kind``. It may choose its walls
        by ``where`` or ``label``, and have a ``name``. A wall takes the first entry that matches it.
        For a capacitance it may be left out, and every wall is then a conductor.
    query : dict
        Where the answer is wanted: ``points`` or ``grid``, and perhaps ``time`` and ``gradient``. One of ``hit``,
        ``survive`` and ``expect`` asks about the diffusing particle instead of the solution u. ``flux``, ``mean``,
        ``integral``, ``conductance`` and ``capacitance`` ask for totals over named walls, or over ``"domain"``.
    equation : dict, optional
        Any of ``diffusivity`` (D) or ``sigma``, ``drift`` (b), ``absorption`` (k), ``source`` (f) and ``initial``.
        By default D is 1, and the others are 0. ``conductivity`` and ``permittivity`` are other names for D, and
        ``capacity`` is c, which is 1 by default. A ``potential`` V, in units of kT, adds -D grad V to b; it may also be
        a pair of a function and its gradient.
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
        if boundary is None and (_key(query, "capacitance") or (_is_all_of_space(_key(domain, "box")) and not body)):
            named["boundary"] = {"dirichlet": 0}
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
        if is_mesh(given):
            return {"mesh": given}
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


def _key(table: Any, key: str) -> Any:
    return table.get(key) if isinstance(table, dict) else getattr(table, key, None)


def _is_all_of_space(box: Any) -> bool:
    try:
        return bool(np.isinf(np.array(box, float)).all())
    except (TypeError, ValueError, OverflowError):
        return False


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
