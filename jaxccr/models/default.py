"""How a counterparty's default bears on the factors: by a Gaussian copula, and by jumps."""

from typing import NamedTuple, Self

import jax
import numpy as np

from jaxccr._core.arrays import Array, column, dot, take, xp
from jaxccr._core.math import between, epsilon, normal_quantile
from jaxccr._core.pytree import Record, static
from jaxccr._core.tenors import SAME_DATE
from jaxccr.market.curves import FAR_TENOR, Knots, Time, time_spent

_RAREST = 1e-12
_LEFT_OF_NOTHING = 1e-6
"""A spot that loses all keeps this share, so that it has a log."""


class Jump(Record):
    """What a default at `time` adds to some states: its `size` then, and a `drift` until then."""

    size: Array
    drift: Knots
    time: Array

    def has_happened(self, time: Time) -> Array:
        return time >= self.time * (1 - 4 * epsilon()) - SAME_DATE

    @classmethod
    def summed(cls, signed: list[tuple[Self, float]]) -> Self:
        """Of a state that is the sum of others, each with its sign."""
        first, parts = signed[0][0], [jax.tree.map(lambda x, by=by: by * x, x) for x, by in signed]
        total = jax.tree.map(lambda *each: sum(each), *parts)
        return cls(total.size, first.drift.replace(values=total.drift.values), first.time)


class Terms(NamedTuple):
    """The `tenors` of the hazards, the factors whose correlations were given, and any `jumps`."""

    tenors: tuple[float, ...]
    correlated: tuple[str, ...]
    jumps: bool


class Default(Record):
    """Arrays (dates, factors), and `hazards` (dates, tenors).

    The `correlations` are with the creditworthiness. Those that are not `named` follow from the
    others by the correlations of the Brownian drivers.
    """

    hazards: Array
    correlations: Array
    named: Array
    jumps: Array
    terms: Terms = static()

    def parameters(self) -> dict[str, Array]:
        return {"hazards": self.hazards, "correlations": self.correlations, "jumps": self.jumps}

    def only(self, places: Array) -> Self:
        """For some of the factors."""
        own = (take(x, places) for x in (self.correlations, self.named, self.jumps))
        return type(self)(self.hazards, *own, self.terms)  # type: ignore[call-arg, arg-type]

    def score(self, time: Array) -> Array:
        """The standard normal creditworthiness of a name that defaults at `time` (dates, 1)."""
        spent = time_spent(np.array(self.terms.tenors[:-1]), time)
        total = between(xp.sum(xp.expand_dims(self.hazards, 1) * spent, axis=2), _RAREST, 25.0)
        early = total < np.log(2)
        tail = normal_quantile(xp.where(early, -xp.expm1(-total), xp.exp(-total)))
        return xp.where(early, tail, -tail)

    def log_jump(self, places: Array) -> Array:
        """Of some spots."""
        size = take(self.jumps, places)
        return xp.log(1 + size + _LEFT_OF_NOTHING * (size < _LEFT_OF_NOTHING - 1))

    def jump(self, places: Array, time: Array, currency: Array | float | None) -> Jump:
        """Of rates, or of spots whose `currency` has that jump in the log of its own price.

        A spot's drift keeps it a martingale in its currency, whose jump scales the hazard.
        """
        tenors = np.array([*self.terms.tenors[:-1], FAR_TENOR])
        mean_hazards = dot(self.hazards, time_spent(tenors[:-1], tenors).T) / tenors
        size = take(self.jumps, places)
        offset = 0 * size if currency is None else size * xp.exp(currency)
        drift = Knots(tenors[None, None], -column(offset) * xp.expand_dims(mean_hazards, 1))
        return Jump(size if currency is None else self.log_jump(places), drift, time)
