"""The law of the value on one spot with a smile, from that spot's own law on its nodes."""

import numpy as np

from jaxccr._core.arrays import Array, column, inner, xp
from jaxccr._core.derivatives import stop_gradient
from jaxccr._core.math import positive
from jaxccr._core.stages import Rows, every, over_rows, rows_of
from jaxccr.engine.blocks import Snapshot
from jaxccr.engine.cells import Cells
from jaxccr.engine.portfolio import Portfolio
from jaxccr.engine.pricing import at_points
from jaxccr.models.smile import AbstractSmileModel
from jaxccr.pricers.base import is_due
from jaxccr.pricers.smile import AbstractSmilePricer, law_nodes

_PARTS = 4
"""Each node's cell is cut into so many, in each of which the value is taken to be straight."""
_UNEVENNESS = 0.2
"""The parts of a cell share one density, which in a tail falls by a third from cell to cell."""
_SHARE_OF_DIFFERENCE = 0.7
"""Of two grids' results, the finer is off by a third of their difference, but for a margin."""


def integrate_smile(portfolio: Portfolio, time: Array) -> Cells:
    """For trades that remember nothing of the path."""
    trades, model = portfolio.on_smiles(), portfolio.on_smiles()[0][1]
    size = trades[0][0].size
    assert size is not None
    entries, grid = [x.at(model, time) for x, *_ in trades], law_nodes(model, time, size)
    snapshot = Snapshot.of(portfolio, time)
    paid = at_points(snapshot.formulas(time), column(snapshot.law[0]))
    weights, *values = _cells(entries, model, time, grid, size.steps // 2)
    means, left, right = (each + paid for each in values)

    held = stop_gradient((entries, model, time))
    coarse = _cells(*held, (grid[0], grid[1][:, ::2]), max(size.steps // 4, 4))[:2]
    fine, paid = stop_gradient(((weights, values[0]), paid))
    mean = inner(*fine)
    excess = lambda law, level: inner(law[0], positive(law[1] - level))
    apart = (xp.abs(excess(fine, x) - excess(coarse, x)) for x in (-paid, column(mean)))
    error = _SHARE_OF_DIFFERENCE * xp.maximum(*apart) + 1e-4 * excess(fine, -paid)
    if not model.real_world and model.jump is None:
        # The discounted value keeps its mean, which shows what the nodes have missed.
        today = sum((x.prices(model) * is_due(x.maturity, time)).sum(axis=1) for x, *_ in trades)
        error = error + xp.abs(mean - stop_gradient(today / model.discount(time)[:, 0]))
    count = weights.shape[1]
    return Cells(weights, means, left, right, None, 0 * fine[0], error, count, _UNEVENNESS)


def _cells(
    entries: list[AbstractSmilePricer],
    model: AbstractSmileModel,
    time: Array,
    grid: tuple[Array, Array],
    steps: int,
) -> list[Array]:
    """By date, each cell's probability, and the trades' value in its middle and at its ends."""
    dates, (states, nodes) = len(time), grid
    given = rows_of((model.bare().risk_neutral(), time), *every(dates, 1))
    weights = over_rows(_law, *given, Rows(states), Rows(nodes), np.zeros(steps), tile=1)
    weights = column(weights) * np.full(_PARTS, 1 / _PARTS)
    half = xp.pad((nodes[:, 2:] - nodes[:, :-2]) / 4, ((0, 0), (1, 1)))
    spots = (column(nodes) + column(half) * np.linspace(-1, 1, _PARTS + 1)).reshape(dates, -1)
    spots = spots * xp.exp(model.excess_growth(time))
    values: Array = sum(x.on_grid(time, states, spots) for x in entries)  # type: ignore[attr-defined, assignment]
    by_cell = lambda array: array.reshape(dates, -1, nodes.shape[1], _PARTS + 1)
    middles = lambda array: (array[..., 1:] + array[..., :-1]) / 2
    if model.inverse:
        # Amounts are in the first currency, whose measure weighs each spot by itself.
        spots = xp.expand_dims(xp.maximum(spots, 1e-8 * model.spot), 1)
        mean = model.forward(time) * xp.exp(model.excess_growth(time))
        weights = weights * middles(by_cell(spots / column(mean)))
        values = values / spots
    values = by_cell(values)
    found = weights, middles(values), values[..., :-1], values[..., 1:]
    return [array.reshape(dates, -1) for array in found]


def _law(
    model: AbstractSmileModel, time: Array, states: Array, spots: Array, steps: Array
) -> Array:
    return model.with_exact_spots(time, spots, model.law(time, (states, spots), len(steps)))
