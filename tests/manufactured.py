"""Exact solutions with a near-singularity of a given width, and problems whose data come from them."""

import math
from dataclasses import dataclass, field

import numpy as np

import mcpde
from mcpde.problem.expression import Expression

SQUARE, CUBE = {"box": [[0, 1]] * 2}, {"box": [[0, 1]] * 3}
L_SHAPE = {"polygon": [[0, 0], [2, 0], [2, 1], [1, 1], [1, 2], [0, 2]]}
DISC = {"polygon": [[math.cos(a), math.sin(a)] for a in (np.arange(64) - 0.5) * math.tau / 64]}
DISC_EDGE = math.cos(math.pi / 64)  # the x of its upright edge


@dataclass
class Case:
    """`u` solves the equation. `walls` come first, and the rest of the boundary is held at u."""

    domain: dict
    u: str
    points: list
    equation: dict = field(default_factory=dict)
    walls: list = field(default_factory=list)
    time: float | None = None

    def problem(self, **query):
        query = {"points": self.points} | query if "grid" not in query else query
        query |= {} if self.time is None else {"time": self.time}
        boundary = [*self.walls, {"dirichlet": self.u}]
        return mcpde.Problem(domain=self.domain, equation=self.equation, boundary=boundary, query=query)

    def truth(self, points=None):
        points = np.array(self.points if points is None else points, float)
        return Expression(self.u, "xyzt")(**dict(zip("xyz", points.T, strict=False)), t=self.time or 0)

    def gradient(self, step):
        points = np.array(self.points, float)
        shifts = step * np.eye(points.shape[1])
        return np.transpose([(self.truth(points + s) - self.truth(points - s)) / (2 * step) for s in shifts])


def squared(centre):
    return "(" + " + ".join(f"({axis} - {at})**2" for axis, at in zip("xyz", centre, strict=False)) + ")"


def well(domain, centre, width, points, **more):
    """A source whose tails fall like a power."""
    r2 = f"({squared(centre)} + {width**2})"
    if len(centre) == 2:
        return Case(domain, f"-log({r2}/9)", points, {"source": f"{4 * width**2}/{r2}**2"}, **more)
    return Case(domain, f"{r2}**-0.5", points, {"source": f"{3 * width**2}*{r2}**-2.5"}, **more)


def spike(domain, outside, points):
    """A dipole just beyond a wall on which x is constant, so that the Dirichlet data have a spike."""
    return Case(domain, f"abs(x - {outside[0]})/{squared(outside)}**{len(outside) / 2}", points)


def heater(domain, outside, points, h=None, drift=None, absorption=0.0):
    """A point source just below y = 0, which gives that wall a narrow flux, or a narrow ambient value."""
    r, depth = f"sqrt{squared(outside)}", f"(y - {outside[1]})"
    drift = drift or [0] * len(outside)
    tilt = "exp(-(" + " + ".join(f"{b / 2}*{axis}" for axis, b in zip("xyz", drift, strict=False)) + "))"
    decay = math.sqrt(absorption + sum(b * b for b in drift) / 4)
    if len(outside) == 3:
        green, fall = f"exp(-{decay}*{r})/{r}", f"exp(-{decay}*{r})*({decay}/{r} + {r}**-2)"
    else:
        green, fall = (f"k0({decay}*{r})", f"{decay}*k1({decay}*{r})") if decay else (f"-log({r}/3)", f"1/{r}")
    u, flux = f"{tilt}*{green}", f"{tilt}*({fall}*{depth}/{r} + {drift[1] / 2}*{green})"
    wall = {"neumann": flux} if h is None else {"robin": {"h": h, "ambient": f"{u} + {flux}/{h}"}}
    return Case(domain, u, points, {"drift": drift, "absorption": absorption}, [{"where": "y == 0", **wall}])


def drop(domain, centre, width, points, time, floor=None):
    """The heat kernel from a narrow start. With `floor`, y = 0 is a Robin wall of that h."""
    age = f"(t + {width**2})"
    u = f"exp(-{squared(centre)}/(4*{age}))/{age}**{len(centre) / 2}"
    walls = [{"where": "y == 0", "robin": {"h": floor, "ambient": f"{u}*(1 + (y - {centre[1]})/(2*{age}*{floor}))"}}]
    return Case(domain, u, points, {"initial": u.replace("t +", "0 +")}, walls if floor else [], time)


def shock(domain, depth, points, time, as_flux):
    """A sheet of heat released just beyond x = 0, which gives that wall a brief pulse."""
    u = f"exp(-(x + {depth})**2/(4*(t + 1e-30)))/sqrt(t + 1e-30)"
    walls = [{"where": "x == 0", "neumann": f"{u}*{depth}/(2*(t + 1e-30))"}] * as_flux
    return Case(domain, u, points, walls=walls, time=time)
