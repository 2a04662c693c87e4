"""Concentrated data against exact solutions. Walks alone would miss every spot here."""

import math

import numpy as np
import pytest

import mcpde
from manufactured import CUBE, DISC, DISC_EDGE, L_SHAPE, SQUARE, drop, heater, shock, spike, well
from mcpde.problem.spots import potential

RUN = {"seed": 1, "threads": 1}
ROD = {"box": [[0, 1]]}
CASES = {
    "well": well(L_SHAPE, [0.7, 0.6], 1e-5, [[1.5, 0.5], [0.7, 0.6], [0.700004, 0.60001]]),
    "well in space": well(CUBE, [0.7, 0.6, 0.4], 1e-5, [[0.3, 0.5, 0.5], [0.7, 0.6, 0.4]]),
    "well by a wall": well(SQUARE, [0.7, 3e-5], 1e-5, [[0.5, 0.5], [0.7, 4e-5]]),
    "well by an edge": well(CUBE, [3e-5, 3e-5, 0.5], 1e-5, [[0.5, 0.5, 0.5]]),
    "spike": spike(L_SHAPE, [-1e-6, 0.7], [[1.5, 0.5], [1e-6, 0.7]]),
    "spike in space": spike(CUBE, [-1e-5, 0.7, 0.4], [[0.5, 0.5, 0.5], [1e-6, 0.7, 0.4]]),
    "spike on a curve": spike(DISC, [DISC_EDGE + 1e-6, 0.01], [[0, 0.2]]),
    "flux": heater(L_SHAPE, [0.4, -1e-6], [[0.5, 0.5], [0.4, 0]]),
    "ambient": heater(CUBE, [0.4, -1e-5, 0.3], [[0.5, 0.5, 0.5], [0.4, 0, 0.3]], h=5),
    "drift from the wall": heater(SQUARE, [0.4, -1e-6], [[0.5, 0.5]], drift=[2, 3], absorption=2),
    "drift to the wall": heater(CUBE, [0.4, -1e-5, 0.3], [[0.5, 0.5, 0.5]], drift=[2, -3, 1], h=1),
    "drop": drop(L_SHAPE, [0.6, 0.7], 1e-6, [[0.5, 0.5], [0.6, 0.7]], 0.1),
    "drop before it spreads": drop(CUBE, [0.6, 0.7, 0.4], 1e-4, [[0.6, 0.7001, 0.4]], 1e-9),
    "drop by a Robin wall": drop(SQUARE, [0.6, 2e-5], 1e-5, [[0.5, 0.3]], 0.1, floor=3),
    "pulse of the wall's value": shock(ROD, 1e-4, [[0.5]], 0.2, as_flux=False),
    "pulse on a face": shock(L_SHAPE, 1e-4, [[0.5, 0.3]], 0.2, as_flux=True),
}


def assert_near(result, truth, within):
    assert np.all(np.abs(result.values - truth) <= 4.5 * result.stderrs + 1e-8 * np.abs(truth)), (result, truth)
    assert np.all(result.stderrs <= within * np.abs(truth)), result


@pytest.mark.parametrize("name", CASES)
def test_values(name):
    assert_near(mcpde.solve(CASES[name].problem(), samples=16_000, **RUN), CASES[name].truth(), 0.03)


@pytest.mark.parametrize("name", ["well", "spike in space", "flux", "drop"])
def test_gradients(name):
    case = CASES[name]
    points = [case.points[0], [0.700004, 0.60001]] if name == "well" else case.points[:1]
    case = type(case)(**vars(case) | {"points": points})
    result, truth = mcpde.solve(case.problem(gradient=True), samples=16_000, **RUN), case.gradient(1e-8)
    length = np.linalg.norm(truth, axis=1, keepdims=True)
    assert np.all(np.abs(result.gradients - truth) <= 4.5 * result.gradient_stderrs + 1e-5 * length)
    assert np.all(result.gradient_stderrs < 0.03 * length)


@pytest.mark.parametrize("name", ["well", "flux", "drop", "pulse on a face"])
def test_fields(name):
    result = mcpde.solve(CASES[name].problem(grid=[14, 14]), samples=320, **RUN)
    x, y = np.meshgrid(result.grid["x"], result.grid["y"])
    inside = np.isfinite(result.values)
    truth = CASES[name].truth(np.column_stack([x[inside], y[inside]]))
    assert np.all(np.abs(result.values[inside] - truth) <= 5.5 * result.stderrs[inside] + 1e-8 * truth.max())
    assert np.median(result.stderrs[inside]) < 0.02 * truth.max()


def green_of_square(point, source):
    """Of -Δ with absorbing walls, by a sine series in x."""
    waves, (low, high) = np.pi * np.arange(1, 200), sorted([point[1], source[1]])
    across = np.sinh(waves * low) * np.sinh(waves * (1 - high)) / np.sinh(waves) / waves
    return float(2 * np.sin(waves * point[0]) * np.sin(waves * source[0]) @ across)


def plate(source, **equation):
    query = {"points": [[0.3, 0.3]]}
    return mcpde.Problem(domain=SQUARE, equation={"source": source, **equation}, boundary={"dirichlet": 0}, query=query)


def gaussian(x, y, width):
    return f"exp(-((x - {x})**2 + (y - {y})**2)/{width**2})/{math.pi * width**2}"


def test_the_error_of_a_walk_does_not_grow_as_a_spot_shrinks():
    results = [mcpde.solve(plate(gaussian(0.7, 0.6, width)), samples=16_000, **RUN) for width in (1e-2, 1e-5, 1e-9)]
    for result in results:
        assert_near(result, green_of_square([0.3, 0.3], [0.7, 0.6]), 0.01)
        assert result.exact and not result.warnings and "is concentrated" in result.notes[0]
    assert results[-1].stderrs < 1.5 * results[0].stderrs


def test_a_wrong_green_function_fails(monkeypatch):
    green = potential.green
    monkeypatch.setattr(potential, "green", lambda *arguments: 1.05 * green(*arguments))
    with pytest.raises(AssertionError):
        result = mcpde.solve(plate(gaussian(0.7, 0.6, 1e-5)), samples=16_000, **RUN)
        assert_near(result, green_of_square([0.3, 0.3], [0.7, 0.6]), 0.01)


def test_a_field_of_wells_of_both_signs_and_many_widths():
    wells = [(0.1 + 0.04 * k, 0.5 + 0.4 * (k * 0.618 % 1), 10.0 ** -(3 + k % 4), -1 if k % 5 else 9) for k in range(20)]
    source = " + ".join(f"{rate}*{gaussian(x, y, width)}" for x, y, width, rate in wells)
    truth = sum(rate * green_of_square([0.3, 0.3], [x, y]) for x, y, _, rate in wells)
    assert_near(mcpde.solve(plate(source), samples=16_000, **RUN), truth, 0.05)


def test_a_wire_from_wall_to_wall():
    waves = np.pi * np.arange(1, 200, 2)
    truth = np.sum(4 * np.sin(waves * 0.3) * np.sinh(waves * 0.3) * np.sinh(waves * 0.4) / np.sinh(waves) / waves**2)
    assert_near(mcpde.solve(plate("5e5*(abs(y - 0.6) < 1e-6)"), samples=16_000, **RUN), truth, 0.02)


def test_a_spot_in_a_sheared_medium():
    r2 = "((2*(x - 0.7)**2 - 2*(x - 0.7)*(y - 0.6) + 2*(y - 0.6)**2)/3 + 1e-10)"
    problem = mcpde.Problem(
        domain=L_SHAPE,
        equation={"diffusivity": [[2, 1], [1, 2]], "source": f"4e-10/{r2}**2"},
        boundary={"dirichlet": f"-log({r2})"},
        query={"points": [[0.7, 0.6], [0.4, 0.6]]},
    )
    assert_near(mcpde.solve(problem, samples=16_000, **RUN), -np.log([1e-10, 0.06 + 1e-10]), 0.01)


def test_a_quarter_of_a_well_between_insulated_walls():
    walls = [{"where": "x == 0.5 or y == 0.5", "neumann": 0}, {"dirichlet": 0}]
    equation, query = {"source": gaussian(0.5, 0.5, 1e-6)}, {"points": [[0.3, 0.3]]}
    problem = mcpde.Problem(domain={"box": [[0, 0.5]] * 2}, equation=equation, boundary=walls, query=query)
    assert_near(mcpde.solve(problem, samples=16_000, **RUN), green_of_square([0.3, 0.3], [0.5, 0.5]), 0.01)


def test_a_tiny_wall_with_a_constant_flux():
    walls = [{"where": "y == 0.5 and 0.3998 < x < 0.4002", "neumann": 1250}, {"where": "y == 0.5", "neumann": 0}]
    problem = mcpde.Problem(
        domain={"box": [[0, 1], [0, 0.5]]}, boundary=[*walls, {"dirichlet": 0}], query={"points": [[0.3, 0.3]]}
    )
    assert_near(mcpde.solve(problem, samples=16_000, **RUN), green_of_square([0.3, 0.3], [0.4, 0.5]), 0.01)


def test_a_python_function_is_probed_and_said_to_be_unbounded():
    def source(x, y):
        return np.exp(-((x - 0.7) ** 2 + (y - 0.6) ** 2) / 1e-6) / (np.pi * 1e-6)

    result = mcpde.solve(plate(source), samples=16_000, **RUN)
    assert_near(result, green_of_square([0.3, 0.3], [0.7, 0.6]), 0.01)
    assert any("cannot be bounded" in note for note in result.notes)


@pytest.mark.parametrize("diffusivity", [1, "1 + x"])
@pytest.mark.parametrize("query", [{"points": [[0.5, 0.5]]}, {"grid": [3, 3]}])
def test_pulses_of_a_source_heat_an_insulated_plate(query, diffusivity):
    source = "1e7*(t % 0.1 < 1e-6) + exp(-((t - 0.25)/1e-8)**2)*1e9/sqrt(pi)"
    equation = {"diffusivity": diffusivity, "initial": 300, "source": source}
    problem = mcpde.Problem(domain=SQUARE, equation=equation, boundary={"neumann": 0}, query=query | {"time": 0.29})
    assert_near(
        mcpde.solve(problem, samples=1000, options={} if diffusivity == 1 else {"step": 0.01}, **RUN), 340, 0.003
    )


def test_the_gradient_after_a_pulse_of_a_source():
    equation, query = {"source": "1e8*(t < 1e-8)*sin(pi*x)"}, {"points": [[0.3]], "time": 0.01, "gradient": True}
    problem = mcpde.Problem(domain=ROD, equation=equation, boundary={"dirichlet": 0}, query=query)
    result, truth = mcpde.solve(problem, samples=16_000, **RUN), np.pi * np.cos(0.3 * np.pi) * np.exp(-0.01 * np.pi**2)
    assert abs(result.gradients[0, 0] - truth) < 4.5 * result.gradient_stderrs[0, 0] < 0.1 * truth


def test_a_flash_test_long_after_the_flash():
    walls = [{"where": "x == 0", "neumann": "2e7 if t < 1e-9 else 0"}, {"neumann": 0}]
    equation, query = {"diffusivity": 1e-5, "initial": 300}, {"points": [[2e-3]], "time": 20}
    problem = mcpde.Problem(domain={"box": [[0, 2e-3]]}, equation=equation, boundary=walls, query=query)
    assert_near(mcpde.solve(problem, samples=4000, **RUN), 310, 0.002)


def test_a_point_on_the_spike_has_its_value():
    case = spike(SQUARE, [-1e-6, 0.7], [[0, 0.7], [0.5, 0.5]])
    assert mcpde.solve(case.problem(), samples=1000, **RUN).values[0] == pytest.approx(1e6)


@pytest.mark.parametrize(
    ("equation", "settings", "cause"),
    [({"diffusivity": "1 + 1e-6*x"}, {}, "a diffusivity that varies"), ({}, {"sampling": "guided"}, "guided walks")],
)
def test_a_spot_that_cannot_be_sampled_is_named_and_widens_the_error(equation, settings, cause):
    result = mcpde.solve(plate(f"1 + {gaussian(0.7, 0.6, 1e-7)}", **equation), rtol=0.02, **settings, **RUN)
    assert any("equation.source near (0.7, 0.6) is concentrated" in w and cause in w for w in result.warnings)
    assert result.stderrs[0] > green_of_square([0.3, 0.3], [0.7, 0.6])


def test_data_without_a_bound_are_named():
    result = mcpde.solve(plate("sin(x - y)/(x - y + 1e-300)"), samples=1000, **RUN)
    assert any("equation.source" in text and "cannot be bounded" in text for text in result.warnings + result.notes)


@pytest.mark.parametrize("source", ["sin(9*x)*y", "exp(8*x)", "x > 0.5", "exp(-30*hypot(x - 0.5, y - 0.5)**2)"])
def test_smooth_data_are_left_alone(source):
    result = mcpde.solve(plate(source), samples=2000, **RUN)
    assert not any("concentrated" in text or "bounded" in text for text in result.notes + result.warnings)


def test_a_spot_at_the_far_end_of_a_corridor_goes_to_guided_walks():
    problem = mcpde.Problem(
        domain={"box": [[0, 8], [0, 1]]},
        equation={"source": "(abs(x - 7) < 0.05)*(abs(y - 0.5) < 0.05)"},
        boundary={"dirichlet": 0},
        query={"points": [[1, 0.5]]},
    )
    across, along = 2 / np.pi * np.sin(0.05 * np.pi), 2 / np.pi * np.sinh(0.05 * np.pi)
    truth = 2 * across * along * np.sinh(np.pi) ** 2 / np.sinh(8 * np.pi) / np.pi
    assert_near(mcpde.solve(problem, rtol=0.05, **RUN), truth, 0.06)
