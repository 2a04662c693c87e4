"""The kinds of region that a shape can be. Import this only for annotations: a plane problem must not load solids."""

from mcpde.geometry.boxes import BoxUnion
from mcpde.geometry.plane.region import Region
from mcpde.geometry.solids.solid import Solid

AnyRegion = Region | BoxUnion | Solid
