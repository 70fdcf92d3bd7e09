"""Default risk."""

import datetime
from collections.abc import Iterable

import numpy as np

from jaxccr._core import limits
from jaxccr._core.arrays import Array, is_traced, on_device, on_host, xp
from jaxccr._core.checks import (
    Numbers,
    Times,
    in_years,
    increasing_times,
    nan_unless,
    number,
    numbers,
)
from jaxccr._core.errors import InputError, suggest
from jaxccr._core.loops import composition
from jaxccr._core.math import epsilon
from jaxccr._core.pytree import Checked, static
from jaxccr._core.tenors import label
from jaxccr.market.cds import HIGHEST_HAZARD, Credit
from jaxccr.market.curves import Curve, Knots, Quotes, as_quotes
from jaxccr.market.premiums import standard_maturity

_FLAT_TENOR = 5.0
_CONVENTIONS = ("plain", "isda")


class Counterparty(Checked):
    """A name that may default. Give either `hazard` or `spreads`, as a number or a `Curve`.

    Args:
        hazard: The default rate a year.
        recovery: The fraction of its debts that it pays in default.
        spreads: CDS par spreads: 0.01 is 100 bp a year. One number is the five-year quote.
        convention, valuation_date: Of its swaps. `plain` ones pay every quarter of a year back from
            their tenor. With `isda`, which needs today's date, they run to the standard dates and
            accrue ACT/360, as the market quotes them.

    >>> print(f"{ccr.Counterparty(hazard=0.02).survival('5y'):.4f}")
    0.9048
    """

    hazard: Quotes | None = None
    recovery: Numbers = 0.4
    spreads: Quotes | None = None
    convention: str = static(default="plain")
    valuation_date: datetime.date | None = static(default=None)

    def __post_init__(self) -> None:
        if (self.hazard is None) == (self.spreads is None):
            raise InputError("A counterparty needs either hazard or spreads. Give one of the two.")
        quoted = "hazard" if self.spreads is None else "spreads"
        ceiling = {"at_most" if self.spreads is None else "below": 1.0}
        self._set(
            recovery=number(self.recovery, "recovery", at_least=0, **ceiling),
            **{quoted: as_quotes(vars(self)[quoted], quoted, at_least=0)},
        )
        limits.within(len(self._tenors), limits.CREDIT_TENORS, f"tenors of {quoted}", "Give fewer.")
        if self.convention not in _CONVENTIONS:
            remedy = suggest(str(self.convention), _CONVENTIONS)
            raise InputError(f"convention is {self.convention!r}. {remedy}")
        if self.convention == "isda" and type(self.valuation_date) is not datetime.date:
            raise InputError("ISDA's swaps end on dates. Give valuation_date, as a date.")
        if self.spreads is not None and (np.diff(self._maturities(self._tenors)) <= 0).any():
            raise InputError("Two tenors of the spreads end on one standard date. Keep one.")

    def survival(self, times: Times, rate: Quotes = 0.0) -> Array:
        """The probability of no default up to `times`. Spreads are bootstrapped on the `rate`."""
        times = numbers(in_years(times, "times"), "times", at_least=0, max_ndim=32)
        return on_device(self._checked_credit(_knots(rate)).survival(times))

    def par_spreads(self, tenors: Times, rate: Quotes = 0.0) -> Array:
        """The premium a year at which a CDS to each of the `tenors` is worth 0 on a zero `rate`."""
        curve, tenors = _knots(rate), self._maturities(increasing_times(tenors, "tenors"))
        return on_device(self._checked_credit(curve).par_spreads(tenors, curve))

    def cds_value(self, tenor: Times, spread: Numbers, rate: Quotes = 0.0) -> Array:
        """The value on a zero `rate` of protection on 1 to `tenor`, bought for `spread` a year."""
        curve, tenors = _knots(rate), self._maturities(increasing_times([tenor], "tenor"))
        protection, annuity = (credit := self._checked_credit(curve)).legs(tenors, curve)
        premium = number(spread, "spread") * annuity
        return on_device(((1 - credit.recovery) * protection - premium)[0])

    @property
    def _quotes(self) -> Quotes:
        return self.hazard if self.spreads is None else self.spreads

    @property
    def _tenors(self) -> tuple[float, ...]:
        return tuple(self._quotes.times) if isinstance(self._quotes, Curve) else (_FLAT_TENOR,)

    def _maturities(self, tenors: Iterable[float]) -> tuple[float, ...]:
        """Of its swaps with these tenors."""
        if (today := self._today) is None:
            return tuple(map(float, tenors))
        return tuple(standard_maturity(float(tenor), today) for tenor in tenors)

    @property
    def _today(self) -> datetime.date | None:
        return self.valuation_date if self.convention == "isda" else None

    def _credit(self, rate: Knots, spreads: Array | None = None, recovery: Numbers = 0.0) -> Credit:
        """Its hazards, after small moves of the par spreads at its tenors and of the recovery."""
        quotes, recovery = Knots.of(self._quotes).values, self.recovery + recovery
        if self.spreads is not None:
            moved = quotes if spreads is None else quotes + spreads
            credit = Credit(self._maturities(self._tenors), quotes, recovery, self._today)
            return credit.bootstrapped(moved, rate)
        credit = Credit(self._tenors, quotes, recovery, self._today)
        return credit if spreads is None else credit.widened(spreads, rate)

    def _checked_credit(self, rate: Knots) -> Credit:
        if self.spreads is None:
            return on_host(self)._credit(rate)
        credit = _bootstrapped(self, rate)
        found, quotes = credit.hazards, Knots.of(self.spreads).values
        possible = (found > -max(1e-9, epsilon() * is_traced(found))) & (found < HIGHEST_HAZARD)
        if is_traced(found):
            return credit.replace(hazards=nan_unless(xp.all(possible), found))
        for at in np.flatnonzero(~possible).tolist():
            fault, remedy = ("a negative", "Raise") if found[at] < 0 else ("no finite", "Lower")
            raise InputError(
                f"spreads at {label(self._tenors[at])} is {quotes[at]:g}, which implies {fault} "
                f"hazard. {remedy} it, or check the spreads before it and the recovery."
            )
        return credit


_bootstrapped = composition(Counterparty._credit)


def _knots(rate: Quotes) -> Knots:
    return Knots.of(on_host(as_quotes(rate, "rate")))


def as_counterparty(name: object, place: str) -> Counterparty:
    if not isinstance(name, Counterparty):
        raise InputError(f"{place} is {name!r}. Give Counterparty(hazard=..., recovery=...).")
    return name.replace()  # checked again, because `jax.tree.map` builds one without checks
