import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxccr import InputError
from jaxccr.quantizers import Quantizer, gaussian

pytestmark = pytest.mark.quick

PAIR = Quantizer([[1.0, 2.0], [3.0, -2.0]], [0.25, 0.75])


def test_expect_weighs_every_leaf():
    found = PAIR.expect(lambda x: {"mean": x, "product": x[0] * x[1]})
    assert found["mean"].tolist() == [2.5, -1.0]
    assert found["product"] == -4


def test_gradient_is_a_quantizer_of_sensitivities():
    slopes = jax.jit(jax.grad(lambda grid: grid.expect(lambda x: x[1])))(PAIR)
    assert slopes.points.tolist() == [[0, 0.25], [0, 0.75]]
    assert slopes.weights.tolist() == [2, -2]


def test_error_on_a_smooth_convex_function_is_from_below_and_of_second_order():
    coarse, fine = (np.exp(0.5) - gaussian(n).expect(lambda x: jnp.exp(x[0])) for n in (100, 1000))
    assert 0 < fine < coarse
    assert np.log10(coarse / fine) == pytest.approx(2, abs=0.05)


@pytest.mark.parametrize(
    ("points", "weights", "message"),
    [
        ([0, 1], [1.0], "a weight for each"),
        ([], [], "one or more points"),
        ([0, 1], [0.5, 0.6], "sum to 1.1"),
        ([0, 1], [1.5, -0.5], r"weights\[1\]"),
        ([0, np.nan], [0.5, 0.5], r"points\[1\]"),
    ],
)
def test_what_is_no_law_is_refused(points, weights, message):
    with pytest.raises(InputError, match=message):
        Quantizer(points, weights)
