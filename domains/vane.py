"""Writes vane.obj: a twisted turbine vane with four cooling holes, in millimetres, with its walls in named groups."""

from pathlib import Path

import numpy as np
import shapely

SPAN, LAYERS = 48.0, 12
HOLES = [(0.13, 1.9), (0.30, 2.4), (0.48, 2.0), (0.65, 1.3)]  # the place along the chord, and the radius


def camber(share):
    return np.stack([44 * share - 16, 30 * share * (1 - share) * (1.3 - 0.6 * share) - 5], axis=-1)


def section():
    """The outline at the root, and the holes."""
    share = (1 - np.cos(np.linspace(0, np.pi, 25))) / 2
    ahead = camber(share + 1e-6) - camber(share)
    across = ahead[:, ::-1] * [-1, 1] / np.hypot(*ahead.T)[:, None]
    half = (13 * np.sqrt(share) * (1 - share) + 0.5 * share)[:, None] * across
    outline = np.r_[(camber(share) - half)[1:], (camber(share) + half)[::-1]]
    turns = np.linspace(0, -2 * np.pi, 20, endpoint=False)
    circle = np.c_[np.cos(turns), np.sin(turns)]
    return shapely.Polygon(outline, [camber(np.array(place)) + radius * circle for place, radius in HOLES])


def twisted(x, y, z):
    turned = (x + 1j * y) * (1 - 0.2 * z / SPAN) * np.exp(-0.5j * z / SPAN)
    return np.stack([turned.real, turned.imag, z], axis=-1)


def write(path):
    shape = section()
    rings = [shapely.get_coordinates(ring)[:-1] for ring in shapely.get_rings(shape)]
    points = np.concatenate(rings)
    number = {tuple(point): at for at, point in enumerate(points, 1)}
    pieces = shapely.orient_polygons(shapely.get_parts(shapely.constrained_delaunay_triangles(shape)))
    lid = np.array([[number[corner] for corner in piece.exterior.coords[:3]] for piece in pieces])
    groups = {"root": lid[:, ::-1].tolist(), "gas": (lid + LAYERS * len(points)).tolist(), "coolant": []}
    for ring in rings:
        start = np.array([number[tuple(point)] for point in ring])
        for layer in range(LAYERS):
            a, b = start + layer * len(points), np.roll(start, -1) + layer * len(points)
            c, d = b + len(points), a + len(points)
            # The diagonals alternate, or the twist would make the wall too thick or too thin throughout.
            halves = (np.c_[a, b, c], np.c_[a, c, d]) if layer % 2 else (np.c_[a, b, d], np.c_[b, c, d])
            groups["gas" if ring is rings[0] else "coolant"] += np.concatenate(halves).tolist()
    levels = np.linspace(0, SPAN, LAYERS + 1).repeat(len(points))
    lines = ["v {:.3f} {:.3f} {:g}".format(*v) for v in twisted(*np.tile(points, (LAYERS + 1, 1)).T, levels)]
    for name, faces in groups.items():
        lines += [f"g {name}", *("f {} {} {}".format(*face) for face in faces)]
    path.write_text("\n".join(lines) + "\n")


if __name__ == "__main__":
    write(Path(__file__).with_suffix(".obj"))
