"""The law of the value on one spot with a smile, from that spot's own law on its nodes."""

import jax.numpy as jnp
import numpy as np

from jaxccr._core.arrays import Array, column, inner, xp
from jaxccr._core.derivatives import stop_gradient
from jaxccr._core.stages import Rows, every, over_rows, rows_of
from jaxccr.engine.blocks import Snapshot
from jaxccr.engine.cells import Cells
from jaxccr.engine.portfolio import Portfolio
from jaxccr.engine.pricing import at_points
from jaxccr.models.smile import AbstractSmileModel
from jaxccr.pricers.base import is_due
from jaxccr.pricers.smile import law_nodes

PARTS = 4
"""Each node's cell is cut into so many, in each of which the value is taken to be straight."""
_LAW_ERROR = 20.0
"""Over the square of the number of nodes, the law's allowance as a share of the value's spread."""


def integrate_smile(portfolio: Portfolio, time: Array) -> Cells:
    """For trades that remember nothing of the path."""
    trades = portfolio.on_smiles()
    model, size = trades[0][1], trades[0][0].size
    assert size is not None
    dates, (states, nodes) = len(time), law_nodes(model, time, size)
    given = rows_of((model.bare().risk_neutral(), time), *every(dates, 1))
    weights = over_rows(_law, *given, Rows(states), Rows(nodes), np.zeros(size.steps // 2), tile=1)

    half = xp.pad((nodes[:, 2:] - nodes[:, :-2]) / 4, ((0, 0), (1, 1)))
    spots = (column(nodes) + column(half) * np.linspace(-1, 1, PARTS + 1)).reshape(dates, -1)
    spots = spots * xp.exp(model.excess_growth(time))
    values = sum(x.at(model, time).on_grid(time, states, spots) for x, *_ in trades)  # type: ignore[attr-defined]
    weights = column(weights) * np.full(PARTS, 1 / PARTS)
    by_cell = lambda array: array.reshape(dates, -1, size.spots, PARTS + 1)
    middles = lambda array: (array[..., 1:] + array[..., :-1]) / 2
    if model.inverse:
        # Amounts are in the first currency, whose measure weighs each spot by itself.
        spots = xp.expand_dims(xp.maximum(spots, 1e-8 * model.spot), 1)
        weights = weights * middles(by_cell(spots / column(model.forward(time))))
        values = values / spots
    values, flat = by_cell(values), lambda array: array.reshape(dates, -1)
    snapshot = Snapshot.of(portfolio, time)
    paid = at_points(snapshot.formulas(time), column(snapshot.law[0]))
    weights, means, left, right = map(
        flat, (weights, middles(values), values[..., :-1], values[..., 1:])
    )

    held = stop_gradient((weights, means))
    mean = inner(*held)
    error = _LAW_ERROR / size.spots**2 * inner(xp.abs(held[0]), xp.abs(held[1] - column(mean))) / 2
    if not model.real_world:
        # The discounted value keeps its mean, which shows what the nodes have missed.
        today = sum((x.prices(model) * is_due(x.maturity, time)).sum(axis=1) for x, *_ in trades)
        error = error + xp.abs(mean - stop_gradient(today / model.discount(time)[:, 0]))
    shifted = (each + paid for each in (means, left, right))
    return Cells(weights, *shifted, None, 0 * held[0], error, weights.shape[1])


def _law(
    model: AbstractSmileModel, time: Array, states: Array, spots: Array, steps: Array
) -> Array:
    return jnp.asarray(model.law(time, (states, spots), len(steps)))
