"""A solid divided among materials, with each wall and each interface listed once."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mcpde.arrays import Floats, Ints
from mcpde.geometry.solids.booleans import Operands
from mcpde.geometry.solids.overlay import OUTSIDE, Faces, chained
from mcpde.geometry.solids.seams import region_of
from mcpde.geometry.solids.solid import Solid
from mcpde.geometry.solids.triangles import compacted, from_manifold

__all__ = ["OUTSIDE", "Partition", "partition"]


class Partition(NamedTuple):
    """The regions are numbered like the shapes, and the background is last. Triangles meet side to side.

    A triangle's normal points from the region `behind` to the one `ahead`, which for a wall is OUTSIDE. Its `source`
    counts through the triangles of the domain and then of each shape. A wall's is one of the domain's, with its labels.
    """

    vertices: Floats
    triangles: Ints
    behind: Ints
    ahead: Ints
    source: Ints
    solids: list[Solid | None]  # None for a region that is empty

    @property
    def volumes(self) -> Floats:
        return np.array([solid.volume if solid else 0.0 for solid in self.solids])


def partition(domain: Solid, shapes: Sequence[Solid]) -> Partition:
    """Where shapes overlap, the first one wins."""
    operands = Operands([domain, *shapes], domain.bounds)
    (rest, *cutters), regions = operands.manifolds(), []
    for cutter in cutters:
        within, rest = rest.split(cutter)
        regions.append(from_manifold(within))
    is_shared, walls = operands.planes.number >= 0, np.arange(len(domain.triangles))
    outside = np.full(len(walls), OUTSIDE)
    points, parts = (
        [domain.vertices],
        [Faces(domain.triangles[:, ::-1], outside, outside, walls).only(is_shared[walls])],
    )
    for number, (vertices, triangles, source) in enumerate([*regions, from_manifold(rest)]):
        # An interface is taken from the later of its two regions, where its source tells which the other is.
        own = Faces(triangles + sum(map(len, points)), np.full(len(source), number), operands.owner[source] - 1, source)
        points, parts = [*points, vertices], [*parts, own.only((own.ahead != number) | is_shared[source])]
    vertices, faces = operands.seamless(np.concatenate(points), chained(parts))
    found = [region_of(vertices, faces, number)[0] for number in range(len(shapes) + 1)]
    solids = [solid if len(solid.triangles) else None for solid in found]
    return Partition(*compacted(vertices, faces.triangles), faces.behind, faces.ahead, faces.source, solids)
