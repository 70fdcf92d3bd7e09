"""Dual quantization."""

import json

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxccr import InputError
from jaxccr import quantizers as q

SQUARE = np.array([[0.0, 0], [0, 1], [1, 0], [1, 1]])


@given(st.integers(0, 1000))
def test_any_grid_keeps_the_mean_of_what_lies_in_its_hull(seed):
    random = np.random.default_rng(seed)
    points, samples = np.vstack([SQUARE, random.random((6, 2))]), random.random((50, 2))
    grid = q.dual_weights(points, samples)
    np.testing.assert_allclose(grid.weights @ grid.points, samples.mean(axis=0), atol=1e-12)
    gained = grid.weights @ (points**2).sum(axis=1) - (samples**2).sum(axis=1).mean()
    assert q.dual_distortion(points, samples) == pytest.approx(gained)


def test_a_sample_outside_the_hull_goes_to_its_nearest_edge():
    assert q.dual_weights(SQUARE, [[0.25, -1.0]]).weights.tolist() == [0.75, 0, 0.25, 0]
    assert q.dual_distortion(SQUARE, [[0.25, -1.0]]) == pytest.approx(1 + 0.25 * 0.75)


def test_the_gradient_is_that_of_the_distortion():
    random = np.random.default_rng(0)
    points, samples, way = (
        random.normal(size=(8, 2)),
        random.normal(size=(200, 2)),
        random.normal(size=(8, 2)),
    )
    moved = [q.dual_distortion(points + by * way, samples) for by in (1e-7, -1e-7)]
    slope = np.sum(jax.jit(jax.grad(q.dual_distortion))(points, samples) * way)
    assert slope == pytest.approx(float(moved[0] - moved[1]) / 2e-7, rel=1e-5)


@pytest.mark.slow
def test_the_uniform_law_gets_even_points_and_its_file_says_that_they_are_dual(tmp_path):
    training = q.train_dual(q.Density(lambda x: 1 + 0 * x, 0, 1), 11, steps=300)
    np.testing.assert_allclose(training.quantizer.points[:, 0], np.linspace(0, 1, 11), atol=1e-3)
    assert training.distortion == pytest.approx(1 / 600, rel=1e-4)
    q.save(tmp_path / "dual.npz", training)
    assert json.loads(q.load(tmp_path / "dual.npz").origin)["settings"]["dual"] is True


@pytest.mark.slow
def test_training_in_the_plane_beats_the_ordinary_grid_at_the_dual_distortion():
    samples = np.random.default_rng(1).normal(size=(200_000, 2))
    dual, plain = q.train_dual(q.Gaussian(2), 30), q.train(q.Gaussian(2), 30, restarts=1)
    found = q.dual_distortion(dual.quantizer.points, samples)
    assert found == pytest.approx(dual.distortion, rel=0.01)
    assert found < q.dual_distortion(plain.quantizer.points, samples)
    assert len(q.plot_triangles(dual.quantizer).collections[0].get_offsets()) == 30


def test_bad_input_is_named():
    with pytest.raises(InputError, match="one or two dimensions"):
        q.train_dual(q.Gaussian(3), 10)
    with pytest.raises(InputError, match="one line"):
        q.dual_weights([[0, 0], [1, 1], [2, 2]], [[0.0, 1.0]])
    with pytest.raises(InputError, match=r"Give \(N, D\)"):
        q.dual_distortion(SQUARE, [0.5])
