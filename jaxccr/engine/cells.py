"""The law of the value as cells of one factor's state, in each of which it is nearly straight."""

from typing import Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxccr._core.arrays import Array, column, inner, is_traced, xp
from jaxccr._core.derivatives import stop_gradient
from jaxccr._core.math import normal, positive, safe_divide, safe_sqrt
from jaxccr._core.pytree import static
from jaxccr.engine.distribution import REPLICATES, AbstractDistribution, Estimate

_NOISE_REACH = 8.0


class Cells(AbstractDistribution):
    """The value runs from `left` to `right`, plus normal `noise`.

    `residual` estimates each value's error from interpolation, and `neglected` bounds other errors.
    A quantile may be off by `unevenness` of its cell's width.
    """

    left: Array
    right: Array
    noise: Array | None
    residual: Array | None
    neglected: Array | None
    run_length: int = static()
    unevenness: float = static(default=3e-3)

    def excess(self, level: Array, side: Array | int) -> Array:
        left, right = side * (self.left - level), side * (self.right - level)
        bulge = side * (self.values - (self.left + self.right) / 2)
        plain = _share_above(left, right) * ((positive(left) + positive(right)) / 2 + bulge)
        if self.noise is None:
            return plain
        counts, width, above, density = self._blurred(gap := side * (self.values - level))
        # Narrower noise adds half its variance times the density at the level.
        crossed = jnp.where((left > 0) == (right > 0), 0.0, jnp.abs(right - left))
        narrow = safe_divide(self.noise**2 / 2, crossed)
        return jnp.where(counts, gap * above + width * density, plain + narrow)

    def excesses(self, level: Array) -> tuple[Array, Array]:
        """They differ by the mean, so only the smaller is integrated."""
        above = (gap := self.values - level) > 0
        smaller = self.excess(level, jnp.where(above, -1.0, 1.0))
        return smaller + jnp.where(above, gap, 0.0), smaller - jnp.where(above, 0.0, gap)

    def smoothed_below(self, level: Array, width: Array) -> Array:
        """Averaged along each cell, so that a width below a cell's still sees an even density."""
        middle, half = (level - self.values) / width, (self.right - self.left) / (2 * width)
        half = jnp.where(jnp.abs(half) > 0.05, jnp.abs(half), 0.05)
        # Taken on the side where it is small, which keeps its digits.
        side = jnp.where(middle > 0, -1.0, 1.0)
        ends = jax.nn.softplus(side * middle + half) - jax.nn.softplus(side * middle - half)
        plain = (middle > 0) + side * ends / (2 * half)
        if self.noise is None:
            return plain
        counts, _, below, _ = self._blurred(level - self.values, width * np.pi / 3**0.5)
        return jnp.where(counts, below, plain)

    def probability_above(self, level: Array) -> Array:
        share = _share_above(self.left - level, self.right - level)
        if self.noise is not None:
            by_date = self.replace(noise=column(self.noise))
            counts, _, above, _ = by_date._blurred(self.values - level)
            share = xp.where(counts, above, share)
        return inner(self.weights, share)

    def locate(self, level: Array, steps: int = 48) -> Array:
        if self.runs > 1 or is_traced(self, level):
            return super().locate(level, steps)
        return self.pointwise(_locate, np.reshape(level, 1)).ravel()

    def estimate(self, outcomes: Array) -> Estimate:
        mean = inner(self.weights, outcomes)
        held, outcomes, size = stop_gradient((self, outcomes, mean))
        assert held.residual is not None and held.neglected is not None
        interpolation = inner(held.weights, (outcomes > 0) * held.residual)
        # Straight lines misplace a zero of the value by about the bulge of its cell.
        bulge = xp.abs(held.values - (held.left + held.right) / 2)
        crossing = inner(held.weights, (held.left * held.right < 0) * bulge)
        bias = xp.abs(interpolation) + crossing + held.neglected + 1e-9 * xp.abs(size)
        return Estimate(mean, bias, np.zeros((len(bias), REPLICATES)))

    def quantile_error(self, level: Array, root: Array) -> Array:
        """Within a cell the value is taken to be straight, and its density to be even."""
        holds = 1.0 * ((self.left - column(root)) * (self.right - column(root)) <= 0)
        bulge = xp.abs(self.values - (self.left + self.right) / 2)
        inside = holds * (2 * bulge + self.unevenness * xp.abs(self.right - self.left))
        found = safe_divide(inner(self.weights, inside), inner(self.weights, holds))
        return found + 1e-9 * xp.abs(root) + (0.0 if self.noise is None else 2e-2 * self.noise)

    @property
    def runs(self) -> int:
        return self.values.shape[1] // self.run_length

    @property
    def tail_share(self) -> float:
        return 0.016  # over half a cell, or second derivatives would see the cells' edges

    def bare(self) -> Self:
        return self.replace(residual=None, neglected=None)

    def spread(self) -> Array:
        return super().spread() + (0.0 if self.noise is None else stop_gradient(self.noise))

    def reach(self) -> Array:
        return super().reach() + (0.0 if self.noise is None else 2 * _NOISE_REACH * self.noise)

    def _blurred(self, gap: Array, smoothing: Array | float = 0.0) -> tuple[Array, ...]:
        """Where the noise counts, the deviation with it, and the normal law's Φ and φ at `gap`."""
        half, noise = (self.right - self.left) / 2, xp.asarray(self.noise)
        width = safe_sqrt(noise**2 + half**2 / 3 + smoothing**2)
        counts = (noise > xp.abs(half)) & (xp.abs(gap) < _NOISE_REACH * width)
        return counts, width, *normal(safe_divide(xp.where(counts, gap, 0.0), width))


def _share_above(left: Array, right: Array) -> Array:
    high, low = xp.where(left > right, left, right), xp.where(left > right, right, left)
    return safe_divide(high, xp.where((low < 0) & (high > 0), high - low, 0.0), (high > 0) * 1.0)


def _locate(cells: Cells, level: Array) -> Array:
    return jax.tree.map(lambda array: array[None], cells).locate(level)
