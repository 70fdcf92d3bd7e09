import jax.numpy as jnp
import numpy as np
import optax
import pytest
from books import near

from jaxccr import InputError
from jaxccr.quantizers import Quantizer, train_on_task

START = Quantizer([-1.0, 0.1, 1.2], [0.3, 0.4, 0.3])


def moment_error(grid):
    x = grid.points[:, 0]
    moments = jnp.stack([grid.weights @ x**power for power in range(1, 6)])
    return jnp.sum((moments - jnp.array([0.0, 1.0, 0.0, 3.0, 0.0])) ** 2)


@pytest.mark.quick
def test_matching_five_moments_finds_the_gauss_hermite_rule():
    seen = []
    trained = train_on_task(START, moment_error, steps=5000, progress=lambda *at: seen.append(at))
    assert trained.quantizer.points[:, 0] == near([-np.sqrt(3), 0, np.sqrt(3)], abs=1e-3)
    assert trained.quantizer.weights == near([1 / 6, 2 / 3, 1 / 6], abs=1e-3)
    assert trained.history.shape == (5000,)
    assert trained.history[0] == near(moment_error(START))
    assert seen == sorted(seen)
    assert seen[-1] == (5000, 5000)


def test_the_last_step_counts():
    def loss(grid):
        return jnp.sum((grid.points - 2) ** 2)

    trained = train_on_task(START, loss, optimizer=optax.sgd(0.5), steps=1)
    assert trained.quantizer.points[:, 0] == near([2, 2, 2])
    assert trained.loss == near(0)


@pytest.mark.parametrize(
    ("loss", "optimizer", "message"),
    [
        (moment_error, optax.sgd(10.0), "diverged"),
        (lambda grid: jnp.sum(grid.points**2), optax.sgd(1.1), "diverged: the loss went"),
        (lambda grid: jnp.log(grid.points).sum(), None, "nan at the start"),
        (lambda grid: jnp.sqrt(0 * grid.points).sum(), None, "finite gradient"),
        (lambda grid: grid.points, None, "one number"),
        (moment_error, "adam", "optax.adam"),
    ],
)
def test_a_failed_training_is_refused(loss, optimizer, message):
    with pytest.raises(InputError, match=message):
        train_on_task(START, loss, optimizer=optimizer, steps=20)
