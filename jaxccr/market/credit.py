"""Default risk."""

import dataclasses
import datetime
from collections.abc import Iterable, Mapping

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

_FLAT_TENOR, _HIGHEST_JUMP = 5.0, 4.0
SECTORS = (
    *("sovereign", "local_government", "financial", "industrial"),
    *("consumer", "technology", "health", "other"),
)
GRADES = ("investment", "high_yield", "unrated")
_CHOICES = {"convention": ("plain", "isda"), "sector": SECTORS, "grade": GRADES}


class Counterparty(Checked):
    """A name that may default. Give either `hazard` or `spreads`, as a number or a `Curve`.

    Args:
        hazard: The default rate a year.
        recovery: The fraction of its debts that it pays in default.
        spreads: CDS par spreads: 0.01 is 100 bp a year. One number is the five-year quote.
        convention, valuation_date: Of its swaps. `plain` ones pay every quarter of a year back from
            their tenor. With `isda`, which needs today's date, they run to the standard dates and
            accrue ACT/360, as the market quotes them.
        credit_correlation: By factor, its correlation with the name's creditworthiness. The name's
            own shares have a positive one.
        jump_at_default: By factor, its move when the name defaults: -0.1 takes 10% off a spot, and
            0.01 adds 100 bp to a short rate.
        sector, grade: Basel's, for `capital`. Such as `financial`, and `investment`.

    >>> print(f"{ccr.Counterparty(hazard=0.02).survival('5y'):.4f}")
    0.9048
    """

    hazard: Quotes | None = None
    recovery: Numbers = 0.4
    spreads: Quotes | None = None
    convention: str = static(default="plain")
    valuation_date: datetime.date | None = static(default=None)
    credit_correlation: Mapping[str, Numbers] | None = dataclasses.field(default=None, kw_only=True)
    jump_at_default: Mapping[str, Numbers] | None = dataclasses.field(default=None, kw_only=True)
    sector: str | None = static(default=None, kw_only=True)
    grade: str | None = static(default=None, kw_only=True)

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
        for key, choices in _CHOICES.items():
            if (given := vars(self)[key]) not in choices and (given or key == "convention"):
                raise InputError(f"{key} is {given!r}. {suggest(str(given), choices)}")
        self._set(
            credit_correlation=_by_factor(self.credit_correlation, "credit_correlation", 1),
            jump_at_default=_by_factor(self.jump_at_default, "jump_at_default", _HIGHEST_JUMP),
        )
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
    def is_wrong_way(self) -> bool:
        """Whether it has a `credit_correlation` or a `jump_at_default`."""
        return bool(self.credit_correlation or self.jump_at_default)

    @property
    def _is_independent(self) -> bool:
        """Whether all of those are known to be 0."""
        terms = [*(self.credit_correlation or {}).values(), *(self.jump_at_default or {}).values()]
        return not (is_traced(terms) or any(terms))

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


def _by_factor(given: object, place: str, most: float) -> dict[str, Array] | None:
    if given is None:
        return None
    if not isinstance(given, Mapping) or not all(isinstance(name, str) for name in given):
        raise InputError(f"{place} is {given!r}. Give a number for each factor: {{'ACME': -0.1}}.")
    return {
        name: number(given[name], f"{place} of {name!r} (0.1 is 10%)", at_least=-1, at_most=most)
        for name in sorted(given)
    } or None


def _knots(rate: Quotes) -> Knots:
    return Knots.of(on_host(as_quotes(rate, "rate")))


def as_counterparty(name: object, place: str) -> Counterparty:
    if not isinstance(name, Counterparty):
        raise InputError(f"{place} is {name!r}. Give Counterparty(hazard=..., recovery=...).")
    if place == "bank" and name.is_wrong_way:
        raise InputError(
            "Wrong-way risk is modelled for counterparties only. Leave out the bank's "
            "credit_correlation and jump_at_default."
        )
    return name.replace()  # checked again, because `jax.tree.map` builds one without checks
