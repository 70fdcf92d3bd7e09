import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from scipy import stats

from jaxccr import InputError
from jaxccr.quantizers import Data, Density, Gaussian, LogNormal, Sampler, gaussian, train


def bell(x, mean, deviation):
    return jnp.exp(-0.5 * ((x - mean) / deviation) ** 2)


def lognormal_cells(points, mu, sigma):
    """Each cell's probability and mean, in closed form."""
    z = (np.log((points[1:] + points[:-1]) / 2) - mu) / sigma
    z = np.concatenate([[-np.inf], z, [np.inf]])
    mass = -np.diff(stats.norm.sf(z))
    return mass, np.exp(mu + sigma**2 / 2) * -np.diff(stats.norm.sf(z - sigma)) / mass


@pytest.mark.quick
@pytest.mark.parametrize(
    ("law", "reference"),
    [
        (Gaussian(), stats.norm()),
        (LogNormal(1, 0.5), stats.lognorm(0.5, scale=np.e)),
        (Density(lambda x, a: x**a * (1 - x), 0, 1, (2,)), stats.beta(3, 2)),
        (Data(stats.expon.ppf(np.arange(0.5, 1000) / 1000)), stats.expon()),
    ],
    ids=["gaussian", "lognormal", "density", "data"],
)
def test_samples_follow_the_law(law, reference):
    draws = jax.jit(lambda key: law.sample(key, 5000))(jax.random.key(0))
    assert draws.shape == (5000, law.dim)
    assert stats.kstest(draws[:, 0], reference.cdf).pvalue > 0.01


@pytest.mark.parametrize(("mu", "sigma"), [(0, 0.3), (14, 1e-3), (-3, 2)])
def test_lognormal_points_are_the_means_of_their_cells(mu, sigma):
    training = train(LogNormal(mu, sigma), 12)
    points = training.quantizer.points[:, 0]
    mass, means = lognormal_cells(points, mu, sigma)
    assert training.converged and training.standard_error == 0
    np.testing.assert_allclose(points, means, rtol=1e-10)
    np.testing.assert_allclose(training.quantizer.weights, mass, rtol=1e-8)
    assert training.distortion == pytest.approx(
        np.exp(2 * mu + 2 * sigma**2) - mass @ points**2, rel=1e-6
    )


def test_an_optax_optimiser_finds_the_same_lognormal_grid():
    other = train(LogNormal(0, 0.3), 12, optimizer=optax.sgd(1.0, momentum=0.97), steps=1000)
    newton = train(LogNormal(0, 0.3), 12)
    np.testing.assert_allclose(other.quantizer.points, newton.quantizer.points, rtol=1e-4)


def test_a_bell_far_from_zero_gives_the_gaussian_grid():
    grid = train(Density(bell, 1e6 - 30, 1e6 + 40, (1e6, 3)), 12).quantizer
    np.testing.assert_allclose((grid.points - 1e6) / 3, gaussian(12).points, atol=1e-7)
    np.testing.assert_allclose(grid.weights, gaussian(12).weights, atol=1e-8)


def test_derivatives_are_those_of_the_retrained_grid():
    def outputs(sigma):
        grid = train(LogNormal(0.1, sigma), 12).quantizer
        return jnp.concatenate([grid.points[:, 0], grid.weights])

    mix, step = np.random.default_rng(0).normal(size=24), 1e-5
    slope = mix @ (outputs(0.4 + step) - outputs(0.4 - step)) / (2 * step)
    assert float(jax.grad(lambda s: mix @ outputs(s))(0.4)) == pytest.approx(float(slope), rel=1e-7)


def test_a_uniform_grid_stretches_with_its_range_under_jit():
    def points(high):
        return train(Density(jnp.ones_like, 0, high), 4, restarts=1).quantizer.points[:, 0]

    values, slopes = jax.jit(lambda high: jax.jvp(points, (high,), (1.0,)))(8.0)
    np.testing.assert_allclose(values, [1, 3, 5, 7], rtol=1e-9)
    np.testing.assert_allclose(slopes, values / 8, rtol=1e-9)


@pytest.mark.parametrize(
    ("parameters", "message"), [((0, 0), "negative, not finite"), ((0.1, 2e-3), "too sharp|empty")]
)
def test_a_density_that_cannot_be_integrated_is_refused(parameters, message):
    with pytest.raises(InputError, match=message):
        train(Density(bell, -10, 10, parameters), 12)


@pytest.mark.quick
@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: LogNormal(0, 0), "sigma is 0"),
        (lambda: Density(jnp.exp, 1, 1), "low below high"),
        (lambda: Density(jnp.exp, 0, np.inf), "high is inf"),
        (lambda: Density(stats.norm.pdf, 0, 1), "jax.numpy"),
        (lambda: Sampler(lambda key, count: jnp.zeros(count), 1), r"shape \(7,\)"),
        (lambda: Data([[0, 1], [2, np.nan]]), r"array\[1, 1\] is nan"),
        (lambda: Data([]), "one or more rows"),
    ],
)
def test_bad_laws_are_refused(build, message):
    with pytest.raises(InputError, match=message):
        build()
