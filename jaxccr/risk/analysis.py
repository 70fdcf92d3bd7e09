"""One netting set's measures, greeks and contributions, under their names."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

from jaxccr._core.arrays import Array, is_traced, on_host, xp
from jaxccr._core.checks import Times
from jaxccr._core.math import safe_divide
from jaxccr.engine.calculation import Calculation
from jaxccr.engine.life import Life
from jaxccr.engine.methods.choice import AnyMethod
from jaxccr.engine.profile import Profile
from jaxccr.market.credit import Counterparty
from jaxccr.market.curves import Curve
from jaxccr.market.market import Market
from jaxccr.products.netting import NettingSet
from jaxccr.risk import errors
from jaxccr.risk.errors import Figure
from jaxccr.risk.exposure import finite, solve
from jaxccr.risk.naming import Names, by_factor, by_tenor, market_greeks, second_greeks
from jaxccr.risk.sensitivities import Sensitivities, Wanted, sensitivities, weighted
from jaxccr.risk.totals import Parties, summarise

_TOTALS = {"epe": "EPE", "eepe": "Effective EPE", "cva": "CVA"}
_CREDIT_OF = {"cva": "", "fca": "", "fba": "", "dva": "own_"}


class Solved(NamedTuple):
    """What was `found` on some dates, and the `places` of its measures."""

    calculation: Calculation
    found: Sensitivities
    places: dict[str, int]

    def profile(self) -> Profile:
        by_date = None, self.found.expected, self.found.risk_neutral
        return self.calculation.profile(self.calculation.portfolio, self.found.today, *by_date)


@dataclass(frozen=True)
class Analysis:
    """Profiles are at the `buckets`, and totals come from the dates that are `summed`.

    These are the same where times are given. `said` is what their calculation warned of. Its
    exposure is given that any name is `defaulting`.
    """

    market: Market
    netting_set: NettingSet
    parties: Parties
    levels: Sequence[float]
    buckets: Solved
    summed: Solved
    said: list[str]
    defaulting: Counterparty | None = None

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
        defaulting: Counterparty | None = None,
    ) -> Self:
        """With derivatives up to `order`, and with totals over any `life`.

        Where `times` is None, only the totals are wanted.
        """
        levels, said = levels if netting_set.netted else (), list[str]()

        def solved(dates: Times | Life, wanted: Wanted) -> Solved:
            def compute(calculation: Calculation) -> Sensitivities:
                parties.credits(calculation.portfolio.factors.rate)
                return finite(sensitivities(calculation, wanted))

            trades = market, netting_set, dates, method
            *found, more = solve(*trades, compute, lambda x: x.expected, defaulting)
            said.extend(more)
            return Solved(found[0], found[1], wanted.places(found[0]))  # type: ignore[arg-type]

        totals = Wanted(order, tuple(levels), "" in parties.names, parties.own_credit)
        totals = replace(totals, errors=parties.gives_cva(defaulting))
        if life is None:
            buckets = summed = solved(times, totals)
        else:
            summed = solved(life, replace(totals, levels=()))
            buckets = summed if times is None else solved(times, Wanted(order, tuple(levels)))
        return cls(market, netting_set, on_host(parties), levels, buckets, summed, said, defaulting)

    @property
    def order(self) -> int:
        by_date = self.summed.found.by_date
        return bool(by_date.first) + (by_date.second is not None)

    @cached_property
    def names(self) -> Names:
        return Names.of(self.market, self.netting_set)

    @cached_property
    def summary(self) -> dict[str, Any]:
        by_hazard = self.summed.found.by_date.first.get("hazards")
        by_hazard = None if by_hazard is None else by_hazard[:, self.summed.places["owed_to_us"]]
        return finite(summarise(self.summed.profile(), self.parties, by_hazard, order=self.order))

    def profile(self) -> Profile:
        over_life = None if self.summed is self.buckets else self.summed.profile()
        return self.buckets.profile().replace(_over_life=over_life)

    def chained(self, slopes: Any, greek: str = "") -> dict[str | float, Array]:
        """Derivatives of every measure. `slopes` picks them out of a `Derivatives`."""
        found = self.buckets.found.by_date, self.summed.found.by_date, self.summed.found.of_today
        at_buckets, by_date, today = (slopes(each) for each in found)
        chained: dict[str | float, Array] = {"mtm": today[0, 0], "ee": at_buckets[:, 0]}
        for offset, level in enumerate(self.levels):
            chained[level] = at_buckets[:, self.buckets.places["pfe"] + offset]
        for total, direct in self.summary["derivatives"].items():
            start = direct["current_exposure"] * today[0, 1]
            start = start + _widened(direct[greek], start.shape) if greek in direct else start
            means = (
                (direct[x], by_date[:, at]) for x, at in self.summed.places.items() if x in direct
            )
            chained[total] = sum((weighted(*each) for each in means), start)
        if not self.netting_set.netted:
            chained["eepe"] = today[0, 2]
        return chained

    @cached_property
    def greeks(self) -> dict[str, Any]:
        names = (greek for greek in self.summed.found.by_date.first if greek != "amounts")
        first = {name: self.chained(lambda x, name=name: x.first[name], name) for name in names}
        second = self.chained(lambda x: x.second) if self.order == 2 else {}
        found: dict[Any, Any] = {}
        for measure in first["delta"]:
            own = {greek: first[greek][measure] for greek in first}
            found[measure] = market_greeks(self.names, own, second.get(measure))
        for measure in found.keys() & _CREDIT_OF.keys():
            self._add_credit(found[measure], measure)
        found["pfe"] = {str(level): found.pop(level) for level in self.levels}
        return found

    @cached_property
    def greek_errors(self) -> dict[str, Any]:
        """Estimates for CVA's greeks, under the same names."""
        if not self.order or not self.parties.gives_cva(self.defaulting):
            return {}
        calculation, found, places = self.summed

        def named(at: int) -> dict[str, Any]:
            first = {
                x: slopes[:, at] for x, slopes in found.by_date.first.items() if x != "amounts"
            }
            second = None if found.by_date.second is None else found.by_date.second[:, at]
            return market_greeks(self.names, first, second)

        halves = named(places["halves"]) if "halves" in places else None
        summed = found.risk_neutral.ee, self.summary["loss_weights"], named(places["owed_to_us"])
        stated, greeks = errors.of_greeks(calculation, *summed, halves), self.greeks["cva"]
        if (apart := found.by_date.second_error) is not None:
            weights = xp.abs(self.summary["derivatives"]["cva"]["owed_to_us"])
            more = second_greeks(
                self.names.factors, weighted(weights, apart[:, places["owed_to_us"]])
            )
            for greek, table in more.items():
                stated[greek] = {name: error + table[name] for name, error in stated[greek].items()}
        error, cva = self.summary["error"]["cva"], self.summary["totals"]["cva"]
        # These also move the weights of the exposure, and so carry a share of its own error.
        for name in ("rho", "theta", "cs01", "recovery"):
            stated[name] = stated.get(name, 0.0) + xp.abs(greeks[name]) * safe_divide(error, cva)
        if "rho_by_currency" in stated:
            stated["rho_by_currency"][self.market.currency] = stated["rho"]
        return stated

    def cautions(self) -> Iterator[str]:
        """What a user should know before trusting it."""
        yield from dict.fromkeys(self.said)
        if is_traced(found := self.buckets.found):
            return
        (ee, ene), remedy = found.expected, self.buckets.calculation.tolerance.remedy
        # Exposure that is nothing beside what we owe needs no digits of its own.
        if (peak := float(ee.value.max())) <= 1e-3 * ene.value.max():
            return
        totals, stated = self.summary["totals"], self.summary["error"]
        figures = {
            x: Figure(stated[key], totals[key]) for key, x in _TOTALS.items() if key in totals
        }
        figures["EE"] = Figure(float(ee.error().max()), peak)
        for level, error, pfe in zip(self.levels, found.pfe_error.T, found.pfe.T, strict=True):
            figures[f"PFE at {level:g}"] = Figure(error.max(), max(pfe.max(), peak))
        if any(remedy in caution for caution in self.said):
            figures = {}  # they follow from EE, which has its warning
        if self.greek_errors:
            greeks = totals["cva"], self.greeks["cva"], self.greek_errors
            figures.update(errors.in_common_units(self.market, *greeks))
        if large := errors.large(figures):
            given = "" if self.defaulting is None else " given default"
            yield f"Estimated errors{given} are large for {', '.join(large)}. {remedy}"

    def _add_credit(self, greeks: dict[str, Any], measure: str) -> None:
        prefix, direct = _CREDIT_OF[measure], self.summary["derivatives"][measure]
        if (name := self.parties.names.get(prefix)) is None:
            return
        _, found, places = self.summed
        greeks[f"{prefix}cs01"] = direct[f"{prefix}cs01"].sum()
        greeks[f"{prefix}recovery"] = direct[f"{prefix}recovery"]
        if isinstance(name._quotes, Curve):
            greeks["by_tenor"][f"{prefix}cs01"] = by_tenor(name._quotes, direct[f"{prefix}cs01"])
        if measure == "cva":
            loss = (1 - name.recovery) * found.today[1]
            greeks["jump_to_default"] = loss - self.summary["totals"]["cva"]
        if measure == "cva" and self.order == 2:
            deltas = found.by_date.first["delta"][:, places["owed_to_us"]]
            cross = weighted(self.summary["loss_weights_by_spread"], deltas)
            named = by_factor(self.names.factors, cross)
            greeks["spot_spread"] = {name: named[name] for name in greeks["delta"]}

    def contributions(self) -> dict[str, Any]:
        """Euler's allocation: each quantity times the derivative in it."""
        portfolio = self.summed.calculation.portfolio
        ids = self.netting_set.ids() + ["(collateral)"] * (self.netting_set.collateral is not None)
        found = [
            self.chained(lambda x, at=at: x.first["amounts"][at])
            for at in range(len(portfolio.amounts()))
        ]

        def shares(measure: str) -> Array:
            slopes = [xp.atleast_2d(each[measure]) for each in found]
            own = portfolio.allocated(slopes, len(self.netting_set))[: len(ids)]
            return own if measure == "ee" else own[:, 0]

        return {"id": ids} | {x: shares(x) for x in ("ee", "epe", "cva") if x in found[0]}


def _widened(direct: Array, shape: tuple[int, ...]) -> Array:
    """A derivative in the reporting currency's curve, or in the age, among those in all curves."""
    direct = xp.reshape(direct, (1, -1)[: len(shape)])
    return xp.pad(direct, [(0, size - own) for size, own in zip(shape, direct.shape, strict=True)])
