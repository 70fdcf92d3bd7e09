"""Calls, puts, forwards and cash digitals, by Black's formula."""

from typing import Self

import numpy as np

from jaxccr._core.arrays import Array, xp
from jaxccr._core.math import at_least, safe_sqrt
from jaxccr._core.pytree import static
from jaxccr.models.base import select
from jaxccr.models.black_scholes import BlackScholes
from jaxccr.pricers.base import AbstractFormula, AbstractPricer, Payoff, StepFormula, pricer_for
from jaxccr.pricers.black import black
from jaxccr.products.european import KINDS, European

_LOWEST_STRIKE = 1e-12


class BlackFormula(AbstractFormula):
    """The arguments of `black`, and `shares` of the spot and `cash` beside it."""

    kink: Array
    width: Array
    side: Array
    slope: Array
    jump: Array
    digital: Array
    shares: Array
    cash: Array

    def value(self, states: Array) -> Array:
        return black(states, self.kink, self.width, self.side, self.slope, self.jump)

    def widened(self, kinks: Array, jumps: Array) -> Self:
        return self.replace(width=at_least(self.width, xp.maximum(kinks, self.digital * jumps)))

    def payoff(self) -> Payoff:
        paid = xp.stack([self.slope * xp.exp(-self.kink), self.jump - self.slope])
        return Payoff(self.kink, self.width, self.side, paid, xp.stack([self.shares, self.cash]))

    def without_steps(self, widths: Array) -> tuple[Self, StepFormula]:
        narrow = self.alive & (self.digital > 0) & (self.width < widths)
        terms = self.kink + self.width**2 / 2, self.width, self.side, self.jump
        return self.replace(alive=self.alive & ~narrow), StepFormula(self.factor, narrow, *terms)


class EuropeanPricer(AbstractPricer[BlackScholes]):
    """Each trade is so much of an `option`, a `digital` and a `forward`, paid on that `side`."""

    strike: Array
    side: Array
    option: Array
    digital: Array
    forward: Array
    has_digitals: bool = static(default=False)

    @property
    def jumps(self) -> bool:
        return self.has_digitals

    @property
    def knows_jumps(self) -> bool:
        return True

    def formula(self, model: BlackScholes, time: Array, due: Array) -> BlackFormula:
        model = select(model, self.factor)
        alive, expiry, amount = self.pending(model, time, due)
        carry, strike = model.carry(time, expiry), at_least(self.strike, _LOWEST_STRIKE)
        return BlackFormula(
            factor=self.factor,
            alive=alive & (self.option + self.digital > 0),
            kink=xp.log(strike) - carry,
            width=safe_sqrt(model.variance(time, expiry)),
            side=self.side,
            slope=amount * (self.option * self.side * strike),
            jump=amount * self.digital,
            digital=self.digital,
            shares=amount * self.forward * xp.exp(carry),
            cash=amount * (-self.forward * self.strike),
        )


@pricer_for.register
def _(product: European, factor: np.ndarray, model: BlackScholes) -> EuropeanPricer:
    kinds = np.array(list(map(KINDS.index, product.kind)))
    call, put, forward, above, below = 1.0 * (kinds == np.arange(len(KINDS))[:, None])
    shares = 1 - 2 * (put + below), call + put, above + below, forward
    terms = product.quantity, product.maturity, product.strike
    return EuropeanPricer(factor, *terms, *shares, has_digitals=bool(shares[2].any()))
