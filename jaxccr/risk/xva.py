"""Valuation adjustments."""

import jax.numpy as jnp
from jax import Array

from jaxccr._errors import InputError
from jaxccr.engine.profile import Profile
from jaxccr.market.credit import Counterparty


def loss_weights(profile: Profile, name: Counterparty) -> Array:
    """The discounted loss that one unit of exposure at each bucket is expected to bring."""
    if not isinstance(name, Counterparty):
        raise InputError(
            f"{name!r} is no Counterparty. Give Counterparty(hazard=..., recovery=...)."
        )
    defaults = -jnp.diff(name.survival(profile.times), prepend=1.0)
    return (1 - name.recovery) * profile.discount * defaults


def cva(profile: Profile, counterparty: Counterparty) -> Array:
    """(1 - recovery) Σ DF(tₖ) ee(tₖ) (S(tₖ₋₁) - S(tₖ)), a positive cost; EE is risk-neutral."""
    return jnp.sum(loss_weights(profile, counterparty) * profile._risk_neutral.ee.value, axis=-1)
