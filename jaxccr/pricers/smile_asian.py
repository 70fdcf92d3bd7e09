"""Options on the arithmetic average of a spot with a smile.

The values have a column for each hurdle: the average that the fixings to come need, for the whole
average to end at the strike.
"""

from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxccr._core.arrays import Array, column, xp
from jaxccr._core.derivatives import stop_gradient
from jaxccr._core.math import positive, safe_divide
from jaxccr.models.nodes import Resolution
from jaxccr.models.smile import AbstractSmileModel
from jaxccr.models.smile_paths import KEPT, SmilePaths
from jaxccr.pricers.base import Memory, is_due
from jaxccr.pricers.smile import AbstractSmilePricer, Mesh, half_widths, smoothed
from jaxccr.quantizers.differences import cubic, interpolate

_MOST_EVENTS, _STRIDE = 32, 3


class SmileAsianPricer(AbstractSmilePricer):
    """Of all `count` fixings, those before today summed to `fixed`."""

    count: Array
    fixed: Array

    memory: ClassVar[Memory] = Memory.AVERAGE
    on_forwards: ClassVar[bool] = False
    jumps_at_events: ClassVar[bool] = False

    def _resolution(self, usual: Resolution) -> Resolution:
        spots = 2 * _STRIDE * max(usual.spots // (12 if usual.states > 1 else 9), 3) + 1
        states = 2 * max(usual.states // 3, 3) + 1 if usual.states > 1 else 1
        return Resolution(spots, states, usual.steps // 2 + usual.steps // 2 % 2)

    def _shares_of_life(self, steps: int) -> np.ndarray:
        return np.linspace(0, 1, steps + 1)

    def _columns(self, prices: int) -> int:
        return prices // _STRIDE + 1

    def _events(self) -> tuple[Array, Array]:
        """Many fixings are taken in groups, each on the mean of its dates."""
        dates, weights = super()._events()
        if dates.shape[-1] <= _MOST_EVENTS:
            return dates, weights
        group = (
            (np.arange(dates.shape[-1]) + 0.5)
            * _MOST_EVENTS
            // column(xp.maximum(self.coming, _MOST_EVENTS))
        )
        members = column(weights) * (column(group) == np.arange(_MOST_EVENTS))
        counts = members.sum(axis=2)
        return safe_divide(
            (members * column(dates)).sum(axis=2), counts, column(self.maturity)
        ), counts

    def _payoff(self, model: AbstractSmileModel, prices: Array) -> Array:
        return jnp.zeros((len(prices), self._columns(len(prices))))

    def _event(
        self, model: AbstractSmileModel, mesh: Mesh, date: Array, values: Array
    ) -> tuple[Array, Any]:
        """The values are those of an option on the fixings to come, for each of them."""
        spots, hurdles, weight = column(mesh.prices), mesh.prices[::_STRIDE], mesh.events[date]
        left = jnp.sum(mesh.events * (jnp.arange(len(mesh.events)) > date))

        def fixed() -> Array:
            places, weights = cubic(
                hurdles, hurdles + safe_divide(weight, left) * (hurdles - spots)
            )
            later = jnp.sum(weights * values[:, np.arange(len(spots))[:, None], places], axis=1)
            last = smoothed(self.side * (spots - hurdles), column(half_widths(mesh.prices)))[0]
            last = model.curve.discount(0.0, self.maturity) * last
            return jnp.where(left > 0, later * left / (left + weight), last)

        return jax.lax.cond(weight > 0, fixed, lambda: values), ()

    def _today(self, model: AbstractSmileModel, mesh: Mesh, values: Array) -> Array:
        def read(hurdle: Array) -> Array:
            axes = *mesh[:2], mesh.prices[::_STRIDE]
            return interpolate(values, axes, [model.start()[None], model.spot[None], hurdle])

        return self._value(
            read, self.fixed[None], self.coming, model.curve.discount(0.0, self.maturity)
        )[0]

    def _bounded(self, model: AbstractSmileModel, price: Array) -> Array:
        return positive(price)

    def _value(self, read: Any, totals: Array, left: Array, discount: Array) -> Array:
        """Given the `totals` of the fixings so far, with so many `left`."""
        short = self.count * self.strike - totals
        known = discount * positive(-self.side * short)
        return jnp.where(left > 0, left * read(safe_divide(short, left)), known) / self.count

    def _along(self, paths: SmilePaths, at_call: Self | None) -> Array:
        assert self.mesh is not None
        events, curve = self.mesh.events, paths.model.curve
        order = jnp.argsort(events == 0, stable=True)[:_MOST_EVENTS]
        dates, weights = self.dates[order], events[order]
        spots = jnp.exp(jax.lax.map(jax.checkpoint(lambda date: paths.on_date(date)[0]), dates))

        def value(trade: Self, index: int) -> Array:
            assert trade.mesh is not None
            time, hurdles = paths.times[index], trade.mesh.prices[::_STRIDE]
            past = weights * is_due(time, dates)
            read = lambda at: positive(trade._on_paths(paths, index, (hurdles, at)))
            discount = curve.discount(
                time, jnp.where(is_due(time, self.maturity), time, self.maturity)
            )
            totals = self.fixed + jnp.sum(column(past) * spots, axis=0)
            return self._value(read, totals, self.coming - past.sum(), discount)

        values = jnp.stack([value(self, -1), *([] if at_call is None else [value(at_call, KEPT)])])
        return jnp.stack([values, stop_gradient(values)])
