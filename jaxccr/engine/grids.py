"""Value grids: each trade is priced on few nodes, and each factor's sum is carried to a table.

The nodes are the optimal Gaussian quantizer, stretched over the table. A trade so near expiry
that it bends between two nodes is priced instead on as many table points round its strike, and
is worth its payoff beyond them.
"""

import functools
from collections.abc import Sequence
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.ad_checkpoint import checkpoint_name

from jaxccr._core.constants import constant
from jaxccr._core.math import dot, stored
from jaxccr._core.pytree import Record
from jaxccr.engine.pricing import fold
from jaxccr.products.base import Quote
from jaxccr.products.european import BlackQuote
from jaxccr.quantizers import gaussian

REACH = 7.0
"""Tables span this many standard deviations each way."""

LEAST_WIDTH = 0.6
"""In table steps. A payoff is widened to this, so that its derivatives show on the table."""

TABULATED = "tabulated"
"""Names the values that are worth keeping for a derivative's way back."""

_WIDTHS_TO_PAYOFF = 5.5
_TRADES_PER_CHUNK = 256
_SMOOTH_PER_CHUNK = 4096


class Stencil(Record):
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


class Axis(Record):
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


class Grid(Record):
    """Values by factor (factors, table), and an estimate of their error from interpolation."""

    values: Array
    residual: Array


def tabulate(quotes: Sequence[Quote], axis: Axis, stencil: Stencil) -> Grid:
    """The sum of each factor's trades on its table."""
    factors, nodes, size = axis.mean.shape[0], stencil.nodes.shape[0], stencil.table.shape[0]
    zeros = functools.partial(jnp.zeros, dtype=axis.mean.dtype)
    sums = _Sums(zeros((factors, nodes + size)), zeros((2, factors, size + 1)))
    for quote in quotes:
        add: Any
        if isinstance(quote, BlackQuote):
            add, chunk = _add_black, _TRADES_PER_CHUNK
        else:
            add, chunk = (_add_on_nodes, _SMOOTH_PER_CHUNK) if quote.smooth else (_add_on_table, 4)
        sums = fold(functools.partial(add, axis, stencil), sums, quote, chunk)

    sums = checkpoint_name(sums, TABULATED)

    # Polynomials follow exponential growth badly, so it is taken out and put back.
    def growth(unit: Array) -> Array:
        return 1 + jnp.exp(axis.tilt[:, None] * axis.scores(unit))

    tamed, regrown = sums.priced[:, :nodes] / growth(stencil.nodes), growth(stencil.table)
    shares, cash = jnp.cumsum(sums.switches[..., :size], axis=-1)
    on_table = sums.priced[:, nodes:] + shares * jnp.exp(axis.states(stencil.table)) + cash
    return Grid(
        values=checkpoint_name(stored(on_table + dot(tamed, stencil.carry) * regrown), TABULATED),
        residual=stored(dot(jax.lax.stop_gradient(tamed), stencil.residual) * regrown),
    )


class _Sums(Record):
    """`priced` holds values on each factor's nodes and then on its table.

    `switches` holds the shares and the cash that payoffs gain at each point of the table.
    """

    priced: Array
    switches: Array


def _add_on_nodes(axis: Axis, stencil: Stencil, sums: _Sums, quote: Quote) -> _Sums:
    """Smooth trades of one kind share one factor."""
    values = quote.value(axis.states(stencil.nodes)[quote.factor[:1]])
    total = dot(quote.alive.astype(values.dtype), values)
    return sums.replace(priced=sums.priced.at[quote.factor[0], : total.shape[0]].add(total))


def _add_on_table(axis: Axis, stencil: Stencil, sums: _Sums, quote: Quote) -> _Sums:
    """For trades that may bend anywhere. One that bends between two points is widened."""
    least = jax.lax.stop_gradient(LEAST_WIDTH * stencil.step * axis.radius)
    values = quote.widened(least, least).value(axis.states(stencil.table)[quote.factor])
    return sums.replace(priced=sums.priced.at[quote.factor, stencil.nodes.shape[0] :].add(values))


def _add_black(axis: Axis, stencil: Stencil, sums: _Sums, quote: BlackQuote) -> _Sums:
    nodes, size = stencil.nodes.shape[0], stencil.table.shape[0]
    factor, centre, radius = quote.factor, axis.centre[quote.factor], axis.radius[quote.factor]
    sharp = _WIDTHS_TO_PAYOFF * quote.width < radius * (stencil.step * nodes / 2)
    middle = ((quote.kink - centre) / radius + 1) / stencil.step
    start = jnp.clip(middle + 1 - nodes / 2, 0, size - nodes).astype(factor.dtype)
    first = jnp.where(sharp, nodes + start, 0)

    points = jnp.concatenate([stencil.nodes, stencil.table])
    unit = jax.vmap(lambda at: jax.lax.dynamic_slice(points, (at,), (nodes,)))(first)
    values = quote.optional_value(centre[:, None] + radius[:, None] * unit)
    rows = jax.lax.ScatterDimensionNumbers((1,), (0,), (0, 1))
    corners = jnp.stack([factor, first], axis=-1)
    priced = jax.lax.scatter_add(sums.priced, corners, values, rows, mode="promise_in_bounds")

    # A call's payoff starts after its points, and a put's ends before them.
    deep, calls = jnp.where(sharp, quote.in_the_money().T, 0.0), quote.side > 0
    at_bottom = jnp.stack([quote.shares, quote.cash]) + jnp.where(calls, 0.0, deep)
    places = jnp.tile(factor, 2), jnp.append(0 * start, start + nodes * calls)
    gains = jnp.concatenate([at_bottom, quote.side * deep], axis=1)
    return _Sums(priced, sums.switches.at[:, *places].add(gains, mode="promise_in_bounds"))
