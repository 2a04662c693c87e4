"""Longitudes and latitudes are not lengths."""

import math

import numpy as np

from mcpde.geometry.reading import Reading
from mcpde.geometry.region import Region

METRES_PER_DEGREE = 111_195  # on a sphere of the Earth's mean radius


def warn_of_degrees(region: Region, reading: Reading, declared: bool | None) -> None:
    """`declared` is whether the file calls its coordinates geographic, or None if it does not say."""
    (west, south), (east, north) = region.bounds
    possible = west >= -180.001 and east <= 360.001 and south >= -90.001 and north <= 90.001
    rescaled = reading.options.scale[0] != reading.options.scale[1]
    if not possible or rescaled or declared is False or not (declared or _like_a_map(region)):
        return
    across = METRES_PER_DEGREE * math.cos(math.radians((south + north) / 2))
    local = f", or set scale = [{across:.0f}, {METRES_PER_DEGREE}] for metres" * bool(north - south < 5)
    reading.warnings.append(
        "the coordinates look like degrees of longitude and latitude, and are used as if they were lengths; "
        f"project the file{local}"
    )


def _like_a_map(region: Region) -> bool:
    """Drawings lie at the origin or have round coordinates. Maps lie anywhere, or else are large and intricate."""
    low, high = region.bounds
    size, distance = (high - low).max(), np.maximum(np.maximum(low, -high), 0).max()
    if distance > 5 * size:
        return True
    return bool((region.edges % 0.5).any() and (distance > size / 4 or (size > 30 and len(region.edges) > 200)))
