"""When margin is called, and which call a default finds."""

from typing import NamedTuple, Self

import numpy as np

from jaxccr._core.arrays import Array, xp
from jaxccr._core.math import positive
from jaxccr.products.netting import DAY, Collateral

_ON_THE_DAY = 0.005 * DAY
"""A call this little after a time counts as on it, which float32's rounding needs."""


class Calls(NamedTuple):
    """Margin is called every `period`, and a default finds that of a call at least `lag` before.

    Daily calls are taken to be made at all times. `waits` says that today's margin stays until the
    first call, whatever the thresholds require. Without thresholds, no calls are `made`.
    """

    lag: float = 0.0
    period: float = DAY
    waits: bool = False
    made: bool = False

    @classmethod
    def of(cls, terms: Collateral | None) -> Self:
        if terms is None or not terms.is_called:
            return cls()
        lag, period = terms.mpor, terms.call_frequency
        whole = round(lag / DAY) * DAY  # "2w" is 14.04 days, and must not miss a call by that
        lag = whole if period > DAY and abs(lag - whole) < DAY / 4 else lag
        return cls(lag, period, terms.balance is not None, made=True)

    def last(self, time: Array) -> Array:
        """The call whose margin a default at `time` finds, or 0 for today's margin."""
        since = positive(time - self.lag)
        if self.period <= DAY:
            return since
        return xp.minimum(xp.floor((since + _ON_THE_DAY) / self.period) * self.period, time)

    def on_whole_days(self, call: Array) -> Array:
        """The real call that stands for one that is taken to be made within a day."""
        return (call > 0) * xp.maximum(xp.floor((call + _ON_THE_DAY) / DAY), 1) * DAY

    def begun(self, call: Array) -> Array:
        return call > self.period - 2 * _ON_THE_DAY  # type: ignore[return-value]

    def events(self, end: float) -> np.ndarray:
        """The times at which exposure jumps or bends, because another call counts."""
        first = self.lag + self.period - 2 * _ON_THE_DAY
        if self.period > DAY:
            return np.arange(first, end, self.period)
        return np.array([self.lag, first - _ON_THE_DAY][: 1 + self.waits])

    @property
    def leeway(self) -> float:
        """By how much the `events` come early, so that rounding cannot put them after a call."""
        return 4 * _ON_THE_DAY

    def spans(self, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
        """The length of each period between events, over the time since its call."""
        return (self.period > DAY) * (ends - starts) / (ends - self.last((starts + ends) / 2))
