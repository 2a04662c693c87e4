"""Longitudes and latitudes are not lengths."""

import math

import numpy as np

from mcpde.arrays import Floats
from mcpde.geometry.plane.reading import Reading
from mcpde.geometry.plane.region import Region

METRES_PER_DEGREE = 111_195  # on a sphere of the Earth's mean radius


def warn_of_degrees(region: Region, reading: Reading, declared: bool) -> bool:
    """Returns whether the coordinates are taken for degrees. `declared` is whether the file suggests so."""
    (_, south), (_, north) = bounds = region.bounds
    usual = _on_the_globe(bounds)
    swapped = not usual and _on_the_globe(bounds[:, ::-1]) and (declared or _like_a_site(region))
    if not (swapped or (usual and (declared or _like_a_map(region)))):
        return False
    wraps = usual and spans_the_date_line(region)
    if wraps:
        reading.warnings.append(
            "the region reaches the 180th meridian from both sides, and is not joined there; "
            "project the file, or add 360 to the negative longitudes"
        )
    if reading.options.scale[0] == reading.options.scale[1]:
        across = METRES_PER_DEGREE * math.cos(math.radians((south + north) / 2))
        small = bool(usual and north - south < 5 and not wraps)
        local = f", or set scale = [{across:.0f}, {METRES_PER_DEGREE}] for metres" * small
        axes = "latitude and longitude" if swapped else "longitude and latitude"
        reading.warnings.append(
            f"the coordinates look like degrees of {axes}, and are used as if they were lengths; "
            f"project the file{local}"
        )
    return True


def spans_the_date_line(region: Region) -> bool:
    west, east = region.bounds[:, 0]
    return bool(west < -170 and east > 170)


def _on_the_globe(bounds: Floats) -> bool:
    return bool((bounds[0] >= [-180.001, -90.001]).all() and (bounds[1] <= [360.001, 90.001]).all())


def _like_a_site(region: Region) -> bool:
    return bool(np.ptp(region.bounds, axis=0).max() < 1 and (region.edges % 0.5).any())


def _like_a_map(region: Region) -> bool:
    """Drawings lie at the origin or have round coordinates. Maps lie anywhere, or else are large and intricate."""
    low, high = region.bounds
    size, distance = (high - low).max(), np.maximum(np.maximum(low, -high), 0).max()
    if distance > 5 * size or (spans_the_date_line(region) and high[0] <= 180.001):
        return True
    return bool((region.edges % 0.5).any() and (distance > size / 4 or (size > 30 and len(region.edges) > 200)))
