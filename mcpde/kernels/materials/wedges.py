"""The exit from a sector of one material between two walls that leak or have a flux. A flat wall is such a sector."""

from mcpde.compiled import hot, inlined
from mcpde.kernels.materials.rectangles import MARGIN
from mcpde.kernels.materials.state import (
    CLOCK,
    FACTOR,
    PIECE,
    PLACE,
    Batch,
    Medium,
    advance_clock,
    takes_probe,
    takes_source,
    variate_of,
)
from mcpde.laws import elementary, wedge
from mcpde.laws.stream import uniform

MOST_LEAK = 0.05  # a wall's leak times the radius, over the opening: with more, the weight would be uneven

Sector = tuple[float, float, float, float, float, float]  # vertex, direction of the first wall, opening and radius


@inlined
def _point(sector: Sector, share: float, angle: float) -> tuple[float, float]:
    x, y, cos, sin, _, radius = sector
    v, u = elementary.sin_cos(angle)
    return x + share * radius * (cos * u - sin * v), y + share * radius * (sin * u + cos * v)


@hot
def leave_wedge(
    medium: Medium,
    batch: Batch,
    row: int,
    sector: Sector,
    pieces: tuple[int, int],
    material: int,
    share: float,
    angle: float,
) -> None:
    """From a `share` of the radius. The step takes its mean time, so with a clock the sector must be small."""
    opening, radius, stream, conductivity = sector[4], sector[5], batch.stream, medium.conductivity[material]
    leaks = (medium.leak[pieces[0]] * radius / conductivity, medium.leak[pieces[1]] * radius / conductivity)
    time = (1 - share * share) * (radius / medium.pace[material]) ** 2 / 2
    done = min((batch.deadline[row] - batch.clock[row]) / time, 1.0)
    if takes_source(medium, batch, row, done * time, material):
        inner, turn = wedge.green_point(share, angle, opening, stream)
        batch.source[row, PLACE], batch.source[row, PLACE + 1] = _point(sector, inner, turn)
        batch.source[row, FACTOR] *= wedge.kept_weight(share, angle, opening, inner, turn, leaks, stream)
    for side in range(2):
        if medium.has_flux[pieces[side]]:
            inner = uniform(stream)
            mass = radius * wedge.local_time_density(share, opening - angle if side else angle, opening, inner)
            if takes_probe(batch.flux, row, batch.weight[row] * done * mass / conductivity, stream):
                batch.flux[row, PLACE], batch.flux[row, PLACE + 1] = _point(sector, inner, side * opening)
                batch.flux[row, FACTOR] = wedge.kept_weight(share, angle, opening, inner, side * opening, leaks, stream)
                batch.flux[row, CLOCK], batch.flux[row, PIECE] = batch.clock[row], pieces[side]
    end = wedge.exit_angle(max(share * share, 1e-300), angle, opening, variate_of(batch, row))
    end = min(max(end, MARGIN / radius), opening - MARGIN / radius)
    batch.weight[row] *= wedge.kept_weight(share, angle, opening, 1.0, end, leaks, stream)
    batch.place[row, 0], batch.place[row, 1] = _point(sector, 1.0, end)
    advance_clock(batch, row, time)
