"""A swaption's swap, on the scenarios in which it has been entered."""

from typing import NamedTuple, Self

import jax
import numpy as np

from jaxccr._core.arrays import Array, column, compacted, dot, is_traced, pick, take, xp
from jaxccr._core.derivatives import stop_gradient
from jaxccr._core.math import safe_divide, safe_sqrt
from jaxccr._core.pytree import Record, static
from jaxccr._core.tenors import SAME_DATE
from jaxccr.models.base import expanded
from jaxccr.models.hull_white import HullWhiteModel
from jaxccr.models.past import Past
from jaxccr.pricers.base import AbstractRemainder, Lookback, Read, is_due
from jaxccr.pricers.coupons import Discounts, Running, bond_duration, discounted
from jaxccr.products.flows import Flows

REACH = 6.5
"""A table of the value if not yet exercised spans so many standard deviations each way."""
_BAND = 0.06
"""Exercise is spread over so many standard deviations, so that derivatives see its boundary."""
_DEGREES = 9


class Underlying(Record):
    """Each trade's swap. The first `entries` of its exercise dates give each period of the `flows`.

    A period is paid before `lags` more dates have passed.
    """

    flows: Flows
    entries: Array
    physical: Array
    lags: int = static()
    discounts: Discounts | None = None

    @classmethod
    def of(cls, flows: Flows, dates: np.ndarray, physical: np.ndarray) -> Self:
        distinct = (np.diff(dates, prepend=0.0) > 0)[:, None]
        before = lambda times: np.sum(distinct & (dates[:, None] < times[..., None]), axis=2)
        entries = before(flows.begins + SAME_DATE)
        lags = np.max((before(flows.pay + SAME_DATE) - entries) * (entries > 0)) + 1
        return cls(flows, entries, physical, int(max(lags, min(dates.shape[1], 2))))

    def values(self, model: HullWhiteModel) -> tuple[Array, Array]:
        """Today, of the known and the floating flows, (dates, trades, periods)."""
        amounts = self.flows.known, self.flows.coupons.amount
        discounts = self.discounts or Discounts.of(model, self.flows)
        each = zip(amounts, vars(discounts).values(), strict=True)
        return tuple((self.entries > 0) * x * discounted(model, weights) for x, weights in each)  # type: ignore[return-value]

    def durations(self, model: HullWhiteModel, origin: Array) -> tuple[Array, Array]:
        """Of the same flows, from a time before they are fixed."""
        model = expanded(model)
        return model.duration_over(self.flows.pay - origin), bond_duration(
            model, origin, self.flows
        )

    def lookbacks(self, dates: Array, maturity: Array) -> list[Lookback]:
        own = self.flows.coupons
        fixings = own.fix * (column(self.physical) & (self.entries > 0) & (not own.overnight))
        return [
            Lookback(None, dates, column(maturity) + 0 * dates),
            Lookback(None, fixings, self.flows.pay),
        ]


class Boundary(NamedTuple):
    """On each of the `dates`, a trade is exercised on that `side` of the state `level`."""

    dates: Array
    level: Array
    side: Array


class Exercised(AbstractRemainder):
    """Arrays (dates, trades, ...). A date's exercise rises from 0 to 1 with `level` + `ramps`.

    A swap's periods are sorted by the exercise dates that give them, its `members`. Each such part
    is worth its `moments` times Hermite polynomials in the `score`, and some `noise` from its
    fixings. A trade that goes on is worth its `table`. Any jump adds a `leap` to the score, which
    that table already has.
    """

    alive: Array
    decided: Array
    ramps: Array
    level: Array
    members: Array
    moments: Array
    noise: Array
    table: Array | None
    score: Array
    centre: Array
    leap: Array

    @classmethod
    def of(
        cls,
        model: HullWhiteModel,
        past: Past,
        swap: Underlying,
        boundary: Boundary,
        quantity: Array,
        times: tuple[Array, Array],
    ) -> Self:
        """At the first of the `times`, for what is paid from the second on."""
        (time, due), dates, cash = times, boundary.dates, column(~swap.physical)
        # A margin call does not count what is settled in cash before the default.
        decided = is_due(column(time), dates) | (cash & ~is_due(dates, column(due)))
        decided = decided & (xp.diff(dates, prepend=0.0) > 0)
        count, lags = decided.sum(axis=2), np.arange(swap.lags)
        members = column(decided) & (
            np.arange(dates.shape[2])[:, None] < column(column(count)) - lags
        )
        ramps, level = _ramps(model, past, boundary, decided, time)

        last = pick(dates, xp.maximum(count - 1, 0))
        paid = column(1.0 * is_due(last, due)) * np.select([lags == 0, lags == 1], [1.0, -1.0])
        mixing = xp.where(column(cash), column(paid) * (lags == 0), np.eye(swap.lags))
        moments, noise, centre = _parts(model, past, swap, count, time, due)
        scale = column(column(quantity / model.curve.discount(0.0, time))) * mixing
        score = safe_divide(past.now(), column(model.deviation(time)))
        alive = (count > 0) & xp.where(
            swap.physical, is_due(xp.max(swap.flows.pay, axis=2), due), is_due(last, due)
        )
        parts = xp.swapaxes(members, 2, 3), dot(scale, moments), dot(scale, noise)
        leap = safe_divide(model.jumped(time), model.deviation(time))
        return cls(alive, decided, ramps, level, *parts, None, score, centre, leap)

    def value(self, read: Read) -> Array:
        if not (rows := compacted(xp.any(self.alive, axis=0))).size:
            return np.zeros((1, 1), np.float32)
        score, shared = read(self.score), dict.fromkeys(("score", "centre", "leap"))
        own = jax.tree.map(lambda array: take(array, rows), self.replace(**shared))
        used = own.decided.shape[2] if is_traced(self) else max(int(own.decided.sum(2).max()), 1)
        flat = lambda x: x.reshape(len(x), -1, *x.shape[3:]).astype(score.dtype)
        first = lambda x, axis=2: x if used == x.shape[axis] else take(x, np.arange(used), axis)
        risen = xp.clip(read(flat(first(own.ramps))) + column(flat(first(own.level))), 0, 1)
        gates = risen * risen * (3 - 2 * risen)
        if own.members.shape[2:] != (1, 1):
            by_trade = gates.reshape(len(gates), len(rows), used, -1)
            by_trade = xp.minimum(dot(first(own.members, 3).astype(score.dtype), by_trade), 1)
            gates = by_trade.reshape(len(gates), -1, score.shape[2])
        basis = _basis(score + column(self.leap).astype(score.dtype), self.centre)
        terms = dot(xp.swapaxes(flat(own.moments), 1, 2), gates) * basis
        total = xp.sum(terms, axis=1) + xp.sum(gates * read(flat(own.noise)), axis=1)
        if own.table is None:
            return total
        going_on = 1 - xp.squeeze(take(by_trade, np.zeros(1, int), 2), 2)
        return total + xp.sum(going_on * _read(own.table, score), axis=1)


def _ramps(
    model: HullWhiteModel, past: Past, boundary: Boundary, decided: Array, time: Array
) -> tuple[Array, Array]:
    flat = lambda array: (array + np.zeros(decided.shape)).reshape(len(decided), -1)
    dates, level, side = map(flat, boundary)
    dates = xp.where(decided.reshape(dates.shape), dates, time)
    known, variance = xp.minimum(dates, time), model.variance(0.0, dates)
    width = safe_sqrt(_BAND**2 * variance + 20 * model.variance(known, dates)) + 1e-9
    scale = flat(decided) * side / width
    loadings = past.at(known) * column(scale * model.persistence(known, dates))
    level = flat(decided) / 2 - scale * (level + model.duration(dates, time) * variance)
    return loadings.reshape(*decided.shape, -1), level.reshape(decided.shape)


def _parts(
    model: HullWhiteModel, past: Past, swap: Underlying, count: Array, time: Array, due: Array
) -> tuple[Array, Array, Array]:
    """In today's money, the moments and the noise (dates, trades, lags, ...), and their centre."""
    flows, (known, floating), lags = swap.flows, swap.values(model), np.arange(swap.lags)[:, None]
    part = xp.expand_dims(xp.maximum(column(count) - swap.entries, 0), 2) == lags
    deviation, since = model.deviation(time), column(time)
    centre = model.duration_over(xp.maximum(xp.max(flows.pay) - time, 0.0)) / 2

    def moments(values: Array, counted: Array, durations: Array) -> Array:
        gaps, powers = (column(centre) - durations) * counted.any(axis=2), [1 + 0 * durations]
        for degree in range(1, _DEGREES):
            powers.append(powers[-1] * gaps / degree)
        return dot(counted * xp.expand_dims(values, 2), xp.stack(powers, axis=3))

    counted = (is_due(flows.pay, column(due)), is_due(flows.coupons.fix, column(due)))
    durations = swap.durations(model, xp.minimum(since, flows.pay))
    each = zip((known, floating), counted, durations, strict=True)
    total = sum(moments(x, part & xp.expand_dims(on, 2), duration) for x, on, duration in each)

    coupons = (running := Running.of(flows, due)).coupons
    by_trade = lambda rows: rows.reshape(*running.places.shape, *rows.shape[2:])
    slope = coupons.slope(model, time)
    value = by_trade(running.read(floating) * coupons.without_jump(model, time))
    own = xp.expand_dims(xp.maximum(column(count) - by_trade(running.read(swap.entries)), 0), 2)
    own = (own == lags) & xp.expand_dims(by_trade(coupons.alive), 2)
    total = total + moments(value, own, by_trade(model.duration(time, coupons.pay) - slope))
    noise = by_trade(coupons.loadings(model, past, time) - column(slope) * past.now())
    scales = xp.stack([deviation**degree for degree in range(1, _DEGREES)], axis=2)
    scales = xp.expand_dims(xp.concatenate([column(1 + 0 * deviation), scales], axis=2), 2)
    return total * scales, dot(own * xp.expand_dims(value, 2), noise), centre * deviation


def _basis(score: Array, centre: Array) -> Array:
    """Hermite polynomials round a bond whose log price has the deviation `centre`."""
    centre = column(centre).astype(score.dtype)
    moved, bond = score + centre, xp.exp(-centre * (score + centre / 2))
    found = [bond, bond * moved]
    for degree in range(1, _DEGREES - 1):
        found.append(moved * found[-1] - degree * found[-2])
    return xp.concatenate(found, axis=1)


def _read(table: Array, score: Array) -> Array:
    size = table.shape[2]
    # Straight lines lie inside every bend, by a twelfth of it on average.
    table = table - xp.pad(xp.diff(table, 2), ((0, 0), (0, 0), (1, 1)), "constant") / 12
    place = (score / REACH + 1) * ((size - 1) / 2)
    index = xp.clip(stop_gradient(place), 0, size - 2).astype(int)
    below, rise = (pick(xp.expand_dims(x, 2), index) for x in (table, xp.diff(table)))
    return below + (place - index) * rise
