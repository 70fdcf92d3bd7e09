"""A user's own trades, from a payoff or a pricing function in JAX."""

from collections.abc import Callable, Mapping
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxccr._core.checks import Numbers, in_years, numbers
from jaxccr._core.errors import InputError
from jaxccr._core.math import read_cubic, stored
from jaxccr._core.pytree import static
from jaxccr.market.model import Model
from jaxccr.products.base import Labels, Product, Quote, Terms, labels

_CELLS, _SAMPLES_PER_CELL, _REACH = 8192, 4, 10.0


class Custom(Product):
    """Trades that pay once, at `maturity`, as a function of your own says. Give one of:

    - `payoff(spot, **parameters)`, the amount paid. It may have kinks and jumps.
    - `price(forward, variance, **parameters)`, that amount's undiscounted mean, given the forward
      to maturity and the variance of the log spot that is left.

    Either takes single numbers and uses `jax.numpy`. `parameters` maps names to one value, or to
    one per trade.

    >>> Custom("1y", payoff=lambda spot, strike: abs(spot - strike), parameters={"strike": 100})
    Custom(1 trade)
    """

    maturity: Numbers
    payoff: Callable[..., Any] | None = static(default=None)
    price: Callable[..., Any] | None = static(default=None)
    parameters: Mapping[str, Numbers] | None = None
    quantity: Numbers = 1.0
    underlying: Labels = static(default=None)
    id: Labels = static(default=None)

    def __post_init__(self) -> None:
        if (self.payoff is None) == (self.price is None):
            raise InputError("Custom needs one function. Give payoff=... or price=..., not both.")
        if not isinstance(self.parameters, Mapping | None):
            raise InputError("Custom parameters need names. Give {'strike': 100}, for example.")
        own = {name: f"parameters[{name!r}]" for name in self.parameters or {}}
        self._set_columns(
            maturity=numbers(in_years(self.maturity, "maturity"), "maturity", at_least=0),
            quantity=numbers(self.quantity, "quantity"),
            underlying=labels(self.underlying, "underlying"),
            **{own[name]: numbers(to, own[name]) for name, to in (self.parameters or {}).items()},
        )
        self._set(parameters={name: vars(self).pop(place) for name, place in own.items()})
        self._check_function(dict.fromkeys(own, 1.0))

    def _check_function(self, parameters: dict[str, float]) -> None:
        function: Any = self.payoff or self.price
        name, market = ("payoff", (1.0,)) if self.payoff else ("price", (1.0, 1.0))
        try:
            shape = jax.eval_shape(lambda *a, **k: function(*a, **k), *market, **parameters).shape
        except (TypeError, AttributeError) as error:
            raise InputError(
                f"Custom {name} cannot be traced ({str(error).splitlines()[0]}). Match its "
                "arguments to the parameters, and use jax.numpy, with jnp.where for `if`."
            ) from error
        if shape:
            raise InputError(f"Custom {name} returns the shape {shape}. Return one number.")

    def trade(self, row: int) -> Self:
        own = jax.tree.map(lambda column: column[row : row + 1], self.parameters)
        return super(Custom, self.replace(parameters=None)).trade(row).replace(parameters=own)

    def terms(self, factor: Any) -> Terms:
        own = self.parameters, self.payoff, self.price
        return CustomTerms(factor, self.quantity, self.maturity, *own)


class CustomQuote(Quote):
    """Payoffs are sampled on even cells round `centre`, and smoothed by the heat equation."""

    amount: Array
    carry: Array
    variance: Array
    centre: Array
    radius: Array
    parameters: Any
    payoff: Any = static()
    price: Any = static()

    def value(self, state: Array) -> Array:
        states = jnp.broadcast_to(state, (self.amount.shape[0], state.shape[1]))
        return jax.vmap(CustomQuote._value_of_one)(self, states)

    def _value_of_one(self, states: Array) -> Array:
        # Matured and padded trades may hold any numbers.
        keep = lambda value: jnp.where(self.alive, value, 1.0)
        parameters, variance = jax.tree.map(keep, self.parameters), keep(self.variance)
        if self.price is not None:
            price = lambda forward: self.price(forward, jnp.maximum(variance, 1e-16), **parameters)
            return jnp.where(
                self.alive, self.amount * jax.vmap(price)(jnp.exp(states + self.carry)), 0
            )
        size, radius = _CELLS * _SAMPLES_PER_CELL, keep(self.radius)
        step = 2 * radius / (_CELLS - 1)
        places = ((np.arange(size) + 0.5) / _SAMPLES_PER_CELL - _CELLS / 2).astype(states.dtype)
        paid = jax.vmap(lambda spot: self.payoff(spot, **parameters))
        means = paid(jnp.exp(self.centre + step * places)).astype(states.dtype)
        means = jnp.where(self.alive, means, 0.0).reshape(_CELLS, -1).mean(axis=1)
        decay = 2 * np.sin(np.pi * np.fft.rfftfreq(_CELLS)).astype(states.dtype) ** 2
        smoothed = jnp.fft.irfft(jnp.fft.rfft(means) * jnp.exp(-variance / step**2 * decay))
        unit = (states + self.carry - variance / 2 - self.centre) / radius
        return self.amount * read_cubic(stored(smoothed), jnp.clip(unit, -1, 1))

    def widened(self, kinks: Array, jumps: Array) -> Self:
        least = jnp.maximum(kinks, jumps)[self.factor] ** 2
        return self.replace(variance=jnp.where(self.variance > least, self.variance, least))


class CustomTerms(Terms):
    parameters: Any
    payoff: Any = static()
    price: Any = static()

    usual_count: ClassVar[int] = 1

    def quote(self, model: Model, time: Array, due: Array) -> CustomQuote:
        alive, expiry, amount = self.pending(model, time, due)
        carry, variance = (of(time, expiry, self.factor) for of in (model.carry, model.variance))
        whole = model.variance(0.0, expiry, self.factor)
        centre = model.mean(time)[self.factor] + carry - variance / 2 + whole / 2
        radius = _REACH * jnp.sqrt(jnp.maximum(whole, 1e-6)) + whole / 2
        held = jax.lax.stop_gradient((centre, radius))
        own = self.parameters, self.payoff, self.price
        return CustomQuote(self.factor, alive, amount, carry, variance, *held, *own)
