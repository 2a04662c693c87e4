"""A polygon's edges with their pushes, how finely each corner is resolved, and a grid to find the nearest."""

import math
from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np
import shapely

from mcpde.plugin import Floats, InputError, Ints, Process

FINEST = 1e-9  # the scale at which even a corner that absorbs is no longer resolved
_FEW_EDGES = 24

# `push` is scaled to move a unit along the normal. `tip` is the scale below which the vertex at that end is blurred.
_EDGE = np.dtype(
    [(name, float) for name in ("x", "y", "tangent_x", "tangent_y", "length", "push_x", "push_y", "stretch", "leak")]
    + [(name, float) for name in ("start_tip", "end_tip")]
    + [(name, np.int64) for name in ("start", "end", "absorbs", "has_flux")]
)


class Walls(NamedTuple):
    edges: Any
    deviations: float  # a step's standard deviation fits this many times into the distance to a second wall
    corner_x: float  # of the grid
    corner_y: float
    side: float  # of its cells
    clearance: Floats  # (cells across, cells across): a cell lists every edge this near to any of its points
    first: Ints  # where each cell's list starts in `listed`; a last list has all the edges
    listed: Ints


def build_walls(process: Process, accuracy: float, scale: float) -> Walls:
    """`scale` is the shortest length that the equation itself has."""
    space: Any = process.space
    edges = np.zeros(len(space.edges), _EDGE)
    edges["x"], edges["y"] = space.edges[:, 0].T
    edges["tangent_x"], edges["tangent_y"] = space.tangent.T
    edges["length"], edges["leak"] = space.length, process.constant_leak
    edges["absorbs"], edges["has_flux"] = process.absorbs, process.has_flux
    push = space.normal.copy()
    for index, wall in enumerate(process.walls):
        if wall.push is not None:
            push[space.condition == index] = wall.push
    push /= (push * space.normal).sum(axis=1, keepdims=True)
    edges["push_x"], edges["push_y"] = push.T
    edges["stretch"] = np.hypot(*push.T)

    tree = shapely.STRtree(shapely.linestrings(space.edges))
    vertices, ends = np.unique(np.round(space.edges.reshape(-1, 2), 12) + 0.0, axis=0, return_inverse=True)
    edges["start"], edges["end"] = ends.reshape(-1, 2).T
    tips = _tips(process, edges, np.minimum(_clearances(tree, vertices, edges), scale), accuracy)
    edges["start_tip"], edges["end_tip"] = tips[edges["start"]], tips[edges["end"]]
    return Walls(edges, math.sqrt(2 * math.log(1 / accuracy)), *_grid(tree, space.bounds))


def _clearances(tree: shapely.STRtree, vertices: Floats, edges: Any) -> Floats:
    """From each vertex to the nearest other vertex or edge."""
    room, points = np.ones(len(vertices)), shapely.points(vertices)
    for end in ("start", "end"):
        np.minimum.at(room, edges[end], edges["length"])
    vertex, edge = tree.query(points, predicate="dwithin", distance=room)
    apart = (edges["start"][edge] != vertex) & (edges["end"][edge] != vertex)
    np.minimum.at(room, vertex[apart], shapely.distance(points[vertex[apart]], tree.geometries[edge[apart]]))
    return room


def _tips(process: Process, edges: Any, room: Floats, accuracy: float) -> Floats:
    """Walkers linger at a corner between pushing walls, so it is resolved no further than the accuracy needs.

    In a wedge of opening ξ whose pushes lean towards the vertex by θ₁ and θ₂, let α = (θ₁ + θ₂)/ξ (Varadhan and
    Williams, 1985). A walk comes within r of the vertex about r^-α times. Blurring at that scale costs r² a visit
    through drift and sources, and r^(α + π/ξ) through the solution's own singularity.
    """
    tangent, push = edges["tangent_x"] + 1j * edges["tangent_y"], edges["push_x"] + 1j * edges["push_y"]
    forward = np.arctan((push / tangent).real)
    leaving = defaultdict(list)
    for edge, vertex in enumerate(edges["start"].tolist()):
        leaving[vertex].append(edge)
    tips = np.full(len(room), FINEST)
    for arriving, vertex in enumerate(edges["end"].tolist()):
        if not leaving[vertex]:
            continue
        turns = np.angle(-tangent[arriving] / tangent[leaving[vertex]]) % math.tau
        openings = np.where(turns < 1e-11, math.tau, turns)
        opening, following = float(openings.min()), leaving[vertex][int(openings.argmin())]
        if edges["absorbs"][arriving] or edges["absorbs"][following]:
            continue
        alpha = (forward[arriving] - forward[following]) / opening
        if alpha > 1 - 1e-9:
            x, y = process.frame.to_user(np.array([edges["x"][following], edges["y"][following]])).round(12) + 0.0
            raise InputError(
                f"boundary.reflect: the pushes on the two walls that meet at ({x:.6g}, {y:.6g}) oppose each other, so "
                "no sum of them leads out of that corner; turn one of them away from the corner"
            )
        power = min(math.pi / opening, 2 - max(alpha, 0.0))
        tips[vertex] = max(tips[vertex], 0.5 * room[vertex] * min(opening, 1.0) * accuracy ** (1 / power))
    return tips


def _grid(tree: shapely.STRtree, bounds: Floats) -> tuple[float, float, float, Floats, Ints, Ints]:
    count, (x, y) = len(tree), bounds[0].tolist()
    across = 1 if count <= _FEW_EDGES else min(int(4 * math.sqrt(count)), 128)
    side, everything = float(np.ptp(bounds, axis=0).max()) / across, np.arange(count)
    if across == 1:
        return x, y, side, np.full((1, 1), math.inf), np.array([0, count, 2 * count]), np.tile(everything, 2)
    centres = shapely.points(bounds[0] + side * (np.indices((across, across)).reshape(2, -1).T + 0.5))
    clearance = tree.query_nearest(centres, return_distance=True, all_matches=False)[1] + 1.5 * side
    cell, edge = tree.query(centres, predicate="dwithin", distance=clearance + 0.71 * side)
    first = np.r_[np.searchsorted(cell, np.arange(across**2 + 1)), len(edge) + count]
    return x, y, side, clearance.reshape(across, across), first, np.r_[edge, everything]
