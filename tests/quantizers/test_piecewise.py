"""Steps of exp and of a digital against the normal law's closed forms."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.special import ndtr

from jaxccr.quantizers.piecewise import PiecewiseLinear, projected
from jaxccr.quantizers.trees import NODES, normal_nodes

MEANS = np.linspace(-0.3, 0.3, 7)
LOW, HIGH = -0.113, 0.171


def grid():
    return normal_nodes(jnp.array(0.0), jnp.array(0.09))


def with_slopes(function):
    """Values, and derivatives in the mean, the variance and the cut."""

    def found(*point):
        return jnp.vstack([function(*point), jax.jacfwd(moved)(jnp.zeros(3), *point).T])

    def moved(by, means, variance, cut):
        return function(means + by[0], variance + by[1], cut + by[2])

    return jax.jit(found)


@with_slopes
def stepped(means, variance, cut):
    grown = jnp.exp(grid())
    whole = PiecewiseLinear.through(grid(), grown)
    digital = PiecewiseLinear.through(grid(), 0 * grown, 1 + 0 * grown, jnp.array([cut, 1e3]))
    window = PiecewiseLinear.through(grid(), 0 * grown, grown, jnp.array([cut, HIGH]))
    return jnp.concatenate([line.mean(means, variance) for line in (whole, digital, window)])


@with_slopes
def exact(means, variance, cut):
    whole, spread = jnp.exp(means + variance / 2), jnp.sqrt(variance)
    share = ndtr((HIGH - means - variance) / spread) - ndtr((cut - means - variance) / spread)
    return jnp.concatenate([whole, ndtr((means - cut) / spread), whole * share])


def errors(variance):
    """Of exp, the digital and the cut exp (columns), over the largest of each derivative (rows)."""
    found, wanted = (np.reshape(f(MEANS, variance, LOW), (4, 3, -1)) for f in (stepped, exact))
    return np.abs(found - wanted).max(axis=2) / np.maximum(np.abs(wanted).max(axis=2), 1e-9)


@pytest.mark.parametrize("variance", [0.02, 0.001])
def test_the_backward_step_and_its_derivatives(variance):
    whole, digital, window = errors(variance).T
    assert whole.max() < 1e-6
    assert digital.max() < 1e-12
    assert window.max() < 1e-4


def test_a_step_of_no_length_interpolates():
    found = np.asarray(stepped(MEANS, 0.0, LOW))
    assert np.isfinite(found).all()
    np.testing.assert_allclose(found[0, :7], np.exp(MEANS), rtol=5e-5)
    np.testing.assert_allclose(found[0, 7:14], MEANS > LOW, atol=1e-12)


def test_many_means_are_read_from_a_table():
    means = np.linspace(-0.5, 0.5, 4 * NODES + 1)
    found = jax.jit(lambda: PiecewiseLinear.through(grid(), jnp.exp(grid())).mean(means, 0.01))()
    np.testing.assert_allclose(found, np.exp(means + 0.005), rtol=1e-6)


def test_the_forward_step_keeps_moments_and_their_derivatives():
    points, weights = np.array([-0.2, 0.05, 0.3]), np.array([0.2, 0.5, 0.1])

    def moments(variance):
        masses, nodes = projected(grid(), points, weights, variance), grid()
        return jnp.stack([masses.sum(), masses @ nodes, masses @ jnp.exp(nodes)])

    found, slopes = jax.jit(lambda variance: jax.jvp(moments, (variance,), (1.0,)))(0.02)
    grown = weights @ np.exp(points + 0.01)
    np.testing.assert_allclose(found[:2], [0.8, weights @ points], atol=1e-12)
    np.testing.assert_allclose(found[2], grown, rtol=1e-6)
    np.testing.assert_allclose(slopes, [0, 0, grown / 2], atol=1e-6)
