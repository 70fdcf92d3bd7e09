"""A user's own payoff, smoothed by the heat equation, or their own pricing function."""

from collections.abc import Callable, Hashable
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxccr._core.arrays import Array, is_traced, xp
from jaxccr._core.derivatives import stop_gradient
from jaxccr._core.math import at_least, read_cubic, stored
from jaxccr._core.pytree import static
from jaxccr.models.base import select
from jaxccr.models.black_scholes import BlackScholes
from jaxccr.pricers.base import AbstractFormula, AbstractPricer, pricer_for
from jaxccr.products.custom import Custom

_CELLS, _SAMPLES_PER_CELL, _REACH = 8192, 4, 10.0


class CustomFormula(AbstractFormula):
    """A payoff is sampled on even cells that reach `radius` from the state `centre`."""

    amount: Array
    carry: Array
    variance: Array
    centre: Array
    radius: Array
    parameters: dict[str, Array]
    function: Callable[..., Array] = static()
    is_price: bool = static()

    def value(self, states: Array) -> Array:
        function = lambda *market: self.function(*market, **self.parameters)
        if self.is_price:
            # A trade that has matured has no variance left, which a user's function may not take.
            variance = jnp.where(self.alive, jnp.maximum(self.variance, 1e-16), 1.0)
            forwards = jnp.exp(states + self.carry)
            return self.amount * jax.vmap(function, (0, None))(forwards, variance)
        step = 2 * self.radius / (_CELLS - 1)
        places = (np.arange(_CELLS * _SAMPLES_PER_CELL) + 0.5) / _SAMPLES_PER_CELL - _CELLS / 2
        paid = jax.vmap(function)(jnp.exp(self.centre + step * places)).astype(float)
        decay = jnp.exp(-self.variance / step**2 * 2 * np.sin(np.pi * np.fft.rfftfreq(_CELLS)) ** 2)
        smoothed = jnp.fft.irfft(jnp.fft.rfft(paid.reshape(_CELLS, -1).mean(axis=1)) * decay)
        unit = (states + self.carry - self.variance / 2 - self.centre) / self.radius
        return self.amount * read_cubic(stored(smoothed), jnp.clip(unit, -1, 1))

    def widened(self, kinks: Array, jumps: Array) -> Self:
        return self.replace(variance=at_least(self.variance, xp.maximum(kinks, jumps) ** 2))


class CustomPricer(AbstractPricer[BlackScholes]):
    parameters: dict[str, Array]
    function: Callable[..., Array] = static()
    is_price: bool = static()

    @property
    def jumps(self) -> bool:
        return True

    def formula(self, model: BlackScholes, time: Array, due: Array) -> CustomFormula:
        model = select(model, self.factor)
        alive, expiry, amount = self.pending(model, time, due)
        carry, variance = model.carry(time, expiry), model.variance(time, expiry)
        whole = model.variance(0.0, expiry)
        centre = model.mean(time) + carry - variance / 2 + whole / 2
        centre, radius = stop_gradient(
            (centre, _REACH * xp.sqrt(at_least(whole, 1e-6)) + whole / 2)
        )
        own = self.parameters, self.function, self.is_price
        return CustomFormula(self.factor, alive, amount, carry, variance, centre, radius, *own)


class _Function(NamedTuple):
    """A user's `function` is compiled anew when what it `computes` changes, as with a global."""

    function: Callable[..., Array]
    computes: Hashable

    def __call__(self, *market: Array, **parameters: Array) -> Array:
        return self.function(*market, **parameters)


@pricer_for.register
def _(product: Custom, factor: np.ndarray, model: BlackScholes) -> CustomPricer:
    program, quantity = product._program(), product.quantity
    for traced in filter(is_traced, program.consts):
        # The engine learns from its arrays that the function closes over a traced value.
        quantity = quantity + jnp.sum(0 * traced)
    held = (object() if is_traced(x) else np.asarray(x).tobytes() for x in program.consts)
    function = _Function(product._function(), (str(program), *held))
    own = product.parameters, function, product.payoff is None
    return CustomPricer(factor, quantity, product.maturity, *own)  # type: ignore[arg-type]
