"""Barrier options, watched continuously or on dates."""

from collections.abc import Callable
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxccr._core.checks import Numbers, array_module, is_traced, numbers
from jaxccr._core.errors import InputError
from jaxccr._core.math import dot, positive, safe_divide, safe_sqrt
from jaxccr._core.pytree import static
from jaxccr._core.tenors import SAME_DATE
from jaxccr.market.model import Model
from jaxccr.market.paths import NEVER, STEPS, Track
from jaxccr.products.base import Labels, Terms, Use, is_due, labels
from jaxccr.products.options import PathOption
from jaxccr.products.pathwise import backwards
from jaxccr.products.schedule import as_dates, schedules
from jaxccr.products.stopping import DatedTerms, StoppingTerms, bridge, discounted
from jaxccr.quantizers.polyline import Polyline

# The side on which the barrier lies, and whether the option starts there.
TYPES = {"down-out": (-1, 0), "down-in": (-1, 1), "up-out": (1, 0), "up-in": (1, 1)}
_STEPS_UNDER_CURVES = 40
_ROOTS, _ROOT_WEIGHTS = np.polynomial.legendre.leggauss(8)


class Barrier(PathOption):
    """Calls and puts that end (`-out`) or start (`-in`) when the spot reaches the `barrier`.

    `barrier_type` is `down-out`, `down-in`, `up-out` or `up-in`. The barrier is watched all the
    time, or on `dates`: a count n, meaning T/n, 2T/n, ... T, or a list of times. A knock-out pays
    its `rebate` when it is hit, and a knock-in pays it at maturity if it never is. `breached` says
    that the barrier was hit before today.

    >>> Barrier("call", strike=100, maturity="6m", barrier=95, barrier_type="down-out", rebate=3)
    Barrier(1 trade)
    """

    kind: Labels = static()
    strike: Numbers
    maturity: Numbers
    barrier: Numbers
    barrier_type: Labels = static()
    rebate: Numbers = 0.0
    dates: Any = static(default=None)
    breached: Any = static(default=False)
    quantity: Numbers = 1.0
    underlying: Labels = static(default=None)
    id: Labels = static(default=None)

    def __post_init__(self) -> None:
        if is_traced(self.breached) or np.asarray(self.breached).dtype != bool:
            raise InputError(f"breached is {self.breached!r}. Give True or False.")
        self._set_option(
            dates=None if self.dates is None else schedules(self.dates),
            barrier=numbers(self.barrier, "barrier", above=1e-12, below=1e12),
            barrier_type=labels(self.barrier_type, "barrier_type", TYPES),
            rebate=numbers(self.rebate, "rebate", at_least=0),
            breached=tuple(np.ravel(self.breached).tolist()),
        )

    def terms(self, factor: Any) -> Terms:
        beyond, starts = np.array([TYPES[name] for name in self.barrier_type], float).T
        watched = 1.0 - np.array(self.breached)
        # A knock-in is the plain option, less the one that is knocked out.
        fields: Any = {
            "vanilla": starts,
            "option": watched * (1 - 2 * starts),
            "cash": watched * starts * self.rebate,
            "rebate": watched * (1 - starts) * self.rebate,
            "barrier": array_module(self.barrier).log(self.barrier),
            "beyond": beyond,
            "exercised": 0 * starts,
        }
        if self.dates is None:
            shares = (np.arange(1, _STEPS_UNDER_CURVES + 1) / _STEPS_UNDER_CURVES) ** 2
            return WatchedTerms(**self._common(factor, self.maturity[:, None] * shares), **fields)
        last = np.array([np.inf if each.count else (-1, *each.times)[-1] for each in self.dates])
        fields |= {"at_expiry": 1.0 * (last >= self.maturity - SAME_DATE), "anytime": 0 * starts}
        return DatedTerms(**self._common(factor, as_dates(self.dates, self.maturity)), **fields)


class WatchedTerms(StoppingTerms):
    """Watched all the time, by the reflection principle.

    That is exact where rates and vols are flat. Under curves it serves each step of a tree.
    """

    def prepared(self, model: Model, use: Use) -> Self:
        """Steps end on the curves' tenors where they can, so that each is flat within."""
        if model.is_flat:
            return super().prepared(model, use)
        own = [curve.times[self.factor] for curve in (model.vol, model.dividend)]
        tenors = jnp.hstack([jnp.tile(model.rate.times, (len(own[0]), 1)), *own])[:, None]
        dates = jnp.asarray(self.dates)
        ends = (dates[:, :-1] + dates[:, 1:]) / 2
        starts = jnp.pad(ends, ((0, 0), (1, 0)))[:, :-1]
        near = (tenors > starts[..., None]) & (tenors <= ends[..., None])
        first = jnp.min(jnp.where(near, tenors, jnp.inf), axis=-1)
        moved = dates.at[:, :-1].set(jnp.where(near.any(axis=-1), first, dates[:, :-1]))
        return StoppingTerms.prepared(self.replace(dates=moved), model, use)

    def induct(self, model: Model, forks: bool) -> dict[str, Any]:
        if model.is_flat:
            return {}

        def step(later: Polyline, date: Array, end: Array) -> Polyline:
            layer = self._layer(model, date)
            values = self._stepped_back(model, later, date, end, layer.nodes)
            return Polyline.through(layer, values, 0 * values, self._barrier_region())

        layer = self._layer(model, self.maturity)
        last = Polyline.through(layer, 0 * layer.nodes)
        found = {"value": backwards(step, last, self.dates, ~is_due(self.dates, self.maturity))}
        regions = jnp.tile(self._barrier_region(), (self.dates.shape[0], 1))
        return found | (self._survivals(model, regions) if forks else {})

    def region(self, model: Model, time: Array) -> Array:
        return self._barrier_region()

    def going_on(self, model: Model, time: Array, states: Array) -> Array:
        if model.is_flat:
            return self._stepped_back(model, None, time, self.maturity, states)
        date = self._next(time)
        return self._stepped_back(
            model, self._read(model, "value", date), time, self.dates[date], states
        )

    def survival(self, model: Model, time: Array, states: Array) -> Array:
        room = self._room(jnp.log(model.spot))
        if model.is_flat:
            crossing = safe_divide(2 * room * self._room(states), model.variance(0.0, time), NEVER)
            chance = -jnp.expm1(-crossing)
        else:
            chance = self._survival_on_tree(model, time, states)
        return jnp.where((room > 0) & (self.beyond * (self.barrier - states) > 0), chance, 0.0)

    def distances(self, track: Track) -> tuple[Array, Array, Array]:
        gaps = self.beyond * self.barrier - track.furthest(self.beyond)
        room = jnp.abs(self.barrier - jnp.log(track.model.spot))
        return gaps.min(axis=0), gaps[:STEPS].min(axis=0), room

    def _room(self, states: Array) -> Array:
        return positive(self.beyond * (self.barrier - states))

    def _stepped_back(
        self, model: Model, later: Polyline | None, start: Array, end: Array, states: Array
    ) -> Array:
        """The value at `start`, from the `later` one at `end` or, at maturity, from the payoff."""
        over = is_due(start, self.maturity)
        end = jnp.where(over, start, end)
        carry, variance = model.carry(start, end), model.variance(start, end)
        interest = model.interest(start, end)

        def unless_hit(free: Callable[[Array], Array], steepest: float, far: Any = False) -> Array:
            tilt = 2 * safe_divide(carry - variance / 2, variance) * (self.barrier - states)
            most = jnp.where(self._room(states) > 0, steepest, 3.0)
            both = free(jnp.append(states, 2 * self.barrier - states)).reshape(2, -1)
            return both[0] - jnp.where(over | far, 0.0, jnp.exp(jnp.minimum(tilt, most))) * both[1]

        def paying(share: Any, option: Any, cash: Any) -> Array:
            law = share * carry, share * variance
            free = lambda at: self._short_of(~over, at, *law, option, cash)
            return unless_hit(free, 600.0 if states.dtype == jnp.float64 else 70.0)

        # A rebate at the hit is one at the end, and the interest on it since the hit.
        roots = (_ROOTS + 1) / 2
        shares = np.append([1.0, 1.0], roots**2).astype(states.dtype)
        first = np.arange(shares.size) == 0
        paid = jax.vmap(paying)(shares, first * self.option, jnp.where(first, self.cash, 1.0))
        value = jnp.exp(-interest) * paid[0]
        if later is not None:
            # One step cannot reach so far a barrier, whose image lies beyond what the grid knows.
            far = self._room(states) > 7 * safe_sqrt(variance) + jnp.abs(carry - variance / 2)
            free = lambda at: discounted(model, later, start, end, at)
            stepped = unless_hit(free, _steepest(states), far | (variance <= 0))
            value = jnp.where(is_due(end, self.maturity), value, stepped)
        weights = jnp.append(1.0, interest * (roots * _ROOT_WEIGHTS).astype(states.dtype))
        return value + self.rebate * dot(weights * jnp.exp(-interest * shares[1:]), 1 - paid[1:])

    def _survives(
        self, model: Model, earlier: Polyline, start: Array, end: Array, states: Array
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
