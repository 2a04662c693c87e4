"""The tables of a problem file that give shapes, coefficients and conditions, key for key."""

from pathlib import Path
from typing import Any, ClassVar, Literal, Self

import shapely
from pydantic import Field, model_validator

from mcpde.geometry.plane.region import Region
from mcpde.geometry.readers import ReadOptions
from mcpde.problem.mesh import Mesh
from mcpde.schema import Table, exactly_one, given_keys

DIFFUSIVITY_KEYS = ("diffusivity", "conductivity", "permittivity", "sigma")
METRES = {"m": 1.0, "mm": 1e-3, "um": 1e-6, "nm": 1e-9, "in": 0.0254, "mil": 2.54e-5}


class Ball(Table):
    center: list[float] = Field(min_length=1)
    radius: float = Field(gt=0, lt=1e100)


class Shape(ReadOptions):
    """The keys from which the domain, a body, a material and a source take their shape."""

    SHAPES: ClassVar[tuple[str, ...]] = ("file", "polygon", "box", "boxes", "ball", "mesh")

    file: Path | None = None
    polygon: Any = None  # vertices; from Python also a Shapely geometry or a Region
    holes: list[Any] | None = None
    box: Any = None
    boxes: Any = None
    ball: Ball | None = None
    mesh: Mesh | None = None
    extrude: tuple[float, float] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        exactly_one(self, *self.SHAPES)
        if self.holes is not None and (self.polygon is None or isinstance(self.polygon, shapely.Geometry | Region)):
            raise ValueError("holes go with a polygon given by its vertices; give the outline as polygon")
        options = self.model_fields_set & ReadOptions.model_fields.keys()
        options -= {"curve_tolerance"} if self.ball else {"gap"} if self.mesh else set()
        if self.extrude and not -1e50 < self.extrude[0] <= self.extrude[1] < 1e50:
            raise ValueError("extrude is [low, high], the values of z between which the shape stands; correct it")
        if self.extrude and self.shape_key in ("point", "label", "mesh"):
            raise ValueError(f"extrude goes with a plane shape, and not with {self.shape_key}; remove it")
        if self.file is None and options:
            raise ValueError(f"{min(options)} applies to a geometry file only; remove it")
        return self

    @property
    def shape_key(self) -> str:
        return given_keys(self, *self.SHAPES)[0]


class Domain(Shape):
    far: float = 0.0
    unit: Literal["m", "mm", "um", "nm", "in", "mil"] = "m"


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
        exactly_one(self, *DIFFUSIVITY_KEYS[:-1], or_none=True)
        return self

    @property
    def diffusivity_key(self) -> str:
        return next(iter(given_keys(self, *DIFFUSIVITY_KEYS[:-1])), "diffusivity")


class Equation(Table):
    """c du/dt = div(D grad u) + b·grad u - k u + f. A value is a number, an expression or a function of arrays."""

    diffusivity: Any = None
    conductivity: Any = None
    permittivity: Any = None
    sigma: Any = None
    capacity: Any = 1
    drift: Any = None
    potential: Any = None
    absorption: Any = 0
    source: Any = 0
    initial: Any = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        exactly_one(self, *DIFFUSIVITY_KEYS, or_none=True)
        return self

    @property
    def diffusivity_key(self) -> str:
        """The name that the user wrote."""
        return next(iter(given_keys(self, *DIFFUSIVITY_KEYS)), "diffusivity")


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
        exactly_one(self, "dirichlet", "neumann", "robin", "reflect", "kind")
        return self


class FarWall(Boundary):
    """Where an infinite domain was cut off. It goes before the user's entries, and pays nothing."""
