"""The one form of every leg: tables of terms and numbers, and the cash flows that they give."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import jax
import numpy as np

from jaxccr._core.arrays import Array, pick, xp
from jaxccr._core.errors import InputError
from jaxccr._core.math import at_least, positive
from jaxccr._core.pytree import Record, static
from jaxccr._core.tenors import SAME_DATE
from jaxccr.market import calendars
from jaxccr.market.curves import Knots, Quotes
from jaxccr.market.indices import Conventions, Fixings
from jaxccr.market.market import Market
from jaxccr.products.floating import Observation, projection
from jaxccr.products.periods import Rules, accruals, periods_of, years_between

EXCHANGES = ("initial", "amortising", "final")
USUAL_DAY_COUNT = "ACT/365F"


class LegTerms(NamedTuple):
    """What sets a leg's dates. A `day_count` of None is the index's.

    It pays its coupons, or with an `option` of 1 or -1 caplets or floorlets on them. One that is
    paid `upfront` is discounted at its own rate, as a FRA is. Its notional may `reset` to an
    amount of another currency.
    """

    rules: Rules
    day_count: str | None
    currency: str | None = None
    floating: bool = False
    index: str | None = None  # type: ignore[assignment]
    has_fixing: bool = False
    observation: Observation = Observation()
    exchanges: tuple[str, ...] = ()
    option: int = 0
    upfront: bool = False
    reset: str | None = None

    def currency_in(self, market: Market) -> str:
        if self.index is None:
            return market._currency(self.currency)
        own = market._index_currency(index := market._index(self.index)[1])
        if self.currency and market.currency and market._currency(self.currency) != own:
            raise InputError(
                f"it pays {index.name} in {self.currency}, which is a quanto and is not priced. "
                "Correct its currency or its index."
            )
        return market._currency(self.currency) if self.currency else own

    def conventions(self, market: Market) -> tuple[Conventions | None, Fixings | None]:
        if self.index is None:
            return None, None
        name, index = market._index(self.index)
        return index, market.indices[name].fixings

    def payments(self) -> np.ndarray:
        """The times of those still to be made."""
        periods = periods_of(self.rules)
        times = periods.payments[:-1] if self.upfront else periods.payments[1:]
        times = np.append(periods.payments[0], times) if "initial" in self.exchanges else times
        return times[times > SAME_DATE]


class Legs(NamedTuple):
    """Legs with their `terms`, each of one `trade`. The rest are (legs, periods), or one for all.

    A positive `notional` receives. `rate` is the fixed rate, or the spread of a floating leg.
    """

    terms: Sequence[LegTerms]
    trade: np.ndarray
    notional: Array
    rate: Array
    gearing: Array
    fixing: Array
    strike: Array
    reset: Array

    def rows(self, rows: Sequence[int] | np.ndarray) -> Self:
        columns: list[Any] = [column[np.array(rows)] for column in self[1:]]
        return type(self)([self.terms[at] for at in rows], *columns)


class Payments(NamedTuple):
    """Single `amounts` at `times`, each of one `trade`. A currency of None is the reporting one."""

    currencies: Sequence[str | None]
    trade: np.ndarray
    times: np.ndarray
    amounts: Array


class Floating(Record):
    """Each pays `amount` x the growth of the index numbered `curve` from `start` to `end`.

    That is set at `fix`, or for an `overnight` index from then on. Only `pending` ones count, and
    at most `slots` of a leg are fixed but unpaid at one time.
    """

    amount: Array
    pending: Array
    fix: Array
    start: Array
    end: Array
    curve: Array
    overnight: bool = static()
    slots: int = static()


class Flows(Record):
    """Arrays (legs, periods), which end in an empty one. What `begins` then is paid at `pay`."""

    begins: Array
    pay: Array
    known: Array
    floating: Floating | None

    @property
    def coupons(self) -> Floating:
        """Of flows that are known to be `floating`."""
        assert self.floating is not None
        return self.floating

    @classmethod
    def once(cls, times: np.ndarray, amounts: Array) -> Self:
        both = np.tile(times[:, None], 2)
        return cls(both, both, amounts[:, None] * np.array([1, 0]), None)


class Options(Record):
    """Each period of the `flows` pays its floating amount x (`side` (growth - `strike`))⁺."""

    flows: Flows
    side: Array
    strike: Array


class Resets(Record):
    """`flows` for each unit of the exchange rate at `fix`, and before them `opening` at `opens`."""

    flows: Flows
    fix: Array
    opens: Array
    opening: Array


class _Columns(NamedTuple):
    """By period, after one for the first exchange. The period `number` finds its notional."""

    number: np.ndarray
    begins: np.ndarray
    pay: np.ndarray
    fix: np.ndarray
    start: np.ndarray
    end: np.ndarray
    resets_at: np.ndarray
    accrual: np.ndarray
    per_growth: np.ndarray
    growth: np.ndarray
    pending: np.ndarray
    known_rate: np.ndarray
    given: np.ndarray
    repaid: np.ndarray
    lent: np.ndarray


_TIMES = _Columns._fields.index("accrual")


@functools.lru_cache(maxsize=2**16)
def _columns(terms: LegTerms, index: Conventions | None, fixings: Fixings | None) -> np.ndarray:
    """Those that are still to be paid, (columns, periods)."""
    rules, periods = terms.rules, periods_of(terms.rules)
    day_count = terms.day_count or (index.day_count if index else USUAL_DAY_COUNT)
    count, accrual = len(periods.bounds) - 1, accruals(rules, day_count)
    pay = periods.payments[:-1] if terms.upfront else periods.payments[1:]
    fix = start = end = resets_at = pay
    per_growth, growth, pending, rate, given = np.zeros((5, count))
    if terms.floating:
        found = projection(rules, day_count, index, fixings, terms.has_fixing, terms.observation)
        pending, rate, given = np.isnan(found.rate), np.nan_to_num(found.rate), found.given
        per_growth, growth = pending * accrual / found.span, found.growth
        fix = np.where(pending, np.minimum(found.fix, pay), pay)
        start, end = (found.end, found.start) if terms.upfront else (found.start, found.end)
    if terms.reset:
        resets_at = periods.bounds[:-1]
        if periods.days is not None:
            calendar = rules.calendar or "WeekendsOnly"
            resets_at = years_between(
                rules.today, calendars.advanced(periods.days[:-1], -2, calendar)
            )
    initial, between, final = (name in terms.exchanges for name in EXCHANGES)
    number, between = np.arange(count), between or bool(terms.reset)
    repaid, lent = np.where(number < count - 1, between, final), between & (number < count - 1)
    times = number, periods.bounds[:-1], pay, fix, start, end, resets_at
    table = np.array([*times, accrual, per_growth, growth, pending, rate, given, repaid, lent])
    first = [-1, *[periods.payments[0]] * (_TIMES - 1), *[0] * (len(table) - _TIMES - 1), initial]
    table = np.column_stack([first, table]) if initial else table
    return table[:, table[_Columns._fields.index("pay")] > SAME_DATE]


def columns_of(terms: LegTerms, market: Market) -> np.ndarray:
    """It raises where the market lacks the leg's index, or a fixing."""
    return _columns(terms, *terms.conventions(market))


def flows_of(
    legs: Legs, market: Market, curves: dict[str, int]
) -> tuple[Flows, Options | Resets | None]:
    """For legs of one kind, what is linear in their own currency's bonds, and the rest."""
    tables = [columns_of(terms, market) for terms in legs.terms]
    padded = np.zeros((len(_Columns._fields), len(tables), max(x.shape[1] for x in tables) + 1))
    for row, table in enumerate(tables):
        padded[:, row, : table.shape[1]] = table
        padded[:_TIMES, row, table.shape[1] :] = table[:_TIMES, -1:] if table.size else 0.0
    own, kind = _Columns(*padded), legs.terms[0]
    number = own.number.astype(int)
    of = lambda x, later=0: pick(x[:, None], np.clip(number + later, 0, x.shape[1] - 1))
    rate, gearing, index = of(legs.rate), of(legs.gearing), kind.conventions(market)[0]
    coupon = own.accrual * (rate + gearing * (own.known_rate + own.given * legs.fixing))
    coupon, geared = coupon - gearing * own.per_growth, gearing * own.per_growth * own.growth
    if kind.observation.averaged:
        # The average is the log of the growth, which is taken as straight round its forward.
        forward = _forward_interest(legs, market, own.start, own.end)
        coupon = coupon + gearing * own.per_growth * (own.growth - 1 + forward)
        geared = gearing * own.per_growth * xp.exp(-forward)
    if kind.upfront:
        coupon = own.pending + (1 - own.pending) * coupon / (1 + coupon - own.accrual * rate)
        geared = own.pending * (own.accrual * rate - 1)
        if (np.abs(own.per_growth - own.pending) > 1e-12).any():
            # The period is not the rate's, so its discount is taken as straight round its forward.
            bond = xp.exp(_forward_interest(legs, market, own.start, own.end))
            square = (own.per_growth + (1 - own.per_growth) * bond) ** 2
            coupon = coupon + geared * (1 - own.per_growth) * bond * bond / square
            geared = geared * own.per_growth / square

    def flows(known: Array, amount: Array, first: np.ndarray = own.fix) -> Flows:
        names = [terms.index and market._index(terms.index)[0] for terms in legs.terms]
        curve = np.array([curves.get(name or "", 0) for name in names])[:, None] + 0 * number
        pending, overnight = own.pending > 0, bool(index and index.is_overnight)
        terms = amount, pending, np.where(pending, own.fix, own.pay), own.start, own.end, curve
        slots = _slots(np.where(own.accrual != 0, first, np.inf), own.pay)
        return Flows(own.begins, own.pay, known, Floating(*terms, overnight, slots))

    notional, following = of(legs.notional), of(legs.notional, 1)
    if kind.option:
        rest = kind.option * (coupon - own.accrual * of(legs.strike))
        settled = Flows(own.begins, own.pay, notional * (1 - own.pending) * positive(rest), None)
        slope = xp.where(own.pending > 0, kind.option * geared, 1.0)
        unknown = flows(0 * rest, notional * own.pending * xp.abs(slope))
        return settled, Options(unknown, xp.sign(slope), at_least(-rest / slope, 1e-9))
    more = None
    if kind.reset:
        # A notional that is given is that of the running period, or of the first.
        known = ((own.begins <= SAME_DATE) | (number <= 0)) & (notional != 0)
        later = lambda x: xp.concatenate([x[:, 1:], x[:, -1:]], axis=1)
        earlier = lambda x: np.column_stack([0 * x[:, 0], x[:, :-1]])
        amount, first = xp.where(known, 0.0, of(legs.reset)), np.minimum(own.fix, own.resets_at)
        notional, following = known * notional, later(known) * following
        unknown = flows(amount * (coupon + own.repaid), amount * geared, first)
        more = Resets(
            unknown, np.maximum(own.resets_at, 0.0), earlier(own.pay), -amount * earlier(own.lent)
        )
    linear = flows(notional * (coupon + own.repaid) - following * own.lent, notional * geared)
    return linear if kind.floating else linear.replace(floating=None), more


class Coupons(NamedTuple):
    """One leg's periods that are still to be paid. The rate of a `pending` one is not yet known."""

    begins: Any
    ends: Any
    pay: Any
    accrual: Any
    pending: Any
    forward: Any
    notional: Any
    rate: Any
    gearing: Any
    strike: Any


def coupons_of(leg: Legs, market: Market) -> Coupons:
    """For a table of one leg, with today's `forward` of any floating rate."""
    own = _Columns(*(table := columns_of(leg.terms[0], market))[:, table[0] >= 0])
    number, forward = own.number.astype(int), own.known_rate + own.given * leg.fixing[0, 0]
    if leg.terms[0].floating:
        growth = own.growth * xp.exp(_forward_interest(leg, market, own.start[None], own.end[None]))
        forward = forward + own.per_growth * (growth[0] - 1) / np.maximum(own.accrual, SAME_DATE)
    ends = periods_of(leg.terms[0].rules).bounds[number + 1]
    given = (
        x[0].take(number, mode="clip") for x in (leg.notional, leg.rate, leg.gearing, leg.strike)
    )
    return Coupons(own.begins, ends, own.pay, own.accrual, own.pending, forward, *given)


def _forward_interest(legs: Legs, market: Market, start: np.ndarray, end: np.ndarray) -> Array:
    def curve(terms: LegTerms) -> Quotes:
        own = market._curve(market._index(terms.index)[0]) if terms.index else None
        return market._curve(terms.currency_in(market)) if own is None else own

    each = zip(legs.terms, start, end, strict=True)
    return xp.stack([Knots.of(curve(terms)).accrued(*span) for terms, *span in each])


def _slots(fix: np.ndarray, pay: np.ndarray) -> int:
    ahead = range(1, min(fix.shape[1], 32))
    overlaps = (k for k in ahead if (fix[:, k:] < pay[:, :-k] - SAME_DATE).any())
    return 1 + max(overlaps, default=0)


def side_by_side(fixed: Sequence[Flows], floating: Flows) -> Flows:
    """Each row of `floating`, and then the known flows of the same row of each of `fixed`."""

    def like(flows: Flows) -> Flows:
        nothing = jax.tree.map(lambda x: np.zeros(flows.pay.shape, x.dtype), floating.coupons)
        return flows.replace(
            floating=nothing.replace(fix=flows.pay, start=flows.pay, end=flows.pay)
        )

    return jax.tree.map(lambda *x: xp.concatenate(list(x), axis=1), floating, *map(like, fixed))
