import json

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from scipy import spatial, stats

from jaxccr import InputError
from jaxccr.quantizers import Data, Gaussian, Sampler, train
from jaxccr.quantizers.nearest import nearest

# The grid database of Pagès, Printems and Corlay, quantize.maths-fi.com
TEN_IN_THE_PLANE = 0.329006
CLOUD = np.random.default_rng(0).normal(size=(600, 2))
SHORT = {"steps": 400, "restarts": 1}


def distances(training, samples):
    return spatial.KDTree(training.quantizer.points).query(samples)


@pytest.mark.quick
@pytest.mark.parametrize(("size", "dim"), [(1, 1), (37, 3), (9, 20)])
def test_nearest_agrees_with_a_tree_far_from_the_origin(size, dim):
    random = np.random.default_rng(1)
    points, samples = 1e6 + random.normal(size=(size, dim)), 1e6 + random.normal(size=(700, dim))
    index, squared = jax.jit(nearest)(points, samples)
    distance, expected = spatial.KDTree(points).query(samples)
    np.testing.assert_array_equal(index, expected)
    np.testing.assert_allclose(squared, distance**2, rtol=1e-12)


def test_nearest_holds_no_table_of_all_distances():
    shapes = (jax.ShapeDtypeStruct((rows, 2), np.float32) for rows in (1000, 100_000))
    assert jax.jit(nearest).lower(*shapes).compile().memory_analysis().temp_size_in_bytes < 1e7


def test_gradient_reaches_the_published_distortion_and_reports_it_truly():
    training = train(Gaussian(2), 10, steps=2000, restarts=2)
    distance, index = distances(training, np.random.default_rng(2).normal(size=(2_000_000, 2)))
    assert np.mean(distance**2) == pytest.approx(TEN_IN_THE_PLANE, rel=5e-3)
    assert training.standard_error == pytest.approx(np.std(distance**2) / 2**10, rel=0.05)
    assert abs(training.distortion - np.mean(distance**2)) < 4 * training.standard_error
    np.testing.assert_allclose(training.quantizer.weights, np.bincount(index) / 2e6, atol=2e-3)
    assert training.converged
    assert json.loads(json.dumps(training.settings))["law"] == "Gaussian"


@pytest.mark.parametrize(
    "options",
    [
        {"algorithm": "lloyd", "steps": 40},
        {"algorithm": "clvq"},
        {"optimizer": optax.adam(optax.cosine_decay_schedule(0.03, 1500)), "steps": 1500},
    ],
    ids=["lloyd", "clvq", "adam"],
)
def test_other_algorithms_come_near_it(options):
    training = train(Gaussian(2), 10, restarts=1, **options)
    assert training.distortion == pytest.approx(TEN_IN_THE_PLANE, rel=0.03)


def test_first_power_puts_points_on_the_medians():
    law = Sampler(lambda key, count: 5e6 + 1e3 * jax.random.normal(key, (count, 1)), 1)
    grid = train(law, 2, p=1, steps=1000, restarts=1).quantizer
    np.testing.assert_allclose((grid.points[:, 0] - 5e6) / 1e3, stats.norm.ppf([0.25, 0.75]), 0.03)


def test_data_is_measured_exactly_and_units_do_not_matter():
    plain, moved = (train(Data(data), 10, **SHORT) for data in (CLOUD, 3e9 + 1e6 * CLOUD))
    distance, index = distances(plain, CLOUD)
    assert plain.distortion == pytest.approx(np.mean(distance**2), rel=1e-12)
    assert plain.standard_error == 0
    np.testing.assert_allclose(plain.quantizer.weights, np.bincount(index) / 600, rtol=1e-12)
    np.testing.assert_allclose((moved.quantizer.points - 3e9) / 1e6, plain.quantizer.points, 1e-6)


def test_progress_changes_nothing_and_the_seed_does():
    calls = []
    shown = train(Data(CLOUD), 10, progress=lambda *call: calls.append(call), **SHORT)
    np.testing.assert_array_equal(shown.history, train(Data(CLOUD), 10, **SHORT).history)
    assert (shown.history != train(Data(CLOUD), 10, seed=1, **SHORT).history).any()
    assert len(calls) > 1 and calls == sorted(set(calls)) and calls[-1] == (400, 400)


def test_dead_cells_are_revived():
    training = train(Data(CLOUD), 10, init=np.full((10, 2), 50.0), **SHORT)
    assert training.history[-50:].mean() < 1.1 * TEN_IN_THE_PLANE
    assert training.quantizer.weights.min() > 0.02


@pytest.mark.parametrize("init", ["kmeans++", "sample"])
def test_as_many_points_as_distinct_values_leave_no_error(init):
    data = np.repeat(CLOUD[:10], [591] + [1] * 9, axis=0)
    assert train(Data(data), 10, init=init, **SHORT).distortion < 1e-12


@pytest.mark.parametrize("rate", [1e3, np.nan])
def test_divergence_is_an_error(rate):
    with pytest.raises(InputError, match="diverged.*learning rate"):
        train(Data(CLOUD), 10, optimizer=optax.sgd(rate), **SHORT)


def test_training_from_samples_under_jit_is_refused():
    with pytest.raises(InputError, match="outside"):
        jax.jit(lambda: train(Gaussian(2), 10))()


def rarely_nan(key, count):
    return jnp.sqrt(3.5 + jax.random.normal(key, (count, 1)))


def coin(key, count):
    return jax.random.bernoulli(key, 0.5, (count, 1))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"law": Sampler(rarely_nan, 1)}, "NaN"),
        ({"law": Sampler(coin, 1)}, "only 2 distinct"),
        ({"law": Data(np.tile(CLOUD[:9], (50, 1)))}, "only 9 distinct"),
        ({"size": 10**6}, "size is"),
        ({"law": Gaussian(4000), "size": 1000}, "size is"),
        ({"law": Gaussian(100_000)}, "law.dim is"),
        ({"batch_size": 10**9}, "batch_size is"),
        ({"p": 0.5}, "p is"),
        ({"algorithm": "kmeans"}, "algorithm is"),
        ({"algorithm": "lloyd", "p": 1}, "only p = 2"),
        ({"init": np.zeros((3, 2))}, "init has shape"),
        ({"init": "best"}, "init is"),
    ],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises(InputError, match=message):
        train(**{"law": Gaussian(2), "size": 10} | SHORT | changes)
