"""The value at weighted points, as every method but one-factor `auto` has it."""

from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from jax import Array
from jax.lax import stop_gradient

from jaxccr._core.math import dot, epsilon, positive, safe_divide
from jaxccr._core.pytree import static
from jaxccr.engine.distribution import Distribution, Estimate


@jax.custom_jvp
def hinge(x: Array, width: Array) -> Array:
    """max(x, 0) with its exact slope, and a second derivative spread over `width`.

    Points never land on the kink, so the exact second derivative would miss it.
    """
    return positive(x)


@jax.custom_jvp
def _step(x: Array, width: Array) -> Array:
    return (x > 0).astype(x.dtype)


@hinge.defjvp
def _hinge_jvp(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
    return hinge(*primals), _step(*primals) * tangents[0]


@_step.defjvp
def _step_jvp(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
    x, width = primals
    crosses = (x > 0).any() & (x < 0).any()
    bump = jax.scipy.stats.norm.pdf(x, scale=jnp.where(crosses, width, 1.0))
    return _step(x, width), jnp.where(crosses & (x != 0), bump, 0.0) * tangents[0]


class Scenarios(Distribution):
    """Points in `replicates` equal runs, or none if the points are not random.

    Each row of `probes` weighs the points so as to show one kind of systematic error, beside a
    known `bias`. Each row of `controls` is a quantity whose true mean is 0. The whole's error
    is `evenness` times what the runs' scatter would imply if they were independent.
    """

    probes: Array | None
    controls: Array | None
    bias: Array | float
    evenness: Array | float
    replicates: int = static()

    bisections: ClassVar[int] = 26

    @property
    def smoothing(self) -> float:
        return self.values.shape[-1] ** -0.2

    @property
    def tail_share(self) -> float:
        return min(self.smoothing, 0.5)

    def excess(self, level: Array, side: Array | float) -> Array:
        return hinge(side * (self.values - level), 0.5 * self.smoothing * self.spread())

    def estimate(self, outcomes: Array) -> Estimate:
        bias = self.bias * jnp.sum(jnp.where(outcomes > 0, self.weights, 0.0))
        if self.probes is not None:
            bias += jnp.sum(jnp.abs(dot(self.probes, outcomes)))
        if self.controls is not None:
            outcomes -= dot(_regression(outcomes, self.controls, self.weights), self.controls)
        mean = jnp.sum(self.weights * outcomes)
        scatter: Any = jnp.zeros(0, mean.dtype)
        if self.replicates:
            used = outcomes.shape[0] // self.replicates * self.replicates
            apart = (self.weights * (outcomes - mean))[:used]
            scatter = (
                self.evenness * self.replicates * apart.reshape(self.replicates, -1).sum(axis=1)
            )
        return Estimate(mean, *stop_gradient((bias, scatter)))

    def snap(self, level: Array) -> Array:
        used = (self.values <= level) & (self.weights > 0)
        return jnp.where(used.any(), jnp.max(jnp.where(used, self.values, -jnp.inf)), level)


def _regression(outcomes: Array, controls: Array, weights: Array) -> Array:
    """The slopes of `outcomes` on two `controls`."""
    outcomes, controls = stop_gradient((outcomes, controls))
    means = dot(controls, weights)
    centred = controls - means[:, None]
    moments = dot(weights * centred, centred.T)
    products = dot(weights * centred, outcomes - dot(outcomes, weights))
    # A control that lives in a tail barely moves in the sample, and its slope there is noise. Its
    # spread is taken about its true mean of 0, which shows that. The rest keeps the two apart.
    least = max(1e-12, 8 * epsilon(moments))
    spreads = jnp.diag(moments) + means**2 + least * jnp.trace(moments)
    alone, overlap = safe_divide(products, spreads), safe_divide(moments[0, 1], spreads)
    return safe_divide(alone - overlap * alone[::-1], 1 - overlap[0] * overlap[1])
