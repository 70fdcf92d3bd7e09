"""Totals over the buckets, and how each moves with the exposure at each bucket."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxccr._pytree import Pytree
from jaxccr.engine.profile import Profile, error_of_sum, standard_error_of_sum
from jaxccr.market.credit import Counterparty
from jaxccr.market.curves import Knots
from jaxccr.risk.sweep import Sweep
from jaxccr.risk.xva import cva, loss_weights


class Parties(Pytree):
    """Whose default and funding are priced."""

    counterparty: Counterparty | None


def _profile(swept: Sweep, times: Array, rate: Knots, free: dict[str, Array]) -> Profile:
    """The profile with the `free` numbers in place of the sweep's own."""

    def valued(estimate: Any, name: str) -> Any:
        return estimate.replace(value=free[name])

    rate, times = rate.replace(values=free["rho"]), times - free["theta"]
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


def _totals(profile: Profile, parties: Parties) -> dict[str, Array]:
    totals = {"epe": profile.epe, "eepe": profile.eepe}
    if parties.counterparty is not None:
        totals["cva"] = cva(profile, parties.counterparty)
    return totals


@functools.partial(jax.jit, static_argnames="order")
def summarise(
    swept: Sweep, times: Array, rate: Knots, parties: Parties, order: int
) -> dict[str, Any]:
    """The measures, their errors, and each total's slopes in what it directly depends on."""
    free = {
        "ee": swept.exposures.ee.value,
        "owed_to_us": swept.risk_neutral.ee.value,
        "owed_by_us": swept.risk_neutral.ene.value,
        "current_exposure": swept.current_exposure,
        "rho": rate.values,
        "theta": jnp.zeros((), times.dtype),
    }
    profile = _profile(swept, times, rate, free)
    summary: dict[str, Any] = {
        "totals": _totals(profile, parties),
        "eee": profile.eee,
        "effective_maturity": profile.effective_maturity,
        "error": {"ee": profile.ee_error, "epe": profile.epe_error},
        "standard_error": {"ee": profile.ee_standard_error, "epe": profile.epe_standard_error},
    }
    if parties.counterparty is not None:
        losses = swept.risk_neutral.ee, loss_weights(profile, parties.counterparty)
        summary["error"]["cva"] = error_of_sum(*losses)
        summary["standard_error"]["cva"] = standard_error_of_sum(*losses)
    if order:
        summary["slopes"] = jax.jacrev(
            lambda free: _totals(_profile(swept, times, rate, free), parties)
        )(free)
    return summary
