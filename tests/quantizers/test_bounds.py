import numpy as np
import pytest

from jaxccr import InputError
from jaxccr.quantizers import Gaussian, lipschitz_bound, smooth_bound, train, zador_distortion


def grid(size):
    training = train(Gaussian(), size)
    return training.quantizer.points[:, 0], training.quantizer.weights, training.distortion


# At 1,000 points, from the grid database of Pagès, Printems and Corlay.
@pytest.mark.parametrize(
    ("dim", "published", "tolerance"),
    [(1, 2.715026242e-6, 0.003), (2, 0.00403619, 0.003), (3, 0.0522935, 0.02), (5, 0.468045, 0.05)],
)
def test_published_distortions_are_near_zadors(dim, published, tolerance):
    assert published == pytest.approx(zador_distortion(1000, dim), rel=tolerance)


def test_zadors_constant_nears_shannons_in_high_dimension():
    assert zador_distortion(1, 10_000) / 10_000 == pytest.approx(1, abs=2e-3)


@pytest.mark.parametrize("size", [2, 5, 26])
def test_bounds_hold_and_can_be_reached(size):
    points, weights, distortion = grid(size)
    kinked = abs(weights @ np.maximum(3 * points, 0) - 3 / np.sqrt(2 * np.pi))
    assert kinked < lipschitz_bound(distortion, 3)
    assert abs(weights @ np.cos(2 * points) - np.exp(-2)) < smooth_bound(distortion, 4)
    assert 1 - weights @ points**2 == pytest.approx(smooth_bound(distortion, 2))
    # The distance to the grid has L = 1, and is 0 on it.
    x, step = np.linspace(-8, 8, 16_001, retstep=True)
    distance = abs(x[:, None] - points).min(axis=1) @ np.exp(-x * x / 2) * step / np.sqrt(2 * np.pi)
    assert 0.7 < distance / lipschitz_bound(distortion, 1) < 1


@pytest.mark.parametrize("dates", [4, 256])
def test_averaging_over_more_dates_gains_nothing(dates):
    points, weights, distortion = grid(5)
    times = (np.arange(dates) + 0.5) / dates
    error = np.mean(times - np.outer(times, points**2) @ weights)  # of E W(t)², averaged
    assert error == pytest.approx(smooth_bound(distortion, 2 * times).mean())
    assert error == pytest.approx(distortion / 2)


def test_bad_input_is_refused():
    with pytest.raises(InputError, match="constant is -1"):
        lipschitz_bound(0.1, -1)
    with pytest.raises(InputError, match="as many of each"):
        smooth_bound([0.1, 0.2], [1, 2, 3])
