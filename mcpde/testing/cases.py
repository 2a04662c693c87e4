"""Problems with known solutions, at least one for each feature that a kernel can claim.

A domain's walls on x = 0 and on y = 0 take the condition under test. All others absorb, with the solution as their
data. Most domains have a re-entrant corner. Each solution leans on its feature, so that an error of
1% in that moves the mean by about 1% of a walk's spread.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from mcpde.problem.spec import Problem

_OUTLINE = [[0, 0], [1.2, 0], [1, 0.55], [0.6, 0.6], [0.55, 1], [0, 0.9]]
_BOXES = [[[0, 1], [0, 0.6], [0, 1]], [[0, 0.6], [0, 1], [0, 1]]]
_HOLE = [[0.38, 0.2], [0.42, 0.22], [0.42, 0.4], [0.38, 0.4]]
DOMAINS: dict[str, dict[str, Any]] = {
    "polygon": {"polygon": _OUTLINE},
    "polygon with a hole": {"polygon": _OUTLINE, "holes": [_HOLE]},
    "boxes": {"boxes": _BOXES},
    "balls": {"box": [[0, 1]] * 4},
    "interval": {"box": [[0, 1]]},
    "solid": {"polygon": _OUTLINE, "extrude": [0, 1]},
    "channel": {"box": [[0, 1], [0, 1], [0, math.inf]]},
    "open space": {"box": [[-math.inf, math.inf]] * 3},
    "open plane": {"box": [[-math.inf, math.inf]] * 2},
}
_BODIES: dict[str, list[dict[str, Any]]] = {  # the only walls of these domains
    "open space": [{"box": [[-0.3, 0.2], [-0.2, 0.4], [-0.1, 0.5]]}, {"ball": {"center": [1, 0, 0], "radius": 0.3}}],
    "open plane": [{"box": [[-0.3, 0.2], [-0.2, 0.4]]}, {"ball": {"center": [1, 0], "radius": 0.3}}],
}
_BALL = {"ball": {"center": [0.65, 0.6, 0.5, 0.5], "radius": 0.25}}
_DIMENSIONS = {"balls": 4, "boxes": 3, "solid": 3, "channel": 3, "open space": 3, "interval": 1}  # 2 for the rest
_FEATURES = {"interval": "boxes", "polygon with a hole": "polygon"}  # the rest are named after theirs
_FEATURES |= dict.fromkeys(("channel", *_BODIES), "scene")
INTERFACE = 0.45  # a second material fills all that has a larger x
Condition = Mapping[str, Any] | None  # the keys of a [[boundary]] entry; None absorbs
_BASIC = (
    *("exits", "time", "exit time", "uniform source", "source", "drift in time", "reflection", "flux", "robin"),
    *("oblique", "varying diffusivity", "varying drift", "materials", "deadlines"),
)
MIRROR = {"neumann": 0}


class Solution(NamedTuple):
    u: str
    source: str | float = 0
    left: Condition = None  # on x = 0
    bottom: Condition = None  # on y = 0


@dataclass(frozen=True)
class Case:
    """One set of walks serves all the solutions, so the first asks the most of the kernel."""

    name: str
    solutions: tuple[Solution, ...]
    equation: Mapping[str, Any] = field(default_factory=dict)
    time: float | None = None
    start: tuple[float, float] = (0.35, 0.35)
    domains: tuple[str, ...] = ("polygon", "boxes")
    material: Mapping[str, Any] | None = None  # the keys of a [[material]], less its shape
    sources: tuple[dict[str, Any], ...] = ()

    @property
    def is_basic(self) -> bool:
        """The other cases combine what these test, and get fewer samples."""
        return self.name in _BASIC

    def needs(self, domain: str) -> set[str]:
        """The features that it takes long to pose."""
        return {_FEATURES.get(domain, domain), *["materials"] * bool(self.material)}

    def problem(self, solution: Solution, domain: str) -> Problem:
        absorbing, equation = {"dirichlet": solution.u}, {**self.equation, "source": solution.source}
        if self.time:
            equation["initial"] = solution.u
        dimension = _DIMENSIONS.get(domain, 2)
        if "drift" in equation:
            equation["drift"] = [*equation["drift"], 0][:dimension]
        walls = [
            {"where": "x == 0", **(solution.left or absorbing)},
            {"where": "y == 0", **(solution.bottom or absorbing)},
        ]
        beyond_interface = {"box": [[INTERFACE, 2], *[[-1, 2]] * (dimension - 1)]}
        return Problem(
            domain=DOMAINS[domain],
            equation=equation,
            source=list(self.sources),
            body=_BODIES.get(domain, [_BALL] * (domain == "balls")),
            boundary=[absorbing] if domain in _BODIES else [*walls[:dimension], absorbing],
            material=[{**beyond_interface, **self.material}] if self.material else [],
            query={"points": [[*self.start, 0.45, 0.45][:dimension]], "time": self.time},
        )


def _alike(*formulas: str, left: Condition = None, bottom: Condition = None) -> tuple[Solution, ...]:
    return tuple(Solution(u, 0, left, bottom) for u in formulas)


def _robin(h: str | float, ambient: float = 0) -> Condition:
    return {"robin": {"h": h, "ambient": ambient}}


X, Y = "(x - 0.35)", "(y - 0.35)"  # from the start
R2 = f"({X}^2 + {Y}^2)"
NEAR = (0.1, 0.12)
HARMONIC = ("x", "y", f"{X}^2 - {Y}^2", f"{X}*{Y}", f"{X}^4 - 6*{X}^2*{Y}^2 + {Y}^4")
SHEARED = {"polygon": [[1, 0.5], [0.5, 1]], "boxes": [[1, 0.5, 0], [0.5, 1, 0], [0, 0, 1]]}

# The solution 1 tests that weights have the mean 1.
_IN_PLANE_AND_BOXES = (
    Case("exits", _alike(*HARMONIC, "1"), domains=("polygon",)),
    Case("exits", _alike(*HARMONIC, "z", f"(z - 0.45)^2 - {X}^2", "1"), domains=("boxes",)),
    Case("exits", _alike("1/((x - 0.65)^2 + (y - 0.6)^2 + (z - 0.5)^2 + (x4 - 0.5)^2)", "x*x4"), domains=("balls",)),
    Case("exits", _alike("log((x - 0.4)^2 + (y - 0.3)^2)", "x"), start=(0.25, 0.3), domains=("polygon with a hole",)),
    *(
        Case("correlation", _alike(f"{X}*{Y} - {X}^2/2", "x^2 - y^2"), {"diffusivity": matrix}, domains=(domain,))
        for domain, matrix in SHEARED.items()
    ),
    Case("time", _alike(f"{R2} + 4*t", f"cos(5*{X})*exp(-25*t)", "x", "1"), time=0.04),
    Case("exit time", _alike(f"{R2} + 4*t"), time=1),
    Case("deadlines", _alike("exp(3*x^2)"), {"absorption": "6 + 36*x^2"}),
    Case("uniform source", (Solution(f"-{R2}", 4),)),
    Case("source", (Solution(f"-{R2}^2", f"16*{R2}"), Solution(f"-{X}^3", f"6*{X}"), Solution(f"-{R2}", 4))),
    Case("source in time", (Solution(f"t*{R2}", f"{R2} - 4*t"), Solution("(t - 0.04)^2", "2*(t - 0.04)")), time=0.04),
    Case("drift", _alike("exp(-6*x)", "exp(4*y)", "2*x + 3*y", "1"), {"drift": [6, -4]}),
    Case("drift in time", _alike("6*x - 4*y + 52*t", "2*x + 3*y", "1"), {"drift": [6, -4]}, time=0.04),
    Case("drift and source", (Solution(f"-{X}^2", f"2 + 12*{X}"), Solution("2*y - 3*x", 26)), {"drift": [6, -4]}),
    Case("reflection", _alike("x^2 - y^2", "cos(3*x)*cosh(3*y)", "1", left=MIRROR, bottom=MIRROR), start=NEAR),
    *(
        Case("slanted reflection", _alike("x - 2*y", left=MIRROR), {"diffusivity": matrix}, None, (0.1, 0.4), (domain,))
        for domain, matrix in SHEARED.items()
    ),
    Case(
        "reflection in time",
        _alike("x^2 + y^2 + 4*t", "cos(5*x)*exp(-25*t)", left=MIRROR, bottom=MIRROR),
        time=0.04,
        start=NEAR,
    ),
    Case("reflection and drift", _alike("3*x + exp(-3*x) - 4.5*y", left=MIRROR), {"drift": [3, 2]}, start=(0.1, 0.3)),
    Case(
        "flux",
        (
            Solution("-x - y", 0, {"neumann": 1}, {"neumann": 1}),
            Solution("-x*y", 0, {"neumann": "y"}, {"neumann": "x"}),
        ),
        start=NEAR,
    ),
    Case("robin", _alike("(1 + x)*(1 + y)", left=_robin(1), bottom=_robin(1)), start=(0.02, 0.03)),
    Case("robin and ambient", _alike("(1 + 3*x)*(1 + 3*y) - 5", left=_robin(3, -5), bottom=_robin(3, -5)), start=NEAR),
    Case("robin and source", (Solution("1 + 3*x - 4*x^2", 8, _robin(3)),), start=(0.1, 0.45)),
    Case(
        "walls, source, drift and time",
        (
            Solution(
                "(1 + 3*x)*(1 - y)*(1 + 20*t)",
                "20*(1 + 3*x)*(1 - y) + (1 + 20*t)*(6*(1 - y) + 1 + 3*x)",
                _robin(3),
                {"neumann": "(1 + 3*x)*(1 + 20*t)"},
            ),
        ),
        {"drift": [-2, 1]},
        time=0.04,
        start=NEAR,
    ),
    Case(
        "oblique",
        _alike("x - 2*y", "x^2 - y^2 + x*y", "1", left={"reflect": [1, 0.5]}),
        start=(0.1, 0.4),
        domains=("polygon",),
    ),
    Case("varying diffusivity", _alike("log(1 + 4*x)", "y", "1"), {"diffusivity": "1 + 4*x"}),
    Case("varying sigma", _alike("x", "x^2 - y^2"), {"sigma": "1 + 2*x"}),
    Case("varying drift", _alike("1/(x + 0.3)", "y", "1"), {"drift": ["2/(x + 0.3)", 0]}),
    Case("drift that varies in time", _alike("x + 150*t^2"), {"drift": ["300*t", 0]}, time=0.04),
    Case(
        "varying robin", _alike("1 + 3*x + 4*x*y", left=_robin("3 + 4*y"), bottom=_robin("4*x/(1 + 3*x)")), start=NEAR
    ),
)

_ON_INTERVAL = (
    Case("exits", _alike("x", "1")),
    Case("time", _alike(f"{X}^2 + 2*t", f"cos(5*{X})*exp(-25*t)", "x", "1"), time=0.04),
    Case("exit time", _alike(f"{X}^2 + 2*t"), time=1),
    Case("deadlines", _alike("exp(3*x^2)"), {"absorption": "6 + 36*x^2"}),
    Case("uniform source", (Solution("x*(1 - x)", 2),)),
    Case("source", (Solution("x - x^4", "12*x^2"), Solution("x - x^3", "6*x"))),
    Case("drift", _alike("exp(-3*x)", "1"), {"drift": [3]}),
    Case("drift in time", _alike("x + 6*t", "1"), {"drift": [6]}, time=0.04),
    Case("reflection in time", _alike("x^2 + 2*t", "cos(5*x)*exp(-25*t)", left=MIRROR), time=0.04, start=NEAR),
    Case("flux", _alike("-x", left={"neumann": 1}), start=NEAR),
    Case("robin", _alike("1 + x", left=_robin(1)), start=NEAR),
    Case("varying diffusivity", _alike("log(1 + 4*x)", "1"), {"diffusivity": "1 + 4*x"}),
    Case("varying drift", _alike("1/(x + 0.3)", "1"), {"drift": ["2/(x + 0.3)"]}),
)

BEFORE, BEYOND = f"min(x - {INTERFACE}, 0)", f"max(x - {INTERFACE}, 0)"
KINKED = f"({BEFORE} + {BEYOND}/4)"  # its flux is 1 in both materials
_EVERYWHERE, _CONDUCTOR = ("polygon", "boxes", "interval"), {"conductivity": 4, "capacity": 2}
_IN_MATERIALS = (
    Case("materials", _alike(KINKED, f"{Y}*{KINKED}", f"{BEFORE}^2 + {BEYOND}^2 - {Y}^2", "1")),
    Case("materials", _alike(KINKED, "1"), domains=("interval",)),
    Case("materials and source", (Solution(f"-{BEFORE}^2 - {BEYOND}^2/4", 2),), domains=_EVERYWHERE),
    Case("materials in time", _alike(f"2*t + {BEFORE}^2 + {BEYOND}^2/2", KINKED), time=0.04, domains=_EVERYWHERE),
    Case("materials and flux", _alike(f"-{KINKED}", left={"neumann": 1}), start=NEAR, domains=_EVERYWHERE),
    Case(
        "materials and robin",
        _alike(f"{KINKED} + {INTERFACE + 1}", left=_robin(1), bottom=MIRROR),
        start=NEAR,
        domains=_EVERYWHERE,
    ),
)

_WITHOUT_SOLIDS = (
    *_IN_PLANE_AND_BOXES,
    *(replace(case, domains=("interval",)) for case in _ON_INTERVAL),
    *(replace(case, material=_CONDUCTOR) for case in _IN_MATERIALS),
)
_UNBOUNDED = (
    Case("exits", _alike(*HARMONIC, "1"), domains=("channel",)),
    Case("reflection", _alike("x^2 - y^2", "1", left=MIRROR, bottom=MIRROR), start=NEAR, domains=("channel",)),
    Case(
        "point source",
        _alike("(x^2 + (y - 0.8)^2 + z^2)^-0.5"),
        domains=("open space",),
        sources=({"point": [0, 0.8, 0], "strength": 4 * math.pi},),
    ),
    Case("exits", _alike("(x^2 + y^2 + z^2)^-0.5", "((x - 1)^2 + y^2 + z^2)^-0.5"), domains=("open space",)),
    Case("exits", _alike("x/(x^2 + y^2)", "log((x^2 + y^2)/((x - 1)^2 + y^2))", "1"), domains=("open plane",)),
)

CASES = (
    *_WITHOUT_SOLIDS,
    *_UNBOUNDED,
    *(replace(case, domains=("solid",)) for case in _WITHOUT_SOLIDS if case.is_basic and "boxes" in case.domains),
)
