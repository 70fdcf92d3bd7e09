"""Value grids as tables that scenarios read, and the control variates that they make exact."""

from typing import Any, Self

import jax.numpy as jnp
import numpy as np

from jaxccr._core.arrays import Array, column, dot, inner, is_traced, xp
from jaxccr._core.derivatives import kept, stop_gradient
from jaxccr._core.math import normal_cdf, normal_density, safe_divide, safe_sqrt
from jaxccr._core.programs import heavy
from jaxccr._core.pytree import Record
from jaxccr._core.stages import Into, Rows, every, over_rows, rows_of, run_count, tile_for
from jaxccr.engine.grids import LEAST_WIDTH, Axis, Grid, Stencil, tabulate
from jaxccr.engine.sample import Controls
from jaxccr.pricers.base import AbstractFormula

_TABLES_PER_TILE = 64


class Tables(Record):
    """Each block's `values` (dates, blocks, table), where it is `used` by a trade that is alive.

    `means`, `slopes` and `curvatures` are their means times the first Hermite polynomials.
    """

    values: Array
    means: Array
    slopes: Array
    curvatures: Array
    axis: Axis
    used: Array

    @classmethod
    def of(cls, formulas: list[AbstractFormula], axis: Axis, stencil: Stencil, used: Array) -> Self:
        grid = tabulate(formulas, axis, stencil, np.arange(used.size))
        found = over_rows(_table, grid, stencil, tile=_TABLES_PER_TILE, live=used.ravel())
        values, means, slopes, bends = (x.reshape(*used.shape, *x.shape[1:]) for x in found)
        return cls(kept(values), means, *stop_gradient((slopes, bends, axis)), used)

    def read(self, scores: Array, logs: Array | None) -> Array:
        """The sum over blocks, at their `scores` and their units' `logs` (dates, blocks, n)."""
        dates, factors, points = scores.shape
        date, factor, run = every(dates, factors, runs := run_count(points, is_traced(scores)))
        return over_rows(
            _read,
            *rows_of((self.values, self.axis), date, factor),
            *(Rows(each.reshape(date.size, -1)) for each in (scores, logs) if each is not None),
            tile=tile_for(points // runs, 64),
            into=Into(dates * runs, date * runs + run),
            live=xp.repeat(self.used.ravel(), runs),
        ).reshape(dates, points)

    def bias(self) -> Array:
        """Widening kinks, and reading along straight lines, both add a little variance."""
        step = 2 * self.axis.half_span / (self.values.shape[2] - 1)
        added = self.curvatures * step**2 * (LEAST_WIDTH**2 + 1 / 6)
        return (xp.abs(added.sum(axis=1)) + xp.sqrt(inner(added, added))) / 4

    def controls(
        self, values: Array, leading: Array, loadings: Array, units: Array | None
    ) -> Controls:
        """The sampled `values` times a gate and times 1 less the gate, less their exact means.

        The gate is the chance that the value is positive, were it linear in the `leading` driver
        plus noise. So the first control is close to the positive part. Its mean is a sum of
        integrals over one block, whose score has `loadings` on that driver, as its `units` may.
        """
        mean, (dates, size) = self.means.sum(axis=1), values.shape
        units = 0 * loadings if units is None else units
        slope = inner(self.slopes, loadings) + inner(self.means, units)
        level, slope = map(column, stop_gradient((mean, slope)))
        held, linear = stop_gradient(values), level + slope * leading
        noise = column(inner(left := held - linear, left)) / size + 1e-3 * slope**2
        scale = safe_divide(1.0, safe_sqrt(noise + (1 - loadings * loadings) * slope**2))
        rows = self.values, self.axis, (level + slope * units) * scale, slope * loadings * scale
        rows, live = rows_of(rows, *every(*loadings.shape)), self.used.ravel()
        exact = over_rows(_gated, *rows, tile=_TABLES_PER_TILE, live=live).reshape(dates, -1).sum(1)

        length = size // run_count(size, is_traced(linear))
        scores = Rows((linear * safe_divide(1.0, safe_sqrt(noise))).reshape(-1, length))
        gate = over_rows(normal_cdf, scores, tile=tile_for(length, 64)).reshape(dates, size)
        gated, gated_mean = gate * held - column(stop_gradient(exact)), inner(gate, values) / size
        means = gated_mean - exact, values.sum(axis=1) / size - gated_mean - (mean - exact)
        return Controls((gated, held - level - gated), means)


def _probabilities(axis: Axis, size: int) -> tuple[Array, Array]:
    """The standard scores of a table's points, and their probabilities."""
    scores = axis.scores(np.linspace(-1, 1, size))
    return scores, normal_density(scores) * (2 * axis.half_span / (size - 1))


def _table(grid: Grid, stencil: Stencil) -> tuple[Array, ...]:
    values, axis, unit = grid.table(stencil), grid.axis, np.linspace(-1, 1, len(stencil.table))
    mean, first, second = dot(values * _probabilities(axis, len(unit))[1], np.vander(unit, 3, True))
    slope = axis.tilt / 2 * mean + axis.half_span * first
    curvature = axis.tilt * slope - (1 + axis.tilt**2 / 4) * mean + axis.half_span**2 * second
    return values, mean, *stop_gradient((slope, curvature))


def _gated(table: Array, axis: Axis, level: Array, slope: Array) -> Array:
    scores, weights = _probabilities(axis, len(table))
    return jnp.sum(table * weights * normal_cdf(level + slope * scores))


@heavy
def _read(table: Array, axis: Axis, scores: Array, logs: Array | None = None) -> Array:
    half = (len(table) - 1) / 2
    place = half + (scores - axis.tilt / 2) * (half / axis.half_span)
    index = jnp.clip(place, 0, len(table) - 2).astype(jnp.int32)
    inside: Any = {"mode": "promise_in_bounds", "wrap_negative_indices": False}
    below, rise = (jnp.asarray(x).at[index].get(**inside) for x in (table, jnp.diff(table)))
    value = below + (place - index) * rise
    return value if logs is None else value * jnp.exp(logs)
