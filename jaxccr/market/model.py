"""The market of one netting set as arrays, and the law of its factors."""

from collections.abc import Sequence
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxccr._core.checks import array_module
from jaxccr._core.math import dot, round_up, safe_divide, safe_sqrt
from jaxccr._core.pytree import Record, static
from jaxccr.market.correlation import matrix_of
from jaxccr.market.curves import Knots, as_quotes, tenors_of, time_spent
from jaxccr.market.hull_white import RATES, decayed
from jaxccr.market.market import Market, Underlying

ALL = slice(None)
_PADDING = Underlying(spot=1.0, vol=0.0)


class Model(Record):
    """Each factor has a Gaussian state at each date: for an underlying, its log spot.

    The factor at the index `rates`, if there is one, is the short rate less its forward. A state
    decays at its `reversion`, and `compounds` is 1 where its exponential is the price.

    Every vol is constant between `breaks`. `age` is always 0. It moves today towards every date,
    so its derivative is theta.
    """

    rate: Knots
    spot: Array
    vol: Knots
    dividend: Knots
    drift: Array
    follows_drift: Array
    correlation: Array
    breaks: Array
    age: Array
    real_world: bool = static()
    rates: Array | None = None
    reversion: Array | None = None
    compounds: Array | None = None

    @classmethod
    def of(cls, market: Market, factors: Sequence[str], size: int, correlated: bool) -> Self:
        """The model of the named factors, padded to `size` with factors that never move."""
        short_rate = market.hull_white.replace() if market.hull_white and RATES in factors else None
        held = [
            Underlying(1.0, short_rate.vol)
            if short_rate and name == RATES
            else market.underlying(name)
            for name in factors
        ] + [_PADDING] * (size - len(factors))
        reverting: dict[str, Any] = {}
        if short_rate is not None:
            index = np.asarray(factors.index(RATES))
            own = 1.0 * (np.arange(size) == index)
            reverting = {
                "rates": index,
                "reversion": own * short_rate.reversion,
                "compounds": 1 - own,
            }
        spots = [underlying.spot for underlying in held]
        drifts = [0.0 if underlying.drift is None else underlying.drift for underlying in held]
        follows_drift: Any = np.array([float(underlying.drift is not None) for underlying in held])
        breaks: Any = np.unique([time for each in held for time in tenors_of(each.vol)])
        return cls(
            rate=Knots.of(as_quotes(market.rate, "rate")),
            spot=array_module(spots).asarray(spots),
            vol=Knots.stack([underlying.vol for underlying in held]),
            dividend=Knots.stack([underlying.dividend for underlying in held]),
            drift=array_module(drifts).asarray(drifts),
            follows_drift=follows_drift,
            correlation=matrix_of(market.correlation if correlated else 0.0, factors, size),
            breaks=breaks[np.minimum(np.arange(round_up(breaks.size, 4)), breaks.size - 1)],
            age=np.zeros(()),  # type: ignore[arg-type]
            real_world=bool(follows_drift.any()),
            **reverting,
        )

    @property
    def size(self) -> int:
        return self.spot.shape[0]

    def risk_neutral(self) -> Self:
        return self.replace(real_world=False)

    @property
    def is_flat(self) -> bool:
        return all(curve.times.shape[-1] == 1 for curve in (self.rate, self.vol, self.dividend))

    def dials(self) -> dict[str, Array]:
        """The arrays that one factor's prices depend on, by the name of their greek."""
        return {
            "delta": self.spot,
            "vega": self.vol.values,
            "dividend": self.dividend.values,
            "rho": self.rate.values,
            "theta": self.age,
        }

    def with_dials(self, dials: dict[str, Array]) -> Self:
        return self.replace(
            spot=dials["delta"],
            vol=self.vol.replace(values=dials["vega"]),
            dividend=self.dividend.replace(values=dials["dividend"]),
            rate=self.rate.replace(values=dials["rho"]),
            age=dials["theta"],
        )

    def single(self, factor: Any) -> Self:
        """The model of one factor. Its arrays keep their axis of factors if `factor` has one."""
        own = ("spot", "vol", "dividend", "drift", "follows_drift", "reversion", "compounds")
        fields = {name: vars(self)[name][factor] for name in own if vars(self)[name] is not None}
        fields["rates"] = None if self.rates is None else 0 * self.rates
        return self.replace(correlation=self.correlation[:1, :1], **fields)

    def of_rates(self) -> Self:
        """The model of the short rate alone, whose vol is flat."""
        own = self.single(self.rates)
        return own.replace(vol=Knots(own.vol.times[:1], own.vol.values[:1]))

    def clock(self, time: Any) -> Array:
        """Years from today to `time`."""
        if isinstance(time, float) and time == 0:
            return time  # type: ignore[return-value]
        return time - (time > 0) * self.age

    def interest(self, start: Any, end: Any) -> Array:
        """Minus the log of today's forward discount factor from `start` to `end`."""
        return self.rate.accrued(self.clock(start), self.clock(end))

    def discount(self, time: Any) -> Array:
        return jnp.exp(-self.interest(0.0, time))

    def carry(self, start: Any, end: Any, factor: Any = ALL) -> Array:
        """The log of the forward for `end` over the spot at `start`."""
        paid_out = self.dividend[factor].accrued(self.clock(start), self.clock(end))
        return self.interest(start, end) - paid_out

    def variance(self, start: Any, end: Any, factor: Any = ALL) -> Array:
        """The variance of the state at `end`, given the state at `start`."""
        start, end = self.clock(start), self.clock(end)
        squared = self.vol[factor].squared()
        if self.reversion is None:
            return squared.accrued(start, end)
        reversion = self.reversion if factor is ALL else self.reversion[factor]
        # A factor that reverts has a flat vol.
        lost = end - start - decayed(2 * reversion, end - start)
        if squared.times.shape[-1] == 1:
            return squared.values[..., 0] * decayed(2 * reversion, end - start)
        return squared.accrued(start, end) - squared.values[..., 0] * lost

    def persistence(self, start: Any, end: Any) -> Any:
        """The share of a move in the state at `start` that is left at `end`."""
        if self.reversion is None:
            return jnp.ones_like(self.spot * (end - start))
        return jnp.exp(-self.reversion * (self.clock(end) - self.clock(start)))

    def duration(self, start: Any, end: Any) -> Array:
        """Hull and White's B: the integral of the persistence from `start` to `end`."""
        span = self.clock(end) - self.clock(start)
        return span if self.reversion is None else decayed(self.reversion, span)

    def mean(self, time: Any) -> Array:
        growth = self.carry(0.0, time)
        if self.real_world:
            growth = jnp.where(self.follows_drift > 0, self.drift * self.clock(time), growth)
        mean = jnp.log(self.spot) + growth - self.variance(0.0, time) / 2
        return mean if self.compounds is None else self.compounds * mean

    def deviation(self, time: Any) -> Array:
        return safe_sqrt(self.variance(0.0, time))

    def covariance(self, time: Any) -> Array:
        """Of the states at `time`. Correlations are those of the Brownian motions."""
        vols, spent = self._decayed_vols(time)
        overlap = dot(vols * spent, vols.T)
        if self.reversion is not None:
            overlap = jnp.where(jnp.eye(self.size, dtype=bool), self.variance(0.0, time), overlap)
        return overlap * (self.correlation + self.correlation.T) / 2

    def with_rates(self, time: Any) -> Array:
        """The covariance of each other state with that of the rates, which itself gets 0."""
        vols, spent = self._decayed_vols(time)
        correlation = (self.correlation[self.rates] + self.correlation[:, self.rates]) / 2
        return (
            dot(vols, vols[self.rates] * spent)
            * correlation
            * (jnp.arange(self.size) != self.rates)
        )

    def _decayed_vols(self, time: Any) -> tuple[Array, Array]:
        """Between the breaks, as they count at `time`, and the time spent there."""
        ends = jnp.append(self.breaks, jnp.inf)
        passed = jnp.sum(self.vol.times[:, None, :] < ends[:, None], axis=-1)
        vols = safe_sqrt(jnp.take_along_axis(self.vol.squared().forwards(), passed, axis=-1))
        spent = time_spent(self.breaks, self.clock(time))
        if self.reversion is not None:
            since = self.reversion[:, None] * (self.clock(time) - jnp.cumsum(spent))
            vols *= jnp.exp(-since) * safe_divide(
                decayed(self.reversion[:, None], spent), spent, 1.0
            )
        return vols, spent

    def means(self, times: Sequence[Array]) -> list[Array]:
        """At a bucket and at any earlier time, under the bucket's forward measure."""
        means = [self.mean(time) for time in times]
        if self.compounds is not None:
            for index, time in enumerate(times[1:], 1):
                drag = self.duration(time, times[0]) * self.variance(0.0, time)
                means[index] -= (1 - self.compounds) * drag
        return means

    def joint(self, times: Sequence[Array]) -> tuple[list[Array], Array]:
        """The `means` and the covariance of the states at those times."""
        now, *earlier = map(self.covariance, times)
        for time, before in zip(times[1:], earlier, strict=True):
            across = self.persistence(time, times[0])[:, None] * before
            now = jnp.block([[now, across], [across.T, before]])
        return self.means(times), now
