"""Recursive marginal quantization, against closed forms and published prices."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from scipy.special import ndtr

from jaxccr import InputError
from jaxccr.quantizers import gaussian, recursive

slow = pytest.mark.slow


def growth(rate, vol, steps, size, **options):
    times = np.arange(1, steps + 1) / steps
    return recursive(lambda t, x: rate * x, lambda t, x: vol * x, 1.0, times, size, **options)


def mean(tree, function=lambda x: x):
    return tree.weights[-1] @ function(tree.points[-1])


def test_one_normal_step_gives_the_optimal_gaussian_grid():
    tree = recursive(lambda t, x: 0.0, lambda t, x: 1.0, 0.0, [1.0, 2.0], 30)
    np.testing.assert_allclose(tree.points[0], gaussian(30).points[:, 0], atol=1e-8)
    np.testing.assert_allclose(tree.weights[0] @ tree.transitions[0], tree.weights[1], atol=1e-14)
    np.testing.assert_allclose(tree.transitions.sum(axis=2), 1, atol=1e-12)
    np.testing.assert_allclose(tree.backward(tree.points[1])[0] @ tree.weights[0], 0, atol=1e-12)
    with pytest.raises(InputError, match="Use backward"):
        tree.stopping(lambda time, x: x)


@slow
def test_any_size_keeps_the_mean_of_the_scheme():
    assert mean(growth(0.1, 0.4, 5, 4, scheme="euler")) == pytest.approx(1.02**5, rel=1e-12)


@slow
@pytest.mark.parametrize(("scheme", "order"), [("milstein", 1), ("weak2", 2)])
def test_the_weak_order_in_the_step(scheme, order):
    errors = [
        mean(growth(0.4, 0.3, x, 300, scheme=scheme), jnp.square) - np.exp(0.89) for x in (2, 4)
    ]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.25)


@slow
def test_cev_has_its_published_price_and_the_derivative_of_its_own():
    def call(sigma):
        times, vol = np.arange(1, 13) / 10, lambda t, x: sigma * jnp.sqrt(x)
        tree = recursive(lambda t, x: -0.05 * x, vol, 100.0, times, 150, boundary="absorbing")
        return np.exp(-0.06) * mean(tree, lambda x: jnp.maximum(x - 100, 0))

    (low, _, high), (_, slope, _) = (
        x := jax.jit(jax.vmap(jax.value_and_grad(call)))(jnp.array([1.999, 2, 2.001]))
    )
    assert x[0][1] == pytest.approx(5.53356595, rel=1e-3)  # from PyFENG's documentation
    assert slope == pytest.approx(float(high - low) / 2e-3, rel=1e-4)


@slow
def test_brownian_motion_is_absorbed_and_reflected_as_the_mirror_principle_says():
    walk = lambda boundary: recursive(
        lambda t, x: 0.0, lambda t, x: 1.0, 0.5, np.arange(1, 5) / 4, 100, boundary=boundary
    )
    absorbed, folded = (
        walk("absorbing"),
        0.5 * (2 * ndtr(0.5) - 1) + (2 / np.pi) ** 0.5 * np.exp(-1 / 8),
    )
    assert absorbed.points[-1, 0] == 0
    assert absorbed.weights[-1, 0] == pytest.approx(2 * ndtr(-0.5), abs=2e-4)
    assert mean(absorbed) == pytest.approx(0.5, abs=1e-10)
    assert mean(walk("reflecting")) == pytest.approx(folded, abs=2e-4)


@slow
def test_a_step_whose_density_has_poles_still_ends_on_an_ordered_grid():
    """Far from Feller's condition the Hessian is not positive, and Newton's own step fails."""
    terms = lambda t, v: 0.5 * (0.04 - v), lambda t, v: jnp.sqrt(v), 0.04, np.arange(1, 9) / 8, 40
    tree = recursive(*terms, boundary="reflecting")
    assert (np.diff(tree.points) > 0).all() and tree.points.min() > 0
    np.testing.assert_allclose(tree.weights.sum(axis=1), 1, atol=1e-9)


@slow
def test_heston_in_the_plane_has_lewiss_price():
    drift = lambda t, x: jnp.array([-0.01 * x[0], 4 * (0.25 - x[1])])
    vols = lambda t, x: jnp.sqrt(x[1]) * jnp.array([x[0], 1.0])
    options = {"correlation": -0.5, "boundary": (None, "reflecting")}
    tree = recursive(drift, vols, [100.0, 0.04], np.arange(1, 17) / 16, (40, 12), **options)
    values = tree.backward(jnp.maximum(tree.points[-1, :, 0] - 100, 0))
    assert np.exp(-0.01) * tree.weights[0] @ values[0] == pytest.approx(16.070154917, rel=3e-3)


@slow
def test_another_optimiser_finds_the_same_grid():
    adam = optax.adam(optax.cosine_decay_schedule(0.05, 300))
    np.testing.assert_allclose(
        growth(0, 0.2, 2, 8, optimizer=adam).points, growth(0, 0.2, 2, 8).points, atol=1e-3
    )


@slow
def test_a_state_that_leaves_its_domain_is_told_to_give_a_boundary():
    with pytest.raises(InputError, match="give a boundary"):
        recursive(lambda t, x: 0.0, lambda t, x: jnp.sqrt(x), 0.01, [1, 2, 3], 20, scheme="euler")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"start": [1, 2, 3]}, "or a pair"),
        ({"scheme": "weak 2"}, "Did you mean 'weak2'"),
        ({"boundary": "sticky"}, "'absorbing' or 'reflecting'"),
        ({"size": (10, 10)}, "one for each"),
        ({"start": 0, "boundary": "absorbing"}, "above its boundary"),
        ({"drift": lambda t, x: jnp.ones(3)}, "drift gives shape"),
    ],
)
def test_bad_arguments_are_named(changes, message):
    good = {
        "drift": lambda t, x: x,
        "diffusion": lambda t, x: x,
        "start": 1,
        "times": [1],
        "size": 5,
    }
    with pytest.raises(InputError, match=message):
        recursive(**good | changes)
