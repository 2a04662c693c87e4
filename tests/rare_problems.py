"""Rare problems with answers in closed form. Each function returns a problem and the logarithm of its answer."""

import math

import numpy as np
from scipy.special import erfi, log_ndtr, logsumexp, ndtr

from mcpde import Problem

DEADLY, MIRROR = {"kind": "absorbing"}, {"kind": "reflecting"}
ODD = 2 * np.arange(200) + 1.0


def target(where):
    return {"name": "target", "where": where, "kind": "absorbing"}


def log_sinh(x):
    return x + np.log1p(-np.exp(-2 * x)) - math.log(2)


def log_end_of_corridor(length, x, y):
    """The chance of leaving [0, length] × [0, 1] through its far end."""
    logs = log_sinh(ODD * math.pi * x) - log_sinh(ODD * math.pi * length)
    return logsumexp(logs, b=4 / (math.pi * ODD) * np.sin(ODD * math.pi * y))


def log_stay(time, x, width=1.0):
    """The chance that a standard Brownian motion stays in [0, width]."""
    rates = (ODD * math.pi / width) ** 2 / 2
    return logsumexp(-rates * time, b=4 / (math.pi * ODD) * np.sin(ODD * math.pi * x / width))


def corridor(length, angle=0.0, start=(0.5, 0.5)):
    cos, sin = math.cos(angle), math.sin(angle)
    turn = np.array([[cos, sin], [-sin, cos]])
    problem = Problem(
        domain={"polygon": (np.array([[0, 0], [length, 0], [length, 1], [0, 1]]) @ turn).tolist()},
        boundary=[target(f"{cos}*x + {sin}*y >= {length}"), DEADLY],
        query={"points": [(np.array(start) @ turn).tolist()], "hit": "target"},
    )
    return problem, log_end_of_corridor(length, *start)


def survival(time, dimension=2):
    problem = Problem(
        domain={"box": [[0, 1]] * dimension},
        equation={"sigma": 1},
        boundary=DEADLY,
        query={"points": [[0.3] * dimension], "survive": True, "time": time},
    )
    return problem, dimension * log_stay(time, 0.3)


def sprint(time, dimension=2):
    problem = Problem(
        domain={"box": [[0, 1]] * dimension},
        equation={"sigma": 1},
        boundary=[target("x == 1"), MIRROR],
        query={"points": [[0.25] * dimension], "hit": "target", "time": time},
    )
    return problem, math.log(2) + np.logaddexp(log_ndtr(-0.75 / time**0.5), log_ndtr(-1.25 / time**0.5))


def upstream(speed, dimension=2):
    problem = Problem(
        domain={"box": [[0, 2]] + [[0, 1]] * (dimension - 1)},
        equation={"sigma": 1, "drift": [speed] + [0] * (dimension - 1)},
        boundary=[target("x == 0"), {"where": "x == 2", **DEADLY}] + [MIRROR] * (dimension > 1),
        query={"points": [[1.5] + [0.4] * (dimension - 1)], "hit": "target"},
    )
    return problem, -3 * speed + math.log(math.expm1(-speed) / math.expm1(-4 * speed))


def screened(rate):
    """u'' = rate² u, with a flux of 1 in at the far wall."""
    problem = Problem(
        domain={"box": [[0, 1], [0, 1]]},
        equation={"absorption": rate**2},
        boundary=[{"where": "x == 1", "neumann": 1}, MIRROR],
        query={"points": [[0.2, 0.5]]},
    )
    return problem, math.log(math.cosh(0.2 * rate) / rate) - log_sinh(rate)


def warm_spot(time):
    """A narrow Gaussian spreads. The walls are too far from the straight path to matter."""
    problem = Problem(
        domain={"box": [[-1, 2], [-1, 1]]},
        equation={"initial": "exp(-400*(x**2 + y**2))"},
        boundary={"dirichlet": 0},
        query={"points": [[1, 0]], "time": time},
    )
    return problem, -400 / (1 + 1600 * time) - math.log(1 + 1600 * time)


def far_source(length):
    """The source is the first mode across a corridor, in its last unit of length."""
    problem = Problem(
        domain={"box": [[0, length], [0, 1]]},
        equation={"source": f"sin(pi*y) * (x > {length - 1})"},
        boundary={"dirichlet": 0},
        query={"points": [[0.5, 0.5]]},
    )
    log = log_sinh(math.pi / 2) - log_sinh(math.pi * length)
    return problem, log + math.log((math.cosh(math.pi) - 1) / math.pi**2)


def cooling_fin(length, rate=2.0):
    """cos(rate y) exp(rate x) solves it, between Robin walls."""
    problem = Problem(
        domain={"box": [[0, length], [-0.5, 0.5]]},
        boundary=[
            {"where": f"x == {length}", "dirichlet": f"cos({rate}*y)"},
            {"where": "x == 0", "dirichlet": 0},
            {"robin": {"h": rate * math.tan(rate / 2)}},
        ],
        query={"points": [[1, 0]]},
    )
    return problem, log_sinh(rate) - log_sinh(rate * length)


def tube(length, dimension):
    """The far end of a box pays the first mode."""
    mode = "*".join(f"sin(pi*x{axis})" for axis in range(2, dimension + 1))
    problem = Problem(
        domain={"box": [[0, length]] + [[0, 1]] * (dimension - 1)},
        boundary=[{"where": f"x1 == {length}", "dirichlet": mode}, {"dirichlet": 0}],
        query={"points": [[0.5] * dimension]},
    )
    rate = math.pi * math.sqrt(dimension - 1)
    return problem, log_sinh(rate / 2) - log_sinh(rate * length)


def pinhole(half_width, thickness=0.0):
    """Two rooms, and a door in the wall between them. By Joukowski's map, `value` is harmonic and 0 on that wall."""

    def value(x, y):
        z = (x + 1j * y) / half_width
        image = z + np.sqrt(z - 1) * np.sqrt(z + 1)
        return half_width * np.abs(np.where(y > 0, image, 1 / image).imag) / 2

    low, high = -thickness / 2, thickness / 2
    right = [[1, -1], [1, low], [half_width, low], [half_width, high], [1, high], [1, 1]]
    problem = Problem(
        domain={"polygon": right + [[-x, y] for x, y in right[::-1]]},
        boundary=[{"where": "abs(x) == 1 or abs(y) == 1", "dirichlet": value}, DEADLY],
        query={"points": [[0.3, -0.5]]},
    )
    return problem, math.log(value(0.3, -0.5))


def overflow(speed):
    """Two queues fill up before they empty. Each passes work to the other, so the pushes leave x + y alone."""
    problem = Problem(
        domain={"polygon": [[0.2, 0], [2, 0], [0, 2], [0, 0.2]]},
        equation={"sigma": 1, "drift": [-speed, -speed]},
        boundary=[
            {"where": "x == 0", "reflect": [1, -1]},
            {"where": "y == 0", "reflect": [-1, 1]},
            target("x + y > 1"),
            DEADLY,
        ],
        query={"points": [[0.3, 0.3]], "hit": "target"},
    )
    return problem, math.log(math.expm1(0.8 * speed) / math.expm1(3.6 * speed))


def hill(height):
    """A drift that grows with x pulls the walker back."""
    problem = Problem(
        domain={"box": [[0, 1], [0, 0.5]]},
        equation={"sigma": 1, "drift": [f"-{height}*x", 0]},
        boundary=[target("x == 1"), {"where": "x == 0", **DEADLY}, MIRROR],
        query={"points": [[0.25, 0.2]], "hit": "target"},
    )
    return problem, math.log(erfi(0.25 * height**0.5) / erfi(height**0.5))


def either_side(time):
    """Two ways that are almost equally short."""
    problem = Problem(
        domain={"polygon": [[-1, -1], [1, -1], [1, 1], [-1, 1]]},
        equation={"sigma": 1},
        boundary=[target("abs(x) == 1"), MIRROR],
        query={"points": [[0.001, 0.3]], "hit": "target", "time": time},
    )
    return problem, math.log(2) + np.logaddexp(log_ndtr(-0.999 / time**0.5), log_ndtr(-1.001 / time**0.5))


def pulse(start, end, time):
    """The far wall is warm for a while."""
    problem = Problem(
        domain={"box": [[0, 1], [0, 0.5]]},
        equation={"sigma": 1},
        boundary=[{"where": "x == 1", "dirichlet": f"{start} < t < {end}"}, MIRROR],
        query={"points": [[0.25, 0.25]], "time": time},
    )
    return problem, math.log(2 * (ndtr(-0.75 / (time - start) ** 0.5) - ndtr(-0.75 / (time - end) ** 0.5)))


def window(half_width, length=4, by_formula=False):
    """A small target in the middle of a corridor's end."""
    near = f"abs(y - 0.5) < {half_width}"
    problem = Problem(
        domain={"box": [[0, length], [0, 1]]},
        boundary=[{"where": f"x == {length}" + f" and {near}" * (not by_formula), "dirichlet": near}, DEADLY],
        query={"points": [[0.5, 0.5]]},
    )
    logs = log_sinh(ODD * math.pi / 2) - log_sinh(ODD * math.pi * length)
    return problem, logsumexp(logs, b=4 / (math.pi * ODD) * np.sin(ODD * math.pi * half_width))
