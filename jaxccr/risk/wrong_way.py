"""A netting set's analysis, whose CVA comes from a second one that is given default."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from jaxccr._core.arrays import Array, dot, xp
from jaxccr._core.checks import Times
from jaxccr._core.math import safe_divide
from jaxccr.engine.distribution import Estimate
from jaxccr.engine.life import Life
from jaxccr.engine.methods.auto import Auto
from jaxccr.engine.methods.choice import AnyMethod
from jaxccr.market.correlation import Correlation
from jaxccr.market.credit import Counterparty
from jaxccr.market.market import Market
from jaxccr.market.wrong_way import CreditCorrelations
from jaxccr.products.netting import NettingSet
from jaxccr.risk.analysis import Analysis
from jaxccr.risk.exposure import defaulting, summed_profile
from jaxccr.risk.naming import by_factor
from jaxccr.risk.sensitivities import Wanted, sensitivities, weighted
from jaxccr.risk.totals import Parties

_NOW, _SCENARIOS_NOW, _BUMP = 1e-7, 1024, 0.02
_OWN_GREEKS = ("credit_correlation", "jump_at_default")


@dataclass(frozen=True)
class Assessment:
    """The `independent` analysis, and any that is `given` the counterparty's default."""

    independent: Analysis
    given: Analysis | None
    ee_given_default: Estimate

    @classmethod
    def of(
        cls,
        market: Market,
        netting_set: NettingSet,
        times: Times,
        life: Life | None,
        method: AnyMethod,
        parties: Parties,
        levels: Sequence[float],
        order: int,
    ) -> Self:
        """As `Analysis.of`."""
        independent = Analysis.of(market, netting_set, times, life, method, parties, levels, order)
        ee, name = independent.buckets.found.expected.ee, parties.names.get("")
        if name is None or not (name.is_wrong_way if order else defaulting(name)):
            return cls(independent, None, ee)
        given = cva_analysis(market, netting_set, life or times, method, name, order)
        if defaulting(name):
            ee = given.summed.found.expected.ee
        if defaulting(name) and life is not None:
            profile, said = summed_profile(market, netting_set, times, method, name)
            ee = profile._expected.ee
            given.said.extend(said)
        return cls(independent, given, ee)

    @property
    def _of_cva(self) -> Analysis:
        """Where all the terms are 0, the second analysis serves only for the greeks in them."""
        return self.given if self.given and defaulting(self.given.defaulting) else self.independent

    @cached_property
    def summary(self) -> dict[str, Any]:
        own, cva = self.independent.summary, self._of_cva.summary
        parts = ("totals", "error", "standard_error")
        return own | {part: own[part] | _only_cva(cva[part]) for part in parts}

    @cached_property
    def greeks(self) -> dict[str, Any]:
        greeks = self.independent.greeks
        if self.given is None:
            return greeks
        found = cva_greeks(self.given)
        if self._of_cva is self.independent:
            found = greeks["cva"] | {key: found[key] for key in _OWN_GREEKS if key in found}
        elif self.given.defaulting and self.given.defaulting.jump_at_default:
            found["jump_to_default"] = _loss_now(self.given) - self.summary["totals"]["cva"]
        return greeks | {"cva": found}

    @cached_property
    def greek_errors(self) -> dict[str, Any]:
        stated = self._of_cva.greek_errors
        if self.given is None:
            return stated
        # These come from the same scenarios as the greeks in the spots and vols.
        cva, greeks = self.summary["totals"]["cva"], self.greeks["cva"]
        share = 10 * safe_divide(self.summary["error"]["cva"], cva)
        share = share + self.given.summed.calculation.slope_error
        own = (key for key in _OWN_GREEKS if key in greeks)
        return stated | {
            key: {name: share * xp.maximum(xp.abs(x), cva) for name, x in greeks[key].items()}
            for key in own
        }

    def contributions(self) -> dict[str, Any]:
        shares = self.independent.contributions()
        if self._of_cva is self.independent:
            return shares
        return shares | _only_cva(self._of_cva.contributions())

    def cautions(self) -> Iterator[str]:
        more = () if self._of_cva is self.independent else self._of_cva.cautions()
        return iter(dict.fromkeys([*self.independent.cautions(), *more]))


def cva_analysis(
    market: Market,
    netting_set: NettingSet,
    dates: Times | Life,
    method: AnyMethod,
    counterparty: Counterparty,
    order: int,
) -> Analysis:
    """One that serves for CVA alone, from the `dates` of its sum."""
    times, life = (None, dates) if isinstance(dates, Life) else (dates, None)
    name = counterparty if counterparty.is_wrong_way else None
    return Analysis.of(
        market, netting_set, times, life, method, Parties.of(counterparty), (), order, name
    )


def cva_greeks(analysis: Analysis) -> dict[str, Any]:
    """With those in any wrong-way terms, and with all that passes through those."""
    greeks, name = analysis.greeks["cva"], analysis.defaulting
    if name is None:
        return greeks
    factors, slopes = analysis.names.factors, lambda key: analysis.chained(lambda x: x.first[key])
    if analysis.order == 2:
        more = by_factor(factors, _deltas_by_spread(analysis, name))
        greeks = greeks | {
            "spot_spread": {x: y + more[x] for x, y in greeks["spot_spread"].items()}
        }
    if name.credit_correlation:
        links = CreditCorrelations.of(analysis.market, name, factors)
        in_given, in_pairs = links.chained(slopes("correlations")["cva"])
        greeks = greeks | _with_pairs(greeks, analysis.market, links.factors, in_pairs)
        greeks["credit_correlation"] = by_factor(list(name.credit_correlation), in_given)
    if name.jump_at_default:
        own = by_factor(factors, slopes("jumps")["cva"])
        jumps = {factor: own.get(factor, np.zeros(())) for factor in name.jump_at_default}
        greeks = greeks | {"jump_at_default": jumps}
    return greeks


def _only_cva(measures: dict[str, Any]) -> dict[str, Any]:
    return {key: each for key, each in measures.items() if key == "cva"}


def _with_pairs(
    greeks: dict[str, Any], market: Market, factors: list[str], in_pairs: Array
) -> dict[str, Any]:
    """The greeks in correlations, with what each passes on to the factors that are not named."""
    if len(factors) == 1:
        return {}
    found = {"correlation": greeks.get("correlation", 0.0) + xp.sum(xp.tril(in_pairs, -1))}
    if isinstance(market.correlation, Correlation):
        known, order = greeks.get("correlation_by_pair", {}), np.argsort(factors)
        found["correlation_by_pair"] = {
            factors[one]: {
                factors[other]: known.get(factors[one], {}).get(factors[other], 0.0)
                + in_pairs[one, other]
                for other in order[rank + 1 :]
            }
            for rank, one in enumerate(order[:-1])
        }
    return found


def _deltas_by_spread(analysis: Analysis, name: Counterparty) -> Array:
    """What wider spreads do to CVA's deltas through the exposure, by a central difference."""
    calculation, _, places = analysis.summed
    portfolio, rate = calculation.portfolio, calculation.portfolio.factors.rate
    credit = name._checked_credit(rate)
    size = _BUMP * (1 - name.recovery) * xp.min(credit.hazards)
    moves = dot(credit._hazards_by_spread(rate), np.ones(len(credit.tenors)))
    moves = moves * safe_divide(size, 1 - name.recovery)

    def deltas(side: int) -> Array:
        moved = calculation.replace(portfolio=portfolio.shifted({"hazards": side * moves[None]}))
        first = sensitivities(moved, Wanted(1, theirs=True)).by_date.first
        return first["delta"][:, places["owed_to_us"]]

    weights = analysis.summary["derivatives"]["cva"]["owed_to_us"]
    return safe_divide(weighted(weights, deltas(1) - deltas(-1)), 2 * size)


def _loss_now(analysis: Analysis) -> Array:
    """If the counterparty defaulted today, after its jumps."""
    name = analysis.parties.names[""].replace(credit_correlation=None)
    method = Auto(scenarios=_SCENARIOS_NOW)
    profile, _ = summed_profile(analysis.market, analysis.netting_set, [_NOW], method, name)
    return (1 - name.recovery) * profile.ee[0]
