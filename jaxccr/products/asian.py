"""Options on the arithmetic average of the spot.

The fixings still to come are the spot times a ratio that does not depend on it. That ratio is
quantized date by date, so the value is known for every spot and every running average.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.lax import stop_gradient

from jaxccr._core.checks import Numbers, is_traced, numbers
from jaxccr._core.errors import InputError
from jaxccr._core.math import dot, positive, read_cubic, safe_sqrt, stored
from jaxccr._core.pytree import static
from jaxccr.market.model import Model
from jaxccr.market.paths import STEPS, Track
from jaxccr.products.base import Labels, Terms, is_due
from jaxccr.products.black import black
from jaxccr.products.options import PathOption
from jaxccr.products.pathwise import PathTerms, backwards
from jaxccr.products.schedule import as_dates, schedules
from jaxccr.quantizers.polyline import NODES, Layer

_TABLE = 128


class Asian(PathOption):
    """Calls and puts on the arithmetic average of the spot's fixings, paid at `maturity`.

    `dates` are the fixings to come: a count n, meaning T/n, 2T/n, ... T, or a list of times.
    `past_fixings` earlier ones averaged `past_average`. All fixings weigh the same.

    >>> Asian("call", strike=100, maturity=1, dates=12, past_fixings=3, past_average=98.5)
    Asian(1 trade)
    """

    kind: Labels = static()
    strike: Numbers
    maturity: Numbers
    dates: Any = static()
    past_fixings: Numbers = 0
    past_average: Numbers = 0.0
    quantity: Numbers = 1.0
    underlying: Labels = static(default=None)
    id: Labels = static(default=None)

    def __post_init__(self) -> None:
        self._set_option(
            dates=schedules(self.dates),
            past_fixings=numbers(self.past_fixings, "past_fixings", at_least=0),
            past_average=numbers(self.past_average, "past_average", at_least=0),
        )
        if is_traced(self.past_fixings, self.past_average):
            return
        for row, (count, average) in enumerate(
            zip(self.past_fixings, self.past_average, strict=True)
        ):
            if (count > 0) != (average > 0) or count % 1 or not count + len(self.dates[row]):
                raise InputError(
                    f"Asian trade {row + 1} has {len(self.dates[row])} dates, past_fixings "
                    f"{count:g} and past_average {average:g}. Give at least one fixing, and for "
                    "past ones both their whole number and their average."
                )

    def terms(self, factor: Any) -> Terms:
        common = self._common(factor, as_dates(self.dates, self.maturity))
        coming: Any = np.array([len(each) for each in self.dates], float)
        return AsianTerms(
            **common,
            vanilla=0 * coming,
            coming=coming,
            fixings=coming + self.past_fixings,
            fixed=self.past_fixings * self.past_average,
        )


class AsianTerms(PathTerms):
    """Of all `fixings`, `coming` lie on the first `dates`. The others summed to `fixed`."""

    coming: Array
    fixings: Array
    fixed: Array

    def induct(self, model: Model, forks: bool) -> dict[str, Any]:
        """On each date, the law of the log of the fixings from then on over that date's."""

        def step(later: Any, date: Array, end: Array) -> Any:
            (logs, weights), variance = later, model.variance(date, end)
            means = logs + model.carry(date, end) - variance / 2
            layer = _layer(means, weights, variance)
            spread = layer.project(means, weights, variance)
            exact, ratios = dot(weights, jnp.exp(means + variance / 2)), jnp.exp(layer.nodes)
            return jnp.log1p(ratios * exact / dot(spread, ratios)), spread

        last = jnp.zeros(NODES, self.dates.dtype), jnp.full(NODES, 1 / NODES, self.dates.dtype)
        places = jnp.arange(self.dates.shape[0])
        dates = self.dates[jnp.clip(places, 0, (self.coming - 1).astype(places.dtype))]
        return {"law": backwards(step, last, dates, places < self.coming - 1)}

    def price(self, model: Model) -> Array:
        today = jnp.zeros_like(self.maturity)
        total = self.fixed + model.spot * jnp.sum(self._fixed_by(today))
        return self._value(model, today, model.spot[None], total[None])[0]

    def along(self, track: Track) -> Array:
        early = self._fixed_by(track.times[STEPS])
        totals = {STEPS: self.fixed + track.total(self.dates, early)}
        if track.lagged:
            late = self._fixed_by(track.times[-1]) & ~early
            totals = {-1: totals[STEPS] + track.total(self.dates, late), **totals}
        looks = [
            self._value(track.model, track.times[index], jnp.exp(track.state(index)), total)
            for index, total in totals.items()
        ]
        return jnp.stack([values := jnp.stack(looks), stop_gradient(values)])

    def _fixed_by(self, time: Array) -> Array:
        return is_due(time, self.dates) & (jnp.arange(self.dates.shape[0]) < self.coming)

    def _value(self, model: Model, time: Array, spots: Array, totals: Array) -> Array:
        date, pending = self._next(time), self._until(time) < self.coming
        (logs, weights), end = self._read(model, "law", date), jnp.maximum(self.dates[date], time)
        forwards, variance = logs + model.carry(time, end), model.variance(time, end)
        hurdle = (self.fixings * self.strike - totals) / spots
        certain = positive(self.side * (pending * dot(weights, jnp.exp(forwards)) - hurdle))

        def option(hurdles: Array) -> Array:
            at = hurdles[:, None]
            slope = self.side * jnp.exp(at)
            return dot(black(forwards, at, safe_sqrt(variance), self.side, slope, 0 * at), weights)

        layer = _layer(forwards - variance / 2, weights, variance)
        level = jnp.log(jnp.where(hurdle > 1e-20, hurdle, 1e-20))
        unit = (level - layer.centre) / layer.radius
        if unit.size > _TABLE:
            table = option(layer.centre + layer.radius * jnp.linspace(-1, 1, _TABLE))
            uncertain = read_cubic(stored(table), jnp.clip(unit, -1, 1))
        else:
            uncertain = option(level)
        ratio = jnp.where(pending & (jnp.abs(unit) < 1), uncertain, certain)
        expiry = jnp.where(is_due(time, self.maturity), time, self.maturity)
        return jnp.exp(-model.interest(time, expiry)) * spots * ratio / self.fixings


def _layer(means: Array, weights: Array, variance: Array) -> Layer:
    means, weights = stop_gradient((means, weights))
    mean = dot(weights, means)
    return Layer.of(mean, dot(weights, (means - mean) ** 2) + variance)
