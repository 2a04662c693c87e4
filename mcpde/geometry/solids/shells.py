"""From closed triangles in any winding to bodies: shells that face outward, each with its cavities."""

from typing import NamedTuple

import numpy as np

from mcpde.arrays import Bools, Floats, Ints
from mcpde.errors import InputError, format_point
from mcpde.geometry.plane.reading import Reading
from mcpde.geometry.solids.booleans import overlapping
from mcpde.geometry.solids.flush import FLUSH
from mcpde.geometry.solids.solid import Solid
from mcpde.geometry.solids.stitching import Patchwork
from mcpde.geometry.solids.triangles import (
    area_vectors,
    compacted,
    components,
    edge_keys,
    lengths,
    members,
    shell_volumes,
    sides,
)

NO_VOLUME = 1e-9  # of the size: a shell that is thinner on average is a sheet
MAX_SHELLS = 100_000
CLEAR_WINDING = 0.8  # a shell's winding tells something if this share of its area agrees
PROBES = 64  # triangles of a shell that must all lie in another


class Shell(NamedTuple):
    solid: Solid  # turned outward
    source: Ints
    turned: Bools  # for each triangle, whether it was given facing inward
    body: int  # of the file

    @property
    def winding(self) -> int:
        """As it was given: 1 for outward, -1 for inward, and 0 for mixed."""
        share = self.solid.areas[self.turned].sum() / self.solid.areas.sum()
        return int(share < 1 - CLEAR_WINDING) - int(share > CLEAR_WINDING)


def bodies_of(mesh: Patchwork, body: Ints, size: float, reading: Reading) -> list[tuple[Solid, Ints]]:
    """Each with the sources of its triangles. `body` tells, for each source, which body of the file it is in."""
    shells = _shells(mesh, body, size, reading)
    shells.sort(key=lambda shell: -shell.solid.volume)
    host = _hosts(shells, size, reading)
    turned = sum(np.count_nonzero(shell.turned != (host[at] != at)) for at, shell in enumerate(shells))
    if turned:
        reading.notes.append(f"{turned:,} triangle(s) faced into the solid, and were turned")
    found = []
    for own in filter(len, members(host)):
        outer, *cavities = (shells[at] for at in own)
        starts = np.cumsum([len(shells[at].solid.vertices) for at in own])
        inward = [cavity.solid.triangles[:, ::-1] + start for cavity, start in zip(cavities, starts, strict=False)]
        vertices = np.concatenate([shells[at].solid.vertices for at in own])
        solid = Solid(vertices, np.concatenate([outer.solid.triangles, *inward])) if cavities else outer.solid
        found.append((solid, np.concatenate([shells[at].source for at in own])))
    return sorted(found, key=lambda each: int(each[1].min()))


def _shells(mesh: Patchwork, body: Ints, size: float, reading: Reading) -> list[Shell]:
    count, (first, second) = len(mesh.triangles), _partners(mesh.triangles)
    start = mesh.triangles.ravel()
    # Each triangle stands twice in the graph, as given and turned over. A shell then has two components.
    clash, first, second = (start[first] == start[second]) * count, first // 3, second // 3
    side = components(2 * count, np.r_[first, first + count], np.r_[second + clash, second + count - clash])
    for row in np.flatnonzero(side[:count] == side[count:])[:1]:
        raise InputError(
            f"the surface through {format_point(mesh.vertices[mesh.triangles[row, 0]])} has no inside and outside, "
            "as it passes through itself; repair it, or export it again from the solid model"
        )
    turned, shell = side[:count] > side[count:], np.unique(side.reshape(2, -1).min(axis=0), return_inverse=True)[1]
    if shell.max() >= MAX_SHELLS:
        raise InputError(f"the file has more than {MAX_SHELLS:,} separate surfaces; export only the parts you need")
    volumes = shell_volumes(mesh.vertices, np.where(turned[:, None], mesh.triangles[:, ::-1], mesh.triangles), shell)
    turned ^= (volumes < 0)[shell]
    triangles = np.where(turned[:, None], mesh.triangles[:, ::-1], mesh.triangles)
    is_solid = np.abs(volumes) > NO_VOLUME * size * np.bincount(shell, lengths(area_vectors(mesh.vertices, triangles)))
    if not is_solid.any():
        raise InputError("the surface encloses no volume; give a closed solid, or a plane drawing with extrude")
    if not is_solid.all():
        reading.notes.append(f"{np.count_nonzero(~is_solid):,} sheet(s) of no thickness were left out")
    return [
        Shell(Solid(*compacted(mesh.vertices, triangles[rows])), own := mesh.source[rows], turned[rows], body[own[0]])
        for rows, kept in zip(members(shell), is_solid, strict=True)
        if kept
    ]


def _partners(triangles: Ints) -> tuple[Ints, Ints]:
    """The sides in pairs, each pair on one edge.

    Where bodies touch, four or more share an edge. Those pair up that the other edges join, and the rest in the order
    of the file, which lists one body after another.
    """
    keys = edge_keys(triangles)
    order = np.argsort(keys, kind="stable")
    first, second = order[0::2], order[1::2]
    repeats = keys[first[1:]] == keys[first[:-1]]
    if not (is_crowded := np.r_[repeats, False] | np.r_[False, repeats]).any():
        return first, second
    patch = components(len(triangles), first[~is_crowded] // 3, second[~is_crowded] // 3)
    crowd = np.sort(np.r_[first[is_crowded], second[is_crowded]])
    _, team, sizes = np.unique(np.c_[keys[crowd], patch[crowd // 3]], axis=0, return_inverse=True, return_counts=True)
    team = np.where(sizes[team.ravel()] % 2 == 0, team.ravel(), -1)
    team = np.unique(np.c_[keys[crowd], team], axis=0, return_inverse=True)[1].ravel()
    is_rising = np.less(*sides(triangles))[crowd]
    is_balanced = (np.bincount(team, 2.0 * is_rising - 1) == 0)[team]
    ones, others, mixed = (
        crowd[mask][np.argsort(team[mask], kind="stable")]
        for mask in (is_balanced & is_rising, is_balanced & ~is_rising, ~is_balanced)
    )
    return np.r_[first[~is_crowded], ones, mixed[0::2]], np.r_[second[~is_crowded], others, mixed[1::2]]


def _hosts(shells: list[Shell], size: float, reading: Reading) -> Ints:
    """For each shell, of which the largest come first: the one that it is a cavity of, or else itself."""
    host, said = np.arange(len(shells)), dict[bool, Floats]()
    for inner, around in sorted(_enclosing(shells, size).items()):
        own = shells[inner]
        outer = max(around, key=lambda at: (shells[at].body == own.body, at))
        if host[outer] != outer:  # an island in a cavity
            continue
        if (agreement := own.winding * shells[outer].winding) < 0 or (not agreement and own.body == shells[outer].body):
            host[inner] = outer
        if agreement >= 0 and own.body == shells[outer].body:
            said.setdefault(bool(host[inner] == outer), own.solid.bounds.mean(axis=0))
    for is_cavity, place in said.items():
        reading.warnings.append(
            f"the closed surface around {format_point(place)} lies inside another, and "
            + (
                "was taken for a cavity, though the faces point both ways; check the volume"
                if is_cavity
                else "faces the same way, so it was taken for a body and filled; if it is a cavity, turn its faces"
            )
        )
    return host


def _enclosing(shells: list[Shell], size: float) -> dict[int, list[int]]:
    """For each shell that lies in larger ones, those."""
    bounds, margin = np.array([shell.solid.bounds for shell in shells]), FLUSH * size
    pairs, found = overlapping(bounds, 0.0), dict[int, list[int]]()
    fits = (bounds[pairs[:, 1]] - bounds[pairs[:, 0]]) * [[1], [-1]] >= -margin
    for outer, inner in pairs[fits.all(axis=(1, 2))].tolist():
        own = shells[inner].solid
        rows = np.unique(np.searchsorted(np.cumsum(own.areas), (np.arange(PROBES) + 0.5) / PROBES * own.areas.sum()))
        probes = own.vertices[own.triangles[rows]].mean(axis=1) - margin * own.normals[rows]
        if own.volume < (1 - 1e-6) * shells[outer].solid.volume and shells[outer].solid.encloses(probes).all():
            found.setdefault(inner, []).append(outer)
    return found
