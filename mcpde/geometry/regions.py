"""The kinds of region that a shape can be."""

from mcpde.geometry.boxes import BoxUnion
from mcpde.geometry.plane.region import Region
from mcpde.geometry.solids.solid import Solid

AnyRegion = Region | BoxUnion | Solid
