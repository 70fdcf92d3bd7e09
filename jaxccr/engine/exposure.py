"""Exposure at some dates: the law of the value less collateral, its mean and its quantiles."""

import abc
import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxccr._core.arrays import Array, column, gather, inner, is_traced, xp
from jaxccr._core.derivatives import derivative_only, stop_gradient
from jaxccr._core.math import positive, safe_divide
from jaxccr._core.pytree import Record, static
from jaxccr.engine.distribution import AbstractDistribution, Estimate
from jaxccr.engine.margin import Margin
from jaxccr.engine.portfolio import Portfolio
from jaxccr.quantizers.trees import NODES

FAR_TAIL = 0.975
"""PFE above this level is read from scenarios that are drawn towards the tail."""
_DOUBT_IN_THE_TAIL = 4
_SPLITS = (-1.0) ** np.bitwise_count(np.arange(1, 8)[:, None] & np.arange(8))
"""Seven orthogonal ways to halve eight replicates."""


class Expectations(NamedTuple):
    """Expected exposure to and from the counterparty."""

    ee: Estimate
    ene: Estimate


class Exposure(Record):
    """The `law` of the value, and the `margin` that is still to be taken off.

    Any `surrogates` together supply the derivatives in its place. Scenarios never land on a jump,
    so the derivatives of `edges` add what moving one does. The `tail` is the same law, with more
    points where the highest levels of PFE lie. Any `doubt` is an allowance for the error that
    collateral or fixings leave in the mean. `revalue` gives the law's values at some of its points.
    """

    law: AbstractDistribution
    margin: Margin
    surrogates: Sequence[AbstractDistribution] = ()
    edges: Sequence[AbstractDistribution] = ()
    tail: AbstractDistribution | None = None
    doubt: Array | None = None
    revalue: Callable[[Array], Array] | None = static(default=None)

    def expectations(self, rounding: Array, share: Array) -> Expectations:
        """The value at each date may be off by its `rounding`, and by a `share` of itself."""
        law, margin = stop_gradient(self.law) if self.surrogates else self.law, self.margin
        found = list(map(law.estimate, margin.exposures(law)))

        def means(laws: Sequence[AbstractDistribution], margin: Margin) -> Array:
            each = (xp.stack([inner(x.weights, y) for y in margin.exposures(x)]) for x in laws)
            return functools.reduce(xp.add, each)

        values: Array = xp.stack([each.value for each in found])
        if self.surrogates:
            values = _with_derivatives(values, means(self.surrogates, margin))
        if self.edges:
            values = values + derivative_only(means(self.edges, stop_gradient(margin)))
        allowed = rounding + share * xp.abs(stop_gradient(values))
        final = lambda at, x: x.replace(value=positive(values[at]), bias=x.bias + allowed[at])
        return Expectations(*map(final, (0, 1), found))

    def halves(self, date: Array, stride: int) -> Array:
        """Of EE, as for a law. Each date splits the replicates in its own way.

        To save work, one date in a `stride` stands for them all in a sum of squares.
        """
        counts = column(date % stride == stride // 2) * stride**0.5
        signs = counts * gather(_SPLITS, date % len(_SPLITS))
        laws = [*(self.surrogates or [self.law]), *self.edges]
        parts = (law.halves(self.margin.exposures(law)[0], signs) for law in laws)
        return functools.reduce(xp.add, parts)

    def pfe(self, level: Array) -> Array:
        def measure(law: AbstractDistribution) -> Array:
            revalue = self.revalue if law is self.law else None
            return self.margin.exposure(law.quantile(level, self.edges, revalue=revalue))

        if not self.surrogates:
            return self._at_level(measure, level)
        first, *rest = self.surrogates
        surrogate = self.margin.exposure(first.quantile(level, [*self.edges], rest))
        held, fixed = stop_gradient((self, level))
        sharp = held._at_level(lambda law: held.margin.exposure(law.locate(fixed)), fixed)
        return _with_derivatives(sharp, surrogate)

    def pfe_error(self, level: Array) -> Array:
        held, level = stop_gradient((self, level))

        def error(law: AbstractDistribution) -> Array:
            root, exposure = law.locate(level), held.margin.exposure
            doubt = law.quantile_error(level, root)
            doubt = doubt if held.doubt is None else doubt + _DOUBT_IN_THE_TAIL * held.doubt
            low, middle, high = (exposure(root + side * doubt) for side in (-1, 0, 1))
            return xp.maximum(high - middle, middle - low)

        return held._at_level(error, level)

    def kept(self) -> "Exposure":
        """With only what `pfe` needs, and with a row for each date in every array."""
        amounts = self.margin.amounts + np.zeros((len(self.law.values), 1))
        surrogates, edges = ([law.bare() for law in x] for x in (self.surrogates, self.edges))
        return Exposure(self.law.bare(), Margin(amounts), surrogates, edges, self.tail, self.doubt)

    def _at_level(self, measure: Callable[[AbstractDistribution], Array], level: Array) -> Array:
        if (tail := self.tail) is None or not is_traced(level):
            return measure(tail if tail is not None and level > FAR_TAIL else self.law)
        return jax.lax.cond(level > FAR_TAIL, lambda: measure(tail), lambda: measure(self.law))


def _with_derivatives(values: Array, surrogate: Array) -> Array:
    """With the relative derivatives of the `surrogate`, so that contributions still add up."""
    values = stop_gradient(values)
    scale = xp.minimum(safe_divide(values, stop_gradient(surrogate), 1.0), 4.0)
    return values + derivative_only(scale * surrogate)


class Tolerance(NamedTuple):
    """A bias above this share of peak EE gets a warning, as does an error above this one of EPE."""

    bias: float
    error: float
    remedy: str


class AbstractIntegrator(Record):
    """Turns a portfolio's values into a law at each date, in a light step and a heavy one."""

    tolerance: Tolerance = static()

    @abc.abstractmethod
    def inputs(self, portfolio: Portfolio, time: Array, date: Array) -> Any:
        """A pytree by date, at `time` (dates, 1), which holds the buckets numbered in `date`."""

    @abc.abstractmethod
    def exposure(self, inputs: Any, far_tail: bool) -> Exposure:
        """From the inputs of a few dates. PFE will be read in the `far_tail` only if it says so."""

    @abc.abstractmethod
    def numbers(self, portfolio: Portfolio) -> tuple[int, int]:
        """About how many numbers each of the two steps holds for a date."""

    @property
    def nodes(self) -> int:
        """How many each trade is priced on."""
        stencil = getattr(self, "stencil", None)
        return NODES if stencil is None else len(stencil.nodes)

    @property
    def shares_points(self) -> bool:
        """Whether all dates have the same points, so that their errors do not average out."""
        return True

    @property
    @abc.abstractmethod
    def scenarios(self) -> int | None:
        """How many it has. Without any, trades that stop must give their chance of survival."""
