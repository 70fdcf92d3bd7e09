"""Second derivatives as central differences of first ones, on the same scenarios."""

from collections.abc import Callable

import numpy as np

from jaxccr._core.arrays import Array, column, gather, is_traced, xp
from jaxccr._core.loops import concatenated
from jaxccr._core.math import safe_divide
from jaxccr.engine.calculation import Calculation
from jaxccr.engine.portfolio import Portfolio, Shifts
from jaxccr.models.base import select
from jaxccr.pricers.path import AbstractPathPricer

_ON_CELLS, _ON_SCENARIOS, _OF_VOL = 0.01, 0.08, 0.08
"""Bumps as shares of the state's deviation, or of a vol. Scenarios and trees need large ones."""
_LONGEST = 0.5


def second_by_differences(
    first: Callable[[Portfolio], list[Shifts]], unmoved: list[Shifts], calculation: Calculation
) -> list[Array]:
    """For each of the `first` derivatives, the second ones and an estimate of their error.

    Each is an array (2, dates, measures, 2 x factors, 2 x factors).
    """
    portfolio, sampled = calculation.portfolio, any(x.scenarios for x in calculation.integrators)
    sizes = _bumps(portfolio, _ON_SCENARIOS if sampled else _ON_CELLS)

    def along(place: Array) -> list[Array]:
        size = gather(sizes, place)

        def slopes(side: int) -> list[Array]:
            spots, vols = xp.split(side * size * (np.arange(len(sizes)) == place)[None], 2, axis=1)
            vols = column(vols) + portfolio.no_shifts(1)["vega"]
            return list(
                map(_in_spots_and_vols, first(portfolio.shifted({"delta": spots, "vega": vols})))
            )

        def differenced(up: Array, down: Array, middle: Array) -> Array:
            # The two sides differ by much only where the bump meets a kink, such as exercise.
            rise, bend = up - down, xp.abs(up + down - 2 * middle)
            error = bend * safe_divide(2 * bend, xp.abs(rise) + bend)
            return safe_divide(xp.stack([rise, error]), 2 * size)[None]

        return list(map(differenced, slopes(1), slopes(-1), map(_in_spots_and_vols, unmoved)))

    found = concatenated(along, len(sizes), 1, is_traced(calculation))
    # Each cross term comes twice, and their mean has the less noise.
    return [(xp.moveaxis(x, 0, -1) + xp.moveaxis(x, 0, -2)) / 2 for x in found]


def _in_spots_and_vols(first: Shifts) -> Array:
    return xp.concatenate([first["delta"], first["vega"].sum(axis=-1)], axis=-1)


def _bumps(portfolio: Portfolio, share: float) -> Array:
    """Of each spot and then of each vol. A spot stays on its side of every barrier."""
    factors, like = portfolio.factors, np.zeros((1, 1))
    horizon = xp.minimum(portfolio.last_maturity(), _LONGEST) + like
    moves = share * factors.marginal(horizon)[1][0]
    for (pricer, model, _), seat in zip(portfolio.priced(), portfolio.seats, strict=True):
        if not isinstance(pricer, AbstractPathPricer):
            continue
        own = select(factors.weights(factors.parts(seat.owner)), pricer.factor)[0] != 0
        room = xp.maximum(pricer.room(model).T / 2, 1e-6)
        moves = xp.minimum(moves, xp.min(xp.where(own, room, np.inf), axis=0))

    vol = lambda at: xp.min(factors.models[at].parameters()["vega"], axis=-1)
    spots = factors.by_factor(lambda at: factors.models[at].parameters().get("delta", like), like)
    return xp.concatenate([moves * spots[0], _OF_VOL * factors.by_factor(vol, like)[0]])
