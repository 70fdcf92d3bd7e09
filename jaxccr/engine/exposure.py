"""Exposure at some dates: the law of the value less collateral, its mean and its quantiles."""

import abc
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jaxccr._core.arrays import Array, xp
from jaxccr._core.derivatives import derivative_only, stop_gradient
from jaxccr._core.math import positive, safe_divide
from jaxccr._core.pytree import Record, static
from jaxccr.engine.distribution import AbstractDistribution, Estimate
from jaxccr.engine.margin import Margin
from jaxccr.engine.portfolio import Portfolio


class Expectations(NamedTuple):
    """Expected exposure to and from the counterparty."""

    ee: Estimate
    ene: Estimate


class Exposure(Record):
    """The `law` of the value, and the `margin` that is still to be taken off.

    Scenarios never land on a jump, so their derivatives would miss it. Where values jump, a
    `blurred` law supplies the derivatives. Where trades stop, the derivatives of `edges` add
    what moving their boundaries does.
    """

    law: AbstractDistribution
    margin: Margin
    blurred: AbstractDistribution | None = None
    edges: AbstractDistribution | None = None

    def expectations(self, rounding: Array) -> Expectations:
        """The value at each date may be off by its `rounding`."""

        def estimates(law: AbstractDistribution, margin: Margin) -> list[Estimate]:
            return list(map(law.estimate, margin.exposures(law)))

        means = lambda law, margin=self.margin: xp.stack([x.value for x in estimates(law, margin)])
        found = estimates(stop_gradient(self.law) if self.blurred else self.law, self.margin)
        values = self._with_jumps(xp.stack([each.value for each in found]), means)
        if self.edges is not None:
            values = values + derivative_only(means(self.edges, stop_gradient(self.margin)))
        final = lambda at, x: x.replace(value=positive(values[at]), bias=x.bias + rounding)
        return Expectations(*map(final, (0, 1), found))

    def pfe(self, level: Array) -> Array:
        measure = lambda law: self.margin.exposure(law.quantile(level, self.edges))
        if self.blurred is None:
            return measure(self.law)
        law, fixed = stop_gradient((self.law, level))
        return self._with_jumps(self.margin.exposure(law.locate(fixed)), measure)

    def kept(self) -> "Exposure":
        """With only what `pfe` needs, and with a row for each date in every array."""
        amounts = self.margin.amounts + np.zeros((len(self.law.values), 1))
        blurred, edges = (law and law.bare() for law in (self.blurred, self.edges))
        return Exposure(self.law.bare(), Margin(amounts, None), blurred, edges)

    def _with_jumps(self, sharp: Array, measure: Callable[[AbstractDistribution], Array]) -> Array:
        """With the relative derivatives of the blurred law, so that contributions still add up."""
        if self.blurred is None:
            return sharp
        sharp, blurred = stop_gradient(sharp), measure(self.blurred)
        scale = xp.minimum(safe_divide(sharp, stop_gradient(blurred), 1.0), 4.0)
        return sharp + derivative_only(scale * blurred)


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
    def exposure(self, inputs: Any) -> Exposure:
        """From the inputs of a few dates."""

    @abc.abstractmethod
    def numbers(self, portfolio: Portfolio) -> tuple[int, int]:
        """About how many numbers each of the two steps holds for a date."""

    @property
    @abc.abstractmethod
    def scenarios(self) -> int | None:
        """How many it has. Without any, trades that stop must give their chance of survival."""
