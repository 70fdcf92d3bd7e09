"""Log-normal spots, with curves of dividends and vols. The state is the log of the spot."""

from collections.abc import Sequence
from typing import Self

import numpy as np

from jaxccr._core.arrays import Array, increments, xp
from jaxccr._core.math import at_least, safe_sqrt
from jaxccr._core.pytree import static
from jaxccr.market.curves import FAR_TENOR, Knots, Time, is_today
from jaxccr.market.spots import Underlying, quoted_vol
from jaxccr.models.base import AbstractModel, DiscountCurve, Parameters, model_for


class BlackScholes(AbstractModel):
    """Spots grow at their `drift` where `follows_drift` is 1, and elsewhere as their forwards.

    The `vol` is implied, unless it is `instantaneous`.
    """

    spot: Array
    vol: Knots
    dividend: Knots
    drift: Array | None
    follows_drift: Array | None
    instantaneous: bool = static()

    def carry(self, start: Time, end: Time) -> Array:
        """The log of the forward for `end` over the spot at `start`."""
        clock = self.curve.clock
        return self.curve.interest(start, end) - self.dividend.accrued(clock(start), clock(end))

    def mean(self, time: Time) -> Array:
        growth = self.carry(0.0, time)
        if self.drift is not None and self.follows_drift is not None:
            growth = xp.where(self.follows_drift > 0, self.drift * self.curve.clock(time), growth)
        return xp.log(self.spot) + growth - self.variance(0.0, time) / 2 + self.jumped(time)

    def variance(self, start: Time, end: Time) -> Array:
        return self._squared_vol().accrued(self.curve.clock(start), self.curve.clock(end))

    def persistence(self, start: Time, end: Time) -> Array:
        return np.ones(np.broadcast_shapes(self.spot.shape, xp.shape(start), xp.shape(end)))

    def local_vol(self, time: Array) -> Array:
        return safe_sqrt(self.variance_rate(time))

    def variance_rate(self, time: Array) -> Array:
        return self._squared_vol().forward_at(time)

    def own_parameters(self) -> Parameters:
        return {"delta": self.spot, "vega": self.vol.values, "dividend": self.dividend.values}

    def with_own_parameters(self, parameters: Parameters) -> Self:
        return self.replace(
            spot=parameters["delta"],
            vol=self.vol.replace(values=parameters["vega"]),
            dividend=self.dividend.replace(values=parameters["dividend"]),
        )

    def breaks(self) -> np.ndarray:
        return np.unique(self.vol.times[self.vol.times < FAR_TENOR])

    @property
    def real_world(self) -> bool:
        return self.drift is not None

    def risk_neutral(self) -> Self:
        return self.replace(drift=None, follows_drift=None)

    @property
    def is_flat(self) -> bool:
        return all(x.times.shape[-1] == 1 for x in (self.curve.rate, self.vol, self.dividend))

    def _squared_vol(self) -> Knots:
        """The mean variance a year from today to each tenor."""
        squared = Knots(self.vol.times, self.vol.values * self.vol.values)
        if not self.instantaneous or squared.times.shape[-1] == 1:
            return squared
        times, values = vars(squared.padded(squared.times.shape[-1] + 1)).values()
        return Knots(times, xp.cumsum(values * increments(times), axis=-1) / times)


class Forward(BlackScholes):
    """For each trade, the forward for its maturity less today's carry, as a spot at one `time`.

    Its log has the variance `known` by then, and `total` at the maturity.
    """

    time: Array
    known: Array
    total: Array

    def variance(self, start: Time, end: Time) -> Array:
        def since_today(moment: Time) -> Array:
            return xp.where(moment > self.time, at_least(self.total, self.known), self.known)

        return since_today(end) - (0.0 if is_today(start) else since_today(start))


@model_for.register
def _(first: Underlying, quotes: Sequence[Underlying], curve: DiscountCurve) -> BlackScholes:
    follows = np.array([[float(each.drift is not None) for each in quotes]])
    drifts = [0.0 if each.drift is None else each.drift for each in quotes]
    model = BlackScholes(
        curve,
        xp.array([each.spot for each in quotes])[None],
        Knots.stack(list(map(quoted_vol, quotes))),
        Knots.stack([each.dividend for each in quotes]),
        xp.array(drifts)[None],
        follows,
        instantaneous=first.vol is None,
    )
    return model if follows.any() else model.risk_neutral()
