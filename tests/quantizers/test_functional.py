import jax
import numpy as np
import pytest

from jaxccr import InputError
from jaxccr.quantizers import Quantizer, brownian, gaussian, product


# From the grid database of Pagès, Printems and Corlay (quantize.maths-fi.com).
@pytest.mark.parametrize(
    ("budget", "sizes", "error"),
    [
        (10, (5, 2), 0.098446),
        (100, (12, 4, 2), 0.051276),
        (1000, (23, 7, 3, 2), 0.035195),
        (10_000, (26, 8, 4, 3, 2, 2), 0.026435),
    ],
)
def test_brownian_quantizers_are_the_published_ones(budget, sizes, error):
    found = brownian(budget)
    assert found.sizes == sizes
    assert found.distortion == pytest.approx(error, abs=5e-7)
    assert found.quantizer.points.shape == (np.prod(sizes), len(sizes))


@pytest.mark.parametrize("budget", [1, 100])
def test_paths_lack_just_the_distortion_of_brownian_energy(budget):
    found, times = brownian(budget, horizon=3), np.linspace(0, 3, 201)
    paths = found.paths(times)
    energy = np.trapezoid(found.quantizer.weights @ paths**2, times)
    assert energy + found.distortion == pytest.approx(3**2 / 2)
    assert not paths[:, 0].any()


def test_paths_scale_with_the_root_of_the_horizon_under_jit():
    scaled = jax.jit(lambda horizon: brownian(10, horizon).paths([horizon / 2, horizon]))(4.0)
    np.testing.assert_allclose(scaled, 2 * brownian(10).paths([0.5, 1]), atol=1e-14)


def test_product_lists_every_combination():
    plane = Quantizer([[1, 2], [3, 4]], [0.25, 0.75])
    found = product(plane, Quantizer([5, 6], [0.2, 0.8]))
    assert found.points.tolist() == [[1, 2, 5], [1, 2, 6], [3, 4, 5], [3, 4, 6]]
    np.testing.assert_allclose(found.weights, [0.05, 0.2, 0.15, 0.6])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (product, "takes quantizers"),
        (lambda: product(*[gaussian(2)] * 70), "too many"),
        (lambda: brownian(0), "budget is 0"),
        (lambda: brownian(10, horizon=0), "horizon is 0"),
        (lambda: brownian(10).paths([0.5, 1.5]), r"times\[1\] is 1.5"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()
