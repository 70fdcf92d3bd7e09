"""One bucket's exposure: the law of the value, less collateral."""

import operator
from collections.abc import Callable, Sequence
from typing import Any, Self

import jax
import jax.numpy as jnp
from jax import Array

from jaxccr._core.math import positive, safe_divide
from jaxccr._core.pytree import Record
from jaxccr.engine.collateral import Margin
from jaxccr.engine.distribution import Distribution, Estimate, quantile


class Exposures(Record):
    """Expected exposure to and from the counterparty, at one date or at each."""

    ee: Estimate
    ene: Estimate


class Outlook(Record):
    """The `law` of the value, and the `margin` that is still to be taken off.

    Scenarios never land on a jump, so their derivatives would miss it. Where values jump, a
    `blurred` law supplies the derivatives. Where trades stop, the derivatives of `edges` add
    what moving their boundaries does.
    """

    law: Distribution
    blurred: Distribution | None
    margin: Margin
    edges: Distribution | None = None

    @classmethod
    def of(cls, laws: Sequence[Any], blurred: Sequence[Any] | None, margin: Margin) -> Self:
        """From scenarios of the value at each of the margin's looks."""

        def net(now: Any, before: Any = None) -> Distribution:
            return now if before is None else now.replace(values=now.values - margin.posted(before))

        left = margin if margin.lag is None else margin.held_only()
        return cls(net(*laws), None if blurred is None else net(*blurred), left)

    def exposures(self) -> Exposures:
        def estimates(law: Distribution, margin: Margin) -> Estimate:
            sides = jnp.array([1, -1], law.values.dtype)
            return jax.vmap(lambda side: law.estimate(margin.exposures(law, side)))(sides)

        both = estimates(self.law, self.margin)
        value = self._moved(both.value, lambda law: estimates(law, self.margin).value)
        if self.edges is not None:
            at_edges = estimates(self.edges, jax.lax.stop_gradient(self.margin))
            value = _also_moved_by(value, at_edges.value)
        both = both.replace(value=positive(value))
        return Exposures(*(jax.tree.map(operator.itemgetter(side), both) for side in (0, 1)))

    def pfe(self, level: Array) -> Array:
        def measure(law: Distribution) -> Array:
            return self.margin.exposure(quantile(law, level, self.edges))

        return self._moved(measure(self.law), measure)

    def _moved(self, found: Array, measure: Callable[[Distribution], Array]) -> Array:
        if self.blurred is None:
            return found
        return _borrow(jax.lax.stop_gradient(found), measure(self.blurred))


@jax.custom_jvp
def _also_moved_by(value: Array, other: Array) -> Array:
    return value


_also_moved_by.defjvps(lambda moved, *_: moved, lambda moved, *_: moved)


@jax.custom_jvp
def _borrow(sharp: Array, blurred: Array) -> Array:
    """`sharp`, with the relative derivatives of `blurred`, so that contributions still add up."""
    return sharp


@_borrow.defjvp
def _borrow_jvp(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Array, Array]:
    sharp, blurred = jax.lax.stop_gradient(primals)
    scale = jnp.minimum(safe_divide(sharp, blurred, 1.0), 4.0)
    return _borrow(*primals), scale * tangents[1]
