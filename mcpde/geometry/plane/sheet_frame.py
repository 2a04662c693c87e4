"""Noticing that the outermost outline of a drawing is the frame of its sheet."""

import re

import numpy as np
import shapely

from mcpde.geometry.plane.reading import Reading, listed
from mcpde.geometry.plane.region import Region

NAMES = re.compile(r"(?i)frame|border|title|paper|^(sheet|page)$|rahmen|cadre|cartouche|marco|cornice|рамка|图框")
ISO = np.array([(148, 210), (210, 297), (297, 420), (420, 594), (594, 841), (841, 1189)])
ANSI = np.array([(8.5, 11), (11, 17), (17, 22), (22, 34), (34, 44)])
# In millimetres, with and without the usual margins, in CSS pixels and in inches.
SHEETS = np.concatenate([ISO, ISO - 20, ISO - (20, 30), ISO - (30, 20), ISO * 96 / 25.4, ANSI, ANSI * 25.4, ANSI * 96])


def warn_of_a_frame(region: Region, reading: Reading) -> None:
    """A rectangle around all else is suspect if it has the size of a sheet, or a layer of its own named as a frame."""
    if not region.holes or reading.options.layers is not None:
        return
    low, high = region.bounds
    shells = shapely.polygons(shapely.get_exterior_ring(shapely.get_parts(region.shape)))
    if shapely.area(shells).max() < 0.999 * np.prod(high - low):
        return
    middles, near = region.edges.mean(axis=1), 1e-4 * (high - low)
    outermost = ((middles < low + near) | (middles > high - near)).any(axis=1)
    names = [name for name, edges in region.labels.items() if edges[outermost].any() and not edges[~outermost].all()]
    if any(map(NAMES.search, names)) or (np.abs(np.sort(high - low) / SHEETS - 1) < 2e-3).all(axis=1).any():
        remedy = f"leave out {listed(names)} by naming the other layers in `layers`" if names else "delete it"
        reading.warnings.append(
            f"the outermost outline, {high[0] - low[0]:.4g} by {high[1] - low[1]:.4g}, looks like a sheet's frame, "
            f"and what it surrounds was read as a hole; if it is one, {remedy}"
        )
