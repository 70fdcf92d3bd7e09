"""Totals over the buckets, and how each moves with the exposure at each bucket."""

from typing import Any, NamedTuple

import numpy as np

from jaxccr._core.arrays import Array, dot, is_traced, xp
from jaxccr._core.derivatives import derivative_only, differentiating, jacobian
from jaxccr._core.loops import composition
from jaxccr.engine.exposure import Expectations
from jaxccr.engine.profile import Profile
from jaxccr.market.cds import Credit
from jaxccr.market.credit import Counterparty, as_counterparty
from jaxccr.market.curves import Knots, Quotes, as_quotes
from jaxccr.risk import xva


class Parties(NamedTuple):
    """Those who may default, by the prefix of their greeks, and any spread that funding costs."""

    names: dict[str, Counterparty]
    funding: Knots | None

    @classmethod
    def of(
        cls, counterparty: object, bank: object = None, funding_spread: Quotes | None = None
    ) -> "Parties":
        given = {"": (counterparty, "counterparty"), "own_": (bank, "bank")}
        names = {key: as_counterparty(*name) for key, name in given.items() if name[0] is not None}
        funded = funding_spread is not None
        return cls(names, Knots.of(as_quotes(funding_spread, "funding_spread")) if funded else None)

    @property
    def own_credit(self) -> bool:
        """Whether what we owe matters."""
        return "own_" in self.names or self.funding is not None

    def gives_cva(self, defaulting: Counterparty | None) -> bool:
        """Whether CVA comes from exposure given that this name, or none, is `defaulting`."""
        name = self.names.get("")
        return name is not None and (defaulting is not None or name._is_independent)

    def credits(self, rate: Knots) -> dict[str, Credit]:
        """Their hazards. It raises where spreads imply none."""
        return {prefix: name._checked_credit(rate) for prefix, name in self.names.items()}


def totals(profile: Profile, credits: dict[str, Credit], funding: Knots | None) -> dict[str, Array]:
    found, (ee, ene) = {"epe": profile.epe, "eepe": profile.eepe}, xva.owed(profile)
    for total, prefix, owed in (("cva", "", ee), ("dva", "own_", ene)):
        if prefix in credits:
            found[total] = xp.sum(xva.loss_weights(profile, credits[prefix]) * owed)
    if funding is not None:
        weights = xva.funding_weights(profile, funding, credits.values())
        found |= {"fca": xp.sum(weights * ee), "fba": xp.sum(weights * ene)}
    return found


@composition
def summarise(
    profile: Profile, parties: Parties, by_hazard: Array | None = None, *, order: int
) -> dict[str, Any]:
    """The measures, their errors, and each total's derivatives in what it directly depends on.

    Exposure that is given default has slopes `by_hazard` (dates, tenors).
    """
    real, neutral = profile._expected, profile._risk_neutral
    inputs = {
        "ee": real.ee.value,
        "owed_to_us": neutral.ee.value,
        "owed_by_us": neutral.ene.value,
        "current_exposure": profile.current_exposure,
        "rho": profile._rate.values,
        "theta": np.zeros(()),
    }
    for prefix, name in parties.names.items():
        inputs |= {f"{prefix}cs01": np.zeros(len(name._tenors)), f"{prefix}recovery": np.zeros(())}

    def moved(inputs: dict[str, Array]) -> tuple[Profile, dict[str, Credit]]:
        rate, age = profile._rate.replace(values=inputs["rho"]), inputs["theta"]
        credits = {
            prefix: name._credit(rate, inputs[f"{prefix}cs01"], inputs[f"{prefix}recovery"])
            for prefix, name in parties.names.items()
        }
        if by_hazard is not None:
            moves = dot(by_hazard, derivative_only(credits[""].hazards))
            inputs = inputs | {"owed_to_us": inputs["owed_to_us"] + moves}
        ee, *owed = (real.ee.replace(value=inputs[x]) for x in ("ee", "owed_to_us", "owed_by_us"))
        means, last = (real._replace(ee=ee), Expectations(*owed)), profile._last_maturity - age
        today = xp.stack([profile.mtm, inputs["current_exposure"]])
        shifted = Profile._of(
            profile.times, last, rate, profile._steps.aged(age), today, None, *means
        )
        return shifted.replace(_summed_eepe=profile._summed_eepe), credits

    def measure(inputs: dict[str, Array]) -> tuple[Array, Any]:
        shifted, credits = moved(inputs)
        found = totals(shifted, credits, parties.funding)
        return xp.stack([found[name] for name in sorted(found)]), (found, credits)

    def loss_weights(spreads: Array) -> tuple[Array, None]:
        weights = xva.loss_weights(profile, moved(inputs | {"cs01": spreads})[1][""])
        return profile._steps.by_date(weights, len(profile.times)), None

    summary: dict[str, Any] = {
        "effective_maturity": profile.effective_maturity,
        "error": {"epe": profile.epe_error, "eepe": profile.eepe_error},
        "standard_error": {"epe": profile.epe_standard_error},
    }
    with differentiating(1):
        traced = is_traced(profile)
        slopes: Any
        slopes, (found, credits) = jacobian(measure, inputs, traced) if order else measure(inputs)
        if order:
            by_total = lambda at: {name: each[at] for name, each in slopes.items()}
            summary["derivatives"] = {name: by_total(at) for at, name in enumerate(sorted(found))}
        if order == 2 and "" in credits:
            by_tenor = jacobian(loss_weights, inputs["cs01"], traced)[0]
            summary["loss_weights_by_spread"] = by_tenor.sum(axis=1)
    if "" in credits:
        weights = xva.loss_weights(profile, credits[""])
        summary["loss_weights"] = weights
        summary["error"]["cva"] = profile._steps.error(neutral.ee, weights)
        summary["standard_error"]["cva"] = profile._steps.standard_error(neutral.ee, weights)
    return summary | {"totals": found}
