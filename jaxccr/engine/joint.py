"""Several factors, or a margin lag: joint scenarios, and reading value grids at them."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jax import Array
from jax.lax import stop_gradient

from jaxccr._core.math import dot, epsilon, safe_divide, safe_sqrt
from jaxccr._core.normal import normal
from jaxccr._core.pytree import Record
from jaxccr.engine.grids import LEAST_WIDTH, Axis, Stencil, tabulate
from jaxccr.engine.pricing import fold
from jaxccr.products.base import Quote

_READS_PER_CHUNK = 2**16


def loadings(covariance: Array, slopes: Array | None = None) -> Array:
    """The matrix that takes independent drivers to scores correlated as `covariance` is.

    Low-discrepancy points are best in their first driver. So the first driver of each date's
    block is turned along the `slopes` of the value in the factors.
    """
    identity = jnp.eye(covariance.shape[0], dtype=covariance.dtype)
    deviation = safe_sqrt(jnp.diag(covariance))
    correlation = safe_divide(covariance, deviation[:, None] * deviation) * (1 - identity)
    jitter = 8 * epsilon(covariance) * covariance.shape[0]
    root = jnp.linalg.cholesky(correlation * (1 - jitter) + identity)
    if slopes is not None:
        size, fixed = slopes.shape[0], stop_gradient(root)
        blocks = (fixed[at : at + size, at : at + size] for at in range(0, root.shape[0], size))
        turns = (_reflection(dot(slopes, block)) for block in blocks)
        root = dot(root, jax.scipy.linalg.block_diag(*turns))
    return root


def _reflection(direction: Array) -> Array:
    """Householder's, which takes the first axis along `direction`."""
    identity = jnp.eye(direction.shape[0], dtype=direction.dtype)
    unit = safe_divide(direction, jnp.linalg.norm(direction))
    normal = unit + jnp.where(unit[0] < 0, -1, 1) * identity[0]
    return identity - 2 * normal[:, None] * normal / jnp.sum(normal**2)


class Tables(Record):
    """Each factor's value by its standard score, also `weighted` by its probability."""

    axis: Axis
    values: Array
    scores: Array
    weighted: Array
    slope: Array
    bias: Array
    alive: Array

    @classmethod
    def of(cls, quotes: Sequence[Quote], axis: Axis, stencil: Stencil, blur: float) -> "Tables":
        least = LEAST_WIDTH * stencil.step * axis.radius
        widths = stop_gradient(least), stop_gradient(blur * axis.deviation)
        grid = tabulate([quote.widened(*widths) for quote in quotes], axis, stencil)
        scores = axis.scores(stencil.table)
        step = stencil.step * axis.half_span
        weights = jax.scipy.stats.norm.pdf(scores) * step[:, None]
        weighted = weights * grid.values
        # Widening and reading along straight lines both add a little variance.
        added = jnp.sum(weighted * (scores**2 - 1), axis=1) * step**2 * (LEAST_WIDTH**2 + 1 / 6)
        bias = (jnp.abs(added.sum()) + jnp.linalg.norm(added)) / 4
        slope = jnp.sum(weighted * scores, axis=1)
        last = jnp.max(jnp.concatenate([jnp.where(q.alive, q.factor, -1) for q in quotes]))
        alive = jnp.arange(slope.shape[0]) <= last
        slope, bias = stop_gradient((slope, bias))
        return cls(axis, grid.values, scores, weighted, slope, bias, alive)

    def controls(self, values: Array, weights: Array, leading: Array, loadings: Array) -> Array:
        """The sampled `values` times a gate and times 1 less the gate, less their exact means.

        The gate is the chance that the value is positive, were it linear in the `leading` driver
        plus noise. So the first control is close to the positive part, and its mean is a sum of
        integrals over one factor, whose `loadings` on that driver are known.
        """
        mean, leading = self.weighted.sum(), leading.astype(values.dtype)
        level, slope = stop_gradient((mean, jnp.sum(self.slope * loadings)))
        left = stop_gradient(values) - level - slope * leading
        noise = jnp.sum(weights * left**2) + 1e-3 * slope**2

        def gate(leading: Array, unknown: Array | float) -> Array:
            scale = safe_sqrt(noise + unknown * slope**2)
            return normal((level + slope * leading) * safe_divide(1.0, scale))[0]

        given = gate(loadings[:, None] * self.scores, 1 - loadings[:, None] ** 2)
        gated = gate(leading, 0.0) * values - jnp.sum(self.weighted * given)
        return jnp.stack([gated, values - mean - gated])

    def read(self, loadings: Array, drivers: Array) -> Array:
        """The sum over factors (points,) at the scores `loadings` x `drivers`."""
        half = (self.values.shape[1] - 1) / 2
        scale = half / self.axis.half_span
        scaled = (scale[:, None] * loadings).astype(drivers.dtype)
        rises = jnp.diff(self.values, append=0.0)
        rows = _Rows(self.alive, self.values, rises, scaled, half - scale * self.axis.tilt / 2)
        total = jnp.zeros(drivers.shape[1], self.values.dtype)
        chunk = max(1, _READS_PER_CHUNK // drivers.shape[1])
        return fold(lambda total, part: total + part.read(drivers), total, rows, chunk)


class _Rows(Record):
    """Some factors' tables, and the way from drivers to places on them."""

    alive: Array
    values: Array
    rises: Array
    loadings: Array
    origin: Array

    def read(self, drivers: Array) -> Array:
        factors, size = self.values.shape
        place = self.origin[:, None] + dot(self.loadings, drivers).astype(self.origin.dtype)
        index = jnp.clip(place, 0, size - 2).astype(jnp.int32)
        flat = index + size * jnp.arange(factors, dtype=jnp.int32)[:, None]
        below, rise = (
            table.reshape(-1).at[flat].get(mode="promise_in_bounds", wrap_negative_indices=False)
            for table in (self.values, self.rises)
        )
        return dot(jnp.ones(factors, place.dtype), below + (place - index) * rise)
