"""Second derivatives as central differences of first ones, on the same scenarios."""

from collections.abc import Callable

import numpy as np

from jaxccr._core.arrays import Array, column, gather, is_traced, xp
from jaxccr._core.loops import concatenated
from jaxccr._core.math import safe_divide
from jaxccr.engine.calculation import Calculation
from jaxccr.engine.portfolio import Portfolio, Shifts
from jaxccr.models.base import AbstractModel

_ON_CELLS, _ON_SCENARIOS = 0.005, 0.08
"""A bump as a share of a vol, or of the state's deviation. Noise needs the larger one."""
_LONGEST = 0.5


def second_by_differences(
    first: Callable[[Portfolio], list[Shifts]], calculation: Calculation
) -> list[Array]:
    """For each of the `first` derivatives, an array (dates, measures, 2 x factors, 2 x factors)."""
    portfolio, sampled = calculation.portfolio, any(x.scenarios for x in calculation.integrators)
    sizes = _bumps(portfolio, _ON_SCENARIOS if sampled else _ON_CELLS)

    def along(place: Array) -> list[Array]:
        size = gather(sizes, place)

        def slopes(side: int) -> list[Array]:
            spots, vols = xp.split(side * size * (np.arange(len(sizes)) == place)[None], 2, axis=1)
            vols = column(vols) + portfolio.no_shifts(1)["vega"]
            found = first(portfolio.shifted({"delta": spots, "vega": vols}))
            return [xp.concatenate([x["delta"], x["vega"].sum(axis=-1)], axis=-1) for x in found]

        pairs = zip(slopes(1), slopes(-1), strict=True)
        return [safe_divide(up - down, 2 * size)[None] for up, down in pairs]

    found = concatenated(along, len(sizes), 1, is_traced(calculation))
    # Each cross term comes twice, and their mean has the less noise.
    return [(xp.moveaxis(x, 0, -1) + xp.moveaxis(x, 0, -2)) / 2 for x in found]


def _bumps(portfolio: Portfolio, share: float) -> Array:
    """Of each spot and then of each vol. A spot stays on its side of every barrier."""
    factors, like = portfolio.factors, np.zeros((1, 1))
    horizon = xp.minimum(portfolio.last_maturity(), _LONGEST) + like
    moves = share * factors.marginal(horizon)[1][0]
    for pricer, model, places in portfolio.on_paths():
        own = np.arange(factors.size) == gather(places, pricer.factor).T
        room = xp.maximum(pricer.room(model).T / 2, 1e-6)
        moves = xp.minimum(moves, xp.min(xp.where(own, room, np.inf), axis=0))

    def vol(model: AbstractModel) -> Array:
        return xp.min(model.parameters()["vega"], axis=-1)

    spots = factors.by_factor(lambda model: model.parameters().get("delta", like), like)
    return xp.concatenate([moves * spots[0], share * factors.by_factor(vol, like)[0]])
