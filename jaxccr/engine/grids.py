"""Value grids: each trade is priced on few nodes, and each factor's sum is carried to a table.

The nodes are the optimal Gaussian quantizer, stretched over the table. A trade so near expiry
that it bends between two nodes is priced instead on as many table points round its strike, and
is worth its payoff beyond them.
"""

from collections.abc import Sequence
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxccr._constants import constant
from jaxccr._math import dot, stored
from jaxccr._pytree import Pytree
from jaxccr.engine.pricing import fold
from jaxccr.products.base import Quote
from jaxccr.products.european import BlackQuote
from jaxccr.quantizers import gaussian

REACH = 7.0
"""Tables span this many standard deviations each way."""

_WIDTHS_TO_PAYOFF = 5.5
_TRADES_PER_CHUNK = 256


class Stencil(Pytree):
    """Nodes and an even table in [-1, 1], and the matrices that carry values between them.

    `residual` is what `carry` gains on interpolation of a lower degree.
    """

    nodes: Array
    table: Array
    carry: Array
    residual: Array

    @property
    def step(self) -> float:
        return 2 / (self.table.shape[0] - 1)


@constant
def stencil(nodes: int, steps: int) -> Stencil:
    points = np.asarray(gaussian(nodes).points)[:, 0]
    unit, table = points / points[-1], np.linspace(-1, 1, steps + 1)
    carry = lagrange_matrix(unit, table, 8)
    arrays: Any = unit, table, carry, carry - lagrange_matrix(unit, table, 6)
    return Stencil(*arrays)


def lagrange_matrix(nodes: np.ndarray, targets: np.ndarray, order: int) -> np.ndarray:
    """The matrix (nodes, targets) that interpolates from the `order` nodes round each target."""
    first = np.clip(np.searchsorted(nodes, targets) - order // 2, 0, nodes.size - order)
    used = first[:, None] + np.arange(order)
    near, same = nodes[used], np.eye(order, dtype=bool)
    gaps = np.where(same, 1.0, near[:, :, None] - near[:, None, :])
    ratios = np.where(same, 1.0, (targets[:, None] - near)[:, None, :] / gaps)
    matrix = np.zeros((nodes.size, targets.size))
    matrix[used, np.arange(targets.size)[:, None]] = ratios.prod(axis=-1)
    return matrix


class Axis(Pytree):
    """Where each factor's table lies: its state is `mean` + `deviation` x score.

    The scores reach `tilt` further up than down, because a value that grows as exp(state) has
    its weight there.
    """

    mean: Array
    deviation: Array
    tilt: Array

    @classmethod
    def of(cls, mean: Array, deviation: Array) -> Self:
        return cls(mean, deviation, jax.lax.stop_gradient(deviation))

    @property
    def half_span(self) -> Array:
        return REACH + self.tilt / 2

    @property
    def radius(self) -> Array:
        """Half the table's span in the state, kept off 0 so that it can divide."""
        return jnp.where(self.deviation > 1e-14, self.deviation, 1e-14) * self.half_span

    @property
    def centre(self) -> Array:
        return self.mean + self.deviation * self.tilt / 2

    def scores(self, unit: Array) -> Array:
        return self.tilt[:, None] / 2 + self.half_span[:, None] * unit

    def states(self, unit: Array) -> Array:
        return self.centre[:, None] + self.radius[:, None] * unit

    def locate(self, state: Array, factor: Array) -> Array:
        """Where states lie on their factors' tables, which run from -1 to 1."""
        return (state - self.centre[factor]) / self.radius[factor]


class Grid(Pytree):
    """Values by factor (factors, table), and an estimate of their error from interpolation."""

    values: Array
    residual: Array


def tabulate(quotes: Sequence[Quote], axis: Axis, stencil: Stencil) -> Grid:
    """The sum of each factor's trades on its table."""
    factors, nodes = axis.mean.shape[0], stencil.nodes.shape[0]
    both = jnp.zeros((factors, nodes + stencil.table.shape[0]), axis.mean.dtype)
    for quote in quotes:
        assert isinstance(quote, BlackQuote)
        both = _add_black(both, quote, axis, stencil)

    # Polynomials follow exponential growth badly, so it is taken out and put back.
    def growth(unit: Array) -> Array:
        return 1 + jnp.exp(axis.tilt[:, None] * axis.scores(unit))

    tamed, regrown = both[:, :nodes] / growth(stencil.nodes), growth(stencil.table)
    return Grid(
        values=stored(both[:, nodes:] + dot(tamed, stencil.carry) * regrown),
        residual=stored(dot(jax.lax.stop_gradient(tamed), stencil.residual) * regrown),
    )


class _Placed(Quote):
    """Trades, each with the first of the points that it is priced on."""

    quote: BlackQuote
    first: Array
    centre: Array
    radius: Array


def _add_black(both: Array, quote: BlackQuote, axis: Axis, stencil: Stencil) -> Array:
    """Add trades to `both`, which holds each factor's nodes and then its table."""
    nodes, size = stencil.nodes.shape[0], stencil.table.shape[0]
    factor, radius = quote.factor, axis.radius[quote.factor]
    sharp = _WIDTHS_TO_PAYOFF * quote.width < radius * (stencil.step * nodes / 2)
    middle = (axis.locate(quote.kink, factor) + 1) / stencil.step
    start = jnp.clip(middle + 1 - nodes / 2, 0, size - nodes).astype(jnp.int32)
    points = jnp.concatenate([stencil.nodes, stencil.table])

    def add(both: Array, part: _Placed) -> Array:
        unit = jax.vmap(lambda first: jax.lax.dynamic_slice(points, (first,), (nodes,)))(part.first)
        values = part.quote.optional_value(part.centre[:, None] + part.radius[:, None] * unit)
        corners = jnp.stack([part.factor, part.first], axis=-1)
        rows = jax.lax.ScatterDimensionNumbers((1,), (0,), (0, 1))
        return jax.lax.scatter_add(both, corners, values, rows, mode="promise_in_bounds")

    first = jnp.where(sharp, nodes + start, 0).astype(factor.dtype)
    placed = _Placed(factor, quote.alive, quote, first, axis.centre[factor], radius)
    both = fold(add, both, placed, _TRADES_PER_CHUNK)

    # Payoffs are shares and cash, switched on or off at the ends of each trade's points.
    deep = jnp.where(sharp[:, None], quote.in_the_money(), 0.0)
    calls = (quote.side > 0)[:, None]
    at_bottom = jnp.stack([quote.shares, quote.cash], axis=-1) + jnp.where(calls, 0.0, deep)
    switches = (
        jnp.zeros((both.shape[0], size + 1, 2), both.dtype)
        .at[jnp.tile(factor, 2), jnp.append(0 * start, start + nodes * calls[:, 0])]
        .add(jnp.concatenate([at_bottom, quote.side[:, None] * deep]))
    )
    held = jnp.cumsum(switches[:, :size], axis=1)
    payoffs = held[..., 0] * jnp.exp(axis.states(stencil.table)) + held[..., 1]
    return both + jnp.pad(payoffs, ((0, 0), (nodes, 0)))
