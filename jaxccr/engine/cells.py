"""One factor: the value grid is integrated over cells that also break at expiring strikes."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.lax import stop_gradient

from jaxccr._core.math import epsilon, positive, read_cubic, safe_divide, stored
from jaxccr.engine.distribution import REPLICATES, Anchor, Distribution, Estimate
from jaxccr.engine.grids import Axis, Stencil, tabulate
from jaxccr.market.model import Model
from jaxccr.products.base import Quote, is_due
from jaxccr.products.european import BlackQuote
from jaxccr.products.stopping import distance_to

_TREE_ERROR = 1e-4
"""The allowance for a tree, as a share of the value that it gives."""


class Cells(Distribution):
    """Cells in which the value runs from `left` to `right`, nearly in a straight line."""

    left: Array
    right: Array
    residual: Array
    neglected: Array

    def _share_above(self, left: Array, right: Array) -> Array:
        high, low = jnp.where(left > right, left, right), jnp.where(left > right, right, left)
        crosses = (low < 0) & (high > 0)
        return safe_divide(high, jnp.where(crosses, high - low, 0.0), (high > 0) * 1.0)

    def excess(self, level: Array, side: Array | float) -> Array:
        left, right = side * (self.left - level), side * (self.right - level)
        bulge = side * (self.values - (self.left + self.right) / 2)
        return self._share_above(left, right) * ((positive(left) + positive(right)) / 2 + bulge)

    def estimate(self, outcomes: Array) -> Estimate:
        interpolation = jnp.sum(jnp.where(outcomes > 0, self.weights * self.residual, 0.0))
        mean = jnp.sum(self.weights * outcomes)
        # Straight lines misplace a zero of the value by about the bulge of its cell.
        bulge = jnp.abs(self.values - (self.left + self.right) / 2)
        crossing = jnp.sum(jnp.where(self.left * self.right < 0, self.weights * bulge, 0.0))
        bias = jnp.abs(interpolation) + crossing + self.neglected + 1e-9 * jnp.abs(mean)
        return Estimate(mean, stop_gradient(bias), jnp.zeros(REPLICATES, mean.dtype))

    def probability_above(self, level: Array) -> Array:
        return jnp.sum(self.weights * self._share_above(self.left - level, self.right - level))

    def smoothed_below(self, level: Array, width: Array) -> Array:
        """Averaged along each cell, so that a width below a cell's still sees an even density."""
        middle, half = (level - self.values) / width, (self.right - self.left) / (2 * width)
        half = jnp.where(jnp.abs(half) > 0.05, jnp.abs(half), 0.05)
        # Taken on the side where it is small, which keeps its digits.
        side = jnp.where(middle > 0, -1.0, 1.0)
        ends = jax.nn.softplus(side * middle + half) - jax.nn.softplus(side * middle - half)
        return jnp.sum(self.weights * ((middle > 0) + side * ends / (2 * half)))

    @property
    def tail_share(self) -> float:
        return 0.004


def integrate(
    model: Model, quotes: Sequence[Quote], time: Array, stencil: Stencil, fork: Any = None
) -> Cells:
    """The law of the quotes' sum, by Simpson's rule in each cell.

    A `fork` is one trade that may have stopped. Each cell then comes twice: with it, and without.
    """
    anchor = Anchor.of(model.mean(time), model.deviation(time))
    axis = Axis.of(anchor.mean, anchor.deviation)
    smooth, payoffs = [], []
    for quote in quotes:
        if isinstance(quote, BlackQuote):
            quote, settled = _split_off_settled(quote, axis.radius[0] * stencil.step / 2)
            payoffs.append(settled)
        smooth.append(quote)
    grid = tabulate(smooth, axis, stencil)
    breaks, single = stencil.table, model.single(0)
    if fork is not None:
        region = fork.region(single, time)
        breaks = jnp.append(breaks, _on_table(axis.locate(region, jnp.zeros(2, int))))
    edges, held = _break_at_strikes(payoffs, axis, breaks, stencil.table.shape[0])

    middles = (edges[:-1] + edges[1:]) / 2
    unit, count = jnp.append(edges, middles), middles.shape[0]

    def by_cell(array: Array) -> Array:
        return jnp.stack([array[:count], array[count + 1 :], array[1 : count + 1]])

    states = axis.states(unit)[0]
    values = by_cell(stored(read_cubic(grid.values[0], unit)))
    values += held[:, 0] * by_cell(jnp.exp(states)) + held[:, 1]
    density = by_cell(jnp.exp(-0.5 * anchor.moved(axis.scores(unit)[0]) ** 2))
    widths, nearest = jnp.diff(edges), jnp.round((middles + 1) / stencil.step).astype(jnp.int32)
    neglected = sum((_neglected(part, axis) for part in payoffs), jnp.zeros(()))
    if fork is not None:
        stops = distance_to(region, states[count + 1 :]) <= 0
        going_on = by_cell(stored(fork.going_on(single, time, states)))
        own = jnp.where(stops, by_cell(fork.settlement(states)), going_on)
        own *= jnp.where(is_due(fork.maturity, time), fork.quantity, 0.0)
        chance = fork.survival(single, time, states)
        alive = density * by_cell(stored(jnp.where(chance > 1, 1.0, positive(chance))))
        typical = jnp.sum(widths * alive * jnp.abs(own)) / jnp.sum(widths * density)
        neglected += _TREE_ERROR * typical
        values, density = jnp.hstack([values + own, values]), jnp.hstack([alive, density - alive])
        widths, nearest = jnp.tile(widths, 2), jnp.tile(nearest, 2)
    (left, middle, right), (at_left, at_middle, at_right) = values, density
    total = at_left + 4 * at_middle + at_right
    return Cells(
        weights=total * widths / jnp.sum(total * widths),
        values=middle + safe_divide(at_left * (left - middle) + at_right * (right - middle), total),
        left=left,
        right=right,
        residual=grid.residual[0, nearest],
        neglected=stop_gradient(neglected),
    )


def _on_table(place: Array) -> Array:
    return jnp.where(place < 1, jnp.where(place > -1, place, -1.0), 1.0)


def _split_off_settled(quote: BlackQuote, narrow: Array) -> tuple[BlackQuote, BlackQuote]:
    """Trades that the table resolves, and those that are as good as their payoff."""

    def only(kept: Array) -> BlackQuote:
        return quote.replace(
            slope=jnp.where(kept, quote.slope, 0.0), jump=jnp.where(kept, quote.jump, 0.0)
        )

    return only(quote.width >= narrow), only(quote.width < narrow)


def _break_at_strikes(
    payoffs: Sequence[BlackQuote], axis: Axis, breaks: Array, size: int
) -> tuple[Array, Array]:
    """Cell edges, and the shares and cash (cells, 2) that settled trades pay in each cell.

    The first `size` of the other `breaks` are in order.
    """
    edges, switches = [breaks], [jnp.zeros((breaks.shape[0], 2), breaks.dtype)]
    at_bottom: Any = 0.0
    for quote in payoffs:
        deep, place = quote.in_the_money(), axis.locate(quote.kink, quote.factor)
        # Trades that are not settled leave empty cells at the top, where they do no harm.
        matters = (quote.slope != 0) | (quote.jump != 0) | (quote.alive & (quote.width == 0))
        edges.append(jnp.where(matters, _on_table(place), 1.0))
        switches.append(quote.side[:, None] * deep)
        at_bottom += jnp.where(quote.side[:, None] < 0, deep, 0.0).sum(axis=0)
    merged = jnp.concatenate(edges)
    # On most dates nothing settles, and a sort would cost as much as all the pricing.
    order = jax.lax.cond(
        (merged[size:] < 1).any(),
        lambda keys: jnp.argsort(keys).astype(jnp.int32),
        lambda keys: jnp.arange(keys.shape[0], dtype=jnp.int32),
        stop_gradient(merged),
    )
    return merged[order], at_bottom + jnp.cumsum(jnp.concatenate(switches)[order], axis=0)[:-1]


def _neglected(settled: BlackQuote, axis: Axis) -> Array:
    """A bound on the time value that settled trades had left, and on rounding."""
    blur = safe_divide(settled.width, axis.deviation[0])
    density = 0.4 * jnp.exp(-0.5 * safe_divide(settled.kink - axis.mean[0], axis.deviation[0]) ** 2)
    lost = (jnp.abs(settled.slope) * settled.width + jnp.abs(settled.jump)) * blur / 2
    return jnp.sum(density * lost + 4 * epsilon(lost) * jnp.abs(settled.slope))
