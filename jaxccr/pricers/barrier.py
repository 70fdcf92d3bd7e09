"""Barrier options that are watched all the time, by the reflection principle."""

from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxccr._core.arrays import Array, anew, dot, is_double, xp
from jaxccr._core.math import positive, safe_divide, safe_sqrt
from jaxccr._core.pytree import static
from jaxccr._core.tenors import SAME_DATE
from jaxccr.models.base import select
from jaxccr.models.black_scholes import BlackScholes
from jaxccr.models.paths import STEPS, Paths
from jaxccr.pricers.base import is_due, pricer_for
from jaxccr.pricers.exercise import FAR, AbstractOptionPricer, DatedPricer, bridge, expected
from jaxccr.pricers.induction import Induced
from jaxccr.pricers.path import common_terms
from jaxccr.products.options import Barrier
from jaxccr.products.schedule import as_dates
from jaxccr.quantizers.piecewise import PiecewiseLinear
from jaxccr.quantizers.trees import roll_back

_SHARES_OF_LIFE = (np.arange(1, 41) / 40) ** 2
_ROOTS, _ROOT_WEIGHTS = np.polynomial.legendre.leggauss(8)
_MOST_DRIFT = 6.0
"""In standard deviations, over a barrier's life."""


class WatchedPricer(AbstractOptionPricer):
    """The reflection is exact under `flat` curves. Otherwise it serves each step of the tree."""

    flat: bool = static()

    def induct(self, model: BlackScholes, survival: bool) -> Induced:
        if self.flat:
            return {}
        dates, points, region = self.dates, self._tree(model).points, self._barrier_region()

        def step(later: PiecewiseLinear, date: Array, end: Array) -> PiecewiseLinear:
            values = self._stepped_back(model, later, dates[date], dates[end], points[date])
            return PiecewiseLinear.through(points[date], values, 0 * values, region)

        last = PiecewiseLinear.through(points[-1], 0 * points[-1])
        found = {"value": vars(roll_back(step, last, ~is_due(self.dates, self.maturity)))}
        regions = jnp.tile(region, (len(points), 1))
        return found | (self._survivals(model, regions) if survival else {})

    def entries(self, model: BlackScholes, time: Array) -> dict[str, Array | None]:
        return {} if self.flat else {"value": self._next(time), **self._survival_entry(model, time)}

    def region(self, model: BlackScholes, time: Array) -> Array:
        return self._barrier_region()

    def continuation(self, model: BlackScholes, time: Array, states: Array) -> Array:
        if self.flat:
            return self._stepped_back(model, None, time, self.maturity, states)
        later = PiecewiseLinear(**self.induced["value"])
        return self._stepped_back(model, later, time, self.dates[self._next(time)], states)

    def survival(self, model: BlackScholes, time: Array, states: Array) -> Array:
        states, model = states - model.jump_size, model.before_default()
        room = self._room(jnp.log(model.spot))
        if self.flat:
            crossing = safe_divide(2 * room * self._room(states), model.variance(0.0, time), FAR)
            chance: Array = -jnp.expm1(-crossing)
        else:
            chance = super().survival(model, time, states)
        return jnp.where((room > 0) & (self._room(states) > 0), chance, 0.0)

    def distances(self, paths: Paths, lagged: bool) -> tuple[Array, Array, Array]:
        gaps = self.beyond * self.barrier - paths.furthest(self.beyond)
        room = jnp.abs(self.barrier - paths.model.mean(paths.times[0]))
        return gaps.min(axis=0), gaps[:STEPS].min(axis=0), room

    def cautions(self, model: BlackScholes) -> Iterator[str]:
        model = select(model, self.factor)
        drift = xp.abs(model.carry(0.0, self.maturity)) > _MOST_DRIFT * model.deviation(
            self.maturity
        )
        if drift.any() and not (self.flat and is_double()):
            yield (
                "A barrier's underlying drifts by many standard deviations, so its value may be "
                "off by several percent. Use float64 and flat rates and vols, or give it dates."
            )

    def _room(self, states: Array) -> Array:
        return positive(self.beyond * (self.barrier - states))

    def _stepped_back(
        self,
        model: BlackScholes,
        later: PiecewiseLinear | None,
        start: Array,
        end: Array,
        states: Array,
    ) -> Array:
        """The value at `start`, from the `later` one at `end` or, at maturity, from the payoff."""
        over = is_due(start, self.maturity)
        end = jnp.where(over, start, end)
        carry, variance = model.carry(start, end), model.variance(start, end)
        interest = model.curve.interest(start, end)

        def unless_hit(
            free: Callable[[Array], Array], steepest: float, far: Array | bool = False
        ) -> Array:
            tilt = 2 * safe_divide(carry - variance / 2, variance) * (self.barrier - states)
            most = jnp.where(self._room(states) > 0, steepest, 3.0)
            both = free(jnp.append(states, 2 * self.barrier - states)).reshape(2, -1)
            return both[0] - jnp.where(over | far, 0.0, jnp.exp(jnp.minimum(tilt, most))) * both[1]

        def paying(share: Array, option: Array, cash: Array) -> Array:
            law = share * carry, share * variance
            free = lambda at: self._short_of(~over, at, law, option, cash)
            return unless_hit(free, 600.0 if states.dtype == jnp.float64 else 70.0)

        # A rebate at the hit is one at the end, and the interest on it since the hit.
        roots = (_ROOTS + 1) / 2
        shares = np.append([1.0, 1.0], roots**2)
        first = np.arange(shares.size) == 0
        paid = jax.vmap(paying)(shares, first * self.option, jnp.where(first, self.cash, 1.0))
        value = jnp.exp(-interest) * paid[0]
        if later is not None:
            # One step cannot reach so far a barrier, whose image lies beyond what the grid knows.
            far = self._room(states) > 7 * safe_sqrt(variance) + jnp.abs(carry - variance / 2)
            free = lambda at: jnp.exp(-interest) * expected(model, later, start, end, at)
            stepped = unless_hit(free, _steepest(states), far | (variance <= 0))
            value = jnp.where(is_due(end, self.maturity), value, stepped)
        weights = jnp.append(1.0, interest * (roots * _ROOT_WEIGHTS))
        return value + self.rebate * dot(weights * jnp.exp(-interest * shares[1:]), 1 - paid[1:])

    def _survives(
        self, model: BlackScholes, earlier: PiecewiseLinear, start: Array, end: Array, states: Array
    ) -> Array:
        means, variance = bridge(model, start, end, states)
        rate = safe_divide(2 * (states - self.barrier), model.variance(start, end))
        tilt = rate * (self.barrier - means + rate * variance / 2)
        both = earlier.mean(jnp.append(means, means - rate * variance), variance).reshape(2, -1)
        # Far from the barrier the image weighs nothing, but is a huge number times a tiny one.
        counts = (tilt < _steepest(states)) & (rate != 0)
        return (
            both[0]
            - jnp.where(counts, jnp.exp(jnp.minimum(tilt, _steepest(states))), 0.0) * both[1]
        )


def _steepest(states: Array) -> float:
    """The log of the most weight that an image read from a grid may get: it multiplies rounding."""
    return 12.0 if states.dtype == jnp.float64 else 5.0


def barrier_terms(product: Barrier) -> dict[str, Any]:
    """The fields of an `AbstractOptionPricer` that its barrier sets."""
    starts = np.array([1.0 * name.endswith("in") for name in product.barrier_type])
    watched = 1.0 - np.array(product.breached)
    # A knock-in is the plain option, less the one that is knocked out.
    return {
        "vanilla": starts,
        "option": watched * (1 - 2 * starts),
        "cash": watched * starts * product.rebate,
        "rebate": watched * (1 - starts) * product.rebate,
        "barrier": xp.log(product.barrier),
        "beyond": np.where(np.char.startswith(product.barrier_type, "up"), 1.0, -1.0),
        "exercised": 0 * starts,
    }


@pricer_for.register
def _(product: Barrier, factor: np.ndarray, model: BlackScholes) -> AbstractOptionPricer:
    fields = barrier_terms(product)
    if product.dates is None:
        common = common_terms(product, factor, _steps(product.maturity, select(model, factor)))
        return WatchedPricer(**common, **fields, flat=model.is_flat)
    common = common_terms(product, factor, as_dates(product.dates, product.maturity))
    last = np.array([np.inf if each.count else (-1, *each.times)[-1] for each in product.dates])
    at_expiry = 1.0 * (last >= product.maturity - SAME_DATE)
    return DatedPricer(**common, **fields, at_expiry=at_expiry, anytime=0 * at_expiry)


def _steps(maturity: Array, model: BlackScholes) -> Array:
    """They end on the curves' tenors where they can, so that each is flat within."""
    dates = maturity[:, None] * anew(_SHARES_OF_LIFE)
    curves = model.curve.rate, model.vol, model.dividend
    tenors = np.hstack([x.times[0] + np.zeros((len(dates), 1)) for x in curves])[:, None]
    ends = (dates[:, :-1] + dates[:, 1:]) / 2
    starts = xp.concatenate([0 * ends[:, :1], ends[:, :-1]], axis=1)
    near = (tenors > starts[..., None]) & (tenors <= ends[..., None])
    first = xp.min(xp.where(near, tenors, np.inf), axis=-1)
    moved = xp.where(near.any(axis=-1), first, dates[:, :-1])
    return xp.concatenate([moved, dates[:, -1:]], axis=1)
