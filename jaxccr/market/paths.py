"""Scenarios of the factors' whole paths up to a bucket.

A path is known on a coarse skeleton. Between two of its times it is a Brownian bridge, which is
drawn only on the dates that a trade asks for, and alike for all trades on that factor.
"""

from typing import Self

import jax
import jax.numpy as jnp
from jax import Array
from jax.lax import stop_gradient

from jaxccr._core.math import dot, safe_divide, safe_sqrt, stored
from jaxccr._core.pytree import Record
from jaxccr.market.model import Model

STEPS = 16
"""Of the skeleton, up to the bucket or to the last margin call before it."""
NEVER = 30.0
"""A log spot that is never reached."""
_DATE_BITS = 2**13 - 1


class Texture(Record):
    """Draws between skeleton times, twice as many as there are paths.

    `bridges` holds Brownian bridges at even places, scaled to variance 1, and `exponentials`
    two opposite rows, for highs and lows. Each step of each factor
    takes its own run of the draws.
    """

    bridges: Array
    exponentials: Array

    def place(self, factor: Array, step: Array, share: Array) -> tuple[Array, Array]:
        """The row of the bridges at that `share` of a step, and where its run starts."""
        rows, size = self.bridges.shape[0], self.bridges.shape[1] // 2
        start = (factor * (STEPS + 1) + step) * 7919 % size
        return jnp.clip(share * rows, 0, rows - 1).astype(jnp.int32), start.astype(jnp.int32)


class Track(Record):
    """One factor's paths: its state less its mean, as `noise` (times, paths)."""

    model: Model
    factor: Array
    times: Array
    noise: Array
    texture: Texture

    @property
    def lagged(self) -> bool:
        return self.times.shape[0] > STEPS + 1

    def state(self, index: int) -> Array:
        return self.model.mean(self.times[index]) + self.noise[index]

    def distance(self, dates: Array, regions: Array, count: Array) -> Array:
        """The least distance from the state to the intervals on the first `count` of the dates.

        It is negative inside. The nearest date is found first, and alone is differentiated.
        """
        step, share, variance = self._locate(dates)
        spread = safe_sqrt(variance * share * (1 - share))
        table = stored(jnp.stack([share, spread, *(regions.T - self.model.mean(dates))]))

        def gap(column: Array, left: Array, right: Array, wiggle: Array) -> Array:
            moved = left + column[0] * (right - left) + column[1] * wiggle
            return jnp.maximum(column[2] - moved, moved - column[3])

        def nearer(date: Array, least: Array) -> Array:
            wiggle = self._wiggle(step[date], held[0, date])
            found = gap(held[:, date], noise[step[date]], noise[step[date] + 1], wiggle)
            # The date rides in the last bits, so that one minimum finds both.
            bits = (found + 1e-30).astype(jnp.float32).view(jnp.int32) & ~_DATE_BITS | date.astype(
                jnp.int32
            )
            return jnp.minimum(least, bits.view(jnp.float32))

        held, noise = stop_gradient((table, self.noise))
        least = jax.lax.fori_loop(0, count, nearer, jnp.full(noise.shape[1], NEVER, jnp.float32))
        date = least.view(jnp.int32) & _DATE_BITS
        row, start = self.texture.place(self.factor, step, held[0])
        places = row[date], start[date] + jnp.arange(noise.shape[1])
        wiggle = self.texture.bridges.at[places].get(mode="clip").astype(noise.dtype)
        left, right = (
            jnp.take_along_axis(self.noise, step[date][None] + k, 0, "clip")[0] for k in (0, 1)
        )
        found = gap(table.T.at[date].get(mode="clip").T, left, right, wiggle)
        return jnp.where(least < NEVER, found, NEVER)

    def furthest(self, side: Array) -> Array:
        """The highest `side` x state within each step, (steps, paths)."""
        states = side * (self.model.mean(self.times)[:, None] + self.noise)
        steps, size = jnp.arange(states.shape[0] - 1), states.shape[1]
        draws = jnp.where(side > 0, self.texture.exponentials[0], self.texture.exponentials[1])
        runs = jax.vmap(lambda start: jax.lax.dynamic_slice(draws, (start,), (size,)))
        reach = 2 * runs(self.texture.place(self.factor, steps, side)[1]).astype(states.dtype)
        variance = self.model.variance(self.times[:-1], self.times[1:])[:, None]
        overshoot = safe_sqrt(jnp.diff(states, axis=0) ** 2 + variance * reach)
        return (states[:-1] + states[1:] + overshoot) / 2

    def total(self, dates: Array, counted: Array) -> Array:
        """The sum of the spots on the `counted` dates, with its exact mean."""
        step, share, variance = self._locate(dates)
        growth = self.model.mean(dates) + self.model.variance(0.0, dates) / 2
        means = jnp.where(counted, jnp.exp(growth), 0.0)
        within = (step == jnp.arange(self.times.shape[0] - 1)[:, None]).astype(means.dtype)
        early, late = means * (1 - share), means * share
        weights = jnp.append(dot(within, early), 0.0) + jnp.append(0.0, dot(within, late))
        known = self.model.variance(0.0, self.times)[:, None]
        smooth = dot(weights, jnp.exp(self.noise - known / 2))
        # The bridges under all the dates are lumped into one draw of the same variance.
        so_far = jnp.sum(within * jnp.cumsum(within * late, axis=1), axis=0)
        spread = safe_sqrt(jnp.sum(variance * early * (2 * so_far - late)))
        spread = safe_divide(spread, means.sum())
        last = jnp.argmax(jnp.where(counted, dates, -1.0))
        return smooth * jnp.exp(spread * (self._wiggle(step[last], share[last]) - spread / 2))

    def share(self) -> Array:
        """A uniform draw for each path, the same on every factor."""
        size = self.noise.shape[1]
        return ((jnp.arange(size, dtype=jnp.uint32) * jnp.uint32(2654435769)) >> 8).astype(
            self.noise.dtype
        ) / 2**24

    def _locate(self, dates: Array) -> tuple[Array, Array, Array]:
        """Each date's step, the share of that step's variance before it, and that variance."""
        step = jnp.sum(self.times[1:-1] < dates[:, None], axis=1)
        variance = self.model.variance(self.times[:-1], self.times[1:])[step]
        share = safe_divide(self.model.variance(self.times[step], dates), variance)
        return step, jnp.where(share < 1, share, 1.0), variance

    def _wiggle(self, step: Array, share: Array) -> Array:
        place, size = self.texture.place(self.factor, step, share), self.noise.shape[1]
        return jax.lax.dynamic_slice(self.texture.bridges, place, (1, size))[0].astype(share.dtype)


class Paths(Record):
    """Every factor's state less its mean, as `noise` (factors, times, paths)."""

    times: Array
    noise: Array
    texture: Texture

    @classmethod
    def of(cls, model: Model, looks: list[Array], scores: Array, texture: Texture) -> Self:
        """From correlated `scores` (factors, steps, paths), up to a bucket and any earlier look."""
        times = looks[-1] * jnp.linspace(0, 1, STEPS + 1, dtype=looks[0].dtype)
        times = jnp.append(times, looks[0]) if len(looks) > 1 else times
        spreads = safe_sqrt(jax.vmap(model.variance, out_axes=1)(times[:-1], times[1:]))
        earlier = jnp.tri(times.shape[0], times.shape[0] - 1, -1, times.dtype)
        if model.reversion is not None:
            since = earlier * (times[:, None] - times[1:])
            earlier *= jnp.exp(-model.reversion[:, None, None] * since)
        return cls(times, dot(earlier * spreads[:, None], scores), texture)
