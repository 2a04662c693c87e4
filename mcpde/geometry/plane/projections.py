"""What a map's coordinate system means for lengths. Nothing is projected."""

import math
import re
from typing import NamedTuple

from mcpde.geometry.plane.degrees import warn_of_degrees
from mcpde.geometry.plane.reading import Reading
from mcpde.geometry.plane.region import Region

EARTH_RADIUS = 6_378_137.0
TOLERATED = 0.01  # of a length; national grids stay far below
UNITS = (1.0, 0.3048, 1609.344)  # in metres; with powers of ten, what a scale may convert to
# Codes of EPSG and Esri. Most others are grids for one country or zone, which keep lengths.
CODES = {
    "mercator": {3349, 3395, 3785, 3832, 3857, 41001, 53004, 54004, 102100, 102113, 900913},
    "plate carrée": {3786, 4087, 4088, 32662, 32663, 53001, 54001},
    "world": {
        *(3031, 3032, 3408, 3409, 3410, 3411, 3412, 3413, 3571, 3572, 3573, 3574, 3575, 3576, 3752, 3973, 3974),
        *(3975, 3976, 3994, 3995, 3996, 5041, 5042, 5641, 6931, 6932, 6933, 8857, 8858, 8859, 3388, 9354, 32661, 32761),
        *range(53000, 55000),
    },
}
GRID_CODES = (range(2000, 3800), range(20100, 33000))  # blocks without systems in degrees
GRID_METHODS = re.compile(
    r"transverse|gauss|oblique|hotine|double stereo|lambert (conformal|conic|azimuthal)|albers|cassini|krovak|conic"
    r"|new zealand|azimuthal equidistant|local|laborde|rectified|orthographic|urban"
)


class System(NamedTuple):
    name: str
    kind: str  # "degrees", "grid", "unknown" or a key of CODES
    unit: float = 1.0  # in metres
    stretch: float = 1.0  # of the map's east-west lengths at the equator
    false_northing: float = 0.0


def system_named(text: str) -> System | None:
    """From a name such as EPSG:3857, a URN or a URL, or from the text of a .prj file."""
    if re.search(r"(?i)\b(PROJ|GEO[GD]|ENG|LOCAL_)CR?S\s*[\[(]", text):
        return _described(text)
    if re.search(r"(?i)CRS:?(84|83|27)|longlat|^\s*projection\s+geographic", text):
        return System("longitude and latitude", "degrees")
    if not (codes := re.findall(r"(?<![\d.])\d{4,6}(?![\d.])", text)) or "\n" in text.strip():
        return System(repr(text.strip()[:60]), "unknown") if text.strip() else None
    code = int(codes[0])
    name = f"{'EPSG' if code < 33000 else 'code'} {code}"
    if kind := next((kind for kind, own in CODES.items() if code in own), None):
        return System(name, kind)
    return System(name, "grid" if any(code in block for block in GRID_CODES) else "unknown")


def _described(text: str) -> System:
    name = repr(found[1][:60]) if (found := re.search('"([^"]*)"', text)) else "a system"
    words = text[:100_000].lower().replace("_", " ")
    if not re.search(r"projcr?s", words):
        return System(name, "degrees" if re.search(r"geo[gd]cr?s", words) else "grid")

    def number(pattern: str, default: float) -> float:
        found = re.findall(rf'{pattern}"\s*,\s*([-+]?\d+\.?\d*)', words)
        return float(found[-1]) if found else default

    method = "".join(re.findall(r'(?:projection|method)\s*[\[(]\s*"([^"]*)', words)[:1])
    words = re.split(r"vert ?cr?s", words)[0]
    unit = number(r'unit\s*[\[(]\s*"(?!deg|grad|unity)[^"]{0,60}', 1.0) or 1.0
    if GRID_METHODS.search(method):
        return System(name, "grid", unit)
    plate_carree = re.search(r"plate carr|equirect|equidistant cyl", method)
    kind = "mercator" if "mercator" in method else "plate carrée" if plate_carree else "world"
    parallel = number(r'"(?:standard parallel 1|latitude of 1st standard parallel)', 0.0)
    stretch = number(r'"scale factor[^"]{0,60}', 1.0) * math.cos(math.radians(parallel % 360))
    return System(name, kind if stretch > 0 else "world", unit, stretch, number('"false northing', 0.0))


def tell_of_systems(region: Region, reading: Reading, names: list[str]) -> None:
    """`names` are all the coordinate systems that the file declares."""
    systems = list(dict.fromkeys(filter(None, map(system_named, dict.fromkeys(names)))))
    if not systems:
        warn_of_degrees(region, reading, False)
        return
    system = systems[0]
    if len(systems) > 1:
        reading.warnings.append(
            f"the file mixes coordinate systems ({system.name} and {systems[1].name}), and none was converted; "
            "project all its shapes to one"
        )
    if system.kind in ("degrees", "unknown") and warn_of_degrees(region, reading, True):
        return
    if system.kind in CODES:
        _warn_of_distortion(region, reading, system)
    elif system.kind == "degrees":
        reading.warnings.append(
            "the file declares degrees, but its coordinates are too large for that; check its units"
        )
    elif reading.options.scale == (1, 1):
        remedy = f", of {system.unit:.7g} m; for metres, set scale = {system.unit:.7g}" * (system.unit != 1)
        reading.notes.append(f"the coordinates are in {system.name}, and lengths are in its unit{remedy}")


def _warn_of_distortion(region: Region, reading: Reading, system: System) -> None:
    remedy = "project the file to a local grid such as UTM"
    if system.kind == "world":
        reading.warnings.append(f"the file is in {system.name}, a projection that distorts lengths; {remedy}")
        return
    south, north = region.bounds[:, 1]
    factors = [_metres(system, y) for y in (south, north, min(max(system.false_northing, south), north))]
    x, y = _metres(system, (south + north) / 2)
    if all(abs(own[0] / x - 1) <= TOLERATED for own in factors):
        given = reading.options.scale
        if abs(given[0] / given[1] * y / x - 1) <= TOLERATED and _is_unit(y / given[1], given == (1, 1), system):
            return
        remedy += f", or set scale = {f'{x:.4g}' if x == y else f'[{x:.4g}, {y:.4g}]'} for metres"
    reading.warnings.append(
        f"the file is in {system.name}, a {system.kind.capitalize()} projection, in which lengths from east to west "
        f"here are {system.unit / x:.3g} times those on the ground; {remedy}"
    )


def _is_unit(metres: float, unscaled: bool, system: System) -> bool:
    """Whether a length of 1 after scaling is a usual unit on the ground."""
    if unscaled:
        return abs(metres / system.unit - 1) <= TOLERATED
    return any(abs(metres / unit / 10 ** round(math.log10(metres / unit)) - 1) <= TOLERATED for unit in UNITS)


def _metres(system: System, northing: float) -> tuple[float, float]:
    """On the ground, for one unit of the map eastwards and northwards. The Earth counts as a sphere."""
    height = abs(northing - system.false_northing) * system.unit / EARTH_RADIUS
    if system.kind == "mercator":
        return (factor := system.unit / system.stretch / math.cosh(min(height / system.stretch, 20))), factor
    return system.unit / system.stretch * math.cos(min(height, 1.57)), system.unit
