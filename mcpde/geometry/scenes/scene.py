"""A box with its bodies and materials, in the user's coordinates."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mcpde.arrays import Bools, Floats, Ints
from mcpde.geometry.scenes.items import ENDLESS, boxes_in_space
from mcpde.geometry.scenes.media import Media
from mcpde.geometry.scenes.parts import Parts

MOST_NETS_LISTED = 1000


@dataclass(frozen=True, eq=False)
class Scene:
    """Its surfaces are the nets, and after them the finite sides of its box."""

    box: Floats  # (2, d), with infinities
    parts: Parts
    net: Ints  # for each item
    names: list[str]  # of the nets
    media: Media
    material: Ints  # the entry of each of the media
    bounds: Floats  # (2, d): round all that is finite, with a margin where the box goes on
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    def dimension(self) -> int:
        return self.box.shape[1]

    @cached_property
    def sides(self) -> Floats:
        """Shape (sides, 2, 3): for each finite side, all of space behind it."""
        side, axis = np.nonzero(np.isfinite(self.box))
        beyond = np.tile([[-ENDLESS], [ENDLESS]], (len(side), 1, 3))
        beyond[np.arange(len(side)), 1 - side, axis] = self.box[side, axis]
        return beyond

    @cached_property
    def labels(self) -> Mapping[str, Bools]:
        return _NetMasks({name: net for net, name in enumerate(self.names)}, len(self.names) + len(self.sides))

    @cached_property
    def net_bounds(self) -> Floats:
        """Shape (nets, 2, d), within the box."""
        bounds = self.parts.items.bounds.clip(*boxes_in_space(self.box))[:, :, : self.dimension]
        found = np.tile([[np.inf], [-np.inf]], (len(self.names), 1, self.dimension))
        np.minimum.at(found[:, 0], self.net, bounds[:, 0])
        np.maximum.at(found[:, 1], self.net, bounds[:, 1])
        return np.where(np.abs(found) < ENDLESS, found, np.copysign(np.inf, found))

    def facts(self) -> dict[str, Any]:
        """What `mcpde inspect` prints. Nets with names of their own come first."""
        order = sorted(range(len(self.names)), key=lambda net: self.names[net].removeprefix("net").isdigit())
        listed, pieces = order[:MOST_NETS_LISTED], np.bincount(self.net)
        return {
            "dimension": self.dimension,
            "box": [" to ".join(f"{end:.10g}" for end in ends) for ends in self.box.T],
            "bounds": self.bounds.ravel().tolist(),
            "net_count": len(self.names),
            "labels": [self.names[net] for net in listed],
            "nets": [f"{self.names[net]}: {pieces[net]} piece(s) in {_spans(self.net_bounds[net])}" for net in listed],
        }


def _spans(bounds: Floats) -> str:
    return " × ".join(f"[{low + 0.0:.6g}, {high + 0.0:.6g}]" for low, high in bounds.T)


@dataclass(frozen=True, eq=False)
class _NetMasks(Mapping[str, Bools]):
    """Over the surfaces. Each is made when it is asked for, since there may be a million."""

    numbers: dict[str, int]
    surfaces: int

    def __getitem__(self, name: str) -> Bools:
        return np.arange(self.surfaces) == self.numbers[name]

    def __contains__(self, name: object) -> bool:
        return name in self.numbers

    def __iter__(self) -> Iterator[str]:
        return iter(self.numbers)

    def __len__(self) -> int:
        return len(self.numbers)
