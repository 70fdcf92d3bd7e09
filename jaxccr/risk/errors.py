"""Error estimates of CVA's greeks, and warnings of figures whose error is large."""

from collections.abc import Iterator, Mapping
from typing import Any

import jax
import numpy as np

from jaxccr._core.arrays import Array, dot, inner, xp
from jaxccr._core.math import safe_divide
from jaxccr.engine.calculation import Calculation
from jaxccr.engine.distribution import STANDARD_ERRORS, Estimate
from jaxccr.market.market import Market

LARGE = 0.05
"""An error above this share of its figure's scale gets a warning."""
_GROWTH = 20
"""A derivative's relative bias is taken to be this many times its value's."""
_PER_SPOT = {"vega": 0, "delta": 1, "gamma": 2}


def of_greeks(
    calculation: Calculation, ee: Estimate, weights: Array, greeks: Any, halves: Any
) -> Any:
    """Of the sums, with `weights` on the steps, of the `greeks` of `ee` at each date.

    `halves` are the same greeks of the difference between two halves of the scenarios, if any.
    """
    steps, (leaves, structure) = calculation.steps, jax.tree.flatten(greeks)
    slopes, by_date = xp.stack(leaves), xp.abs(steps.by_date(weights, len(ee.value)))
    bias = xp.minimum(_GROWTH * safe_divide(ee.bias, ee.value), 1) + calculation.slope_error
    found = dot(xp.abs(slopes), by_date * bias) + steps.interpolation_error(slopes, weights)
    if halves is not None:
        noise = xp.abs(xp.stack(jax.tree.leaves(halves))) * by_date
        found = found + STANDARD_ERRORS * (
            noise.sum(axis=1) if calculation.shares_points else xp.sqrt(inner(noise, noise))
        )
    return structure.unflatten(list(found))


def large_errors(
    market: Market,
    figures: Mapping[str, tuple[Array, Array]],
    greeks: Mapping[str, Any],
    errors: Mapping[str, Any],
) -> Iterator[str]:
    """Those of the `figures`, each an error and a scale, and of CVA's `greeks` that have one."""
    figures = dict(figures)
    scale = figures["CVA"][1] if errors else 0.0
    for greek, power in ((x, power) for x, power in _PER_SPOT.items() if errors.get(x)):
        spots = {
            name: market.underlyings[name].spot ** power if power else 1 for name in errors[greek]
        }
        error, size = (
            max(abs(x[greek][name]) * spots[name] for name in spots) for x in (errors, greeks)
        )
        figures[f"CVA's {greek}"] = error, max(size, scale)
        scale = max(size, scale) if greek == "delta" else scale  # gamma matters beside delta
    for name, (error, scale) in figures.items():
        if np.max(error) > LARGE * scale > 0:
            yield f"{name} ({np.max(error) / scale:.0%})"
