"""Value grids: each trade is priced on few nodes, and each block's sum is carried to a table.

The nodes are the optimal Gaussian quantizer, stretched over the table. A trade so near expiry
that it bends between two nodes is priced instead on as many table points round its strike, and
is worth its payoff beyond them.
"""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxccr._core.arrays import (
    Array,
    column,
    compacted,
    constant,
    gather,
    is_traced,
    scatter,
    take,
    xp,
)
from jaxccr._core.derivatives import kept, stop_gradient
from jaxccr._core.math import at_least, stored
from jaxccr._core.pytree import Record
from jaxccr._core.stages import Into, Rows
from jaxccr.engine.pricing import by_row, on_nodes
from jaxccr.pricers.base import AbstractFormula
from jaxccr.quantizers.grids import gaussian

LEAST_WIDTH = 0.6
"""In table steps. A payoff is widened to this, so that its derivatives show on the table."""
_REACH = 7.0
_BAND_COLUMNS = 64
_WIDTHS_TO_PAYOFF = 5.5
_RESOLVED = 40
"""The nodes resolve a bend of so many standard deviations, over their number."""


class Band(Record):
    """A banded matrix, as `blocks` (count, rows, columns) that each take some `nodes`."""

    nodes: Array
    blocks: Array

    @classmethod
    def of(cls, matrix: np.ndarray) -> Self:
        count = -(-matrix.shape[1] // _BAND_COLUMNS)
        padded = np.pad(matrix, ((0, 0), (0, count * _BAND_COLUMNS - matrix.shape[1])))
        blocks = padded.reshape(len(matrix), count, -1).swapaxes(0, 1)
        used = np.asarray(blocks.any(axis=2))
        first, last = used.argmax(axis=1), len(matrix) - used[:, ::-1].argmax(axis=1)
        width = np.max(last - first, where=used.any(axis=1), initial=1)
        nodes = np.minimum(first, len(matrix) - width)[:, None] + np.arange(width)
        return cls(nodes, np.take_along_axis(blocks, nodes[..., None], axis=1))

    def times(self, vector: Array, size: int) -> Array:
        """In a stage: the first `size` entries of the `vector`'s product with it."""
        parts = jnp.asarray(vector).at[self.nodes].get(mode="promise_in_bounds")
        return jnp.einsum("bn,bnt->bt", parts, self.blocks, precision="highest").ravel()[:size]


class Stencil(Record):
    """Nodes and an even table in [-1, 1], and the matrices that carry values between them.

    `residual` is what `carry` gains on interpolation of a lower degree.
    """

    nodes: Array
    table: Array
    carry: Band
    residual: Band | None

    @property
    def step(self) -> float:
        return 2 / (len(self.table) - 1)

    def exp(self, level: Array, slope: Array) -> Array:
        """exp(`level` + `slope` x) on the table, as an outer product of few exponentials."""
        size, width = len(self.table), math.isqrt(len(self.table))
        coarse = xp.exp(column(level) + column(slope) * (np.arange(0, size, width) * self.step - 1))
        fine = xp.exp(column(slope) * (np.arange(width) * self.step))
        product = (column(coarse) * xp.expand_dims(fine, -2)).reshape(*coarse.shape[:-1], -1)
        return take(stored(product) if is_traced(product) else product, slice(size), -1)


@constant
def stencil(nodes: int, fine: bool) -> Stencil:
    """A `fine` one has 16 steps for each node, and a residual. Scenarios need only 8, and none."""
    points = np.asarray(gaussian(nodes).points)[:, 0]
    unit, table = points / points[-1], np.linspace(-1, 1, (16 if fine else 8) * nodes + 1)
    carry = _lagrange_matrix(unit, table, 8)
    residual = Band.of(carry - _lagrange_matrix(unit, table, 6)) if fine else None
    return Stencil(unit, table, Band.of(carry), residual)


def _lagrange_matrix(nodes: np.ndarray, targets: np.ndarray, order: int) -> np.ndarray:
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
    """Where each factor's table lies at each date: at -1 to 1, its state is `centre` ± `radius`.

    That is 7 standard deviations each way, and `tilt` more upwards, because a value that grows as
    exp(state) has its weight there.
    """

    centre: Array
    radius: Array
    tilt: Array

    @classmethod
    def of(cls, mean: Array, deviation: Array) -> Self:
        tilt = stop_gradient(deviation)
        radius = at_least(deviation, 1e-14) * (_REACH + tilt / 2)
        return cls(mean + deviation * tilt / 2, radius, tilt)

    @property
    def half_span(self) -> Array:
        return _REACH + self.tilt / 2

    def scores(self, unit: Array) -> Array:
        return column(self.tilt) / 2 + column(self.half_span) * unit

    def states(self, unit: Array) -> Array:
        return column(self.centre) + column(self.radius) * unit

    def locate(self, states: Array, factor: Array) -> Array:
        """Where states (dates, rows) lie on their factors' tables."""
        return (states - by_row(self.centre, factor)) / by_row(self.radius, factor)


class Grid(NamedTuple):
    """The sum of one factor's rows at one date.

    It has values `on_nodes`, others `on_table`, and so many `shares` of exp(state) and `cash`.
    """

    on_nodes: Array
    on_table: Array
    shares: Array
    cash: Array
    axis: Axis

    def table(self, stencil: Stencil, carry: Band | None = None) -> Array:
        """In a stage: the whole on the table, or what another `carry` makes of the nodes' part."""
        # Polynomials follow exponential growth badly, so it is taken out and put back.
        axis, size = self.axis, len(stencil.table)
        level, slope = axis.tilt**2 / 2, axis.tilt * axis.half_span
        flat = self.on_nodes / (1 + jnp.exp(level + slope * stencil.nodes))
        carried = lambda by: by.times(flat, size) * (1 + stencil.exp(level, slope))
        if carry is not None:
            return carried(carry)
        linear = self.shares * stencil.exp(axis.centre, axis.radius) + self.cash
        return carried(stencil.carry) + self.on_table + linear


def tabulate(
    formulas: Sequence[AbstractFormula], axis: Axis, stencil: Stencil, blocks: Array
) -> Grid:
    """The grids of some `blocks`, as rows for a stage. They are numbered date by date."""
    (dates, factors), nodes, size = axis.centre.shape, len(stencil.nodes), len(stencil.table)
    count, flat = dates * factors, jax.tree.map(xp.ravel, axis)
    owners = [np.arange(dates)[:, None] * factors + formula.factor for formula in formulas]
    windows = [_windows(*stop_gradient((formula, axis)), stencil) for formula in formulas]

    # Few blocks have anything on the table, so only they get a row of it. The rest share the last.
    sharp_rows = (scatter(1.0 * x[0], at, (count,)) for x, at in zip(windows, owners, strict=True))
    tabled = compacted(sum(sharp_rows, np.zeros(count)) > 0)
    table_row, rows = np.full(count, len(tabled)), len(tabled) + 1
    table_row[tabled] = np.arange(len(tabled))

    priced: Array = np.zeros(count * nodes + rows * size)
    linear, gains = np.zeros((2, count)), np.zeros((2, rows * (size + 1)))
    points = xp.append(stencil.nodes, stencil.table)
    for formula, (sharp, start), block in zip(formulas, windows, owners, strict=True):
        width, row = nodes, gather(table_row, block)
        if (payoff := formula.payoff()) is not None:
            # A call's payoff starts after its points, and a put's ends before them.
            calls, paid = payoff.side > 0, sharp * payoff.in_the_money
            linear = linear + _added(payoff.linear + ~calls * paid, block, count)
            edge = row * (size + 1) + start + nodes * calls
            gains = gains + _added(payoff.side * paid, edge, gains.shape[1])
        elif not formula.smooth:
            least = LEAST_WIDTH * stencil.step * by_row(stop_gradient(axis.radius), formula.factor)
            formula, width = formula.widened(least, least), size
            if np.ndim(formula.bend()):
                into = Into(priced.size, (block * nodes).ravel(), nodes)
                gentle = formula.replace(alive=formula.alive & ~sharp)
                priced = priced + on_nodes(gentle, axis.centre, axis.radius, points, start, into)
                formula = formula.replace(alive=sharp)
        places = xp.where(sharp, count * nodes + row * size + start, block * nodes)
        into, first = Into(priced.size, places.ravel(), width), sharp * (nodes + start)
        priced = priced + on_nodes(formula, axis.centre, axis.radius, points, first, into)

    smooth, on_table = xp.split(kept(priced), [count * nodes])
    held = xp.cumsum(gains.reshape(2, rows, -1), axis=2)
    shares, cash = (gather(held, (part, slice(None), slice(size))) for part in (0, 1))
    own = jax.tree.map(functools.partial(gather, index=np.append(tabled, 0)), flat)
    on_table = on_table.reshape(rows, size) + shares * stencil.exp(own.centre, own.radius) + cash
    grid = Grid(smooth.reshape(count, nodes), None, linear[0], linear[1], flat)  # type: ignore[arg-type]
    grid = jax.tree.map(lambda array: Rows(array, blocks), grid)
    return grid._replace(on_table=Rows(on_table, table_row[blocks]))


def _added(pairs: Array, places: Array, size: int) -> Array:
    return scatter(pairs, (slice(None), places), (2, size))


def _windows(formula: AbstractFormula, axis: Axis, stencil: Stencil) -> tuple[Array, Array]:
    """Which rows the nodes do not resolve, and the point of the table at which each starts."""
    if (payoff := formula.payoff()) is None:
        narrow = formula.bend() <= _RESOLVED * by_row(axis.tilt, formula.factor) / len(
            stencil.nodes
        )
        return formula.alive & narrow & (not formula.smooth), np.zeros((1, 1), int)
    nodes, step = len(stencil.nodes), stencil.step
    start = (axis.locate(payoff.kink, formula.factor) + 1) / step + 1 - nodes / 2
    start = xp.clip(xp.nan_to_num(start), 0, len(stencil.table) - nodes).astype(int)
    window = by_row(axis.radius, formula.factor) * step * nodes
    return formula.alive & (2 * _WIDTHS_TO_PAYOFF * payoff.width < window), start
