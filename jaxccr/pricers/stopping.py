"""Trades that stop when the state is in a region: by exercise, or at a barrier."""

import abc
from typing import ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
from jax.lax import stop_gradient

from jaxccr._core.arrays import Array
from jaxccr._core.math import read_cubic, stored
from jaxccr.models.paths import STEPS, Paths
from jaxccr.pricers.base import Memory, Model
from jaxccr.pricers.path import AbstractPathPricer

_BAND = 0.1
"""The derivative of stopping is averaged over this many standard deviations each way."""
_TABLE, _REACH = 1024, 7.0


class AbstractStoppingPricer(AbstractPathPricer[Model]):
    memory: ClassVar[Memory] = Memory.STOP

    @abc.abstractmethod
    def region(self, model: Model, time: Array) -> Array:
        """The interval of states in which the trade stops at `time`."""

    @abc.abstractmethod
    def settlement(self, states: Array) -> Array:
        """What stopping pays."""

    @abc.abstractmethod
    def continuation(self, model: Model, time: Array, states: Array) -> Array:
        """The value if it has not stopped by `time`, nor then. It is smooth across the region."""

    @abc.abstractmethod
    def survival(self, model: Model, time: Array, states: Array) -> Array:
        """The probability that it has not stopped before `time`, given the state then."""

    @abc.abstractmethod
    def distances(self, paths: Paths, lagged: bool) -> tuple[Array, Array, Array]:
        """From stopping: before the paths' end, up to the last margin call, and at the start."""

    @abc.abstractmethod
    def paid_in_lag(self, value: Array) -> Array:
        """What a stop after the last margin call is taken to pay, given the `value` then."""

    def paid_on_stopping(self, states: Array) -> Array:
        """What counts at a bucket in whose `region` the state lies."""
        return self.settlement(states)

    def price(self, model: Model) -> Array:
        today = jnp.zeros(())
        state = model.mean(today)[None]
        stops = distance_to(self.region(model, today), state) <= 0
        return jnp.where(stops, self.settlement(state), self.continuation(model, today, state))[0]

    def along(self, paths: Paths, at_call: Self | None) -> Array:
        model, time = paths.model, paths.times[-1]
        before, until_call, room = self.distances(paths, at_call is not None)
        now = jnp.minimum(before, distance_to(self.region(model, time), paths.state(-1)))  # type: ignore[arg-type]
        then = None if at_call is None else at_call._on_paths(paths, STEPS)
        called = None if then is None else (then, self.paid_in_lag(then))
        distances, paid = Distances(before, now, until_call, room), self.settlement(paths.state(-1))
        return unless_stopped(paths, distances, self._on_paths(paths, -1), paid, called)

    def _on_paths(self, paths: Paths, index: int) -> Array:
        model, time = paths.model, paths.times[index]
        centre, radius = stop_gradient((model.mean(time), _REACH * model.deviation(time) + 1e-2))
        table = self.continuation(model, time, centre + radius * jnp.linspace(-1, 1, _TABLE))  # type: ignore[arg-type]
        return read_cubic(stored(table), (paths.state(index) - centre) / radius)


class Distances(NamedTuple):
    """From stopping: `before` the paths' end, by `now`, up to the margin call, and at the start."""

    before: Array
    now: Array
    until_call: Array
    room: Array


def unless_stopped(
    paths: Paths,
    distances: Distances,
    value: Array,
    paid: Array,
    called: tuple[Array, Array] | None,
) -> Array:
    """As `along`, from the `value` if it goes on and what is `paid` if it stops now.

    At any last margin call it had a value, and a stop since then is taken to pay an amount.
    """
    band = _BAND * paths.model.deviation(paths.times[-1])
    band = stop_gradient(jnp.minimum(band, 0.8 * distances.room)) + 1e-9

    def alive(distance: Array) -> Array:
        # A uniform share of the jump makes the exposure's slope average to its difference.
        # The band is even, so that trades whose boundaries lie close together cancel in it.
        sharp, near = (distance > 0).astype(float), jnp.clip(distance / band, -1, 1)
        ramp = jnp.where(jnp.abs(near) < 1, near, stop_gradient(near)) / 2
        share = jnp.where(jnp.abs(near) < 1, paths.uniforms(), sharp)
        return jnp.stack([sharp, share + ramp - stop_gradient(ramp)])

    twice = lambda value: jnp.stack([value, stop_gradient(value)])
    before, now = alive(distances.before), alive(distances.now)
    values = [now * twice(value) + (before - now) * twice(paid)]
    if called is not None:
        # What is paid within the lag is not margined.
        then = alive(distances.until_call)
        values += [then * twice(called[0]) - (then - before) * twice(called[1])]
    return jnp.stack(values, axis=1)


def distance_to(region: Array, states: Array) -> jax.Array:
    """Negative inside the interval."""
    return jnp.maximum(region[0] - states, states - region[1])
