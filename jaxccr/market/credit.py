"""Default risk."""

import jax.numpy as jnp
from jax import Array

from jaxccr._checks import Numbers, number
from jaxccr._pytree import Pytree
from jaxccr.market.curves import Curve, Knots, as_quotes, time_spent


class Counterparty(Pytree):
    """A name that defaults at the rate `hazard` a year and then pays `recovery` of its debts."""

    hazard: Numbers | Curve
    recovery: Numbers = 0.4

    def __post_init__(self) -> None:
        self._set(
            hazard=as_quotes(self.hazard, "hazard", at_least=0),
            recovery=number(self.recovery, "recovery", at_least=0, at_most=1),
        )

    def survival(self, times: Numbers) -> Array:
        """The probability of no default up to each time."""
        hazard = Knots.of(self.hazard)
        rates = jnp.append(hazard.values, hazard.values[-1])
        return jnp.exp(-jnp.sum(rates * time_spent(hazard.times, times), axis=-1))
