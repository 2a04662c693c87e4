"""Coefficients that jump or make no sense are refused, with the place; those that only look suspect are not."""

import numpy as np
import pytest

import mcpde
from varying_references import kernel_for, mean_at


def slab(dimension=2, **equation):
    return mcpde.Problem(
        domain={"box": [[0, 1]] * dimension},
        equation=equation,
        boundary=[{"where": "x == 0", "dirichlet": 0}, {"where": "x == 1", "dirichlet": 1}, {"neumann": 0}][
            : 1 + min(dimension, 2)
        ],
        query={"points": [[0.4] * dimension]},
    )


@pytest.mark.parametrize(
    ("equation", "words"),
    [
        ({"diffusivity": "1 if x < 0.5 else 10"}, r"diffusivity jumps at \(0\.5,"),
        ({"diffusivity": "1 + x + 0.01*floor(2*y)"}, r"jumps at \(.*, 0\.5\)"),
        ({"diffusivity": lambda x, y: np.where(x < 0.5, 1, 1.01)}, r"jumps at \(0\.5,"),
        ({"diffusivity": [[1, "0.3*sign(x - 0.5)"], ["0.3*sign(x - 0.5)", 1]]}, r"jumps at \(0\.5,"),
        ({"diffusivity": "2 + atan2(y - 0.3, x - 0.6)/2"}, r"jumps at \(.*, 0\.3\)"),
        ({"diffusivity": "2 + tanh((x - 0.5)/1e-5)"}, "all but jumps"),
        ({"sigma": "1 + (x > 0.5)"}, r"equation\.sigma.*jumps"),
        ({"diffusivity": "x - 0.01"}, r"at \(0\.00.*positive definite"),
        ({"diffusivity": "1 + sqrt(x - 0.0001)"}, r"NaN\) at \("),
        ({"diffusivity": [[1, "0.1*x"], [0, 1]]}, "symmetric"),
    ],
)
def test_faults_are_refused_by_name(equation, words):
    with pytest.raises(mcpde.InputError, match=words):
        mcpde.solve(slab(**equation), rtol=0.05, seed=1, threads=1)


@pytest.mark.parametrize("dimension", [1, 3])
def test_a_jump_is_refused_in_any_dimension(dimension):
    with pytest.raises(mcpde.InputError, match=r"jumps at \(0\.5"):
        mcpde.solve(slab(dimension, diffusivity="1 if x < 0.5 else 3"), rtol=0.05, seed=1, threads=1)


SPECK = "(hypot(x - 0.41, y - 0.4) < 0.0004)"


@pytest.mark.parametrize("kernel", ["frozen", "euler"])
@pytest.mark.parametrize(
    ("equation", "words"),
    [
        ({"diffusivity": f"1 + x + 9*{SPECK}"}, "jumps"),
        ({"diffusivity": f"1 + x - 9*{SPECK}"}, "positive definite"),
        ({"drift": [f"sqrt(0.5 - {SPECK})", 0]}, "NaN"),
    ],
)
def test_walks_find_a_fault_too_small_for_the_survey(kernel, equation, words):
    kernel_for(slab(**equation), kernel, 1.0)
    with pytest.raises(mcpde.InputError, match=words) as refusal:
        mean_at(slab(**equation), kernel, 0.15, chunks=40)
    assert "(0.41" in str(refusal.value) or "(0.409" in str(refusal.value)


@pytest.mark.parametrize(
    ("diffusivity", "length"),
    [
        ("1 + 4*abs(x - 0.5)", 0.25),
        ("1 if x < 0.5 else 2*x", 0.5),
        ("1 + sqrt(1 - x)", 0.2),
        ("2 + tanh((x - 0.5)/0.002)", 0.004),
        ("2 + sin(80*y)", 0.025),
    ],
)
def test_a_continuous_diffusivity_is_accepted_and_the_step_follows_it(diffusivity, length):
    assert kernel_for(slab(diffusivity=diffusivity), "frozen", 1.0)[1].sizes.lengths.min() < length


def test_a_formula_need_not_make_sense_outside_the_domain():
    posed, kernel = kernel_for(slab(diffusivity="1 + (1 - x)**1.5 + x"), "frozen", 1.0)
    frame = posed.process.frame
    drift = kernel.coefficients.at(frame.to_working(np.array([[1 - 1e-9, 0.5], [0.75, 0.5]])), np.zeros(2))[1]
    assert frame.inverse @ drift / frame.time_unit == pytest.approx(np.array([[1, 0.25], [0, 0]]), abs=2e-3)
