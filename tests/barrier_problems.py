"""Problems with a force field, each with its answer from quadrature, finite differences or a closed form."""

from math import exp, inf, log, sqrt

import numpy as np
from scipy.special import ndtr

from mcpde import Problem

ENDS = [{"name": "right", "where": "x > 0", "kind": "absorbing"}, {"kind": "absorbing"}]


def _integral(values, x):
    return np.r_[0, np.cumsum((values[1:] + values[:-1]) / 2 * np.diff(x))]


def _on_line(potential, low, high):
    x = np.linspace(low, high, 100_001)
    return x, eval(potential.replace("^", "**"), vars(np) | {"x": x})


def committor(potential="20*(x^2 - 1)^2", ends=(-1, 0.9), start=-0.9, dimension=1):
    """Further axes are dragged along by the first, which is no gradient, and leaves the answer as it is."""
    x, energy = _on_line(potential, *ends)
    scale = _integral(np.exp(energy), x)
    drift = [0] + [f"x{axis} - 4*x{axis + 1}" for axis in range(1, dimension)]
    walls = [{"name": "right", "where": f"x == {ends[1]}", "kind": "absorbing"}]
    walls += [{"where": f"x == {ends[0]}", "kind": "absorbing"}] + [{"kind": "reflecting"}] * (dimension > 1)
    return Problem(
        domain={"box": [ends] + [[-3, 3]] * (dimension - 1)},
        equation={"potential": potential, "drift": drift},
        boundary=walls,
        query={"points": [[start] + [0] * (dimension - 1)], "hit": "right"},
    ), np.interp(start, x, scale) / scale[-1]


def escape(potential="12*(x^2 - 1)^2", end=1, start=-1):
    x, energy = _on_line(potential, -4, end)
    times = _integral(np.exp(np.minimum(energy, 600)) * _integral(np.exp(-energy), x) * (x >= start), x)
    query = {"points": [[start]], "expect": "t"}
    tables = {"domain": {"box": [[-inf, end]]}, "boundary": {"kind": "absorbing"}}
    return Problem(**tables, equation={"potential": potential}, query=query), times[-1]


def whirlpool(height=10, spin=15):
    """The mean time to leave a disc against a pull to its centre. The whirl is no gradient, and keeps the radius."""
    r = np.linspace(1e-9, 1, 100_001)
    times = _integral(np.expm1(height * r * r) / (2 * height * r) * (r >= 0.2), r)
    return Problem(
        domain={"ball": {"center": [0, 0], "radius": 1}, "curve_tolerance": 1e-5},
        equation={"potential": f"{height}*(x^2 + y^2)", "drift": [f"{spin}*y", f"-{spin}*x"]},
        boundary={"kind": "absorbing"},
        query={"points": [[0.2, 0]], "expect": "t"},
    ), times[-1]


def two_channels(tilt=1.0):
    """A ridge with two passes, whose heights differ by twice the tilt."""
    from scipy.sparse import diags, eye, kron
    from scipy.sparse.linalg import spsolve

    potential = f"(14 + 6*cos(2*pi*y) + {2 * tilt}*y) * (1 - x^2)^2 + y^2"

    def by_differences(cells):
        x, y = np.linspace(-1, 1, cells + 1), (np.arange(cells) + 0.5) * 2 / cells - 1
        parts = []
        for axis, (across, along) in enumerate([((x[1:] + x[:-1]) / 2, y), (x, (y[1:] + y[:-1]) / 2)]):
            energy = eval(potential.replace("^", "**"), vars(np) | {"x": across[:, None], "y": along})
            steps = [
                diags([-1.0, 1.0], [0, 1], (n - 1, n)) if axis == at else eye(n)
                for at, n in enumerate([cells + 1, cells])
            ]
            parts.append(kron(*steps).T @ diags(np.exp(-energy).ravel()) @ kron(*steps))
        matrix = sum(parts).tocsr()[cells:-cells]
        found = spsolve(matrix[:, cells:-cells], -matrix[:, -cells:] @ np.ones(cells)).reshape(-1, cells)
        return found[cells // 10 - 1, cells // 2 - 1 : cells // 2 + 1].mean()

    walls = [{"name": "right", "where": "x == 1", "kind": "absorbing"}, {"where": "x == -1", "kind": "absorbing"}]
    return Problem(
        domain={"box": [[-1, 1], [-1, 1]]},
        equation={"potential": potential},
        boundary=[*walls, {"kind": "reflecting"}],
        query={"points": [[-0.8, 0]], "hit": "right"},
    ), (4 * by_differences(160) - by_differences(80)) / 3


def falling_price(floor=30, volatility=0.2, growth=0.05, time=1):
    pace, depth, spread = growth - volatility**2 / 2, log(floor / 100), volatility * sqrt(time)
    mirrored = exp(2 * pace * depth / volatility**2) * ndtr((depth + pace * time) / spread)
    return Problem(
        domain={"box": [[floor, inf]]},
        equation={"sigma": f"{volatility}*x", "drift": f"{growth}*x"},
        boundary={"name": "floor", "kind": "absorbing"},
        query={"points": [[100]], "hit": "floor", "time": time},
    ), ndtr((depth - pace * time) / spread) + mirrored


def bond(volatility=0.45, wall="reflecting", pull=0.3, level=0.06, rate=0.05, time=4):
    """Cox, Ingersoll and Ross (1985). The rate reaches 0 if the volatility's square is above 2 × pull × level."""
    root = sqrt(pull**2 + 2 * volatility**2)
    below = (root + pull) * (exp(root * time) - 1) + 2 * root
    factor = (2 * root * exp((root + pull) * time / 2) / below) ** (2 * pull * level / volatility**2)
    return Problem(
        domain={"box": [[0, inf]]},
        equation={"sigma": f"{volatility}*sqrt(x)", "drift": f"{pull}*({level} - x)", "absorption": "x"},
        boundary={"kind": wall},
        query={"points": [[rate]], "expect": "1", "time": time},
    ), factor * exp(-2 * (exp(root * time) - 1) / below * rate)


def coupled_escape(height=8, stiffness=30, dimension=5):
    """The other coordinates trail the first, and do not pull it back."""
    problem, truth = escape(f"{height}*(x^2 - 1)^2")
    drift = [0] + [f"{stiffness}*(x1 - x{axis + 1})" for axis in range(1, dimension)]
    tables = {"boundary": [{"where": "x == 1", "kind": "absorbing"}, {"kind": "reflecting"}]}
    tables |= {"domain": {"box": [[-1.7, 1]] + [[-2, 2]] * (dimension - 1)}}
    query = {"points": [[-1] * dimension], "expect": "t"}
    return Problem(**tables, equation={"potential": problem.equation.potential, "drift": drift}, query=query), truth


def shell(height=12):
    """From near a ball, against a pull towards it and a whirl, to a sphere round both."""
    r = np.linspace(0.4, 1, 100_001)
    scale = _integral(np.exp(height * r * r) / r**2, r)
    return Problem(
        domain={"ball": {"center": [0, 0, 0], "radius": 1}, "curve_tolerance": 3e-3},
        body={"name": "core", "ball": {"center": [0, 0, 0], "radius": 0.4}, "curve_tolerance": 3e-3},
        equation={"potential": f"{height}*(x^2 + y^2 + z^2)", "drift": ["3*y", "-3*x", 0]},
        boundary=[{"label": "core", "kind": "absorbing"}, {"name": "out", "kind": "absorbing"}],
        query={"points": [[0.6, 0, 0]], "hit": "out"},
    ), np.interp(0.6, r, scale) / scale[-1]


def heated_ball():
    """u = 2 - r², with a diffusivity that grows outward and a Robin wall."""
    return Problem(
        domain={"ball": {"center": [0, 0, 0], "radius": 1}, "curve_tolerance": 3e-3},
        equation={"diffusivity": "1 + x^2 + y^2 + z^2", "source": "6 + 10*(x^2 + y^2 + z^2)"},
        boundary={"robin": {"h": 4}},
        query={"points": [[0.5, 0, 0]]},
    ), 1.75


def long_stay(time, query=None, potential="12*(x^2 - 1)^2", end=1, start=-1):
    """By the modes of a chain on a fine grid. Its inverse has no negative entry, so the slowest keep their digits."""
    x = np.linspace(-1.8, end, 601)
    energy = eval(potential.replace("^", "**"), vars(np) | {"x": (x[1:] + x[:-1]) / 2})
    x, query = x[:-1], query or {"hit": "end"}
    roots = np.exp(-eval(potential.replace("^", "**"), vars(np) | {"x": x}) / 2)
    # The Green function of a line is the resistance from the farther of two places to the wall.
    resistance = np.cumsum((np.exp(np.minimum(energy, 600)) * (x[1] - x[0]) ** 2)[::-1])[::-1]
    lives, modes = np.linalg.eigh(np.minimum.outer(resistance, resistance) * np.outer(roots, roots))
    slow = lives > time / 700
    sizes = np.array([np.interp(start, x, mode / np.maximum(roots, 1e-300)) for mode in modes.T[slow]])
    stays = (sizes * (modes.T[slow] @ roots)) @ np.exp(-time / lives[slow])
    return Problem(
        domain={"box": [[-inf, end]]},
        equation={"potential": potential},
        boundary={"name": "end", "kind": "absorbing"},
        query={"points": [[start]], "time": time} | query,
    ), 1 - stays if "hit" in query else stays
