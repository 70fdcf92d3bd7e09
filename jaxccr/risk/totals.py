"""Totals over the buckets, and how each moves with the exposure at each bucket."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxccr._core.pytree import Checked
from jaxccr.engine.distribution import error_of_sum, standard_error_of_sum
from jaxccr.engine.profile import Profile
from jaxccr.market.credit import Counterparty, as_counterparty
from jaxccr.market.curves import Knots, as_quotes
from jaxccr.risk import xva
from jaxccr.risk.sweep import Sweep

Free = dict[str, Array]
"""What the totals depend on directly: exposures by the sweep's rows, and moves by their greeks."""


class Parties(Checked):
    """Whose default and funding are priced."""

    counterparty: Counterparty | None = None
    bank: Counterparty | None = None
    funding_spread: Any = None

    def __post_init__(self) -> None:
        if self.funding_spread is not None:
            self._set(funding_spread=as_quotes(self.funding_spread, "funding_spread"))

    @property
    def own_credit(self) -> bool:
        """Whether what we owe matters."""
        return self.bank is not None or self.funding_spread is not None

    def names(self) -> dict[str, Counterparty]:
        """Those who may default, by the prefix of their greeks."""
        given = {"": (self.counterparty, "counterparty"), "own_": (self.bank, "bank")}
        return {key: as_counterparty(*name) for key, name in given.items() if name[0] is not None}

    def check(self, rate: Knots) -> None:
        for name in self.names().values():
            name._checked_hazards(rate)


def totals(profile: Profile, parties: Parties) -> dict[str, Array]:
    found = {"epe": profile.epe, "eepe": profile.eepe}
    if parties.counterparty is not None:
        found["cva"] = xva.cva(profile, parties.counterparty)
    if parties.bank is not None:
        found["dva"] = xva.dva(profile, parties.bank)
    if parties.funding_spread is not None:
        terms = parties.funding_spread, parties.counterparty, parties.bank
        found |= {"fca": xva.fca(profile, *terms), "fba": xva.fba(profile, *terms)}
    return found


def _profile(swept: Sweep, times: Array, rate: Knots, free: Free) -> Profile:
    """The profile with the `free` numbers in place of the sweep's own."""

    def valued(estimate: Any, name: str) -> Any:
        return estimate.replace(value=free[name])

    rate, times = rate.replace(values=rate.values + free["rho"]), times - free["theta"]
    real, neutral = swept.exposures, swept.risk_neutral
    return Profile(
        times,
        jnp.exp(-rate.accrued(0.0, times)),
        swept.mtm,
        free["current_exposure"],
        swept.last_maturity - free["theta"],
        rate,
        None,
        real.replace(ee=valued(real.ee, "ee")),
        neutral.replace(ee=valued(neutral.ee, "owed_to_us"), ene=valued(neutral.ene, "owed_by_us")),
    )


@functools.partial(jax.jit, static_argnames="order")
def summarise(
    swept: Sweep, times: Array, rate: Knots, parties: Parties, order: int
) -> dict[str, Any]:
    """The measures, their errors, and each total's slopes in what it directly depends on."""
    zero = jnp.zeros((), times.dtype)
    free = {
        "ee": swept.exposures.ee.value,
        "owed_to_us": swept.risk_neutral.ee.value,
        "owed_by_us": swept.risk_neutral.ene.value,
        "current_exposure": swept.current_exposure,
        "rho": 0 * rate.values,
        "theta": zero,
    }
    for prefix, name in parties.names().items():
        free |= {f"{prefix}cs01": jnp.tile(zero, len(name._tenors)), f"{prefix}recovery": zero}

    def moved(free: Free) -> tuple[Profile, Parties]:
        profile = _profile(swept, times, rate, free)
        names = {
            prefix: name._moved(profile._rate, free[f"{prefix}cs01"], free[f"{prefix}recovery"])
            for prefix, name in parties.names().items()
        }
        return profile, parties.replace(counterparty=names.get(""), bank=names.get("own_"))

    profile = _profile(swept, times, rate, free)
    summary: dict[str, Any] = {
        "totals": totals(profile, parties),
        "eee": profile.eee,
        "effective_maturity": profile.effective_maturity,
        "error": {"ee": profile.ee_error, "epe": profile.epe_error},
        "standard_error": {"ee": profile.ee_standard_error, "epe": profile.epe_standard_error},
    }
    if order:
        summary["slopes"] = jax.jacrev(lambda free: totals(*moved(free)))(free)
    if parties.counterparty is not None:
        losses = swept.risk_neutral.ee, xva.loss_weights(profile, parties.counterparty)
        summary["error"]["cva"] = error_of_sum(*losses)
        summary["standard_error"]["cva"] = standard_error_of_sum(*losses)
    if order == 2 and parties.counterparty is not None:

        def loss_weights(shift: Array) -> Array:
            profile, shifted = moved(free | {"cs01": free["cs01"] + shift})
            return xva.loss_weights(profile, shifted.names()[""])

        summary["loss_weights_by_spread"] = jax.jacfwd(loss_weights)(zero)
    return summary
