"""The walls that a query names: their pieces, their areas, and whether the flux through them is finite."""

from typing import Any

import numpy as np

from mcpde.arrays import Bools, Floats, Ints
from mcpde.errors import InputError, format_point, suggestion
from mcpde.problem.posed import Posed
from mcpde.problem.process import Process

DOMAIN = "domain"
PLACES_ON_A_RIM, PROBES, LINES = 8, 1025, 8
NEAR, NEARER = 1e-7, 1e-9  # data jump if they differ as much at the second of these distances as at the first
SLIGHT = 1e-5  # of the data's range: a smaller jump, as from a rounded π, adds nothing that could be measured


def pieces_named(posed: Posed, key: str, name: str) -> Bools:
    """Those of the [[boundary]] entries of that name, or else those with that label."""
    entries, space = posed.problem.boundary, posed.process.space
    if (is_named := np.array([wall.name == name for wall in posed.process.walls])).any():
        return np.asarray(is_named[space.condition])
    if name in space.labels and space.labels[name].any():
        return space.labels[name]
    names = {entry.name for entry in entries if entry.name} | set(posed.region.labels)
    materials = posed.process.materials.names if posed.process.materials else ()
    names |= {DOMAIN, *filter(None, materials)} if key in ("mean", "integral") else set()
    remedy = suggestion(name, names - {name}) if names else "give its [[boundary]] entry a name"
    raise InputError(f"query.{key}: no wall has the name or the label {name!r}; {remedy}")


def user_areas(process: Process, pieces: Ints) -> Floats:
    """In the plane their lengths, and on a line 1."""
    stretch = np.linalg.norm(process.space.normal[pieces] @ process.frame.matrix, axis=1) * process.frame.volume_unit
    return np.asarray(process.space.panels(pieces).areas * stretch)


class Junctions:
    """Places where Dirichlet pieces of a wall meet Dirichlet pieces, its own or another's."""

    def __init__(self, process: Process, pieces: Ints) -> None:
        space, pieces = process.space, pieces[process.absorbs[pieces]]
        panels, axes = space.panels(pieces), space.dimension - 1
        shape = (len(pieces), axes, 2, PLACES_ON_A_RIM if axes > 1 else 1)
        row, axis, end, turn = np.indices(shape).reshape(4, -1)
        if not panels.are_boxes:  # a triangle has no fourth side, and there may be very many
            row, axis, end = (column[(axis * end == 0) & (turn < 2)] for column in (row, axis, end))
        shares = np.random.default_rng(0).uniform(0.01, 0.99, (len(row), axes))
        shares[np.arange(len(row)), axis] = end
        place, outward = panels.places(row, panels.along(row, shares)), panels.outward(row, axis, end == 1)
        angle, beyond = space.beyond_rim(place, pieces[row], outward)
        onward = np.sin(angle)[:, None] * space.normal[pieces[row]] - np.cos(angle)[:, None] * outward
        meet = process.absorbs[beyond]
        self.place, self.piece, self.beyond = place[meet], pieces[row][meet], beyond[meet]
        self.back, self.onward = -outward[meet], onward[meet]  # along each of the two, away from the other


def check_finite_flux(posed: Posed, name: str, pieces: Ints) -> None:
    payoff, process = posed.payoff, posed.process
    if "scene" in process.features:  # its totals are over whole bodies that touch no other
        return
    meeting, within = Junctions(process, pieces), _steepest(posed, pieces)
    own: tuple[Any, ...] = (meeting.place, meeting.piece, meeting.beyond, meeting.back, meeting.onward)
    place, piece, beyond, back, onward = (np.r_[pair] for pair in zip(own, within, strict=True))
    if not len(place):
        return
    near, nearer = (
        np.array([payoff.at_wall(place + gap * way, 0.0, side) for way, side in ((back, piece), (onward, beyond))])
        for gap in (NEAR, NEARER)
    )
    jump, size = np.abs(nearer[0] - nearer[1]), max(float(np.ptp(posed.end_values)), float(np.ptp(nearer)))
    is_real = jump > max(SLIGHT * size, 1e-12 * np.abs(nearer).max())
    for row in np.flatnonzero(is_real & (jump > 0.7 * np.abs(near[0] - near[1])))[:1]:
        raise InputError(
            f"query.flux: the flux through {name!r} is infinite, as the Dirichlet value jumps from "
            f"{nearer[0, row]:.6g} to {nearer[1, row]:.6g} at {rounded_place(process, place[row])}; let the value "
            "change gradually there, leave an insulated gap, or make one side a Robin wall"
        )


def rounded_place(process: Process, place: Floats) -> str:
    grain = 10 ** np.floor(np.log10(process.frame.extent) - 5)
    return format_point(np.round(process.frame.to_user(place) / grain) * grain)


def _steepest(posed: Posed, pieces: Ints) -> tuple[Floats, Ints, Ints, Floats, Floats]:
    """As for `Junctions`, where data that may jump change the most along some lines across the pieces."""
    space, payoff = posed.process.space, posed.payoff
    pieces = pieces[np.array([bool(value and value.may_jump) for value in payoff.values])[space.condition[pieces]]]
    panels, axes = space.panels(pieces), space.dimension - 1
    row, axis, _ = np.indices((len(pieces), axes, LINES if axes > 1 else 1)).reshape(3, -1)
    shares, lines = np.random.default_rng(0).uniform(0.01, 0.99, (len(row), axes)), np.arange(len(row))
    shares[lines, axis] = 0.0
    start = panels.places(row, panels.along(row, shares))
    shares[lines, axis] = 1.0
    way = panels.places(row, panels.along(row, shares)) - start
    length = np.linalg.norm(way, axis=1)
    way /= length[:, None]
    low, high = np.minimum(2 * NEAR, length / 2), np.maximum(length - 2 * NEAR, length / 2)
    count = int(np.clip(200_000 // max(len(row), 1), 9, PROBES))
    while len(row) and (high - low).max() > NEARER / 100:
        along = np.linspace(low, high, count, axis=1)
        places = (start[:, None] + along[:, :, None] * way[:, None]).reshape(-1, space.dimension)
        steps = np.diff(payoff.at_wall(places, 0.0, pieces[row].repeat(count)).reshape(-1, count), axis=1)
        most = np.abs(steps - np.median(steps, axis=1, keepdims=True)).argmax(axis=1)
        low, high, count = along[lines, most], along[lines, most + 1], 9
    return start + low[:, None] * way, pieces[row], pieces[row], -way, way
