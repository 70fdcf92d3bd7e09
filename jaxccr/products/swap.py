"""Fixed against floating interest-rate swaps, on one curve."""

import datetime
import functools
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxccr._core.checks import Numbers, in_years, is_traced, number, numbers
from jaxccr._core.errors import InputError
from jaxccr._core.math import dot, round_up, safe_divide
from jaxccr._core.pytree import static
from jaxccr._core.tenors import SAME_DATE
from jaxccr.market.hull_white import RATES
from jaxccr.market.model import Model
from jaxccr.products.base import Labels, Product, Terms, Use, is_due, labels
from jaxccr.products.bonds import BondQuote, Collapsed
from jaxccr.products.legs import DAY_COUNTS, STUBS, Moment, periods, years_to

_SIDES = {"payer": 1.0, "receiver": -1.0}
_LONGEST = 100.0


class _Flows(NamedTuple):
    """A payer's known flows on `dates`: `units` of its strike, spread, fixing and notional.

    The periods between `resets` are yet to be fixed.
    """

    dates: np.ndarray
    units: np.ndarray
    resets: np.ndarray


class Swap(Product):
    """Swaps of a fixed rate, `strike`, against the floating rate plus `spread`.

    A `payer` pays the fixed rate on the notional `quantity`, and a `receiver` receives it.

    Args:
        maturity, start: Years, tenors, or dates with `valuation_date`. With dates, periods
            follow the calendar, unadjusted. A `start` in the past makes a seasoned swap.
        frequency, day_count: Of the fixed leg: `ACT/365F`, `ACT/360` or `30/360`.
        float_frequency, float_day_count: Of the floating leg. By default the fixed leg's.
        fixing: The floating rate of the running period, which a seasoned swap needs.
        stub: Whether a short period comes at the `front` or the `back`.

    >>> Swap("payer", strike=0.03, maturity="10y", quantity=1e6, float_frequency="6m")
    Swap(1 trade)
    """

    kind: Labels = static()
    strike: Numbers
    maturity: Any = static()
    quantity: Numbers = 1.0
    start: Any = static(default=0.0)
    frequency: Any = static(default=1.0)
    day_count: Labels = static(default="ACT/365F")
    float_frequency: Any = static(default=None)
    float_day_count: Labels = static(default=None)
    spread: Numbers = 0.0
    fixing: Numbers | None = None
    stub: Labels = static(default="front")
    valuation_date: datetime.date | None = static(default=None)
    id: Labels = static(default=None)

    jumps: ClassVar[bool] = False  # type: ignore[assignment]

    def __post_init__(self) -> None:
        given = {name: vars(self)[f"float_{name}"] for name in ("frequency", "day_count")}
        floating = {name: vars(self)[name] if own is None else own for name, own in given.items()}
        rate = functools.partial(numbers, above=-0.5, below=0.5)
        self._set_columns(
            kind=labels(self.kind, "kind", _SIDES),
            strike=rate(self.strike, "strike (0.03 is 3%)"),
            maturity=self._moments(self.maturity, "maturity"),
            quantity=numbers(self.quantity, "quantity"),
            start=self._moments(self.start, "start"),
            frequency=_periods(self.frequency, "frequency"),
            day_count=labels(self.day_count, "day_count", DAY_COUNTS),
            float_frequency=_periods(floating["frequency"], "float_frequency"),
            float_day_count=labels(floating["day_count"], "float_day_count", DAY_COUNTS),
            spread=rate(self.spread, "spread (0.001 is 10 bp)"),
            fixing=None if self.fixing is None else rate(self.fixing, "fixing (0.03 is 3%)"),
            stub=labels(self.stub, "stub", STUBS),
        )
        self._flows()

    def _moments(self, given: Any, place: str) -> tuple[Moment, ...]:
        def checked(moment: Any) -> Moment:
            if isinstance(moment, np.datetime64):
                moment = moment.astype("M8[D]").item()
            if not isinstance(moment, datetime.date):
                return float(number(in_years(moment, place), place))
            if type(self.valuation_date) is not datetime.date:
                raise InputError(
                    f"{place} is the date {moment}. Give valuation_date=datetime.date(...) too."
                )
            return datetime.date(moment.year, moment.month, moment.day)

        return tuple(map(checked, _each(given, place)))

    def _flows(self) -> list[_Flows]:
        legs = self.frequency, self.day_count, self.float_frequency, self.float_day_count
        flows = []
        for row, terms in enumerate(zip(self.start, self.maturity, *legs, self.stub, strict=True)):
            try:
                flows.append(_flows(*terms, self.valuation_date, self.fixing is not None))
            except InputError as error:
                name = self.id[row] if self.id else f"trade {row + 1}"
                raise InputError(f"{type(self).__name__} {name!r}: {error}") from None
        return flows

    def factors(self, known: Mapping[str, Any]) -> Sequence[str]:
        return (RATES,) * len(self)

    def maturities(self) -> np.ndarray:
        return np.array([years_to(moment, self.valuation_date) for moment in self.maturity])

    def payments(self) -> list[np.ndarray]:
        return [flows.dates for flows in self._flows()]

    def terms(self, factor: Any) -> Terms:
        flows = self._flows()
        width = max(32, round_up(max(each.dates.size for each in flows) + 1, 2))
        dates, resets = np.empty((2, len(self), width))
        units = np.zeros((4, len(self), width))
        for row, each in enumerate(flows):
            units[:, row, : each.dates.size] = each.units
            for padded, times in ((dates, each.dates), (resets, each.resets)):
                padded[row, : times.size], padded[row, times.size :] = times, times[-1]
        rates = self.strike, self.spread, 0 * self.strike if self.fixing is None else self.fixing
        amounts = sum(rate[:, None] * unit for rate, unit in zip(rates, units, strict=False))
        side: Any = np.array([_SIDES[kind] for kind in self.kind])
        own: Any = self.maturities(), side, dates, amounts + units[3], resets
        return SwapTerms(factor, self.quantity, *own, None)  # type: ignore[call-arg]


def _each(given: Any, place: str) -> list[Any]:
    if is_traced(given):
        raise InputError(f"A swap's {place} sets its periods, and cannot be traced. Give numbers.")
    return list(given) if np.iterable(given) and not isinstance(given, str) else [given]


def _periods(given: Any, place: str) -> tuple[float, ...]:
    listed = numbers(in_years(_each(given, place), place), f"{place} in years", at_least=1 / 365)
    return tuple(listed.tolist())


@functools.lru_cache(maxsize=2**16)
def _flows(
    start: Moment,
    end: Moment,
    frequency: float,
    day_count: str,
    float_frequency: float,
    float_day_count: str,
    stub: str,
    today: Any,
    has_fixing: bool,
) -> _Flows:
    first, last = years_to(start, today), years_to(end, today)
    if not max(first, 0) + 1 / 400 < last <= _LONGEST:
        raise InputError(
            f"it runs from {first:g} to {last:g} years. Give a maturity after both the start and "
            f"today, and within {_LONGEST:g} years."
        )
    legs = []
    for leg in ((frequency, day_count), (float_frequency, float_day_count)):
        bounds, accruals = periods(start, end, *leg, stub, today)
        paid = np.sum(bounds[1:] <= SAME_DATE)
        legs.append((bounds[paid:], accruals[paid:]))
    (fixed, fixed_accruals), (resets, accruals) = legs
    if resets[0] < -SAME_DATE and not has_fixing:
        raise InputError(
            f"its running period began {-365 * resets[0]:.0f} days ago. Give that period's "
            "floating rate as fixing."
        )
    dates = np.unique(np.round(np.append(fixed[1:], resets[1:]), 12))
    place = lambda times: np.searchsorted(dates, times - SAME_DATE)
    units = np.zeros((4, dates.size))
    units[0, place(fixed[1:])], units[1, place(resets[1:])] = -fixed_accruals, accruals
    if has_fixing and resets[0] <= SAME_DATE:
        units[2, place(resets[1])], resets = accruals[0], resets[1:]
    # The floating coupons from a reset on are worth the notional then, less that at the end.
    units[3, -1] = -1.0 * (resets.size > 1)
    return _Flows(dates, units, np.maximum(resets, 0.0))


class SwapTerms(Terms):
    """`side` x the known `amounts` on `dates`, and the notional at the first reset that counts."""

    side: Array
    dates: Array
    amounts: Array
    resets: Array
    collapsed: Collapsed | None

    usual_count: ClassVar[int] = 16

    def prepared(self, model: Model, use: Use) -> Self:
        breaks = jnp.append(use.times, model.rate.times)
        if not use.netted or self.dates.size <= Collapsed.size(breaks):
            return self
        return self.replace(collapsed=Collapsed.of(self.dates, self.amounts, breaks))

    def quote(self, model: Model, time: Array, due: Array) -> BondQuote:
        if self.collapsed is None:
            dates = starts = self.dates.ravel()
            amounts = ((self.side * self.quantity)[:, None] * self.amounts).ravel()
        else:
            dates, starts = self.collapsed.dates, self.collapsed.starts
            amounts = dot(self.side * self.quantity, self.collapsed.amounts)
        floating, reset, by_reset, to_end, accrued = self._floating(model, time, due)
        own = model.of_rates()
        # A coupon that is already fixed takes its mean, given the state now.
        follows = safe_divide(own.variance(0.0, reset), own.variance(0.0, time))
        duration = to_end - by_reset * follows * own.persistence(reset, time)
        duration = jnp.where(reset < time, duration, own.duration(time, reset))
        alive = jnp.append(is_due(starts, due), floating)
        paid = jnp.append(dates, reset)
        return BondQuote.of(
            self.factor[0],
            alive,
            jnp.append(amounts, self.side * self.quantity * accrued)
            * jnp.exp(-model.interest(time, paid)),
            jnp.where(alive, jnp.append(own.duration(time, dates), duration), 0.0),
            own.variance(0.0, time),
        )

    def past_resets(self, model: Model, time: Array, due: Array) -> tuple[Array, Array]:
        floating, reset, by_reset, *_ = self._floating(model, time, due)
        value = self.side * self.quantity * jnp.exp(-model.interest(time, reset))
        return reset, jnp.where(floating & (reset < time), value * by_reset, 0.0)

    def _floating(self, model: Model, time: Array, due: Array) -> tuple[Array, ...]:
        """Of the first floating period that counts: whether there is one, and its reset.

        Then the durations to its end, from that reset and from `time`. Last comes a factor of 1
        whose derivative is for theta: a rate that is fixed today accrues as today moves on.
        """
        paid = jnp.sum(~is_due(self.resets[:, 1:], due), axis=1, keepdims=True)
        reset, end = jnp.take_along_axis(self.resets, paid + np.arange(2), 1, "clip").T
        own = model.of_rates()
        aged = model.rate.accrued(0.0, end) - model.interest(0.0, end)
        accrued = jnp.exp(jnp.where(reset > 0, 0.0, aged))
        return end > reset, reset, own.duration(reset, end), own.duration(time, end), accrued
