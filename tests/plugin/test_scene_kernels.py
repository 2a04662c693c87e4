import math

import pytest

import mcpde
from mcpde.api import pose_problem
from mcpde.kernels import OpenSpace
from mcpde.plugin import Kernel
from mcpde.plugin.guards import refusal_of

BALL = {"ball": {"center": [0, 0, 0], "radius": 1}}


class Mine(Kernel):
    name, supports = "mine", frozenset({"scene", "flux"})


@pytest.mark.parametrize(
    "tables",
    [
        {},
        {"material": {"box": [[2, 3]] * 3, "permittivity": 4}},
        {"boundary": {"robin": {"h": 1, "ambient": 1}}},
        {"source": {"point": [0, 0, 3], "strength": 1}},
    ],
)
def test_a_kernel_is_not_given_what_it_cannot_see(tables):
    stated = {"domain": {"box": [[-math.inf, math.inf]] * 3}, "body": BALL, "boundary": {"dirichlet": 1}} | tables
    process = pose_problem(mcpde.Problem(**stated, query={"points": [[0, 0, 2]]})).process
    assert ("cannot see" in (refusal_of(Mine, process) or "")) == bool(tables)
    assert refusal_of(type("Derived", (OpenSpace,), {}), process) is None
