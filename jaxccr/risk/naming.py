"""From derivatives in the model's arrays to greeks under the market's names."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxccr._core.arrays import Array
from jaxccr._core.tenors import label
from jaxccr.market.correlation import Correlation
from jaxccr.market.curves import Curve
from jaxccr.market.market import RATES, Market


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


def market_greeks(
    market: Market, factors: Sequence[str], first: dict[str, Array], second: Array | None
) -> dict[str, Any]:
    """One measure's greeks. Any leading axis of the derivatives, such as dates, is kept."""
    tenors: dict[str, Any] = {}
    for greek, field in (("vega", "vol"), ("dividend", "dividend")):
        for index, name in enumerate(factors):
            if isinstance(quotes := getattr(market.underlyings.get(name), field, None), Curve):
                tenors.setdefault(greek, {})[name] = by_tenor(quotes, first[greek][..., index, :])
    if isinstance(market.rate, Curve):
        tenors["rho"] = by_tenor(market.rate, first["rho"])
    greeks = {
        "delta": by_factor(factors, first["delta"]),
        "vega": by_factor(factors, first["vega"].sum(axis=-1)),
        "dividend": by_factor(factors, first["dividend"].sum(axis=-1)),
        "rho": first["rho"].sum(axis=-1),
        "theta": first["theta"],
        "by_tenor": tenors,
    }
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
    return greeks if market.hull_white is None else _without_rate_spot(greeks)


def second_greeks(factors: Sequence[str], second: Array) -> dict[str, Any]:
    """Each factor's own, from derivatives in the spots and then the vols."""
    size, diagonal = second.shape[-1] // 2, second.diagonal(0, -2, -1)
    parts = {
        "gamma": diagonal,
        "vanna": second.diagonal(size, -2, -1),
        "volga": diagonal[..., size:],
    }
    return {greek: by_factor(factors, part) for greek, part in parts.items()}


def _without_rate_spot(greeks: dict[str, Any]) -> dict[str, Any]:
    """The rate factor has a vol, but no spot or dividend: `rho` holds its curve's greeks."""
    tables = [
        greeks.get(name, {}) for name in ("delta", "dividend", "gamma", "vanna", "cross_gamma")
    ]
    for table in [*tables, *tables[-1].values()]:
        table.pop(RATES, None)
    return greeks
