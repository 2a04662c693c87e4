"""Capacitance matrices by boundary elements: a uniform charge on each panel, and the potential at its middle."""

import itertools

import numpy as np

VACUUM = 8.8541878188e-12


def _matrix(potentials, net):
    """From the potential at each panel of a unit charge on each."""
    held = net[:, None] == np.arange(net.max() + 1)
    return VACUUM * held.T @ np.linalg.solve(potentials, held)


def _graded(low, high, count):
    return low + (high - low) * (1 - np.cos(np.linspace(0, np.pi, count + 1))) / 2


def strips_on_a_board(strips, height, permittivity, count=150):
    """The board and its ground plane are a series of images."""
    ends = np.array([_graded(*strip, count) for strip in strips])
    low, high = ends[:, :-1].ravel(), ends[:, 1:].ravel()
    before, after = (side - (low + high)[:, None] / 2 for side in (low, high))

    def mean_log(depth):
        first, last = (x * np.log(np.hypot(x, depth)) + depth * np.arctan2(x, depth) for x in (before, after))
        return (last - first) / (high - low)

    logs, ratio = [mean_log(2 * n * height) for n in range(31)], (1 - permittivity) / (1 + permittivity)
    potentials = sum(ratio**n * (logs[n + 1] - logs[n]) for n in range(30)) / (np.pi * (1 + permittivity))
    return _matrix(potentials, np.arange(len(strips)).repeat(count))


def bricks_over_ground(nets, side):
    """Each net is a list of boxes whose corners lie on a lattice of that side. Two meshes are extrapolated."""
    coarse, fine = (_bricks(nets, side / parts) for parts in (2, 3))
    return fine + (fine - coarse) / (1.5 ** (4 / 3) - 1)


def _bricks(nets, side):
    panels = []
    for net, boxes in enumerate(nets):
        cells = {
            cell
            for box in boxes
            for cell in itertools.product(*(range(*ends) for ends in np.rint(np.divide(box, side)).astype(int)))
        }
        for cell, axis, way in itertools.product(sorted(cells), range(3), (-1, 1)):
            step = way * np.eye(3, dtype=int)[axis]
            if tuple(cell + step) not in cells:
                panels.append((*(np.add(cell, 0.5) + step / 2) * side, axis, net))
    middles, (axes, net) = np.array(panels)[:, :3], np.array(panels)[:, 3:].T.astype(int)
    offsets = middles[:, None] - middles
    u, v, w = (np.take_along_axis(offsets, ((axes + turn) % 3)[None, :, None], 2)[..., 0] for turn in (1, 2, 3))
    direct = 0
    for one, other in itertools.product((-1, 1), repeat=2):
        x, y = u + one * side / 2, v + other * side / 2
        r = np.sqrt(x * x + y * y + w * w)
        corner = x * np.log(y + r + 1e-300) + y * np.log(x + r + 1e-300) - abs(w) * np.arctan2(x * y, abs(w) * r)
        direct = direct + one * other * corner / side**2
    image = 1 / np.linalg.norm(middles[:, None] - middles * [1, 1, -1], axis=2)
    return _matrix((direct - image) / (4 * np.pi), net)
