"""Which [[boundary]] entry governs each net and each side of a scene."""

from typing import NamedTuple

import numpy as np

from mcpde.arrays import Bools, Floats, Ints
from mcpde.errors import InputError, format_point
from mcpde.geometry.scenes.items import Items, in_space
from mcpde.geometry.scenes.scene import Scene
from mcpde.problem.scenes.scope import Unserved
from mcpde.problem.selection import UNCOVERED, Selector, describe

PROBES_FOR_A_SIDE, PROBES_OF_NETS, FEWEST_PROBES = 4096, 65_536, 8


class Governed(NamedTuple):
    """The first pieces are the surfaces. One that several Dirichlet entries divide has a further piece for each."""

    select: Selector
    condition: Ints
    surface: Ints  # of each piece
    divided: dict[int, Ints]  # for such a surface, the piece of each entry, or -1

    def pieces_at(self, surface: Ints, points: Floats) -> Ints:
        piece = surface.copy()
        for own, pieces in self.divided.items():
            rows = np.flatnonzero(surface == own)
            piece[rows] = pieces[self.select(points[rows], surface[rows])]
            for row in rows[piece[rows] < 0][:1]:
                raise InputError(f"no Dirichlet entry covers the boundary near {format_point(points[row])}; add one")
        return piece


def spread_on(items: Items, bounds: Floats, generator: np.random.Generator) -> Floats:
    """A random point on the surface of each item. That of a box is within the bounds."""
    count, dimension = len(items.rows), bounds.shape[1]
    low, high = items.rows[:, :6].reshape(-1, 2, 3)[:, :, :dimension].clip(*bounds).transpose(1, 0, 2)
    shares = generator.random((count, dimension))
    shares[np.arange(count), generator.integers(dimension, size=count)] = generator.integers(2, size=count)
    is_ball, is_flat = items.radius[:, None] > 0, (low == high).any(axis=1, keepdims=True)
    on_boxes = low + (high - low) * np.where(is_flat, generator.random(shares.shape), shares)
    way = generator.standard_normal((count, dimension))
    on_balls = items.rows[:, :dimension] + way * (items.radius / np.linalg.norm(way, axis=1))[:, None]
    on_triangles = np.einsum("nv,nvd->nd", generator.dirichlet(np.ones(3), count), items.vertices[:, :, :dimension])
    return np.where(items.radius[:, None] < 0, on_triangles, np.where(is_ball, on_balls, on_boxes))


def govern(scene: Scene, select: Selector, absorbs: Bools) -> Governed:
    """`absorbs` tells which entries do."""
    points, surface = _probes(scene, select)
    found, count = select(points, surface), len(scene.names) + len(scene.sides)
    condition = np.zeros(count, int)
    condition[surface] = found
    select.check(found, points)
    conditions, surfaces, divided = [condition], [np.arange(count)], {}
    for own in np.unique(surface[found != condition[surface]]).tolist():
        if not absorbs[entries := np.unique(found[surface == own])].all():
            whole = f"the body {scene.names[own]!r}" if own < len(scene.names) else "a side of the box"
            raise Unserved(
                f"{describe(select.entries, int(entries[0]))}.where: it divides {whole} into parts of different kinds, "
                "which is not offered in open space or among sheets; make the Dirichlet part a [[body]] of no thickness"
            )
        divided[own] = np.full(len(absorbs) - UNCOVERED, -1)
        others = np.flatnonzero(absorbs & (np.arange(len(absorbs)) != condition[own]))
        divided[own][np.r_[condition[own], others]] = np.r_[own, sum(map(len, conditions)) + np.arange(len(others))]
        conditions.append(others)
        surfaces.append(np.full(len(others), own))
    return Governed(select, np.concatenate(conditions), np.concatenate(surfaces), divided)


def _probes(scene: Scene, select: Selector) -> tuple[Floats, Ints]:
    """Points on every surface, away from the conditions of its neighbours."""
    generator, varies, nets = np.random.default_rng(0), any(select.conditions), len(scene.names)
    order, sizes = np.argsort(scene.net, kind="stable"), np.bincount(scene.net, minlength=nets)
    net = np.arange(nets).repeat(max(PROBES_OF_NETS // max(nets, 16), FEWEST_PROBES) if varies else 1)
    item = order[(np.cumsum(sizes) - sizes)[net] + generator.integers(sizes[net])]
    points, inner = spread_on(scene.parts.items.only(item), scene.bounds, generator), _inner(scene, select)
    is_open = ((inner[0] <= points) & (points <= inner[1])).all(axis=1)
    is_open |= np.bincount(net, is_open, nets)[net] == 0  # as for a sheet on a side
    side = np.arange(len(scene.sides)).repeat(PROBES_FOR_A_SIDE if varies else 1)
    stretch = 10 ** np.maximum(generator.uniform(-3, 3, (len(side), 1)), 0)
    stretch = np.where(np.isinf(scene.box).any(axis=0), stretch, 1.0)
    spread = np.ptp(scene.bounds, axis=0) * generator.uniform(-0.5, 0.5, (len(side), scene.dimension)) * stretch
    on_sides = in_space((scene.bounds.mean(axis=0) + spread).clip(*inner))
    on_sides = on_sides.clip(scene.sides[side, 0], scene.sides[side, 1])[:, : scene.dimension]
    return np.r_[points[is_open], on_sides], np.r_[net[is_open], nets + side]


def _inner(scene: Scene, select: Selector) -> Floats:
    return np.asarray(scene.box + 3 * select.tolerance * np.array([[1], [-1]]))
