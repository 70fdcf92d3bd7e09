"""Fixed against floating interest-rate swaps on one curve, and European options on them."""

import datetime
import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxccr._core.arrays import is_traced
from jaxccr._core.checks import Numbers, Times, in_years, number, numbers
from jaxccr._core.errors import InputError
from jaxccr._core.pytree import static
from jaxccr._core.tenors import SAME_DATE
from jaxccr.market.market import RATES, Market
from jaxccr.products.base import AbstractProduct, Events, Labels, labels
from jaxccr.products.legs import DAY_COUNTS, STUBS, Moment, periods, years_to

_LONGEST = 100.0
_USUAL_COUPON = 0.02


class _Flows(NamedTuple):
    """A payer's known flows on `dates`: `units` of its strike, spread, fixing and notional.

    The periods between `resets` are yet to be fixed.
    """

    dates: np.ndarray
    units: np.ndarray
    resets: np.ndarray


class Swap(AbstractProduct):
    """Swaps of a fixed rate against the floating rate. Each argument is one value or an array.

    Args:
        kind, quantity, id: `payer` or `receiver` of the fixed rate, the notional, and a name.
        strike, spread: The fixed rate, and what is added to the floating one. 0.03 is 3%.
        maturity, start: Years, tenors or dates. A `start` in the past makes a seasoned swap.
        valuation_date: Today, which dates need. Periods then follow the calendar, unadjusted.
        frequency, day_count: Of the fixed leg: a period, and `ACT/365F`, `ACT/360` or `30/360`.
        float_frequency, float_day_count: Of the floating leg. By default the fixed leg's.
        fixing: The floating rate of the running period, which a seasoned swap needs.
        stub: Whether a short period comes at the `front` or the `back`.

    >>> ccr.Swap("payer", strike=0.03, maturity="10y", quantity=1e6, float_frequency="6m")
    Swap(1 trade)
    """

    kind: Labels = static()
    strike: Numbers
    maturity: Times = static()
    quantity: Numbers = 1.0
    start: Times = static(default=0.0)
    frequency: Times = static(default=1.0)
    day_count: Labels = static(default="ACT/365F")
    float_frequency: Times = static(default=None)
    float_day_count: Labels = static(default=None)
    spread: Numbers = 0.0
    fixing: Numbers | None = None
    stub: Labels = static(default="front")
    valuation_date: datetime.date | None = static(default=None)
    id: Labels = static(default=None)

    def __post_init__(self) -> None:
        given = {name: vars(self)[f"float_{name}"] for name in ("frequency", "day_count")}
        floating = {name: vars(self)[name] if own is None else own for name, own in given.items()}
        rate = functools.partial(numbers, above=-0.5, below=0.5)
        self._set_columns(
            kind=labels(self.kind, "kind", ("payer", "receiver")),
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

    def factors(self, market: Market) -> Sequence[str]:
        if market.hull_white is None:
            raise InputError(
                "Swaps and swaptions need a model of rates. Give the market hull_white, with a vol "
                "and a reversion."
            )
        return (RATES,) * len(self)

    def maturities(self) -> np.ndarray:
        return np.array([years_to(moment, self.valuation_date) for moment in self.maturity])

    def payments(self) -> list[np.ndarray]:
        return [flows.dates for flows in self._flows()]

    def events(self) -> Events:
        dates, maturities = self.payments(), self.maturities()
        notionals = np.ones(len(self)) if is_traced(self.quantity) else np.abs(self.quantity)
        years = [np.diff(each, prepend=0.0).clip(max=1) for each in dates]
        sizes = np.concatenate(
            [_USUAL_COUPON * x * each for x, each in zip(notionals, years, strict=True)]
        )
        # A first fixing still to come pays nothing, but exposure bends there.
        starts = np.array([max(years_to(moment, self.valuation_date), 0) for moment in self.start])
        times = np.concatenate([*dates, maturities, starts])
        return Events(times, np.append(sizes, np.zeros(2 * len(self))))


class Swaption(Swap):
    """The right to enter a `Swap` on its start, settled then in cash at the swap's value.

    Args:
        start, maturity: The expiry, and the end of the swap.
        kind, strike, quantity, frequency, day_count, float_frequency, float_day_count, spread,
            stub, valuation_date, id: As for `Swap`.
        fixing: It must be left out, since no period is running.

    >>> ccr.Swaption("payer", strike=0.03, maturity="10y", start="2y", quantity=1e6)
    Swaption(1 trade)
    """

    def __post_init__(self) -> None:
        if self.fixing is not None:
            raise InputError("A swaption's swap has not begun, so it has no fixing. Leave it out.")
        for start in self._moments(self.start, "start"):
            if years_to(start, self.valuation_date) <= 0:
                raise InputError("A swaption's start is its expiry. Give a start after today.")
        super().__post_init__()

    def maturities(self) -> np.ndarray:
        return np.array([years_to(moment, self.valuation_date) for moment in self.start])

    def payments(self) -> list[np.ndarray]:
        return list(self.maturities()[:, None])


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
