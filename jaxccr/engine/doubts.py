"""Trades and markets that the grids cannot resolve, and whose error no estimate shows."""

from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

from jaxccr._core.tenors import SAME_DATE
from jaxccr.engine.position import Position
from jaxccr.products.barrier import WatchedTerms
from jaxccr.products.stopping import DatedTerms
from jaxccr.products.swap import SwapTerms
from jaxccr.products.swaption import SwaptionTerms

_MOST_STEPS_TO_A_DATE = 4000
_MOST_DRIFT = 6.0
"""In standard deviations, over a barrier's life."""
_WIDEST = 3.0
"""The standard deviation of a log price."""


def doubts(position: Position) -> Iterator[str]:
    position = jax.tree.map(np.asarray, position)
    model = position.model
    for terms in position.trades:
        if isinstance(terms, DatedTerms) and _dates_are_too_close(terms):
            yield (
                "A barrier's dates are too close together for how far off they are, so its value "
                "may be off by over 1%. Give fewer dates, or watch it continuously."
            )
        if isinstance(terms, WatchedTerms) and _drift_swamps_vol(terms, model):
            yield (
                "A barrier's underlying drifts by many standard deviations, so its value may be "
                "off by several percent. Use float64 and flat rates and vols, or give it dates."
            )
        if isinstance(terms, SwapTerms | SwaptionTerms) and _bond_spread(terms, model) > _WIDEST:
            yield (
                "Long bonds' prices spread further than the grids reach, so exposure may be too "
                "low. Check the Hull-White vol, and give some reversion."
            )
        spread = model.vol.values[terms.factor, -1] * np.sqrt(np.maximum(terms.maturity, 0))
        if (model.size > 1 or position.pathwise) and spread.max() > _WIDEST:
            yield (
                "A spot spreads so far that scenarios miss its tail, so exposure may be too low. "
                "Check its vol."
            )


def _dates_are_too_close(terms: Any) -> bool:
    steps = np.diff(terms.dates)
    close = (steps > SAME_DATE) & (steps * _MOST_STEPS_TO_A_DATE < terms.dates[:, 1:])
    return bool(close[terms.exercised == 0].any())


def _drift_swamps_vol(terms: Any, model: Any) -> bool:
    if model.is_flat and jax.dtypes.canonicalize_dtype(float) == np.float64:
        return False
    carry = np.abs(model.rate.values.mean() - model.dividend.values[terms.factor].mean(axis=1))
    vol = model.vol.values[terms.factor].mean(axis=1)
    return bool(np.any(carry * np.sqrt(np.maximum(terms.maturity, 0)) > _MOST_DRIFT * vol))


def _bond_spread(terms: Any, model: Any) -> float:
    last, decay = terms.dates.max(), model.reversion[model.rates] + 1e-6
    times = np.linspace(0, last, 16)
    variance = -np.expm1(-2 * decay * times) / (2 * decay)
    durations = -np.expm1(-decay * (last - times)) / decay
    return model.vol.values[model.rates, 0] * np.max(durations * np.sqrt(variance))
