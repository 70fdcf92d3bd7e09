"""What the engine needs from a model.

A model's arrays are (dates, factors, ...), where an axis of length 1 serves all. Each date may hold
its own copy of the market, so that one gradient gives the greeks of every date. Times broadcast
against those two axes. Inside a stage there is one date and one factor, and both axes are gone.
"""

import abc
import dataclasses
import functools
from collections.abc import Sequence
from typing import Self

import jax
import numpy as np

from jaxccr._core import limits
from jaxccr._core.arrays import Array, Tree, is_traced, take, xp
from jaxccr._core.math import safe_sqrt
from jaxccr._core.pytree import Checked, Record
from jaxccr.market.curves import Knots, Time, is_today
from jaxccr.models.default import Jump
from jaxccr.quantizers import trees

Parameters = dict[str, Array]
"""The arrays that greeks are reported in, by the name of their greek."""


class DiscountCurve(Record):
    """`age` is always 0. It moves today towards every date, so its derivative is theta."""

    rate: Knots
    age: Array

    def clock(self, time: Time) -> Array:
        """Years from today to `time`."""
        return time if is_today(time) else time - (time > 0) * self.age  # type: ignore[return-value]

    def span(self, start: Time, end: Time) -> Array:
        """Years from `start` to `end`. Only from today do they depend on the age."""
        opens = 1.0 * (end > 0) - 1.0 * (start > 0)
        if not is_traced(opens) and not np.any(opens):
            return end - start  # type: ignore[return-value]
        return end - start - opens * self.age

    def interest(self, start: Time, end: Time) -> Array:
        """Minus the log of today's forward discount factor from `start` to `end`."""
        return self.rate.accrued(self.clock(start), self.clock(end))

    def discount(self, start: Time, end: Time) -> Array:
        return xp.exp(-self.interest(start, end))


class AbstractModel(Record):
    """Factors of one kind. Each has one state, which is normal at every date.

    The state need not be a price: only the model's own pricers know what it means. Given the
    counterparty's default it may `jump`, which moves its mean and no price.
    """

    curve: DiscountCurve
    jump: Jump | None = dataclasses.field(default=None, kw_only=True)

    @abc.abstractmethod
    def mean(self, time: Time) -> Array:
        """Of the state at `time`, under that time's forward measure in the model's currency."""

    @abc.abstractmethod
    def variance(self, start: Time, end: Time) -> Array:
        """Of the state at `end`, given the state at `start`."""

    @abc.abstractmethod
    def persistence(self, start: Time, end: Time) -> Array:
        """The share of a move in the state at `start` that is left at `end`."""

    @abc.abstractmethod
    def local_vol(self, time: Array) -> Array:
        """The state's move for each unit of its Brownian driver, just before `time`."""

    @abc.abstractmethod
    def own_parameters(self) -> Parameters:
        """Each factor's, with `delta` for its spot and `vega` for its vols by tenor."""

    @abc.abstractmethod
    def with_own_parameters(self, parameters: Parameters) -> Self:
        """The model with those arrays in place of its own."""

    def breaks(self) -> np.ndarray:
        """The times at which a vol changes."""
        return np.zeros(0)

    @property
    def real_world(self) -> bool:
        """Whether states drift otherwise than prices assume."""
        return False

    def risk_neutral(self) -> Self:
        return self

    def jumped(self, time: Time) -> Array | float:
        """What the `jump` and its drift have added to the state by `time`."""
        if (jump := self.jump) is None:
            return 0.0
        return jump.drift.accrued(0.0, self.curve.clock(time)) + jump.size * jump.has_happened(time)

    @property
    def jump_size(self) -> Array | float:
        return 0.0 if self.jump is None else self.jump.size

    def before_default(self) -> Self:
        """With the drift of any `jump`, but without the jump itself."""
        return self.replace(jump=self.jump and self.jump.replace(size=0 * self.jump.size))

    def discount(self, time: Array) -> Array:
        """Today's discount factor for amounts as they are reported."""
        return self.curve.discount(0.0, time)

    def deviation(self, time: Time) -> Array:
        return safe_sqrt(self.variance(0.0, time))

    def tree(self, dates: Array, size: int, *focus: Array) -> trees.Tree:
        """One factor's `size` nodes on each of the `dates`, for a state that persists.

        They also reach where any jump leads.
        """
        law = self.mean(dates), self.variance(0.0, dates)
        leap = None if self.jump is None else self.jump.size
        return trees.Tree._of_normal(dates, *law, size, *focus, leap=leap)

    def parameters(self) -> Parameters:
        return self.own_parameters() | {"rho": self.curve.rate.values, "theta": self.curve.age}

    def with_parameters(self, parameters: Parameters) -> Self:
        rate = self.curve.rate.replace(values=parameters["rho"])
        curve = DiscountCurve(rate, parameters["theta"])
        return self.with_own_parameters(parameters).replace(curve=curve)

    def padded(self) -> Self:
        """On the host, with the most tenors that a curve may have, for stages that read curves."""
        if is_traced(self):
            return self
        is_curve = lambda node: isinstance(node, Knots)
        pad = lambda node: node.padded(limits.TENORS) if is_curve(node) else node
        return jax.tree.map(pad, self, is_leaf=is_curve)


def select(tree: Tree, items: Array) -> Tree:
    """Some factors of a model, or some trades of a pricer."""
    return jax.tree.map(lambda x: x if x.shape[1] == 1 else take(x, items.reshape(-1)), tree)


def expanded(tree: Tree) -> Tree:
    """With a third axis, for times that have one, such as the dates of each trade."""
    return jax.tree.map(lambda x: xp.expand_dims(x, 2), tree)


@functools.singledispatch
def model_for(first: Checked, quotes: Sequence[Checked], curve: DiscountCurve) -> AbstractModel:
    """The model of the factors with these `quotes`, all of the `first` one's kind and currency."""
    raise TypeError(f"No model is registered for {type(first).__name__}.")
