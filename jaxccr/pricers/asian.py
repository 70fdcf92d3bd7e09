"""Options on the arithmetic average of the spot.

The fixings still to come are the spot times a ratio that does not depend on it. That ratio is
quantized date by date, so the value is known for every spot and every running average.
"""

from typing import ClassVar, Self

import jax.numpy as jnp
import numpy as np
from jax.lax import stop_gradient

from jaxccr._core.arrays import Array, dot
from jaxccr._core.math import positive, read_cubic, safe_sqrt, stored
from jaxccr.models.black_scholes import BlackScholes
from jaxccr.models.paths import STEPS, Paths
from jaxccr.pricers.base import Memory, is_due, pricer_for
from jaxccr.pricers.black import black
from jaxccr.pricers.induction import Induced
from jaxccr.pricers.path import AbstractPathPricer, common_terms
from jaxccr.products.options import Asian
from jaxccr.products.schedule import as_dates
from jaxccr.quantizers.piecewise import projected
from jaxccr.quantizers.trees import NODES, normal_nodes, roll_back

_TABLE = 128


class AsianPricer(AbstractPathPricer[BlackScholes]):
    """Of all `count` fixings, `coming` lie on the first `dates`. The others summed to `fixed`."""

    coming: Array
    count: Array
    fixed: Array

    memory: ClassVar[Memory] = Memory.AVERAGE

    def induct(self, model: BlackScholes, survival: bool) -> Induced:
        """On each date, the law of the log of the fixings from then on over that date's."""
        places = jnp.arange(len(self.dates))
        dates = self.dates[jnp.clip(places, 0, (self.coming - 1).astype(places.dtype))]

        def step(later: tuple[Array, Array], date: Array, end: Array) -> tuple[Array, Array]:
            (logs, weights), variance = later, model.variance(dates[date], dates[end])
            means = logs + model.carry(dates[date], dates[end]) - variance / 2
            nodes = _nodes(means, weights, variance)
            spread = projected(nodes, means, weights, variance)
            exact, ratios = dot(weights, jnp.exp(means + variance / 2)), jnp.exp(nodes)
            return jnp.log1p(ratios * exact / dot(spread, ratios)), spread

        last: tuple[Array, Array] = jnp.zeros(NODES), jnp.ones(NODES) / NODES
        return {"law": roll_back(step, last, places < self.coming - 1)}

    def entries(self, model: BlackScholes, time: Array) -> dict[str, Array | None]:
        return {"law": self._next(time)}

    def price(self, model: BlackScholes) -> Array:
        today = jnp.zeros(())
        total = self.fixed + model.spot * jnp.sum(self._fixed_by(today))
        return self._value(model, today, model.spot[None], total[None])[0]

    def along(self, paths: Paths, at_call: Self | None) -> Array:
        def value(trade: Self, index: int, total: Array) -> Array:
            return trade._value(paths.model, paths.times[index], jnp.exp(paths.state(index)), total)  # type: ignore[arg-type]

        early = self._fixed_by(paths.times[STEPS])
        total = self.fixed + paths.total(self.dates, early)
        values = [value(at_call or self, STEPS, total)]
        if at_call is not None:
            late = self._fixed_by(paths.times[-1]) & ~early
            values.insert(0, value(self, -1, total + paths.total(self.dates, late)))
        return jnp.stack([jnp.stack(values), stop_gradient(jnp.stack(values))])

    def _fixed_by(self, time: Array) -> Array:
        return is_due(time, self.dates) & (jnp.arange(len(self.dates)) < self.coming)

    def _value(self, model: BlackScholes, time: Array, spots: Array, totals: Array) -> Array:
        (logs, weights), pending = self.induced["law"], self._until(time) < self.coming
        end = jnp.maximum(self.dates[self._next(time)], time)
        forwards, variance = logs + model.carry(time, end), model.variance(time, end)
        hurdle = (self.count * self.strike - totals) / spots
        certain = positive(self.side * (pending * dot(weights, jnp.exp(forwards)) - hurdle))

        def option(hurdles: Array) -> Array:
            at = hurdles[:, None]
            slope = self.side * jnp.exp(at)
            return dot(black(forwards, at, safe_sqrt(variance), self.side, slope, 0 * at), weights)

        low, high = _nodes(forwards - variance / 2, weights, variance)[:: NODES - 1]
        level = jnp.log(jnp.where(hurdle > 1e-20, hurdle, 1e-20))
        unit = 2 * (level - low) / (high - low) - 1
        if unit.size > _TABLE:
            table = option(jnp.linspace(low, high, _TABLE))
            uncertain = read_cubic(stored(table), jnp.clip(unit, -1, 1))
        else:
            uncertain = option(level)
        ratio = jnp.where(pending & (jnp.abs(unit) < 1), uncertain, certain)
        expiry = jnp.where(is_due(time, self.maturity), time, self.maturity)
        return model.curve.discount(time, expiry) * spots * ratio / self.count


def _nodes(means: Array, weights: Array, variance: Array) -> Array:
    mean = dot(weights, means)
    return normal_nodes(mean, dot(weights, (means - mean) ** 2) + variance)


@pricer_for.register
def _(product: Asian, factor: np.ndarray, model: BlackScholes) -> AsianPricer:
    common = common_terms(product, factor, as_dates(product.dates, product.maturity))
    coming, past = np.array([len(each) for each in product.dates], float), product.past_fixings
    return AsianPricer(
        **common, coming=coming, count=coming + past, fixed=past * product.past_average
    )
