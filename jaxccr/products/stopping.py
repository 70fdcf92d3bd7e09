"""Trades that stop when the spot is in a region: by exercise, or at a barrier."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.lax import stop_gradient

from jaxccr._core.math import epsilon, read_cubic, safe_divide, safe_sqrt, stored
from jaxccr.market.model import Model
from jaxccr.market.paths import NEVER, STEPS, Track
from jaxccr.products.base import is_due
from jaxccr.products.black import black
from jaxccr.products.pathwise import PathTerms, backwards
from jaxccr.quantizers.polyline import Layer, Polyline

_BAND = 0.15
"""The derivative of stopping is averaged over this many standard deviations each way."""
_PINCH = 0.85
_TABLE, _REACH = 1024, 7.0


class StoppingTerms(PathTerms):
    """If it is never stopped, the trade pays `option` x the option's payoff + `cash` at maturity.

    The log `barrier` lies on the side `beyond`. Stopping there pays the `rebate` at once, and
    stopping by exercise, where `exercised` is 1, pays the option.
    """

    option: Array
    cash: Array
    barrier: Array
    beyond: Array
    rebate: Array
    exercised: Array

    def region(self, model: Model, time: Array) -> Array:
        """The interval of states in which the trade stops at `time`."""
        raise TypeError(f"{type(self).__name__} must define region")

    def going_on(self, model: Model, time: Array, states: Array) -> Array:
        """The value if it has not stopped by `time`, nor then. It is smooth across the region."""
        raise TypeError(f"{type(self).__name__} must define going_on")

    def survival(self, model: Model, time: Array, states: Array) -> Array:
        """The probability that it has not stopped before `time`, given the state then."""
        raise TypeError(f"{type(self).__name__} must define survival")

    def distances(self, track: Track) -> tuple[Array, Array, Array]:
        """From stopping: before the track's end, up to the last margin call, and at the start."""
        raise TypeError(f"{type(self).__name__} must define distances")

    def settlement(self, states: Array) -> Array:
        return self.rebate + self.exercised * self.side * (jnp.exp(states) - self.strike)

    def price(self, model: Model) -> Array:
        today = jnp.zeros_like(self.maturity)
        state = model.mean(today)[None]
        stops = distance_to(self.region(model, today), state) <= 0
        return jnp.where(stops, self.settlement(state), self.going_on(model, today, state))[0]

    def along(self, track: Track) -> Array:
        model, time = track.model, track.times[-1]
        before, at_call, room = self.distances(track)
        now = jnp.minimum(before, distance_to(self.region(model, time), track.state(-1)))
        band = stop_gradient(jnp.minimum(_BAND * model.deviation(time), 0.8 * room)) + 1e-9

        def alive(distance: Array) -> Array:
            # A uniform share of the jump makes the exposure's slope average to its difference.
            sharp, near = (distance > 0).astype(band.dtype), jnp.clip(distance / band, -1, 1)
            ramp = near * (3 - near**2) / 4
            share = jnp.where(jnp.abs(near) < 1, track.share(), sharp)
            return jnp.stack([sharp, share + ramp - stop_gradient(ramp)])

        def twice(value: Array) -> Array:
            return jnp.stack([value, stop_gradient(value)])

        alive_before, alive_now = alive(before), alive(now)
        settled = (alive_before - alive_now) * twice(self.settlement(track.state(-1)))
        looks = [alive_now * twice(self._on_paths(track, -1)) + settled]
        if track.lagged:
            # What is paid within the lag is not margined: a rebate, or an exercised trade's value.
            value, then = self._on_paths(track, STEPS), alive(at_call)
            paid = twice(self.rebate + self.exercised * value)
            looks += [then * twice(value) - (then - alive_before) * paid]
        return jnp.stack(looks, axis=1)

    def _on_paths(self, track: Track, index: int) -> Array:
        model, time = track.model, track.times[index]
        centre, radius = stop_gradient((model.mean(time), _REACH * model.deviation(time) + 1e-2))
        table = self.going_on(model, time, centre + radius * jnp.linspace(-1, 1, _TABLE))
        return read_cubic(stored(table), (track.state(index) - centre) / radius)

    def _layer(self, model: Model, time: Array) -> Layer:
        """Dense at a barrier, where the value falls within one step's spread."""
        layer = Layer.of(model.risk_neutral().mean(time), model.variance(0.0, time))
        return layer.focused(self.barrier, _PINCH * (self.exercised == 0))

    def _barrier_region(self) -> Array:
        return jnp.sort(jnp.stack([self.barrier, self.beyond * NEVER]))

    def _short_of(
        self, watched: Array, states: Array, carry: Array, variance: Array, option: Any, cash: Any
    ) -> Array:
        """The mean of `option` x the payoff + `cash`, paid only short of the barrier if `watched`.

        Written in tails that point away from the barrier, which keep their relative accuracy.
        """
        away, strike = jnp.where(watched, -self.beyond, self.side), jnp.log(self.strike + 1e-12)
        barrier = jnp.where(watched, self.barrier, -away * NEVER)
        further = jnp.where(away * (strike - barrier) > 0, strike, barrier)
        capped = self.side != away

        edges = jnp.stack([barrier, further])[:, None]
        slopes = option * self.side * jnp.stack([1.0 * capped, 1.0 - 2 * capped])[:, None]
        jumps = slopes * (jnp.exp(edges) - self.strike) + cash * np.array(
            [[1.0], [0.0]], states.dtype
        )
        tails = black(
            states, edges - carry, safe_sqrt(variance), away, slopes * jnp.exp(edges), jumps
        )
        return tails[0] + tails[1]

    def _survivals(self, model: Model, regions: Array) -> dict[str, Any]:
        """After each date, under the model's drift and under the risk-neutral one."""

        def under(model: Model) -> Polyline:
            def advance(carry: Any, event: Any) -> Any:
                (earlier, start), (date, region) = carry, event

                def step() -> Polyline:
                    layer = self._layer(model, date)
                    chance = self._survives(model, earlier, start, date, layer.nodes)
                    return Polyline.through(layer, chance, 0 * chance, region)

                now = jax.lax.cond(is_due(date, self.maturity), lambda: earlier, step)
                return (now, date), earlier

            today = jnp.zeros_like(self.maturity)
            layer = self._layer(model, today)
            first = Polyline.through(layer, jnp.ones_like(layer.nodes))
            advance = jax.checkpoint(advance, prevent_cse=False)
            return jax.lax.scan(advance, (first, today), (self.dates, regions))[1]

        models = [model, model.risk_neutral()] if model.real_world else [model]
        return {f"survival {each.real_world}": under(each) for each in models}

    def _survives(
        self, model: Model, earlier: Polyline, start: Array, end: Array, states: Array
    ) -> Array:
        return earlier.mean(*bridge(model, start, end, states))

    def _survival_on_tree(self, model: Model, time: Array, states: Array) -> Array:
        passed = jnp.minimum(self._before(time), self.dates.shape[0] - 1)
        earlier = self._read(model, f"survival {model.real_world}", passed)
        start = jnp.where(passed > 0, self.dates[passed - 1], 0.0)
        return self._survives(model, earlier, start, time, states)


class DatedTerms(StoppingTerms):
    """Stopped only on `dates`; at maturity too, where `at_expiry` is 1.

    The tree carries only what the dates before maturity add to a closed form. Where `anytime` is
    1, that premium is extrapolated from all the dates and every other one (Richardson).
    """

    at_expiry: Array
    anytime: Array

    def induct(self, model: Model, forks: bool) -> dict[str, Any]:
        def step(later: Any, date: Array, end: Array) -> Any:
            layer = self._layer(model, date)
            held = discounted(model, later[0], date, end, layer.nodes)
            stopped = self.settlement(layer.nodes) - self._held_to_expiry(model, date, layer.nodes)
            rounding = 30 * epsilon(held) * (self.strike + jnp.exp(layer.nodes))
            pays = layer.positive_interval(stopped - held - rounding, NEVER)
            region = jnp.where(self.exercised > 0, pays, self._barrier_region())
            return Polyline.through(layer, held, stopped, region), region

        def premiums(active: Array) -> Any:
            found = backwards(step, last, self.dates, active)
            first, today = jax.tree.map(lambda array: array[0], found[0]), 0 * self.maturity
            date = jnp.min(jnp.where(active, self.dates, self.maturity))
            return found, discounted(model, first, today, date, model.mean(today)[None])[0]

        layer = self._layer(model, self.maturity)
        at_expiry = jnp.where(self.at_expiry > 0, self._barrier_region(), NEVER)
        last = Polyline.through(layer, 0 * layer.nodes), at_expiry
        early = ~is_due(self.dates, self.maturity)
        halved = early & (jnp.arange(early.shape[0]) % 2 == 1) & (self.anytime > 0)
        both, (fine, coarse) = jax.lax.map(premiums, jnp.stack([early, halved]))
        premium, regions = jax.tree.map(lambda array: array[0], both)
        boost = 1 + self.anytime * jnp.clip(safe_divide(fine - coarse, fine), 0.0, 0.5)
        found = {"premium": premium, "regions": regions, "boost": boost}
        return found | (self._survivals(model, regions) if forks else {})

    def region(self, model: Model, time: Array) -> Array:
        date = jnp.minimum(self._before(time), self.dates.shape[0] - 1)
        return jnp.where(is_due(time, self.dates[date]), self._read(model, "regions", date), NEVER)

    def going_on(self, model: Model, time: Array, states: Array) -> Array:
        date = self._next(time)
        premium = discounted(
            model, self._read(model, "premium", date), time, self.dates[date], states
        )
        value = self._held_to_expiry(model, time, states) + self._read(model, "boost") * premium
        now = self.settlement(states)
        return jnp.where((self.anytime > 0) & (now > value), now, value)

    def survival(self, model: Model, time: Array, states: Array) -> Array:
        return self._survival_on_tree(model, time, states)

    def distances(self, track: Track) -> tuple[Array, Array, Array]:
        regions = self._read(track.model, "regions")
        before = track.distance(self.dates, regions, self._before(track.times[-1]))
        at_call = before
        if track.lagged:
            watched = self._until(track.times[STEPS]) * (self.exercised == 0)
            at_call = track.distance(self.dates, regions, watched)
        start = jnp.abs(distance_to(regions[0], track.model.mean(self.dates[0])))
        return before, at_call, jnp.maximum(start, track.model.deviation(self.dates[0]))

    def _held_to_expiry(self, model: Model, time: Array, states: Array) -> Array:
        over = is_due(time, self.maturity)
        expiry = jnp.where(over, time, self.maturity)
        watched = (self.at_expiry > 0) & ~over
        law = model.carry(time, expiry), model.variance(time, expiry)
        paid = self._short_of(watched, states, *law, self.option, self.cash - self.rebate)
        return jnp.exp(-model.interest(time, expiry)) * (paid + self.rebate)


def discounted(model: Model, later: Polyline, start: Array, end: Array, states: Array) -> Array:
    variance = model.variance(start, end)
    means = states + model.carry(start, end) - variance / 2
    return jnp.exp(-model.interest(start, end)) * later.mean(means, variance)


def bridge(model: Model, start: Array, end: Array, states: Array) -> tuple[Array, Array]:
    """The means and the variance of the state at `start`, given the `states` at `end`."""
    share = safe_divide(model.variance(0.0, start), model.variance(0.0, end))
    means = model.mean(start) + share * (states - model.mean(end))
    return means, share * model.variance(start, end)


def distance_to(region: Array, states: Array) -> Array:
    return jnp.maximum(region[0] - states, states - region[1])
