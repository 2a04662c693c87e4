import numpy as np
import pytest

from mcpde.guides.smooth.splines import Grid, Spline, solve_band


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_a_cubic_is_reproduced_with_its_derivatives_on_uneven_knots(dimension):
    generator = np.random.default_rng(0)
    grid = Grid([np.linspace(0, 1, 3 + axis) ** 1.5 for axis in range(dimension)])
    place, way = generator.random((2000, dimension)), np.arange(1.0, dimension + 1)
    along, band, load = place @ way, grid.new_band(), np.zeros(grid.size)
    jet = np.vstack([along**3, np.outer(way, 3 * along**2), np.outer(np.outer(way, way), 6 * along)])
    factors = generator.standard_normal(jet.shape)
    grid.add_squares(band, load, place, factors, (factors * jet).sum(axis=0))
    spline = Spline(grid, np.array([0.0, 1.0, 3.0]), np.outer([5, 0, 4], solve_band(band, load)))
    found, rate = spline.at(place, np.full(len(place), 1.5))
    assert np.allclose(found, jet, atol=1e-5) and np.allclose(rate, 2 * jet[0], atol=1e-5)
