"""Term structures."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxccr._core import limits
from jaxccr._core.checks import Numbers, array_module, increasing_times, number, numbers
from jaxccr._core.errors import InputError
from jaxccr._core.math import round_up
from jaxccr._core.pytree import Checked, Record, static
from jaxccr._core.tenors import label, years


class Curve(Checked):
    """Quotes by tenor. `times` (years or tenors) are fixed; `values` can be differentiated.

    Zero rates and dividend yields are linear in value x time between tenors, and volatilities in
    total variance; both are flat outside the tenors. A hazard rate is constant up to its tenor,
    and the last one goes on. Wherever a curve is taken, so is `{"1y": 0.03, "5y": 0.035}`.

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


def as_quotes(quotes: Any, place: str, **bounds: Any) -> Any:
    """One checked number, or a checked Curve."""
    if isinstance(quotes, Mapping):
        pairs = sorted(((years(key, place), key) for key in quotes), key=lambda pair: pair[0])
        times = increasing_times([time for time, _ in pairs], f"{place} tenors")
        quotes = Curve(times, [number(quotes[key], f"{place} at {key}") for _, key in pairs])
    if not isinstance(quotes, Curve):
        return number(quotes, place, **bounds)
    try:
        numbers(quotes.values, place, **bounds)
    except InputError:
        for time, quote in zip(quotes.times, quotes.values, strict=True):
            number(quote, f"{place} at {label(time)}", **bounds)
        raise
    return quotes


def tenors_of(quotes: Any) -> Sequence[float]:
    return quotes.times if isinstance(quotes, Curve) else (1.0,)


class Knots(Record):
    """Curves as arrays, with tenors on the last axis. A number is a curve with one tenor."""

    times: Array
    values: Array

    @classmethod
    def of(cls, quotes: Any, size: int = 0) -> Self:
        """`quotes`, padded to `size` tenors by repeating the last value further out."""
        times = np.asarray(tenors_of(quotes))
        values = quotes.values if isinstance(quotes, Curve) else quotes.reshape(1)
        if size > times.size:
            values = values[np.minimum(np.arange(size), times.size - 1)]
            times = np.concatenate([times, times[-1] + 1 + np.arange(size - times.size)])
        return cls(times, values)  # type: ignore[arg-type]

    @classmethod
    def stack(cls, curves: Sequence[Any]) -> Self:
        size = round_up(max(len(tenors_of(quotes)) for quotes in curves), 4)
        rows = [cls.of(quotes, size) for quotes in curves]
        values = [row.values for row in rows]
        times: Any = np.stack([row.times for row in rows])
        return cls(times, array_module(values).stack(values))

    def __getitem__(self, rows: Any) -> Self:
        if isinstance(rows, slice) and rows == slice(None):
            return self
        return type(self)(self.times[rows], self.values[rows])

    def squared(self) -> Self:
        return type(self)(self.times, self.values**2)

    def forwards(self) -> Array:
        """From averages since today to the rate before each tenor, and after the last."""
        gains = jnp.diff(self.times * self.values, prepend=0.0)
        before = gains / jnp.diff(self.times, prepend=0.0)
        return jnp.concatenate([before, self.values[..., -1:]], axis=-1)

    def accrued(self, start: Any, end: Any) -> Array:
        """The integral from `start` to `end` of the rate whose averages are `values`."""
        if self.times.shape[-1] == 1:
            return self.values[..., 0] * (end - start)
        spent = time_spent(self.times, end) - time_spent(self.times, start)
        return jnp.sum(self.forwards() * spent, axis=-1)


def time_spent(tenors: Array, time: Any) -> Array:
    """How much of [0, `time`] lies before each tenor and after the last, on a new last axis."""
    time = jnp.asarray(time)[..., None]
    starts = jnp.concatenate([jnp.zeros_like(tenors[..., :1]), tenors], axis=-1)
    ends = jnp.concatenate([tenors, jnp.full_like(tenors[..., :1], jnp.inf)], axis=-1)
    # On a tenor the derivative is the one from the left, which is the one that theta needs.
    return jnp.where(time > ends, ends, jnp.where(time > starts, time, starts)) - starts
