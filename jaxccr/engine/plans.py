"""A method's points as arrays, and how they turn trades into the law of their value."""

from collections.abc import Iterator, Sequence
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxccr._pytree import Pytree, static
from jaxccr.engine.cells import integrate
from jaxccr.engine.distribution import Anchor, Distribution
from jaxccr.engine.grids import Stencil
from jaxccr.engine.pricing import netted_value
from jaxccr.engine.scenarios import Scenarios
from jaxccr.market.model import Model
from jaxccr.products.base import Terms

_deviation = jax.jit(Model.deviation)


class Plan(Pytree):
    usual_error: ClassVar[float] = 1e-3
    """A bias above this share of peak EE gets a warning."""
    remedy: ClassVar[str] = "Raise the method's nodes, or compute in float64."

    def cautions(self, model: Model, times: np.ndarray) -> Iterator[str]:
        return iter(())

    def distribution(
        self, model: Model, trades: Sequence[Terms], time: Array, date: Array
    ) -> Distribution:
        """The law of the trades' sum at `time`, which is bucket number `date`."""
        raise TypeError(f"{type(self).__name__} must define distribution")


class OnCells(Plan):
    stencil: Stencil

    def distribution(
        self, model: Model, trades: Sequence[Terms], time: Array, date: Array
    ) -> Distribution:
        quotes = [terms.quote(model, time, time) for terms in trades]
        return integrate(model, quotes, time, self.stencil)


class OnPoints(Plan):
    """Every trade is priced at every point. Dates take the sets of points in turn."""

    scores: Array  # (sets, drivers, points)
    weights: Array  # (sets, points)
    probes: Array  # (sets, probes, points)
    replicates: int = static()

    usual_error: ClassVar[float] = 5e-2
    remedy: ClassVar[str] = "Raise the method's size, or use the method 'auto'."

    def cautions(self, model: Model, times: np.ndarray) -> Iterator[str]:
        """A wide law has its mean in a tail that the points miss, and no spread shows that."""
        deviation = np.max(np.asarray(_deviation(model, times[-1])))
        scores, weights = np.asarray(self.scores[-1]), np.asarray(self.weights[-1])
        missed = np.max(np.abs(np.exp(deviation * scores - deviation**2 / 2) @ weights - 1))
        if deviation > 1.2 and missed > 1e-4:
            yield (
                f"At {times[-1]:g} years the points miss the mean of the spot by {missed:.2%}, "
                f"because its law is so wide. {self.remedy}"
            )

    def distribution(
        self, model: Model, trades: Sequence[Terms], time: Array, date: Array
    ) -> Distribution:
        scores, weights, probes = (
            array[date % array.shape[0]] for array in (self.scores, self.weights, self.probes)
        )
        anchor = Anchor.of(model.mean(time), model.deviation(time))
        moved = anchor.moved(scores[0])
        tilted = weights * jnp.exp((scores[0] - moved) * (scores[0] + moved) / 2)
        states = anchor.mean[:, None] + anchor.deviation[:, None] * scores
        values = netted_value([terms.quote(model, time, time) for terms in trades], states)
        return Scenarios(tilted * (weights.sum() / tilted.sum()), values, probes, self.replicates)
