"""One bucket's exposure: the law of the value, less collateral."""

from collections.abc import Callable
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
        def mean(side: float) -> Estimate:
            def estimate(law: Distribution) -> Estimate:
                return law.estimate(self.margin.exposures(law, side))

            found = self._measure(lambda law: positive(estimate(law).value))
            return estimate(self.law).replace(value=found)

        return Exposures(mean(1), mean(-1))

    def pfe(self, level: Array) -> Array:
        return self._measure(lambda law: self.margin.exposure(quantile(law, level)))

    def _measure(self, measure: Callable[[Distribution], Array]) -> Array:
        if self.blurred is None:
            return measure(self.law)
        return _borrow(measure(jax.lax.stop_gradient(self.law)), measure(self.blurred))


@jax.custom_jvp
def _borrow(sharp: Array, blurred: Array) -> Array:
    """`sharp`, with the relative derivatives of `blurred`, so that contributions still add up."""
    return sharp


@_borrow.defjvp
def _borrow_jvp(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Array, Array]:
    sharp, blurred = jax.lax.stop_gradient(primals)
    scale = jnp.minimum(safe_divide(sharp, blurred, 1.0), 4.0)
    return _borrow(*primals), scale * tangents[1]
