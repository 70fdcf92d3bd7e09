import jax
import numpy as np
import optax
import pytest

from jaxccr import InputError
from jaxccr.quantizers import Gaussian, gaussian, train

pytestmark = pytest.mark.quick

# The grid database of Pagès, Printems and Corlay, quantize.maths-fi.com
PUBLISHED = {
    2: 0.3633802276,
    4: 0.1174818478,
    8: 0.03454776079,
    16: 0.009501008008,
    32: 0.002504668356,
    100: 2.667122195e-4,
    1000: 2.715026242e-6,
}


@pytest.mark.parametrize("size", PUBLISHED)
def test_default_reaches_the_published_distortion(size):
    training = train(Gaussian(), size)
    assert training.distortion == pytest.approx(PUBLISHED[size], rel=1e-8, abs=0)
    assert training.converged and training.stationarity < 1e-9
    assert training.history[0] > training.history[-1]
    assert training.history[-1] == pytest.approx(PUBLISHED[size], rel=1e-8, abs=0)


def test_one_point_leaves_the_whole_variance():
    training = train(Gaussian(), 1)
    assert training.converged and training.distortion == 1


def test_ten_thousand_points_approach_zadors_limit():
    training = train(Gaussian(), 10_000)
    assert training.converged
    assert training.distortion * 10_000**2 == pytest.approx(np.pi * np.sqrt(3) / 2, rel=3e-4)


@pytest.mark.parametrize(
    ("optimizer", "steps"),
    [
        (optax.adam(optax.cosine_decay_schedule(1e-2, 2000)), None),
        (optax.sgd(1.0, momentum=0.8), 500),
        (optax.lbfgs(), 60),
    ],
    ids=["adam", "momentum", "lbfgs"],
)
def test_other_optimisers_find_the_same_points(optimizer, steps):
    training = train(Gaussian(), 8, optimizer=optimizer, steps=steps)
    assert len(training.history) == (steps or 2000)
    np.testing.assert_allclose(training.quantizer.points, gaussian(8).points, atol=1e-6)


def test_stopping_short_is_reported():
    training = train(Gaussian(), 8, optimizer=optax.sgd(0.1), steps=5)
    assert not training.converged and training.stationarity > 1e-3
    assert (np.diff([*training.history, training.distortion, PUBLISHED[8]]) < 0).all()


@pytest.mark.parametrize("rate", [1e4, -1.0, np.nan])
def test_divergence_is_an_error(rate):
    with pytest.raises(InputError, match="diverged.*learning rate"):
        train(Gaussian(), 8, optimizer=optax.sgd(rate), steps=50)


def test_float32_training_says_where_it_falls_short():
    with jax.enable_x64(False):
        small, large = train(Gaussian(), 16), train(Gaussian(), 1000)
    assert small.history.dtype == np.float32
    assert small.converged and not large.converged
    assert small.distortion == pytest.approx(PUBLISHED[16], rel=1e-6)
    assert large.distortion > PUBLISHED[1000]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"law": "normal"}, "law is"),
        ({"size": 0}, "size is"),
        ({"steps": 0}, "steps is"),
        ({"optimizer": optax.adam}, "optimizer is"),
    ],
)
def test_bad_arguments_are_named(changes, message):
    with pytest.raises(InputError, match=message):
        train(**{"law": Gaussian(), "size": 8} | changes)
