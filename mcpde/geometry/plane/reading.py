"""The options for reading a geometry file, and the record of what reading did to it."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import islice
from typing import Any, Literal, Self

from pydantic import Field, PrivateAttr, field_validator

from mcpde.errors import InputError, format_point, suggestion
from mcpde.geometry.plane.region import MAX_VERTICES
from mcpde.schema import Table

DEFAULT_GAP = 2e-5  # of the drawing's size


class ReadOptions(Table):
    """The keys of [domain] that go with `file`. Lengths are in the file's units, before `scale`."""

    scale: tuple[float, float] = (1.0, 1.0)  # may be given as one number
    flip_y: bool = False
    curve_tolerance: float | None = Field(default=None, gt=0)
    gap: float | None = Field(default=None, ge=0)
    layers: tuple[str, ...] | None = Field(default=None, min_length=1)
    open_lines: Literal["refuse", "ignore"] = "refuse"
    crossings: Literal["refuse", "repair"] = "refuse"
    columns: tuple[int | str, int | str] | None = None
    cell: str | None = None
    _metres: float | None = PrivateAttr(None)  # the length of 1 in the problem, which only a chip's layout heeds

    def in_units(self, metres: float) -> Self:
        copy = self.model_copy()
        copy._metres = metres
        return copy

    @field_validator("scale", mode="before")
    @classmethod
    def _one_for_each_axis(cls, given: Any) -> Any:
        return given if isinstance(given, list | tuple) else (given, given)

    @field_validator("scale")
    @classmethod
    def _positive(cls, scale: tuple[float, float]) -> tuple[float, float]:
        if min(scale) <= 0:
            raise ValueError("should be greater than 0; to mirror the drawing, set flip_y")
        return scale

    @field_validator("layers", mode="before")
    @classmethod
    def _names(cls, given: Any) -> Any:
        given = [given] if isinstance(given, str | int) else given
        return [str(name) if isinstance(name, int) else name for name in given] if isinstance(given, list) else given


@dataclass
class Reading:
    """A note tells of what is ordinary, a warning of what may not be the region that the user meant."""

    options: ReadOptions
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    flattening_error: float = 0.0

    def gap(self, size: float) -> float:
        return DEFAULT_GAP * size if self.options.gap is None else self.options.gap

    def chosen_layers(self, present: Iterable[str]) -> set[str] | None:
        """The file's spelling of the layers asked for, in which case does not matter."""
        if self.options.layers is None:
            return None
        names, chosen = set(present), set()
        for wanted in self.options.layers:
            if not (found := {name for name in names if name.casefold() == wanted.casefold()}):
                raise InputError(f"layers: nothing is drawn on {wanted!r}; {suggestion(wanted, names)}")
            chosen |= found
        return chosen


def check_vertex_count(count: float) -> None:
    if not count <= MAX_VERTICES:
        raise InputError(
            f"the drawing has more than {MAX_VERTICES:,} vertices; simplify it, or set a larger curve_tolerance"
        )


def check_matches(text: str, mark: str, vertex: re.Pattern[str]) -> None:
    """Refuses too many vertices before the text is parsed. Each has a `mark`, which is quicker to count."""
    if text.count(mark) >= MAX_VERTICES:
        check_vertex_count(sum(1 for _ in islice(vertex.finditer(text), MAX_VERTICES + 1)))


def place(point: complex) -> str:
    return format_point((point.real, point.imag))


def listed(names: Iterable[str], most: int = 8) -> str:
    names = list(names)
    return ", ".join(repr(name[:60]) for name in names[:most]) + (", ..." if len(names) > most else "")


def counted(counts: Counter[str]) -> str:
    return ", ".join(f"{count} {kind[:60]}" for kind, count in counts.most_common(8)) + ", ..." * (len(counts) > 8)
