"""The steps of time over which EPE, Effective EPE and the adjustments are summed."""

from typing import NamedTuple, Self

import numpy as np

from jaxccr._core.arrays import Array, column, gather, increments, inner, pick, scatter, take, xp
from jaxccr._core.derivatives import stop_gradient
from jaxccr._core.math import at_least, between, positive, safe_divide, unreached
from jaxccr._core.pytree import Record
from jaxccr.engine.distribution import STANDARD_ERRORS, Estimate

_ROUGH, _ROUGHEST = 3000, 16


class Interpolation(NamedTuple):
    """Each step lies in a `period`, and has `weights` on the `dates` of that period.

    Where a period is `bounded`, its `edges` are the dates at its very start and end.
    Each period's two `probes` weigh its dates so as to show its error. Its `jumps` are the standard
    deviation, relative to exposure, of the error from payments that fall inside it.
    """

    period: Array
    weights: Array
    dates: Array
    edges: Array
    bounded: Array
    probes: Array
    jumps: Array


class Steps(Record):
    """Steps that have these `ends`, and on which exposure and discounting are read at `points`.

    Given times are themselves the ends and the points. Otherwise the steps are so short that their
    sums are integrals, and exposure is read through an `interpolation` from far fewer dates.
    Where payments far outnumber those, each date stands for the mean over one of the `windows`.
    """

    ends: Array
    points: Array
    interpolation: Interpolation | None = None
    windows: Array | None = None

    @classmethod
    def at(cls, times: Array) -> Self:
        return cls(times, times)

    def lengths(self, horizon: Array | None = None) -> Array:
        """Counted up to `horizon`."""
        beyond = 0.0 if horizon is None else positive(self.ends - column(horizon))
        return increments(self.ends - beyond)

    def funded_from(self) -> Array:
        """The time to which both names must survive for a step to need funding."""
        return self.points if self.interpolation else self.ends - self.lengths()

    def aged(self, age: Array) -> Self:
        return self.replace(ends=self.ends - age, points=self.points - age)

    def read(self, by_date: Array) -> Array:
        """The values on the steps."""
        if (by := self.interpolation) is None:
            return by_date
        return inner(by.weights, gather(pick(by_date, by.dates), by.period))

    def read_peaks(self, by_date: Array) -> Array:
        """As `read`, for a running maximum: no polynomial overshoots a peak at a period's edge."""
        if (by := self.interpolation) is None:
            return by_date
        opening, closing = (gather(by_date, by.edges[:, at]) for at in (0, 1))
        highest = at_least(opening, closing)
        at_edge = by.bounded & (highest >= xp.max(gather(stop_gradient(by_date), by.dates), axis=1))
        low, high = xp.where(by.bounded, opening, 0.0), xp.where(at_edge, highest, unreached())
        return between(self.read(by_date), gather(low, by.period), gather(high, by.period))

    def standard_error(self, estimate: Estimate, weights: Array) -> Array:
        """Of the sum over the steps, with `weights`, of what was estimated at the dates."""
        return estimate.standard_error(self.by_date(weights, len(estimate.value)))

    def error(self, estimate: Estimate, weights: Array) -> Array:
        """The same sum's error estimate, which includes that of any interpolation."""
        at_dates = estimate.error(self.by_date(weights, len(estimate.value)))
        return at_dates + self.interpolation_error(estimate.value[None], weights)[0]

    def interpolation_error(self, by_date: Array, weights: Array) -> Array:
        """Of that sum, for each row of values `by_date`."""
        if (by := self.interpolation) is None:
            return np.zeros(len(by_date))
        values, weights = take(by_date, by.dates), scatter(weights, by.period, by.jumps.shape)
        jumps = weights * by.jumps * values[..., 0]
        misses = xp.abs(xp.sum(by.probes * values[:, None], axis=-1))
        # A miss that is large beside the values shows a kink, on which the nodes do far worse.
        sizes = xp.max(xp.abs(values), axis=-1)[:, None]
        misses = misses * xp.minimum(1 + _ROUGH * safe_divide(misses, sizes), _ROUGHEST)
        smooth = xp.sum(xp.abs(weights) * misses, axis=(1, 2))
        return smooth + STANDARD_ERRORS * xp.sqrt(inner(jumps, jumps))

    def missed_peaks(self, by_date: Array, weights: Array) -> Array | float:
        """What a running maximum may miss within windows, from the roughness between them."""
        if self.windows is None:
            return 0.0
        return inner(self.by_date(weights, len(by_date))[1:-1], xp.abs(xp.diff(by_date, 2))) / 3

    def by_date(self, weights: Array, count: int) -> Array:
        """The weights on the `count` dates that give the same sum as `weights` on the steps."""
        if (by := self.interpolation) is None:
            return weights
        dates = gather(by.dates, by.period)
        return scatter(column(weights) * by.weights, dates, (count,))
