"""One bucket's exposure: the law of the value, less collateral."""

import operator
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxccr._math import positive, safe_divide
from jaxccr._pytree import Pytree
from jaxccr.engine.collateral import Margin
from jaxccr.engine.distribution import Distribution, Estimate, quantile


class Exposures(Pytree):
    """Expected exposure to and from the counterparty, at one date or at each."""

    ee: Estimate
    ene: Estimate


class Outlook(Pytree):
    """The `law` of the value, and the `margin` that is still to be taken off.

    Scenarios never land on a jump, so their derivatives would miss it. Where values jump, a
    `blurred` law supplies the derivatives.
    """

    law: Distribution
    blurred: Distribution | None
    margin: Margin

    def exposures(self) -> Exposures:
        def estimates(law: Distribution) -> Estimate:
            sides = jnp.array([1, -1], law.values.dtype)
            return jax.vmap(lambda side: law.estimate(self.margin.exposures(law, side)))(sides)

        both = estimates(self.law)
        if self.blurred is not None:
            sharp = jax.lax.stop_gradient(both.value)
            both = both.replace(value=_borrow(sharp, estimates(self.blurred).value))
        both = both.replace(value=positive(both.value))
        return Exposures(*(jax.tree.map(operator.itemgetter(side), both) for side in (0, 1)))

    def pfe(self, level: Array) -> Array:
        if self.blurred is None:
            return self.margin.exposure(quantile(self.law, level))
        sharp = self.margin.exposure(quantile(jax.lax.stop_gradient(self.law), level))
        return _borrow(sharp, self.margin.exposure(quantile(self.blurred, level)))


@jax.custom_jvp
def _borrow(sharp: Array, blurred: Array) -> Array:
    """`sharp`, with the relative derivatives of `blurred`, so that contributions still add up."""
    return sharp


@_borrow.defjvp
def _borrow_jvp(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Array, Array]:
    sharp, blurred = jax.lax.stop_gradient(primals)
    scale = jnp.minimum(safe_divide(sharp, blurred, 1.0), 4.0)
    return _borrow(*primals), scale * tangents[1]
