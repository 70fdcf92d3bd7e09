"""Cash flows under Hull-White as zero-coupon bonds, and their collapse onto few."""

from typing import ClassVar, NamedTuple, Self

import jax
import numpy as np

from jaxccr._core.arrays import Array, column, dot, gather, inner, is_traced, scatter, xp
from jaxccr._core.derivatives import stop_gradient
from jaxccr._core.math import safe_divide
from jaxccr._core.pytree import Record
from jaxccr.models.hull_white import HullWhiteModel
from jaxccr.pricers.base import AbstractFormula, is_due
from jaxccr.pricers.coupons import Discounts, bond_duration
from jaxccr.pricers.listing import Listing

KNOTS, LONGEST_PIECE, _TRACED_PIECES = 6, 2.5, 24
_WIDEST = 3.0
"""The standard deviation of a bond's log price that the grids still reach."""


class BondFormula(AbstractFormula):
    """Each row is worth `amount` exp(-`duration` x the state)."""

    amount: Array
    duration: Array

    smooth: ClassVar[bool] = True

    @classmethod
    def of(
        cls, model: HullWhiteModel, time: Array, alive: Array, today: Array, duration: Array
    ) -> Self:
        """For martingales that are worth so much `today`."""
        # Rates that do not move have no state, and borrow that of any factor.
        duration = (alive & ((variance := model.variance(0.0, time)) > 0)) * duration
        growth = model.curve.interest(0.0, time) - duration * duration * variance / 2
        return cls(
            np.zeros((1, alive.shape[1]), int), alive, alive * today * xp.exp(growth), duration
        )

    def value(self, states: Array) -> Array:
        return self.amount * xp.exp(-self.duration * states)


class Bonds(NamedTuple):
    """Each has the duration `beyond` at the time `origin`, and may matter `until` some time."""

    origin: Array
    beyond: Array
    until: Array

    def durations(self, model: HullWhiteModel, time: Array, alive: Array) -> Array:
        origin = xp.where(alive, self.origin, time)
        return model.duration(time, origin) + model.persistence(time, origin) * self.beyond


class FlowList(Record):
    """The flows of a `listing`, with the `weights` of their discount factors, in rows (1, flows).

    Each is one of the `bonds` until it is paid or fixed. Between two dates a bond's price is smooth
    in its duration, so many flows are worth their `shares` of a few `knots`.
    """

    listing: Listing
    weights: Array
    pay: Array
    bonds: Bonds
    knots: Bonds | None = None
    shares: Array | None = None

    @classmethod
    def of(cls, model: HullWhiteModel, listing: Listing) -> Self:
        pay = listing.known.pay
        found = Discounts.of(model, listing.known).known, pay, Bonds(pay, 0 * pay, pay)
        if (own := listing.floating) is not None:
            bonds = Bonds(own.pay, bond_duration(model, own.pay, own), own.coupons.fix)
            more = Discounts.of(model, own).floating, own.pay, bonds
            found = jax.tree.map(lambda *both: xp.concatenate(list(both), axis=1), found, more)
        return cls(listing, *found)

    def collapsed(self, model: HullWhiteModel) -> Self:
        """As it is, if the flows are fewer than the knots would be."""
        origin, beyond, _ = self.bonds
        maturity = origin + stop_gradient(beyond)
        last, pieces = xp.max(maturity) + 1e-2, _TRACED_PIECES
        if not is_traced(last, model):
            pieces = int(np.ceil(last * max(4 * model.reversion.item(), 1) / LONGEST_PIECE))
        if self.pay.size <= 1.5 * pieces * KNOTS:
            return self
        # Today does not age, so no piece may start on it.
        starts, piece = (
            last / pieces * (np.arange(pieces) + 1e-4),
            (maturity * pieces / last).astype(int).clip(0, pieces - 1),
        )
        span, length = origin - gather(starts, piece), model.duration_over(last / pieces)
        durations = model.duration_over(span) + xp.exp(-model.reversion * span) * beyond
        index = np.arange(self.pay.size), piece[0]
        shares = scatter(
            lagrange(durations / length, KNOTS)[0], index, (self.pay.size, pieces, KNOTS)
        )
        ends = xp.max(
            xp.where(column(piece[0]) == np.arange(pieces), column(self.pay[0]), -1.0), axis=0
        )
        each = lambda by_piece: xp.repeat(by_piece, KNOTS)[None]
        knots = Bonds(each(starts), length * np.tile(chebyshev(KNOTS), pieces), each(ends))
        return self.replace(knots=knots, shares=shares.reshape(self.pay.size, -1))

    def rows(
        self, model: HullWhiteModel, values: Array, counted: Array, time: Array, due: Array
    ) -> tuple[Array, Array, Array]:
        """From the flows' `values`, of which so much is `counted`: alive, value and duration."""
        if self.knots is None or self.shares is None:
            return counted != 0, counted * values, self.bonds.durations(model, time, counted != 0)
        alive = is_due(self.knots.until, due)
        return alive, dot(counted * values, self.shares), self.knots.durations(model, time, alive)


def chebyshev(count: int) -> np.ndarray:
    """Knots in [0, 1]."""
    return (1 - np.cos((np.arange(count) + 0.5) * np.pi / count)) / 2


def lagrange(places: Array, count: int) -> Array:
    """The weights on so many knots that interpolate at `places`, on a new last axis."""
    knots, weights = chebyshev(count), 1.0
    for other in (np.roll(knots, shift) for shift in range(1, count)):
        weights = weights * (column(places) - other) / (knots - other)
    return weights  # type: ignore[return-value]


def few_bonds(durations: Array, count: int) -> tuple[Array, Array]:
    """For each row of bonds, the durations of so many knots, and each bond's shares of them."""
    low, high = (f(stop_gradient(durations), axis=-1, keepdims=True) for f in (xp.min, xp.max))
    span = high - low + 1e-3
    return low + span * chebyshev(count), lagrange(safe_divide(durations - low, span), count)


def on_knots(values: Array, durations: Array, reach: float) -> tuple[Array, Array]:
    """The values and durations of a few bonds that stand for many, whose durations are in ±`reach`.

    Both have the same first moments in the duration, which cost less than each bond's shares.
    """
    knots, scaled, moments = 2 * chebyshev(KNOTS) - 1, durations / reach, [values.sum(axis=1)]
    for _ in range(KNOTS - 1):
        moments.append(inner(values, scaled))
        values = values * scaled if len(moments) < KNOTS else values
    shares = np.linalg.inv(np.vander(knots, increasing=True))
    return dot(xp.stack(moments, axis=1), shares), reach * knots + np.zeros((len(values), 1))


def bond_cautions(model: HullWhiteModel, last: Array) -> list[str]:
    times = np.linspace(0, last, 16)
    if np.max(model.duration(times, last) * model.deviation(times)) <= _WIDEST:
        return []
    return [
        "Long bonds' prices spread further than the grids reach, so exposure may be too "
        "low. Check the Hull-White vol, and give some reversion."
    ]
