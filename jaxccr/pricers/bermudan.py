"""Bermudan options on swaps, by induction on the tree's nodes.

On each date the nodes are standard scores of the state, and values are in today's money.
"""

from collections.abc import Iterator
from typing import ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxccr._core.arrays import Array, column, dot, extended, is_traced, xp
from jaxccr._core.math import round_up, safe_divide
from jaxccr._core.stages import every, over_rows, rows_of
from jaxccr.models.hull_white import HullWhiteModel, padded_width
from jaxccr.pricers.base import Lookback, Memory, Pasts, Use
from jaxccr.pricers.bonds import bond_cautions
from jaxccr.pricers.coupons import Discounts
from jaxccr.pricers.exercised import REACH, Boundary, Exercised, Underlying
from jaxccr.pricers.induction import AbstractInducedPricer, Induced
from jaxccr.quantizers.piecewise import NEVER, PiecewiseLinear, positive_interval
from jaxccr.quantizers.trees import normal_nodes, roll_back

_TABLE, _FEWEST_PERIODS = 129, 256


class _Step(NamedTuple):
    """From a score z to a later one of that `variance`, whose mean is `kept` x (z + `tilt`).

    `tilt` is the deviation of the log price of the bond between the two times.
    """

    tilt: Array
    kept: Array
    variance: Array

    @classmethod
    def of(cls, model: HullWhiteModel, start: Array, end: Array) -> Self:
        first, last = model.deviation(start), model.deviation(end)
        kept = safe_divide(model.persistence(start, end) * first, last)
        left = safe_divide(model.variance(start, end), last * last)
        return cls(model.duration(start, end) * first, kept, left)

    def held(self, later: PiecewiseLinear, scores: Array) -> Array:
        mean = later.mean(self.kept * (scores + self.tilt), self.variance)
        return jnp.exp(-self.tilt * (scores + self.tilt / 2)) * mean


class BermudanPricer(AbstractInducedPricer[HullWhiteModel]):
    """On the best of its `dates` the holder enters what is left of the `swap`."""

    swap: Underlying

    memory: ClassVar[Memory] = Memory.EVENTS

    @property
    def rows(self) -> int:
        return self.swap.entries.size + 8 * self.dates.size

    @property
    def scenario_rows(self) -> int:
        return 2 * self.dates.size + 12 * self.factor.size + 32

    def induct(self, model: HullWhiteModel, survival: bool) -> Induced:
        swap, with_axes = jax.tree.map(lambda x: x[None, None], (self.swap, model))
        values, nodes = jnp.stack(swap.values(with_axes)).ravel(), normal_nodes(-0.5, 1.0)  # type: ignore[arg-type]

        def step(later: tuple[PiecewiseLinear, Array], date: Array, end: Array) -> tuple:
            time, given = self.dates[date], jnp.tile(self.swap.entries > date, 2)
            durations = jnp.stack(swap.durations(with_axes, jnp.minimum(time, swap.flows.pay)))
            tilts = given * durations.ravel() * model.deviation(time)
            entered = dot(jnp.exp(-tilts * (nodes[:, None] + tilts / 2)), given * values)
            held = _Step.of(model, time, self.dates[end]).held(later[0], nodes)
            region = positive_interval(nodes, entered - held)
            return PiecewiseLinear.through(nodes, held, entered, region), region

        nothing = PiecewiseLinear.through(nodes, 0 * nodes), jnp.full(2, NEVER, float)
        functions, regions = roll_back(step, nothing, jnp.diff(self.dates, prepend=0.0) > 0)
        above = jnp.abs(regions[:, 0]) <= jnp.abs(regions[:, 1])
        edges = jnp.where(above, regions[:, 0], regions[:, 1])
        return {"value": vars(functions), "edges": edges, "sides": jnp.where(above, 1.0, -1.0)}

    def entries(self, model: HullWhiteModel, time: Array) -> dict[str, Array | None]:
        return {"value": self._next(time)}

    def price(self, model: HullWhiteModel) -> Array:
        step = _Step.of(model, jnp.zeros(()), self.dates[0])
        return step.held(PiecewiseLinear(**self.induced["value"]), jnp.zeros(1))[0]

    def prepared(self, model: HullWhiteModel, use: Use) -> Self:
        swap = self.swap.replace(discounts=Discounts.of(model, self.swap.flows))
        return super(BermudanPricer, self.replace(swap=swap)).prepared(model, use)

    def lookbacks(self) -> list[Lookback]:
        return self.swap.lookbacks(self.dates, self.maturity)

    def remainder(self, model: HullWhiteModel, pasts: Pasts, time: Array, due: Array) -> Exercised:
        flat = self.dates.reshape(1, -1)
        deviations = (model.deviation(flat) + 1e-9).reshape(-1, *self.dates.shape[1:])
        edges, sides = (self._read(model, name, None) for name in ("edges", "sides"))
        boundary = Boundary(self.dates, edges * deviations, sides)
        found = Exercised.of(model, pasts(None), self.swap, boundary, self.quantity, (time, due))

        passed = found.decided.sum(axis=2)
        going_on = passed < xp.sum(xp.diff(self.dates, prepend=0.0) > 0, axis=2)
        date = passed * going_on
        end = xp.where(
            going_on,
            xp.take_along_axis(self.dates + 0 * column(time), column(date), 2)[..., 0],
            time,
        )
        given = self._read(model, "value", date), _Step.of(model, time, end), found.leap
        table = over_rows(
            _table, *rows_of(given, *every(*date.shape)), tile=4, live=going_on.ravel()
        )
        scale = column(self.quantity / model.curve.discount(0.0, time))
        return found.replace(
            alive=found.alive | going_on, table=scale * table.reshape(*date.shape, -1)
        )

    def cautions(self, model: HullWhiteModel) -> Iterator[str]:
        return iter(bond_cautions(model, np.max(self.swap.flows.pay)))

    def _padded(self) -> Self:
        if is_traced(self):
            return self
        size, discounts = (
            round_up(max(self.swap.entries.shape[2], _FEWEST_PERIODS), 4),
            self.swap.discounts,
        )
        more = padded_width(width := discounts.known.shape[3]) - width  # type: ignore[union-attr]
        discounts = jax.tree.map(lambda x: np.pad(x, [(0, 0)] * 3 + [(0, more)]), discounts)
        swap = self.swap.replace(discounts=discounts, lags=0)
        swap = jax.tree.map(lambda x: extended(x, size, 2) if x.ndim > 2 else x, swap)
        floating = swap.flows.coupons.replace(slots=0, overnight=False)
        swap = swap.replace(flows=swap.flows.replace(floating=floating))
        return super()._padded().replace(swap=swap)


def _table(function: dict[str, Array], step: _Step, leap: Array) -> Array:
    return step.held(PiecewiseLinear(**function), leap + jnp.linspace(-REACH, REACH, _TABLE))
