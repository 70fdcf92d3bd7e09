"""Calls, puts, forwards and cash digitals."""

from typing import Any, ClassVar, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxccr._core.checks import Numbers, in_years, numbers
from jaxccr._core.math import safe_sqrt
from jaxccr._core.pytree import static
from jaxccr.market.model import Model
from jaxccr.products.base import Labels, Product, Quote, Terms, labels
from jaxccr.products.black import black

# The side of the strike that pays, and how much of an option, a digital and a forward each is.
KINDS = {
    "call": (1.0, 1.0, 0.0, 0.0),
    "put": (-1.0, 1.0, 0.0, 0.0),
    "forward": (1.0, 0.0, 0.0, 1.0),
    "digital_call": (1.0, 0.0, 1.0, 0.0),
    "digital_put": (-1.0, 0.0, 1.0, 0.0),
}
_LOWEST_STRIKE = 1e-12


class European(Product):
    """Trades that pay once, on the spot S at `maturity`. Each argument is one value or an array.

    `kind` is `call` (S - strike)⁺, `put` (strike - S)⁺, `forward` S - strike, or `digital_call`
    and `digital_put`, which pay 1 above or below the strike. A negative `quantity` is sold.
    `underlying` may be left out where the market has only one.

    >>> European(["call", "put"], strike=[105, 95], maturity="1y", quantity=[10, -10])
    European(2 trades)
    """

    kind: Labels = static()
    strike: Numbers
    maturity: Numbers
    quantity: Numbers = 1.0
    underlying: Labels = static(default=None)
    id: Labels = static(default=None)

    def __post_init__(self) -> None:
        self._set_columns(
            kind=labels(self.kind, "kind", KINDS),
            strike=numbers(self.strike, "strike", at_least=0),
            maturity=numbers(in_years(self.maturity, "maturity"), "maturity", at_least=0),
            quantity=numbers(self.quantity, "quantity"),
            underlying=labels(self.underlying, "underlying"),
        )

    @property
    def jumps(self) -> bool:
        return any(KINDS[kind][2] for kind in set(self.kind))

    def terms(self, factor: Any) -> Terms:
        shares = np.array([KINDS[kind] for kind in self.kind]).T
        return EuropeanTerms(factor, self.quantity, self.maturity, self.strike, *shares)


class BlackQuote(Quote):
    """A Black formula in the state (see `black`), plus `shares` of the spot and `cash`."""

    kink: Array
    width: Array
    side: Array
    slope: Array
    jump: Array
    shares: Array
    cash: Array
    digital: Array

    def optional_value(self, state: Array) -> Array:
        columns = (self.kink, self.width, self.side, self.slope, self.jump)
        return black(state, *(column[:, None] for column in columns))

    def value(self, state: Array) -> Array:
        linear = self.shares[:, None] * jnp.exp(state) + self.cash[:, None]
        return self.optional_value(state) + linear

    def widened(self, kinks: Array, jumps: Array) -> Self:
        least = jnp.maximum(kinks[self.factor], self.digital * jumps[self.factor])
        return self.replace(width=jnp.where(self.width > least, self.width, least))

    def in_the_money(self) -> Array:
        """The shares and the cash, in a last axis, that the option is worth deep in the money."""
        return jnp.stack([self.slope * jnp.exp(-self.kink), self.jump - self.slope], axis=-1)


class EuropeanTerms(Terms):
    strike: Array
    side: Array
    option: Array
    digital: Array
    forward: Array

    usual_count: ClassVar[int] = 1024

    def quote(self, model: Model, time: Array, due: Array) -> BlackQuote:
        alive, expiry, amount = self.pending(model, time, due)
        carry = model.carry(time, expiry, self.factor)
        strike = jnp.where(self.strike > _LOWEST_STRIKE, self.strike, _LOWEST_STRIKE)
        return BlackQuote(
            factor=self.factor,
            alive=alive,
            kink=jnp.log(strike) - carry,
            width=safe_sqrt(model.variance(time, expiry, self.factor)),
            side=self.side,
            slope=amount * self.option * self.side * strike,
            jump=amount * self.digital,
            shares=amount * self.forward * jnp.exp(carry),
            cash=-amount * self.forward * self.strike,
            digital=self.digital,
        )
