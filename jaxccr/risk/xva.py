"""Valuation adjustments. Each is a positive amount, from exposures with risk-neutral drift."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxccr.engine.profile import Profile
from jaxccr.market.credit import Counterparty, as_counterparty
from jaxccr.market.curves import Knots, as_quotes


def loss_weights(profile: Profile, name: Counterparty) -> Array:
    """The discounted loss that one unit of exposure at each bucket is expected to bring."""
    defaults = -jnp.diff(name.survival(profile.times, profile._rate), prepend=1.0)
    return (1 - name.recovery) * profile.discount * defaults


def cva(profile: Profile, counterparty: Counterparty) -> Array:
    """The cost of their default: (1 - recovery) Σ DF(tₖ) ee(tₖ) (S(tₖ₋₁) - S(tₖ)).

    S is their survival and DF the discount factor. The result is positive, in the trades' currency.

    >>> market = ccr.Market(0.03, {"ACME": ccr.Underlying(spot=100, vol=0.25)})
    >>> call = ccr.NettingSet(ccr.European("call", strike=100, maturity=1))
    >>> profile = ccr.exposure(market, call, ["6m", "1y"])
    >>> print(f"{ccr.cva(profile, ccr.Counterparty(hazard=0.02, recovery=0.4)):.4f}")
    0.1348
    """
    weights = loss_weights(profile, as_counterparty(counterparty, "counterparty"))
    return jnp.sum(weights * profile._risk_neutral.ee.value, axis=-1)


def dva(profile: Profile, bank: Counterparty) -> Array:
    """The benefit of our own default: `cva` with ENE and the `bank`'s credit."""
    weights = loss_weights(profile, as_counterparty(bank, "bank"))
    return jnp.sum(weights * profile._risk_neutral.ene.value, axis=-1)


def fca(
    profile: Profile,
    funding_spread: Any,
    counterparty: Counterparty | None = None,
    bank: Counterparty | None = None,
) -> Array:
    """The funding cost: Σ DF(tₖ) ee(tₖ) x the spread accrued over the step x survival to its start.

    `funding_spread` is over the zero rate, a number or a `Curve`. A name left out never defaults.
    """
    weights = _funding_weights(profile, funding_spread, counterparty=counterparty, bank=bank)
    return jnp.sum(weights * profile._risk_neutral.ee.value, axis=-1)


def fba(
    profile: Profile,
    funding_spread: Any,
    counterparty: Counterparty | None = None,
    bank: Counterparty | None = None,
) -> Array:
    """The funding benefit: `fca` with ENE."""
    weights = _funding_weights(profile, funding_spread, counterparty=counterparty, bank=bank)
    return jnp.sum(weights * profile._risk_neutral.ene.value, axis=-1)


def _funding_weights(profile: Profile, spread: Any, **names: Counterparty | None) -> Array:
    starts = profile.times - profile._steps()
    accrued = Knots.of(as_quotes(spread, "funding_spread")).accrued(starts, profile.times)
    for place, name in names.items():
        if name is not None:
            accrued *= as_counterparty(name, place).survival(starts, profile._rate)
    return profile.discount * accrued
