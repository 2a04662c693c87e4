"""The discs through which the points of a field share their walks."""

import numpy as np

import mcpde
from mcpde.api import pose_problem
from mcpde.estimators.field.discs import CORE, first_entries, lay_discs
from mcpde.estimators.field.shared import CIRCLE, poisson_weights
from shapes import L_SHAPE


def test_discs_lie_inside_and_their_cores_hold_most_places():
    problem = mcpde.Problem(domain={"polygon": L_SHAPE}, boundary=[{"dirichlet": 0}], query={"points": [[0.5, 0.5]]})
    space = pose_problem(problem).process.space
    places = np.random.default_rng(0).uniform(*space.bounds, (4000, 2))
    places = places[space.contains(places)]
    discs, rows = lay_discs(space, places, 60), np.arange(len(places))
    assert len(discs.radius) == 60 and space.contains(discs.centre).all()
    assert (discs.radius < space.nearest(discs.centre).distance).all()

    first, disc = first_entries(discs, len(rows), rows, places)
    is_held = disc >= 0
    offsets = np.hypot(*(places - discs.centre[disc]).T) / discs.radius[disc]
    assert (
        is_held.mean() > 0.7 and (offsets[is_held] < CORE).all() and (first == np.where(is_held, rows, len(rows))).all()
    )
    late = np.argsort(is_held, kind="stable")
    assert first_entries(discs, 1, 0 * rows, places[late])[0] == np.count_nonzero(~is_held)


def test_the_weights_on_a_rim_reproduce_a_harmonic_function():
    within = CORE * np.linspace(0, 1, 9) * np.exp(1j * np.arange(9))
    found = poisson_weights(within.view(float).reshape(-1, 2)) @ np.exp(CIRCLE).real
    assert np.allclose(found, np.exp(within).real, rtol=0, atol=2e-8)
