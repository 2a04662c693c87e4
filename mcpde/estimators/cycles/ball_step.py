"""One exact step of standard Brownian motion from anywhere in the unit ball, split as Nummelin does."""

import numpy as np

from mcpde.arrays import Bools, Floats


def on_sphere(count: int, dimension: int, generator: np.random.Generator) -> Floats:
    place = generator.standard_normal((count, dimension))
    return np.asarray(place / np.sqrt(_squares(place))[:, None])


def random_axes(count: int, dimension: int, generator: np.random.Generator) -> Floats:
    """Shape (count, axes, d): unit vectors at right angles, each of which is uniform."""
    axes = generator.standard_normal((dimension, count, dimension))
    for number, axis in enumerate(axes):
        for earlier in axes[:number]:
            axis -= np.einsum("nd,nd->n", axis, earlier)[:, None] * earlier
        axis /= np.sqrt(_squares(axis))[:, None]
    return axes.transpose(1, 0, 2)


def split_exits(start: Floats, generator: np.random.Generator) -> tuple[Floats, Bools]:
    """Where each walker leaves, and whether it restarts. Those that restart are uniform on the sphere.

    Of the two ends of a random chord, the nearer is the likelier (Malmheden). Poisson's kernel falls with the
    distance to the power d, and is thinned to its least value.
    """
    count, dimension = start.shape
    direction, square = on_sphere(count, dimension, generator), _squares(start)
    along = np.einsum("nd,nd->n", start, direction)
    half_chord = np.sqrt(along**2 + 1 - square)
    is_ahead = generator.random(count) * 2 * half_chord < half_chord + along
    length = np.where(is_ahead, half_chord, -half_chord) - along
    restarts = generator.random(count) < (np.abs(length) / (1 + np.sqrt(square))) ** dimension
    return start + length[:, None] * direction, restarts


def mean_exit_times(start: Floats) -> Floats:
    return (1 - _squares(start)) / start.shape[1]


def green_points(start: Floats, generator: np.random.Generator) -> Floats:
    """Places in proportion to the time spent there, by rejection from a larger ball about each start."""
    found, rows, dimension = np.empty_like(start), np.arange(len(start)), start.shape[1]
    while count := len(rows):
        square, (first, second, chance) = _squares(start[rows]), 1 - generator.random((3, count))
        reach = 1 + np.sqrt(square)
        distance = reach * np.sqrt(first) * second ** (1 / dimension)
        found[rows] = place = start[rows] + distance[:, None] * on_sphere(count, dimension, generator)
        to_image = np.sqrt(distance**2 + (1 - square) * np.maximum(1 - _squares(place), 0))
        near, image, rim = (_potential(length, dimension) for length in (distance, to_image, reach))
        rows = rows[chance * (near - rim) >= near - image]
    return found


def _potential(distance: Floats, dimension: int) -> Floats:
    return -np.log(distance) if dimension == 2 else distance ** (2 - dimension) / (dimension - 2)


def mean_cosine(phase: Floats, dimension: int) -> Floats:
    """Of `phase`, which is at most 2, times one coordinate of a uniform place on the sphere."""
    total = np.ones_like(phase)
    for order in range(14, 0, -1):
        total = 1 - total * phase**2 / (2 * order * (dimension + 2 * order - 2))
    return total


def _squares(place: Floats) -> Floats:
    return np.asarray(np.einsum("nd,nd->n", place, place))
