import numpy as np
import pytest

from jaxccr import InputError
from jaxccr.quantizers import Gaussian, Quantizer, diagnose, gaussian, product, richardson

SAMPLES = 100_000
MEAN_ABSOLUTE = np.sqrt(2 / np.pi)


def test_a_stationary_grid_shows_its_published_distortion_and_only_noise():
    found = diagnose(product(gaussian(8), gaussian(8)), Gaussian(2), samples=SAMPLES)
    exact = 2 * 0.03454776079
    assert abs(found.distortion - exact) < 3 * found.standard_error < 0.02 * exact
    assert found.variance_kept == pytest.approx(1 - exact / 2, abs=0.01)
    assert found.zador_ratio == pytest.approx(exact * 64 / 4.0307, rel=0.02)
    assert found.stationarity == pytest.approx(found.stationarity_noise, rel=0.3)
    assert found.weight_error == pytest.approx(found.weight_noise, rel=0.3)
    assert found.empty_cells == 0


def test_a_poor_grid_shows_its_faults():
    found = diagnose(Quantizer([-2, 2, 50], [0.2, 0.8, 0]), Gaussian(), samples=SAMPLES)
    second, fourth = 5 - 4 * MEAN_ABSOLUTE, 43 - 48 * MEAN_ABSOLUTE  # moments of |X| − 2
    assert found.distortion == pytest.approx(second, rel=0.01)
    assert found.standard_error == pytest.approx(np.sqrt((fourth - second**2) / SAMPLES), rel=0.02)
    assert found.stationarity == pytest.approx(2 - MEAN_ABSOLUTE, rel=0.01)
    assert found.variance_kept == pytest.approx(4 - 1.2**2, rel=0.02)
    assert found.weight_error == pytest.approx(0.3, abs=0.005)
    assert found.empty_cells == 1


def test_a_law_of_another_dimension_is_refused():
    with pytest.raises(InputError, match="dimension, 1"):
        diagnose(gaussian(8), Gaussian(2))


@pytest.mark.parametrize("dim", [1, 2])
def test_extrapolation_removes_most_of_the_error(dim):
    grids = [product(*[gaussian(size)] * dim) for size in (16, 32)]
    values = [grid.weights @ np.cos(grid.points.sum(axis=1)) for grid in grids]
    exact = np.exp(-dim / 2)
    limit = richardson([grid.size for grid in grids], values, dim)
    assert abs(limit - exact) < 0.2 * abs(values[-1] - exact)


def test_extrapolation_is_a_least_squares_fit_of_each_column():
    sizes, values = np.array([10, 20, 50]), np.random.default_rng(0).normal(size=(3, 4))
    fit = np.polyfit(sizes ** (-2 / 3), values, 1)
    np.testing.assert_allclose(richardson(sizes, values, dim=3), fit[1])


@pytest.mark.parametrize("sizes", [[8, 8], [8, 16, 32], 8])
def test_extrapolation_needs_two_sizes_and_their_values(sizes):
    with pytest.raises(InputError, match="two or more different sizes"):
        richardson(sizes, [1, 2])
