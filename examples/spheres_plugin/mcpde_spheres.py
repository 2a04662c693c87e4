"""Walk on spheres (Muller, 1956), as a kernel for mcpde.

Install this folder with pip, or give this file to --plugin. Then `--kernel spheres` selects it.
"""

import numpy as np
from pydantic import Field

from mcpde.plugin import Floats, Kernel, Moves, Probes, Table, Walkers, hookimpl

MCPDE_API = 1


class Options(Table):
    shell: float = Field(1e-3, ge=1e-9, le=0.1, description="the width of the shell at first, in working coordinates")


class Spheres(Kernel):
    """Walk on spheres, for steady problems with absorbing walls."""

    name = "spheres"
    supports = frozenset({"polygon", "boxes", "source"})
    Options = Options

    # A walk ends in a thin shell along the boundary, which leaves a bias about proportional to the shell's width.
    # mcpde lowers `coarseness` until that bias is below the standard error.
    exact = False
    order = 1.0

    def step(self, walkers: Walkers, generator: np.random.Generator) -> Moves:
        # In working coordinates the motion is a standard Brownian one, whatever the diffusivity.
        wall = self.process.space.nearest(walkers.place)
        ends = wall.distance <= self.options.shell * self.coarseness
        radius = np.where(ends, 0.0, wall.distance)
        if walkers.reach is not None:  # rare events ask for short steps
            radius = np.minimum(radius, walkers.reach)

        place = walkers.place + radius[:, None] * directions(walkers.place.shape, generator)
        place[ends] = wall.foot[ends]
        source = probes(walkers, radius, generator) if "source" in self.process.features else None
        return Moves(place, piece=np.where(ends, wall.piece, -1), source=source)


def directions(shape: tuple[int, ...], generator: np.random.Generator) -> Floats:
    normal = generator.standard_normal(shape)
    return normal / np.sqrt(np.einsum("ij,ij->i", normal, normal))[:, None]


def probes(walkers: Walkers, radius: Floats, generator: np.random.Generator) -> Probes:
    """A point from the ball's Green function, weighted by the mean time that it takes to leave the ball."""
    count, dimension = walkers.place.shape
    share = generator.random(count) ** (1 / 2) * generator.random(count) ** (1 / dimension)
    place = walkers.place + (share * radius)[:, None] * directions(walkers.place.shape, generator)
    return Probes(place, walkers.clock, weight=radius**2 / dimension)


@hookimpl
def register_kernels() -> list[type[Kernel]]:
    return [Spheres]
