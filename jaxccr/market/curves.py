"""Term structures."""

from collections.abc import Mapping, Sequence
from typing import Any, Self, TypeAlias

import numpy as np

from jaxccr._core import limits
from jaxccr._core.arrays import Array, column, extended, increments, is_traced, pick, xp
from jaxccr._core.checks import Numbers, increasing_times, number, numbers
from jaxccr._core.errors import InputError
from jaxccr._core.math import at_least
from jaxccr._core.pytree import Checked, Record, static
from jaxccr._core.tenors import label, years

FAR_TENOR = 1000.0
Time: TypeAlias = Array | float
"""Years from today."""
TODAY: Any = 0.0
"""In place of an array of times. See `is_today`."""


class Curve(Checked):
    """Quotes by tenor.

    Zero rates and dividend yields are linear in value x time between tenors, and volatilities in
    total variance; both are flat outside the tenors. A hazard rate is constant up to its tenor,
    and the last one goes on. Wherever a curve is taken, so is `{"1y": 0.03, "5y": 0.035}`.

    Args:
        times: Increasing years or tenors. They are fixed.
        values: One quote per tenor, as a decimal a year. They can be differentiated.

    >>> ccr.Curve(["6m", "5y"], [0.03, 0.035])
    Curve(times=[0.5, 5], values=[0.03, 0.035])
    """

    times: Sequence[Any] = static()
    values: Numbers

    def __post_init__(self) -> None:
        times = increasing_times(self.times, "Curve times")
        limits.within(times.size, limits.TENORS, "tenors in a curve", "Give fewer.")
        values = numbers(self.values, "Curve values")
        if values.shape != times.shape:
            raise InputError(
                f"A Curve has {times.size} times and {values.size} values. Give one value per time."
            )
        self._set(times=tuple(times.tolist()), values=values)


Quotes: TypeAlias = Numbers | Curve
"""One number, a `Curve`, or a mapping from tenors to numbers."""


def as_quotes(quotes: Quotes, place: str, **bounds: Any) -> Quotes:
    """One checked number, or a checked Curve."""
    if isinstance(quotes, Mapping):
        pairs = sorted(((years(key, place), key) for key in quotes), key=lambda pair: pair[0])
        times = increasing_times([time for time, _ in pairs], f"{place} tenors")
        quotes = Curve(times, [number(quotes[key], f"{place} at {key}") for _, key in pairs])
    if not isinstance(quotes, Curve):
        return number(quotes, place, **bounds)
    try:
        values = numbers(quotes.values, place, **bounds)
    except InputError:
        for time, quote in zip(quotes.times, quotes.values, strict=True):
            number(quote, f"{place} at {label(time)}", **bounds)
        raise
    return quotes.replace(values=values) if is_traced(values) else quotes


class Knots(Record):
    """Curves as arrays, with tenors on the last axis. A number is a curve with one tenor."""

    times: Array
    values: Array

    @classmethod
    def of(cls, quotes: Quotes) -> Self:
        if isinstance(quotes, Curve):
            return cls(np.asarray(quotes.times), quotes.values)
        return cls(np.ones(1), xp.reshape(quotes, (1,)))

    @classmethod
    def stack(cls, curves: Sequence[Quotes]) -> Self:
        """In the shape of a model's arrays: (1, curves, tenors)."""
        rows = list(map(cls.of, curves))
        size = max(row.times.size for row in rows)
        rows = [row.padded(size) for row in rows]
        stacked = (xp.stack([vars(row)[name] for row in rows]) for name in ("times", "values"))
        return cls(*(each[None] for each in stacked))

    def padded(self, size: int) -> Self:
        """The same curve on `size` tenors, of which the new ones are all far away."""
        if not (more := size - self.times.shape[-1]):
            return self
        far = self.times[..., -1:] + FAR_TENOR * np.arange(1, more + 1)
        return type(self)(xp.concatenate([self.times, far], axis=-1), extended(self.values, size))

    def forwards(self) -> Array:
        """From averages since today to the rate before each tenor, and after the last."""
        before = increments(self.times * self.values) / increments(self.times)
        return xp.concatenate([before, self.values[..., -1:]], axis=-1)

    def forward_at(self, time: Array) -> Array:
        """The rate just before `time`."""
        return self.steps(self.forwards(), time)

    def steps(self, levels: Array, time: Array) -> Array:
        """At `time`, the one of the `levels` that holds up to the next tenor, or else the last."""
        passed = xp.sum(self.times < column(time), axis=-1)
        return pick(levels, xp.minimum(passed, levels.shape[-1] - 1))

    def weights(self, time: Array) -> Array:
        """The derivatives of `accrued` from today to `time` in the `values`, on a new last axis."""
        tenors, time = self.times.reshape(-1), column(time)
        risen = xp.clip((time - tenors) / increments(tenors) + 1, 0, 1)
        beyond = -xp.maximum(time - tenors[-1], 0) / tenors[-1]
        return tenors * (risen - xp.concatenate([risen[..., 1:], beyond], axis=-1))

    def accrued(self, start: Time, end: Time) -> Array:
        """The integral from `start` to `end` of the rate whose averages are `values`."""
        if self.times.shape[-1] == 1:
            return self.values.reshape(self.values.shape[:-1]) * (end - start)
        forwards = self.forwards()
        bends = xp.cumsum(xp.diff(forwards) * self.times, axis=-1)
        intercepts = xp.concatenate([np.zeros((*bends.shape[:-1], 1)), -bends], axis=-1)

        def since_today(time: Time) -> Array:
            # On a tenor the derivative is the one from the left, which theta needs.
            passed = xp.sum(self.times < column(time), axis=-1)
            return pick(intercepts, passed) + pick(forwards, passed) * time

        return since_today(end) - (0.0 if is_today(start) else since_today(start))


def is_today(time: Time) -> bool:
    """Whether `time` is the plain number 0, for which no curve need be read."""
    return isinstance(time, float) and time == 0


def time_spent(tenors: Array, time: Time) -> Array:
    """How much of [0, `time`] lies before each tenor and after the last, on a new last axis."""
    starts, ends, time = xp.append(0.0, tenors), xp.append(tenors, np.inf), column(time)
    return xp.where(time > ends, ends, at_least(time, starts)) - starts
