"""Log-normal spots, with curves of dividends and implied vols. The state is the log of the spot."""

from collections.abc import Sequence
from typing import Self

import numpy as np

from jaxccr._core.arrays import Array, column, pick, xp
from jaxccr._core.math import safe_sqrt
from jaxccr.market.curves import FAR_TENOR, Knots, Time
from jaxccr.market.market import Underlying
from jaxccr.models.base import AbstractModel, DiscountCurve, Parameters, model_for


class BlackScholes(AbstractModel):
    """Spots grow at their `drift` where `follows_drift` is 1, and elsewhere as their forwards."""

    spot: Array
    vol: Knots
    dividend: Knots
    drift: Array | None
    follows_drift: Array | None

    def carry(self, start: Time, end: Time) -> Array:
        """The log of the forward for `end` over the spot at `start`."""
        clock = self.curve.clock
        return self.curve.interest(start, end) - self.dividend.accrued(clock(start), clock(end))

    def mean(self, time: Time, horizon: Time | None = None) -> Array:
        growth = self.carry(0.0, time)
        if self.drift is not None and self.follows_drift is not None:
            growth = xp.where(self.follows_drift > 0, self.drift * self.curve.clock(time), growth)
        return xp.log(self.spot) + growth - self.variance(0.0, time) / 2

    def variance(self, start: Time, end: Time) -> Array:
        return self._squared_vol().accrued(self.curve.clock(start), self.curve.clock(end))

    def persistence(self, start: Time, end: Time) -> Array:
        return np.ones(np.broadcast_shapes(self.spot.shape, xp.shape(start), xp.shape(end)))

    def loading(self, start: Array, length: Array, since: Array) -> Array:
        passed = xp.sum(self.vol.times <= column(start), axis=-1)
        return safe_sqrt(pick(self._squared_vol().forwards(), passed))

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
        return Knots(self.vol.times, self.vol.values * self.vol.values)


@model_for.register
def _(first: Underlying, quotes: Sequence[Underlying], curve: DiscountCurve) -> BlackScholes:
    follows = np.array([[float(each.drift is not None) for each in quotes]])
    drifts = [0.0 if each.drift is None else each.drift for each in quotes]
    model = BlackScholes(
        curve,
        xp.array([each.spot for each in quotes])[None],
        Knots.stack([each.vol for each in quotes]),
        Knots.stack([each.dividend for each in quotes]),
        xp.array(drifts)[None],
        follows,
    )
    return model if follows.any() else model.risk_neutral()
