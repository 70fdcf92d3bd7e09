"""From derivatives in the model's arrays to greeks under the market's names."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from jaxccr._core.arrays import Array
from jaxccr._core.tenors import label
from jaxccr.market.correlation import Correlation
from jaxccr.market.curves import Curve
from jaxccr.market.market import Market
from jaxccr.market.spots import quoted_vol, smile_of
from jaxccr.products.netting import NettingSet, needs_of


def by_tenor(quotes: Curve, first: Array) -> dict[str, Any]:
    """Derivatives by tenor on the last axis, where any padding belongs to the last tenor."""
    *early, last = map(label, quotes.times)
    found = {tenor: first[..., index] for index, tenor in enumerate(early)}
    return found | {last: first[..., len(early) :].sum(axis=-1)}


def by_factor(factors: Sequence[str], array: Array) -> dict[str, Any]:
    return {name: array[..., index] for index, name in enumerate(factors)}


def _by_pair(factors: Sequence[str], matrix: Array) -> dict[str, Any]:
    """Each pair once, under the name that sorts first."""
    return {
        name: dict(zip(factors[row + 1 :], matrix[row, row + 1 : len(factors)], strict=True))
        for row, name in enumerate(factors[:-1])
    }


class Names(NamedTuple):
    """Those of a netting set's factors and curves, in the order of the engine's arrays."""

    market: Market
    factors: list[str]
    curves: list[str]

    @classmethod
    def of(cls, market: Market, netting_set: NettingSet) -> Self:
        needs = needs_of(market, netting_set)
        return cls(market, needs.factors(market), needs.curves(market))


def market_greeks(names: Names, first: dict[str, Array], second: Array | None) -> dict[str, Any]:
    """One measure's greeks. Any leading axis of the derivatives, such as dates, is kept."""
    (market, factors, _), spots = names, names.market._spots()
    tenors: dict[str, Any] = {}
    for index, name in enumerate(factors):
        held = spots.get(name) or market._factor(name)
        for greek, quotes in (("vega", quoted_vol(held)), ("dividend", vars(held).get("dividend"))):
            if isinstance(quotes, Curve):
                tenors.setdefault(greek, {})[name] = by_tenor(quotes, first[greek][..., index, :])
    if isinstance(market.rate, Curve):
        tenors["rho"] = by_tenor(market.rate, first["rho"][..., 0, :])
    dividends = by_factor(factors, first["dividend"].sum(axis=-1))
    greeks = {
        "delta": by_factor(factors, first["delta"]),
        "vega": by_factor(factors, first["vega"].sum(axis=-1)),
        "dividend": {name: x for name, x in dividends.items() if name in market.underlyings},
        "rho": first["rho"][..., 0, :].sum(axis=-1),
        "theta": first["theta"][..., 0],
        "by_tenor": tenors,
    }
    _add_currencies(greeks, names, first["rho"])
    for index, name in enumerate(factors):
        if (smile := smile_of(spots.get(name))) is not None:
            greeks.setdefault(smile.greek, {})[name] = by_factor(
                smile._labels(), first["smile"][..., index, :]
            )
    # A netting set of 50 factors has 1,225 pairs, too many to list at every bucket.
    in_pairs = len(factors) > 1 and first["delta"].ndim == 1
    if len(factors) > 1:
        pairs = 2 * first["correlation"] + np.zeros((len(factors),) * 2)
        greeks["correlation"] = (pairs * np.tri(len(factors), k=-1)).sum(axis=(-2, -1))
        if in_pairs and isinstance(market.correlation, Correlation):
            greeks["correlation_by_pair"] = _by_pair(factors, pairs)
    if second is not None:
        if in_pairs:
            greeks["cross_gamma"] = _by_pair(factors, (second + second.T) / 2)
        greeks |= second_greeks(factors, second)
    return _without_rate_spots(greeks, set(factors) - spots.keys())


def second_greeks(factors: Sequence[str], second: Array) -> dict[str, Any]:
    """Each factor's own, from derivatives in the spots and then the vols."""
    size, diagonal = second.shape[-1] // 2, second.diagonal(0, -2, -1)
    parts = {
        "gamma": diagonal,
        "vanna": second.diagonal(size, -2, -1),
        "volga": diagonal[..., size:],
    }
    return {greek: by_factor(factors, part) for greek, part in parts.items()}


def _add_currencies(greeks: dict[str, Any], names: Names, by_curve: Array) -> None:
    """Rho by currency and by index, and what each exchange rate's delta is as a position."""
    market = names.market
    for index, name in enumerate(names.curves):
        if (shown := name or market.currency) is None:
            continue
        greek, own = (
            "rho_by_index" if name in market.indices else "rho_by_currency",
            by_curve[..., index, :],
        )
        greeks.setdefault(greek, {})[shown] = own.sum(axis=-1)
        if isinstance(quotes := market._curve(name), Curve):
            greeks["by_tenor"].setdefault(greek, {})[shown] = by_tenor(quotes, own)
        if name in market.currencies:
            pair, spot = market.currencies[name].fx.pair, market.currencies[name].fx.spot
            per_unit = 1.0 if market._pair(pair)[0] == name else -spot * spot  # type: ignore[index]
            greeks.setdefault("fx_delta", {})[name] = per_unit * greeks["delta"][pair]


def _without_rate_spots(greeks: dict[str, Any], rates: set[str]) -> dict[str, Any]:
    """A rate factor has a vol, but no spot: `rho` holds its curve's greeks."""
    tables = [greeks.get(name, {}) for name in ("delta", "gamma", "vanna", "cross_gamma")]
    for table in [*tables, *tables[-1].values()]:
        for name in rates:
            table.pop(name, None)
    return greeks
