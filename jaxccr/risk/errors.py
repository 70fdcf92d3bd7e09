"""Error estimates of CVA's greeks, and warnings of figures whose error is large."""

import functools
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxccr._core.arrays import Array, dot, inner, xp
from jaxccr._core.math import safe_divide
from jaxccr.engine.calculation import Calculation
from jaxccr.engine.distribution import STANDARD_ERRORS, Estimate
from jaxccr.market.market import Market
from jaxccr.market.spots import highest_vol

_LARGE = 0.05
"""An error above this share of its figure's scale gets a warning."""
_GROWTH, _GROWTH_OF_TABLE = 5, 20
"""A derivative's relative bias is taken to be this many times its value's."""
_RATE_MOVE = 0.01
_MOVES = {"delta": ("spot", 1), "vega": ("vol", 1), "gamma": ("spot", 2), "volga": ("vol", 2)}
_FIRST = {"gamma": "delta", "volga": "vega"}


class Figure(NamedTuple):
    error: float
    scale: float


def of_greeks(
    calculation: Calculation, ee: Estimate, weights: Array, greeks: Any, halves: Any
) -> Any:
    """Of the sums, with `weights` on the steps, of the `greeks` of `ee` at each date.

    `halves` are the same greeks of the difference between two halves of the scenarios, if any.
    """
    steps, (leaves, structure) = calculation.steps, jax.tree.flatten(greeks)
    slopes, by_date = xp.stack(leaves), xp.abs(steps.by_date(weights, len(ee.value)))
    # On one state a minimum transfer's table is nearly exact, and its derivatives are not.
    tabled = calculation.history is not None and calculation.portfolio.is_one_state
    growth = _GROWTH_OF_TABLE if tabled else _GROWTH
    bias = xp.minimum(growth * safe_divide(ee.bias, ee.value), 1) + calculation.slope_error
    found = dot(xp.abs(slopes), by_date * bias) + steps.interpolation_error(slopes, weights)
    if halves is not None:
        # One difference of halves may be small by chance. Noise is never less than the value's.
        least = xp.abs(slopes) * safe_divide(ee.standard_error(), ee.value)
        noise = by_date * xp.hypot(xp.stack(jax.tree.leaves(halves)), least)
        total = noise.sum(axis=1) if calculation.shares_points else xp.sqrt(inner(noise, noise))
        found = found + STANDARD_ERRORS * total
    return jax.tree.unflatten(structure, list(found))


def in_common_units(
    market: Market, cva: float, greeks: Mapping[str, Any], errors: Mapping[str, Any]
) -> Iterator[tuple[str, Figure]]:
    """The largest error of each kind of CVA's greeks, beside a scale that cannot cancel to 0."""

    @functools.cache
    def level(name: str, quote: str) -> float:
        quotes = market._factor(name)
        return float(highest_vol(quotes) if quote == "vol" else vars(quotes)["spot"])

    def largest(table: Mapping[str, Any], greek: str) -> float:
        """For a move of 100%."""
        quote, power = _MOVES[greek]
        moved = (abs(x) * level(name, quote) ** power for name, x in table.get(greek, {}).items())
        return float(max(moved, default=0))

    for greek in _MOVES:
        scale = max(largest(greeks, greek), largest(greeks, _FIRST.get(greek, greek)), cva)
        yield f"CVA's {greek}", Figure(largest(errors, greek), scale)
    if "rho" in errors:
        error, rho = (_RATE_MOVE * float(np.abs(each["rho"]).max()) for each in (errors, greeks))
        yield "CVA's rho", Figure(error, max(rho, cva))


def large(figures: Mapping[str, Figure]) -> list[str]:
    """The names of those whose error is large, each with its share."""
    return [
        f"{name} ({x / scale:.0%})"
        for name, (x, scale) in figures.items()
        if x > _LARGE * scale > 0
    ]
