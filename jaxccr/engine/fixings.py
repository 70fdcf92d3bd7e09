"""What the states at a bucket leave unknown: rates that were fixed, and options exercised, before.

Formulas take a fixing's mean given the state. What is left is normal, and is added as noise. Trades
that depend on the past in other ways read the states on their own dates, which scenarios then hold.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from jaxccr._core.arrays import Array, column, constant, gather, take, xp
from jaxccr._core.derivatives import stop_gradient
from jaxccr._core.math import safe_divide
from jaxccr.engine.blocks import Placed, Snapshot, drawn
from jaxccr.engine.portfolio import Portfolio
from jaxccr.models.base import AbstractModel
from jaxccr.models.past import OWN, SHARED, Past
from jaxccr.pricers.base import AbstractRemainder, Fixed, Memory, is_due

_MOST_DATES, _FEWEST_DATES, _FIXINGS = 64, 4, 2
_PER_SKEW, _AT_THE_MONEY = 0.3, 0.2


class Room(NamedTuple):
    """A factor's earlier states in each scenario, for `events` and `fixings`, and spare drivers."""

    events: int
    fixings: int
    spare: int


def rooms(portfolio: Portfolio) -> dict[int, Room]:
    """By model. Where more dates matter than there is room for, the others lie on bridges."""
    factors, depths, fixed = portfolio.factors, dict[int, int](), set()
    for pricer, seat in zip(portfolio.pricers, portfolio.seats, strict=True):
        depths |= {at: depths.get(at, 0) + depth for at, depth in seat.depths}
        fixed |= {seat.owner} if pricer.memory is Memory.FIXING else set()
    most = max(_MOST_DATES // max(len(depths), 1) ** 2, _FEWEST_DATES)
    # Alone, a factor's noise is independent of all else, and only its variance matters.
    fixings = _FIXINGS * (factors.size > 1 or bool(depths))
    return {
        at: Room(
            min(depths.get(at, 0), most), fixings * (at in fixed), SHARED + OWN * (at in depths)
        )
        for at, _ in factors.moving()
        if at in depths or at in fixed
    }


def extra_drivers(portfolio: Portfolio) -> int:
    return sum(map(sum, rooms(portfolio).values()))


def earlier_dates(portfolio: Portfolio, time: Array, due: Array) -> dict[int, Array]:
    """The dates (dates, room) whose states scenarios hold, by model. Today fills what is left."""
    found, priced = dict[int, Array](), list(zip(portfolio.priced(), portfolio.seats, strict=True))
    flat = lambda array: array.reshape(len(array), -1)
    for owner, room in rooms(portfolio).items():
        events, fixings = [0 * time], [0 * time]
        for (pricer, model, _), seat in priced:
            for other, dates, until in pricer.lookbacks():
                if owner == (seat.owner if other is None else other):
                    events.append(
                        flat(dates) * (is_due(flat(until), due) & ~is_due(flat(dates), time))
                    )
            fixed = (
                room.fixings
                and seat.owner == owner
                and pricer.fixings(stop_gradient(model), time, due)
            )
            if fixed and fixed.dated:
                fixings.append(stop_gradient(fixed.times * (fixed.slopes != 0)))
        first = _spread_out(xp.concatenate(events, axis=1), room.events)
        second = _spread_out(xp.concatenate(fixings, axis=1), room.fixings)
        second = second * xp.all(column(second) != xp.expand_dims(first, 1), axis=2)
        found |= (
            {owner: xp.concatenate([first, second], axis=1)} if room.events + room.fixings else {}
        )
    return found


def _spread_out(dates: Array, count: int) -> Array:
    """So many of the distinct `dates` after today, or all. Those in the middle come first."""
    dates, row = xp.sort(dates, axis=1), np.arange(len(dates))[:, None]
    new = xp.diff(dates, prepend=0.0) > 0
    total, places = new.sum(axis=1, keepdims=True), xp.argsort(~new, axis=1, stable=True)
    slots = np.array(sorted(range(count), key=lambda at: -((at + 1) & -(at + 1))), int)
    ranks = xp.where(total > count, ((slots + 0.5) * total / max(count, 1)).astype(int), slots)
    chosen = gather(places, (row, xp.minimum(ranks, dates.shape[1] - 1)))
    return gather(dates, (row, chosen)) * (ranks < total)


def pasts_of(
    portfolio: Portfolio, times: Sequence[Array], dates: dict[int, Array], loadings: Array
) -> list[dict[int, Past]]:
    """At each valuation time. The `loadings` are of the states then, and on the earlier `dates`."""
    factors, found = portfolio.factors, [dict[int, Past]() for _ in times]
    row, spare = factors.size * len(times), loadings.shape[1]
    for owner, room in rooms(portfolio).items():
        count, place = room.events + room.fixings, factors.places[owner]
        rows = [row + np.arange(count), *(place + factors.size * at for at in range(len(times)))]
        known = xp.concatenate([0 * times[0], *[dates.get(owner)] * (count > 0), *times], axis=1)  # type: ignore[list-item]
        own = take(loadings, xp.concatenate(rows))
        own = xp.concatenate([np.zeros((len(own), 1, own.shape[2])), own], axis=1)
        for at, time in enumerate(times):
            # What comes after the valuation is not yet known, and takes its place.
            places = xp.where(known < time, np.arange(known.shape[1]), count + 1 + at)
            date = np.arange(len(known))[:, None]
            index = date, gather(places, (date, xp.argsort(gather(known, (date, places)), axis=1)))
            call = times[1] if at < len(times) - 1 else None
            model = factors.model(owner)
            found[at][owner] = Past(model, gather(known, index), gather(own, index), call, spare)
        row, spare = row + count, spare + room.spare
    return found


def noise_alone(snapshot: Snapshot) -> tuple[Array, Array] | None:
    """On one factor, the noise's deviation at each date given the state, and its `_skew`."""
    if not (found := _fixed(snapshot.placed, snapshot.time, snapshot.time)):
        return None
    (model, fixed), time = found, snapshot.time
    noise = _still(model, time, 1).sums(
        xp.expand_dims(fixed.times, 1), xp.expand_dims(fixed.slopes, 1)
    )
    return xp.abs(noise.reshape(-1)), _skew(model, fixed, time)


def allowance_for_skew(noise: Array, skew: Array, mean: Array, size: Array) -> Array:
    """For the error in EE of taking the `noise` as normal. The value has that mean `size`.

    To first order, skew moves nothing where the `mean` is 0. Against exact results for plain swaps
    and basis swaps, the error reached nine tenths of this.
    """
    noise, mean, size = stop_gradient((noise, mean, size))
    off_centre = xp.minimum(_AT_THE_MONEY + safe_divide(xp.abs(mean), size), 1.0)
    return _PER_SKEW * skew * off_centre * noise * xp.minimum(safe_divide(noise, size), 1.0)


def _skew(model: AbstractModel, fixed: Fixed, time: Array) -> Array:
    """A coupon is log-normal, and its skew goes by the deviation of its log."""
    return fixed.longest * stop_gradient(model).deviation(time).reshape(-1)


def _still(model: AbstractModel, time: Array, drivers: int) -> Past:
    """The past of a state that is known at `time`."""
    return Past(model, time * np.array([0, 1]), np.zeros((1, 2, drivers)), None, 0)


def _fixed(
    placed: Sequence[Placed], time: Array, due: Array, call: Array | None = None
) -> tuple[AbstractModel, Fixed] | None:
    found: list[tuple[AbstractModel, Fixed]] = []
    for pricer, model, *_ in placed:
        found += [(model, fixed)] if (fixed := pricer.fixings(model, time, due, call)) else []
    if not found:
        return None
    times, slopes = (xp.concatenate([fixed[at] for _, fixed in found], axis=1) for at in (0, 1))  # type: ignore[misc]
    longest = xp.max(xp.stack([fixed.longest for _, fixed in found]), axis=0)
    return found[0][0], Fixed(times, slopes, all(fixed.dated for _, fixed in found), longest)


class Remembered(NamedTuple):
    """In one currency, the loadings of the fixings' `noise`, its `skew`, and the `remainders`.

    The log of its price has the loadings `unit`, on drivers of mean `shift`.
    """

    noise: Array | None
    skew: Array
    remainders: list[AbstractRemainder]
    unit: Array | None
    shift: Array | None

    @classmethod
    def of(
        cls,
        portfolio: Portfolio,
        snapshot: Snapshot,
        due: Array,
        pasts: dict[int, Past],
        loadings: Array,
        shift: Array | None,
    ) -> list[Self]:
        """For each currency that has any. The `loadings` are those of the states."""
        factors, time, found = portfolio.factors, snapshot.time, []
        past = lambda at: pasts.get(at) or _still(factors.model(at), time, loadings.shape[2])
        for owner in dict.fromkeys(each.owner for each in snapshot.placed):
            placed, noise = [each for each in snapshot.placed if each.owner == owner], None
            skew: Array = np.zeros(len(time))
            if owner in pasts and (both := _fixed(placed, time, due)):
                model, (times, slopes, *_) = both
                skew = _skew(*both, time)
                known = xp.sum(slopes * model.share_known(times, time), axis=1, keepdims=True)  # type: ignore[attr-defined]
                if (call := pasts[owner].call) is not None:
                    _, (times, slopes, *_) = _fixed(placed, time, due, call) or both
                noise = pasts[owner].sums(xp.expand_dims(times, 1), xp.expand_dims(slopes, 1))
                noise = noise - column(known) * pasts[owner].now()
            own = lambda at, owner=owner: past(owner if at is None else at)
            rest = [
                x for each in placed if (x := each.pricer.remainder(each.model, own, time, due))
            ]
            if noise is not None and factors.size == 1 and not rest and shift is None:
                noise = noise if pasts[owner].call is not None else xp.abs(noise)  # it is alone
            if noise is not None or rest:
                pairs, unit = factors.conversion(factors.roles[owner].currency), None
                for at, sign in pairs:
                    unit = sign * take(loadings, factors.places[at])
                found.append(cls(noise, skew, rest, unit, shift))
        return found

    def at(self, drivers: Array) -> tuple[Array | None, Array | None]:
        """The noise, and the rest, in each scenario."""
        mean = self.shift
        if self.unit is not None:
            mean = -self.unit if mean is None else mean - self.unit

        def read(loadings: Array) -> Array:
            offset = None if mean is None else xp.sum(loadings * mean, axis=2)
            if loadings.shape[2] > drivers.shape[1]:  # the last driver stays at its mean
                loadings = take(loadings, np.arange(drivers.shape[1]), 2)
            return drawn(loadings, offset, drivers)

        noise = None if self.noise is None else xp.squeeze(read(self.noise), 1)
        parts = [each.value(read) for each in self.remainders]
        price: Array = np.ones(1, drivers.dtype)
        if self.unit is not None:
            half = (self.unit**2).sum(axis=2).astype(drivers.dtype) / 2
            price = xp.exp(xp.squeeze(read(self.unit), 1) + half)
        # The cast also brings derivatives back to the precision of the drivers.
        rest = sum(parts[1:], parts[0]) if parts else None
        return tuple(None if x is None else (price * x).astype(float) for x in (noise, rest))  # type: ignore[return-value]


@constant
def spare_normals(count: int, size: int) -> Array:
    """Evenly spread draws (1, count, size), for a method whose points have no room for them.

    They are Box and Muller's transform of the golden sequence in as many dimensions.
    """
    root, pairs = 2.0, -(-count // 2)
    for _ in range(64):
        root = (1 + root) ** (1 / (2 * pairs + 1))
    strides = (root ** -np.arange(1.0, 2 * pairs + 1) * 2**32).astype(np.uint32)
    uniforms = (np.outer(strides, np.arange(1, size + 1, dtype=np.uint32)) >> 9) / 2**23
    radii, angles = np.sqrt(-2 * np.log(uniforms[::2] + 2**-24)), 2 * np.pi * uniforms[1::2]
    both = np.stack([radii * np.cos(angles), radii * np.sin(angles)], axis=1)
    return both.reshape(1, -1, size)[:, :count]
