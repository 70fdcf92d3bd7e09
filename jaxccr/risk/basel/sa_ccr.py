"""The standardised approach to a netting set's exposure at default (CRE52)."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from jaxccr.market.market import Market
from jaxccr.products.base import SpotProduct
from jaxccr.products.netting import DAY, Collateral, NettingSet
from jaxccr.products.rates import AbstractLegProduct
from jaxccr.risk.basel import parameters
from jaxccr.risk.basel.positions import Position
from jaxccr.risk.basel.rate_positions import rate_positions
from jaxccr.risk.basel.spot_positions import spot_positions

_SHOWN = ("notional", "start", "end", "maturity", "price", "strike", "expiry", "delta")


class MarginPeriod(NamedTuple):
    """In business days: the agreement's own from its last call, and Basel's floor."""

    own: int
    floor: int
    between_calls: int

    @classmethod
    def of(cls, netting_set: NettingSet) -> Self | None:
        """None unless the counterparty posts variation margin."""
        if (terms := netting_set.collateral) is None or terms.threshold is None:
            return None
        large, calls = len(netting_set) > parameters.LARGE_NETTING_SET, _days(terms.call_frequency)
        least = parameters.MARGIN_PERIOD_IF_LARGE if large else parameters.MARGIN_PERIOD
        return cls(_days(terms.mpor), least, max(calls, 1))

    @property
    def used(self) -> int:
        return max(self.own, self.floor + self.between_calls - 1)


def _days(years: float) -> int:
    """Five for each week, unless the years are a whole number of Basel's days."""
    whole = years * parameters.BUSINESS_DAYS
    return round(whole if abs(whole - round(whole)) < 1e-6 else years / DAY * 5 / 7)


def positions_of(market: Market, netting_set: NettingSet) -> list[Position]:
    found, done = [], 0
    for product in netting_set.products:
        if isinstance(product, AbstractLegProduct):
            own = rate_positions(market, product)
        else:
            assert isinstance(product, SpotProduct)
            own = spot_positions(market, product)
        found += [each._replace(trade=done + each.trade) for each in own]
        done += len(product)
    return found


def exposure_at_default(
    netting_set: NettingSet, positions: Sequence[Position], values: Sequence[float]
) -> tuple[dict[str, Any], float]:
    """Every step, and the maturity x EAD x discount factor of BA-CVA.

    The `values` are today's: the set's, or each trade's where they do not net.
    """
    ids, by_trade = netting_set.ids(), defaultdict(list)
    for each in positions:
        by_trade[each.trade].append(each)
    sizes = np.array([max(x.notional for x in by_trade[at]) for at in range(len(ids))])
    ends = np.concatenate([product.maturities() for product in netting_set.products])
    if netting_set.netted:
        period = MarginPeriod.of(netting_set)
        parts = [_capped(positions, ids, values[0], netting_set.collateral, period)]
        lives = [np.average(ends, weights=sizes if sizes.any() else None)]
    else:
        parts = [_capped(by_trade[at], ids, x, None, None) for at, x in enumerate(values)]
        lives = list(ends)
    maturities = np.maximum(lives, parameters.SHORTEST_MATURITY)
    eads = np.array([part["ead"] for part in parts])
    found = parts[0] if netting_set.netted else _summed(parts)
    maturity = float(np.average(maturities, weights=eads if eads.any() else None))
    return found | {"maturity": maturity}, float(eads @ discounted_years(maturities))


def discounted_years(maturities: Any) -> Any:
    """Each maturity times its supervisory discount factor (MAR50.15)."""
    return -np.expm1(-parameters.DISCOUNT_RATE * maturities) / parameters.DISCOUNT_RATE


def _capped(
    positions: Sequence[Position],
    ids: Sequence[str],
    value: float,
    terms: Collateral | None,
    period: MarginPeriod | None,
) -> dict[str, Any]:
    """Margin never raises EAD (CRE52.2). Where it would, the steps are those without it."""
    held = 0.0 if terms is None else float(terms.held) + _variation_margin(terms, value)
    found = _steps(positions, ids, value, held, 0.0, None)
    if terms is None or period is None:
        return found
    uncalled = float(terms.threshold + terms.minimum_transfer - terms.held)
    margined = _steps(positions, ids, value, held, uncalled, period.used)
    return margined if margined["ead"] <= found["ead"] else found | {"capped": True}


def _variation_margin(terms: Collateral, value: float) -> float:
    if terms.balance is not None:
        return float(terms.balance)
    theirs, ours = (math.inf if x is None else x for x in (terms.threshold, terms.own_threshold))
    return float(max(value - theirs, 0) - max(-value - ours, 0))


def _steps(
    positions: Sequence[Position],
    ids: Sequence[str],
    value: float,
    held: float,
    uncalled: float,
    days: int | None,
) -> dict[str, Any]:
    rows = [_row(each, ids, days) for each in positions]
    add_ons = _add_ons(positions, [row["effective_notional"] for row in rows])
    add_on, floor = _total(add_ons), parameters.MULTIPLIER_FLOOR
    excess = min(value - held, 0) / (2 * (1 - floor) * add_on + 1e-300)
    multiplier, cost = floor + (1 - floor) * math.exp(excess), max(value - held, uncalled, 0.0)
    return {
        "ead": parameters.ALPHA * (cost + multiplier * add_on),
        "replacement_cost": cost,
        "add_on": add_on,
        "multiplier": multiplier,
        "value": value,
        "collateral": held,
        "margin_period_days": days,
        "capped": False,
        "add_ons": add_ons,
        "trades": rows,
    }


def _row(position: Position, ids: Sequence[str], days: int | None) -> dict[str, Any]:
    adjusted, start, end = position.notional, position.start, position.end
    if start is not None and end is not None:
        adjusted *= max(float(discounted_years(end) - discounted_years(start)), parameters.SHORTEST)
    if days is None:
        factor = min(max(position.maturity, parameters.SHORTEST), 1.0) ** 0.5
    else:
        factor = parameters.MARGINED_SCALE * (days / parameters.BUSINESS_DAYS) ** 0.5
    return {
        "id": ids[position.trade],
        "asset_class": position.asset_class,
        "hedging_set": position.hedging_set,
        "reference": position.reference,
        **{name: getattr(position, name) for name in _SHOWN},
        "adjusted_notional": adjusted,
        "maturity_factor": factor,
        "effective_notional": min(
            max(adjusted * position.delta * factor, -position.cap), position.cap
        ),
        "supervisory_factor": position.supervisory.factor,
    }


def _add_ons(positions: Sequence[Position], effective: Sequence[float]) -> dict[str, Any]:
    """By asset class and hedging set (CRE52.57 to 52.70)."""
    sets: dict[tuple[str, str], dict[str, list[float]]] = defaultdict(dict)
    for each, notional in zip(positions, effective, strict=True):
        own = sets[each.asset_class, each.hedging_set]
        factor, correlation, _ = each.supervisory
        own.setdefault(each.reference, [0.0, correlation])[0] += factor * notional
    found: dict[str, dict[str, float]] = defaultdict(dict)
    for (asset_class, name), references in sets.items():
        amounts, loadings = np.array(list(references.values())).T
        square = (amounts @ loadings) ** 2 + amounts**2 @ (1 - loadings**2)
        if asset_class == "rates":
            buckets = [int(each) - 1 for each in references]
            among = np.array(parameters.BETWEEN_MATURITIES)[np.ix_(buckets, buckets)]
            square = amounts @ among @ amounts
        found[asset_class][name] = math.sqrt(square)
    return dict(found)


def _total(add_ons: dict[str, dict[str, float]]) -> float:
    return sum(sum(each.values()) for each in add_ons.values())


def _summed(parts: Iterable[dict[str, Any]]) -> dict[str, Any]:
    """Of trades that stand alone. The multiplier is their mean, weighted by their add-ons."""
    first, *_ = parts = list(parts)
    sums = {x: sum(one[x] for one in parts) for x in ("ead", "replacement_cost", "add_on", "value")}
    add_ons: dict[str, dict[str, float]] = {}
    for one in parts:
        for asset_class, by_set in one["add_ons"].items():
            own = add_ons.setdefault(asset_class, {})
            own |= {name: own.get(name, 0.0) + amount for name, amount in by_set.items()}
    future = sum(one["multiplier"] * one["add_on"] for one in parts)
    multiplier = future / sums["add_on"] if sums["add_on"] else 1.0
    rows = [row for one in parts for row in one["trades"]]
    return first | sums | {"multiplier": multiplier, "add_ons": add_ons, "trades": rows}
