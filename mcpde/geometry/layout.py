"""Which material fills which part of a domain. They are numbered as they were given, and the background is last."""

from abc import ABC, abstractmethod

import numpy as np

from mcpde.arrays import Bools, Floats, Ints

ROUNDING = 1e-7  # of the domain's size: outlines that pass closer than this are made to meet
THIN = 1e-4  # of the domain's size: a sliver of background that is thinner looks accidental


class Layout(ABC):
    """In working coordinates. Where shapes overlap, the first one wins."""

    volumes: Floats  # for each material
    interfaces: Floats  # (count, 2, d): the two ends of an edge, or opposite corners of a face
    samples: Floats  # some places in every connected part of every material
    sliver: Floats | None  # a place in a part of the background that is thinner than THIN

    @abstractmethod
    def material_at(self, places: Floats) -> Ints:
        """On an interface, either side's. Outside the domain, any."""

    @abstractmethod
    def clearance(self, places: Floats) -> Floats:
        """The distance to the nearest wall or interface, measured as `Space.clearance` does."""

    @abstractmethod
    def headroom(self, places: Floats) -> Floats:
        """The half width of a cube about each place that meets no interface, however it stands on a wall."""

    @abstractmethod
    def meets(self, low: Floats, high: Floats) -> Bools:
        """Shape (boxes, materials): false only if the box holds none of the material."""

    @abstractmethod
    def scatter(self, materials: Ints, count: int, generator: np.random.Generator) -> Floats:
        """Uniform random places in some materials."""

    def plane_parts(self) -> list[tuple[int, list[Floats]]]:
        """For pictures: the material and the rings of each connected part. Empty if it is not plane."""
        return []
