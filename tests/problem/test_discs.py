"""The bounds on expressions that make the time-varying sampler safe."""

import numpy as np
import pytest

from mcpde.plugin import Expression

ANALYTIC = {
    "sin(3*t)*cos(t) - t/(2 + t^2)": lambda z: np.sin(3 * z) * np.cos(z) - z / (2 + z**2),
    "exp(-(t - 0.3)^2/0.01)": lambda z: np.exp(-((z - 0.3) ** 2) / 0.01),
    "sqrt(t^2 + 0.1) + log(4 + t)": lambda z: np.sqrt(z**2 + 0.1) + np.log(4 + z),
    "tanh(5*t)": lambda z: np.tanh(5 * z),
    "atan(2*t)": lambda z: np.arctan(2 * z),
    "tan(t)": np.tan,
    "cosh(t) - sinh(2*t) + 2^t": lambda z: np.cosh(z) - np.sinh(2 * z) + 2**z,
    "(t + 4)^-1.5 + expm1(t)": lambda z: (z + 4) ** -1.5 + np.exp(z) - 1,
}
BROKEN = [
    "abs(t)^0.3",
    "max(sin(4*t), t, 0.2) + min(t, 0)",
    "t % 0.7 + t // 1",
    "floor(2*t) + ceil(t) + round(t) + sign(t)",
    "3 if 0.1 < t <= 0.2 or not t > -1 else t",
    "(t >= 1 and t != 2) + erfc(3*t) + hypot(t, 2*t)",
]


def discs():
    generator = np.random.default_rng(0)
    return generator.uniform(-2, 2, 3000), 10 ** generator.uniform(-4, 0, 3000)


@pytest.mark.parametrize("text", ANALYTIC)
def test_the_bound_holds_round_the_circle(text):
    centre, radius = discs()
    spread, analytic = Expression(text, ["t"]).spread({"t": (centre, radius)})
    circle = centre + radius * np.exp(2j * np.pi * np.arange(32) / 32)[:, None]
    strayed = np.abs(ANALYTIC[text](circle) - ANALYTIC[text](centre)).max(axis=0)
    assert analytic.mean() > 0.8
    assert (strayed <= spread * (1 + 1e-9) + 1e-14)[analytic].all()


@pytest.mark.parametrize("text", BROKEN)
def test_steps_and_kinks_are_flagged_and_bounded(text):
    centre, radius = discs()
    expression = Expression(text, ["t"])
    spread, analytic = expression.spread({"t": (centre, radius)})
    values = expression(t=centre + radius * np.linspace(-1, 1, 201)[:, None])
    assert (np.abs(values - values[100]).max(axis=0) <= spread * (1 + 1e-9) + 1e-14).all()
    assert 0.5 < analytic.mean() < 1
    assert np.abs(np.diff(values[50:151], 8, axis=0))[:, analytic].max() < 1e-5


def test_a_function_without_a_rule_gives_no_bound():
    assert Expression("j0(t)", ["t"]).spread({"t": discs()}) is None


@pytest.mark.parametrize("waves", [False, True])
@pytest.mark.parametrize("text", [*BROKEN, "3*sin(2*t - 1) - cos(-(t/3))*2 + sin(t*t)/4", "abs(2 + cos(floor(9*t)))"])
def test_bounds_on_long_stretches_hold_the_integral(text, waves):
    edges, expression = np.array([-9.0, -2, -1.9, 0.5, 0.6, 30]), Expression(text, ["t"])
    low, high, swing = expression.bounds("t", edges, waves)
    steps = np.diff(edges) / 2000
    values = expression(t=edges[:-1] + steps * (np.arange(2000)[:, None] + 0.5))
    assert np.cumsum((values - high) * steps, axis=0).max() <= swing + 1e-9
    assert np.cumsum((low - values) * steps, axis=0).max() <= swing + 1e-9
    assert swing == pytest.approx(15 * (waves and text.startswith("3*sin")))
