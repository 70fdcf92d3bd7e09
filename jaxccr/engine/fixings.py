"""What the state at a bucket leaves unknown: rates that were fixed before it.

Formulas take a fixing's mean given the state. What is left is a sum over a Brownian bridge, so it
is normal, and is added to the netted value as noise. All fixings must be of one factor.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from jaxccr._core.arrays import Array, column, combined, constant, dot, gather, inner, on_host, xp
from jaxccr._core.derivatives import stop_gradient
from jaxccr._core.math import safe_divide, safe_sqrt
from jaxccr._core.pytree import Record
from jaxccr.engine.portfolio import Portfolio
from jaxccr.market.curves import Time
from jaxccr.models.base import AbstractModel
from jaxccr.models.joint import Factors

_RIDGE = 1e-4
_STRIDES = (3242174889, 2447445414)
"""Of the two-dimensional golden sequence, in 32 bits."""


class Noise(NamedTuple):
    """So much of each factor's score at each valuation time, and of two more normal `draws`."""

    on_scores: list[Array | None]
    on_draws: Array

    def on_drivers(self, loadings: Array) -> "Noise":
        """As so much of each of the drivers that have these `loadings` on the scores."""
        both = [0 * self.on_scores[-1] if each is None else each for each in self.on_scores]  # type: ignore[operator]
        return Noise([combined(xp.concatenate(both, axis=1), loadings)], self.on_draws)

    def drawn(self, scores: Sequence[Array]) -> Array:
        total = dot(self.on_draws, on_host(_normals(scores[0].shape[-1])))
        for weights, each in zip(self.on_scores, scores, strict=True):
            if weights is not None:
                total = total + combined(weights.astype(each.dtype), each)
        return total


class Fixings(Record):
    """The state, decayed to the bucket `due`, is a Brownian motion in its own variance.

    These are the fixings' `dates` in order, that clock then, and the value's slopes in the motion.
    """

    model: AbstractModel
    factor: Array
    time: Array
    due: Array
    dates: Array
    weights: Array

    @classmethod
    def of(cls, portfolio: Portfolio, time: Array, due: Array) -> Self | None:
        listed = [(x.fixings(model, time, due), model, at) for x, model, at in portfolio.priced()]
        if not (found := [each for each in listed if each[0] is not None]):
            return None
        dates, slopes = (xp.concatenate([each[0][at] for each in found], axis=1) for at in (0, 1))  # type: ignore[index]
        order = np.arange(len(time))[:, None], xp.argsort(stop_gradient(dates), axis=1)
        dates, (_, model, factor) = xp.minimum(gather(dates, order), due), found[0]
        weights = gather(slopes, order) / model.persistence(dates, due)
        return cls(model, factor, time, due, dates, weights)

    def deviation(self) -> Array:
        """Of the noise at each date, given its own factor's state alone."""
        return self._spread(0.0, self.time).reshape(-1)

    def noise(
        self, factors: Factors, deviations: Sequence[Array], at_call: Self | None = None
    ) -> list[Noise]:
        """Now and at any last margin call, when the states have those `deviations`."""
        today, call = 0 * self.time, self.time if at_call is None else at_call.time
        on_call, early = self._bridge(factors, today, call)
        if at_call is None:
            spread = self._spread(0.0, call)
            return [Noise([spread * on_call * deviations[0]], spread * early * np.array([1, 0]))]
        # Both times know the same earlier fixings, and the earlier state says more about them.
        on_move, late = self._bridge(factors, call, self.time)
        clocks, then, now = map(self._clock, (self.dates, call, self.time))
        rising, falling = safe_divide(clocks, then), safe_divide(now - clocks, now - then)
        near = xp.where(clocks < then, rising, falling)
        own = (np.arange(factors.size) == self.factor) * column(inner(self.weights, near))
        before, since = self._spread(0.0, call), self._spread(call, self.time)
        known, left = at_call._spread(0.0, call), factors.persistence(call, self.time)
        now_part = (since * on_move - own * safe_divide(then, now)) * deviations[0]
        call_part = (before * on_call + (own - since * on_move) * left) * deviations[1]
        return [
            Noise([now_part, call_part], xp.concatenate([since * late, before * early], axis=1)),
            Noise([None, known * on_call * deviations[1]], known * early * np.array([0, 1])),
        ]

    def _clock(self, time: Time) -> Array:
        return self.model.variance(0.0, time) * self.model.persistence(time, self.due) ** 2

    def _between(self, start: Time, end: Array) -> tuple[Array, Array, Array]:
        """The weights between two times, each clock since the first, and the whole span."""
        clocks, opened, closed = map(self._clock, (self.dates, start, end))
        inside = (clocks > opened) & (clocks < closed)
        return inside * self.weights, clocks - opened, closed - opened

    def _spread(self, start: Time, end: Array) -> Array:
        """The deviation of Σ weights x a Brownian bridge from `start` to `end`."""
        weights, since, span = self._between(start, end)
        passed, left = weights * since, weights * (span - since)
        total = inner(left, 2 * xp.cumsum(passed, axis=1) - passed)
        return safe_sqrt(safe_divide(column(total), span))

    def _bridge(self, factors: Factors, first: Array, last: Array) -> tuple[Array, Array]:
        """The bridge between two times at variance 1: its slopes in the moves, and what is left.

        Reversion forgets early shocks. A correlated stock does not, so it tells of the fixings.
        """
        if factors.size == 1:
            return np.zeros((1, 1)), np.ones((1, 1))
        weights, since, span = self._between(first, last)
        share = column(inner(weights, safe_divide(since, span)))
        dates = xp.concatenate([self.dates, first, last], axis=1)
        weights = xp.concatenate([weights, share - column(weights.sum(axis=1)), -share], axis=1)
        weights = column(weights * self.model.persistence(dates, self.due))
        shared = xp.squeeze(dot(factors.covariance_with(self.factor, dates), weights), 2)
        outer = lambda x: column(x) * xp.expand_dims(x, 1)
        earlier = outer(factors.persistence(first, last)) * factors.covariance(first)
        variances = factors.by_factor(lambda model: model.variance(first, last), last)
        scales = safe_divide(1.0, safe_sqrt(variances))
        links = safe_divide(shared * scales, self._spread(first, last))
        correlation = (factors.covariance(last) - earlier) * outer(scales)
        ridged = correlation + _RIDGE * np.eye(factors.size)
        slopes = xp.squeeze(xp.linalg.solve(ridged, column(links)), 2)
        return slopes * scales, column(safe_sqrt(1 - inner(slopes, links)))


@constant
def _normals(size: int) -> Array:
    counts = np.arange(1, size + 1, dtype=np.uint32)
    first, second = (((counts * np.uint32(stride)) >> 9) / 2**23 for stride in _STRIDES)
    angles = 2 * np.pi * second
    return np.sqrt(-2 * np.log(first + 2**-24)) * np.stack([np.cos(angles), np.sin(angles)])
