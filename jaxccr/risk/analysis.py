"""One netting set's measures, greeks and contributions, under their names."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from jaxccr._core.arrays import Array, column, on_host, take, xp
from jaxccr._core.checks import Times
from jaxccr.engine.calculation import Calculation
from jaxccr.engine.methods.choice import AnyMethod
from jaxccr.market.curves import Curve
from jaxccr.market.market import Market
from jaxccr.products.netting import NettingSet, factor_names
from jaxccr.risk.exposure import finite, solve
from jaxccr.risk.naming import by_factor, by_tenor, market_greeks
from jaxccr.risk.sensitivities import Derivatives, Sensitivities, measures, sensitivities, weighted
from jaxccr.risk.totals import Parties, summarise

_CREDIT_OF = {"cva": "", "fca": "", "fba": "", "dva": "own_"}


@dataclass(frozen=True)
class Analysis:
    """`cautions` are what a user should know before trusting it."""

    market: Market
    netting_set: NettingSet
    parties: Parties
    levels: Sequence[float]
    calculation: Calculation
    found: Sensitivities
    cautions: list[str]

    @classmethod
    def of(
        cls,
        market: Market,
        netting_set: NettingSet,
        times: Times,
        method: AnyMethod,
        parties: Parties,
        levels: Sequence[float],
        order: int,
        among: int = 1,
    ) -> Self:
        """With derivatives up to `order`, but only the first for trades that follow the path."""

        def compute(calculation: Calculation) -> Sensitivities:
            parties.credits(calculation.portfolio.factors.rate)
            highest = min(order, 1) if calculation.portfolio.on_paths() else order
            return finite(sensitivities(calculation, np.array(levels), highest, parties.own_credit))

        solved = solve(market, netting_set, times, method, compute, lambda x: x.expected, among)
        levels = levels if netting_set.netted else ()
        return cls(market, netting_set, on_host(parties), levels, *solved)

    @property
    def order(self) -> int:
        return bool(self.found.by_date.first) + (self.found.by_date.second is not None)

    @cached_property
    def factors(self) -> list[str]:
        return factor_names(self.market, self.netting_set)

    @cached_property
    def summary(self) -> dict[str, Any]:
        found, portfolio = self.found, self.calculation.portfolio
        by_date = None, found.expected, found.risk_neutral
        profile = self.calculation.profile(portfolio, found.today, *by_date)
        return finite(summarise(profile, self.parties, order=self.order))

    @cached_property
    def places(self) -> dict[str, int]:
        return measures(self.calculation, self.parties.own_credit)

    def _chained(self, by_date: Array, today: Array, greek: str = "") -> dict[str | float, Array]:
        """Derivatives of every measure, from those at each bucket and those of today's values."""
        if greek in ("rho", "theta"):
            by_date, today = by_date[:, :, 0], today[:, :, 0]
        found: dict[str | float, Array] = {"mtm": today[0, 0], "ee": by_date[:, 0]}
        for offset, level in enumerate(self.levels):
            found[level] = by_date[:, self.places["pfe"] + offset]
        means = {name: by_date[:, at] for name, at in self.places.items() if name != "pfe"}
        for total, direct in self.summary["derivatives"].items():
            start = direct["current_exposure"] * today[0, 1] + direct.get(greek, 0.0)
            found[total] = sum((weighted(direct[name], means[name]) for name in means), start)
        if not self.calculation.netted:
            found["eepe"] = today[0, 2]
        return found

    def greeks(self) -> dict[str, Any]:
        by_date, today = self.found.by_date, self.found.of_today
        names = (greek for greek in by_date.first if greek != "amounts")
        first = {x: self._chained(by_date.first[x], today.first[x], x) for x in names}
        second = self._chained(by_date.second, today.second) if self.order == 2 else {}  # type: ignore[arg-type]
        found: dict[Any, Any] = {}
        for measure in first["delta"]:
            own = {greek: first[greek][measure] for greek in first}
            found[measure] = market_greeks(self.market, self.factors, own, second.get(measure))
        for measure in found.keys() & _CREDIT_OF.keys():
            self._add_credit(found[measure], measure)
        found["pfe"] = {str(level): found.pop(level) for level in self.levels}
        return found

    def _add_credit(self, greeks: dict[str, Any], measure: str) -> None:
        prefix, direct = _CREDIT_OF[measure], self.summary["derivatives"][measure]
        if (name := self.parties.names.get(prefix)) is None:
            return
        greeks[f"{prefix}cs01"] = direct[f"{prefix}cs01"].sum()
        greeks[f"{prefix}recovery"] = direct[f"{prefix}recovery"]
        if isinstance(name._quotes, Curve):
            greeks["by_tenor"][f"{prefix}cs01"] = by_tenor(name._quotes, direct[f"{prefix}cs01"])
        if measure == "cva":
            loss = (1 - name.recovery) * self.found.today[1]
            greeks["jump_to_default"] = loss - self.summary["totals"]["cva"]
        if measure == "cva" and self.order == 2:
            deltas = self.found.by_date.first["delta"][:, self.places["owed_to_us"]]
            cross = weighted(self.summary["loss_weights_by_spread"], deltas)
            named = by_factor(self.factors, cross)
            greeks["spot_spread"] = {name: named[name] for name in greeks["delta"]}

    def contributions(self) -> dict[str, Any]:
        """Euler's allocation: each quantity times the derivative in it."""
        portfolio = self.calculation.portfolio
        ids = self.netting_set.ids() + ["(collateral)"] * (self.netting_set.collateral is not None)

        def shares(derivatives: Derivatives) -> Array:
            *trades, margin = map(xp.multiply, derivatives.first["amounts"], portfolio.amounts())
            in_order = take(xp.concatenate(trades, axis=2), xp.argsort(portfolio.order), axis=2)
            return xp.concatenate([in_order, column(margin.sum(axis=2))], axis=2)[..., : len(ids)]

        found = self._chained(shares(self.found.by_date), shares(self.found.of_today))
        totals: dict[str, Any] = {name: found[name] for name in ("epe", "cva") if name in found}
        return {"id": ids, "ee": found["ee"].T} | totals
