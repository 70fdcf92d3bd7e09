"""The law of a netting set's value at one date, and what is measured on it."""

from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from jax import Array
from jax.lax import stop_gradient

from jaxccr._core.math import epsilon, safe_divide
from jaxccr._core.pytree import Record

REPLICATES = 8
STANDARD_ERRORS = 3
"""An error estimate holds this many standard errors."""


class Estimate(Record):
    """A mean, a bound on its systematic error, and how far each replicate lies from it."""

    value: Array
    bias: Array
    scatter: Array


def standard_error(scatter: Array) -> Array:
    count = scatter.shape[-1]
    return ((scatter**2).sum(axis=-1) / max(count * (count - 1), 1)) ** 0.5


def standard_error_of_sum(estimate: Estimate, weights: Any) -> Array:
    return standard_error((weights[..., None] * estimate.scatter).sum(axis=-2))


def error_of_sum(estimate: Estimate, weights: Any) -> Array:
    """The numerical error of a weighted sum over dates."""
    bias = (abs(weights) * estimate.bias).sum(axis=-1)
    return bias + STANDARD_ERRORS * standard_error_of_sum(estimate, weights)


class Distribution(Record):
    """Weighted points, each with the mean value of the outcomes that it stands for."""

    weights: Array
    values: Array

    bisections: ClassVar[int] = 48

    def excess(self, level: Array, side: Array | float) -> Array:
        """At each point, the mean of (`side` (value - `level`))⁺."""
        raise TypeError(f"{type(self).__name__} must define excess")

    def estimate(self, outcomes: Array) -> Estimate:
        """The mean of `outcomes`, which are a function of the value at each point."""
        raise TypeError(f"{type(self).__name__} must define estimate")

    def probability_above(self, level: Array) -> Array:
        return jnp.sum(jnp.where(self.values > level, self.weights, 0.0))

    def smoothed_below(self, level: Array, width: Array) -> Array:
        """The distribution function, with each step spread over `width`."""
        return jnp.sum(self.weights * jax.nn.sigmoid((level - self.values) / width))

    def snap(self, level: Array) -> Array:
        """The quantile, given a `level` just above it."""
        return level

    @property
    def tail_share(self) -> float:
        """The share of the tail beyond a quantile over which its derivatives are averaged."""
        raise TypeError(f"{type(self).__name__} must define tail_share")

    def spread(self) -> Array:
        """The mean absolute deviation, kept above rounding."""
        weights, values = stop_gradient((self.weights, self.values))
        mean = jnp.sum(weights * values)
        floor = 100 * epsilon(values) * jnp.abs(mean) + 1e-12 * jnp.all(values == 0)
        return jnp.sum(weights * jnp.abs(values - mean)) + floor


@jax.custom_jvp
def quantile(law: Distribution, level: Array, edges: Distribution | None) -> Array:
    """The least value that is exceeded with probability 1 - `level` at most.

    By bisection, which is several times faster than a sort, on a scale that is logarithmic in
    both signs and has 0 as its first midpoint. What moves `edges` moves the law too.
    """
    unit = 1e-6 * law.spread()
    beyond = (1 - level) * jnp.sum(law.weights) * (1 + 100 * epsilon(unit))

    def halve(_: int, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
        low, high = bracket
        middle = (low + high) / 2
        too_low = law.probability_above(unit * jnp.sinh(middle)) > beyond
        return jnp.where(too_low, middle, low), jnp.where(too_low, high, middle)

    end = jnp.arcsinh(safe_divide(2 * jnp.max(jnp.abs(law.values)), unit))
    return law.snap(unit * jnp.sinh(jax.lax.fori_loop(0, law.bisections, halve, (-end, end))[1]))


@quantile.defjvp
def _quantile_jvp(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Array, Array]:
    """The implicit function theorem, on a distribution function smoothed over a few points."""
    law, level, edges = primals
    found = quantile(*primals)

    def density(width: Array) -> Array:
        return jax.jvp(lambda at: law.smoothed_below(at, width), (found,), (1 + 0 * found,))[1]

    # The width that holds the wanted probability. It shrinks onto an atom, such as a digital's.
    wanted, spread = law.tail_share * jnp.minimum(level, 1 - level), law.spread()
    width = spread / 10
    for _ in range(2):
        width = jnp.maximum(safe_divide(wanted, density(width), width), 1e-6 * spread)
        width = stop_gradient(jnp.where(width > 1e-12, width, 1e-12))

    def below(*laws: Distribution | None) -> Any:
        return sum(each.smoothed_below(found, width) for each in laws if each is not None)

    gained = jax.jvp(below, (law, edges), tangents[::2])[1]
    return found, (tangents[1] - gained) * safe_divide(jnp.ones_like(found), density(width))


class Anchor(Record):
    """Holds points still in the state and lets their weights follow the market instead.

    Moving points would carry a derivative past the kink of the positive part without seeing it,
    which loses nearly all of gamma and all of an expiring digital's delta. A law too narrow for
    its weights to be differenced in floating point moves its points after all.
    """

    mean: Array
    deviation: Array
    shift: Array
    stretch: Array

    @classmethod
    def of(cls, mean: Array, deviation: Array) -> "Anchor":
        held = deviation > min(epsilon(mean) ** (1 / 3), 1e-3)
        scale = jnp.where(held, deviation, 1.0)
        return cls(
            mean=jnp.where(held, stop_gradient(mean), mean),
            deviation=jnp.where(held, stop_gradient(deviation), deviation),
            shift=jnp.where(held, (stop_gradient(mean) - mean) / scale, 0.0),
            stretch=stop_gradient(scale) / scale,
        )

    def moved(self, scores: Array) -> Array:
        """The standard scores that the held points have in the moved market."""
        return self.shift + self.stretch * scores
