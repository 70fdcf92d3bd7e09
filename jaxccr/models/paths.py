"""Scenarios of the factors' whole paths up to a bucket.

A path is known on a coarse skeleton. Between two of its times it is a Brownian bridge, which is
drawn only on the dates that a trade asks for, and alike for all trades on that factor.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax.lax import stop_gradient

from jaxccr._core.arrays import Array, column, dot, take, xp
from jaxccr._core.math import safe_divide, safe_sqrt, stored
from jaxccr._core.pytree import Record
from jaxccr.models.base import AbstractModel, expanded

STEPS = 16
"""Of the skeleton, up to the bucket or to the last margin call before it."""
_FAR = 30.0
_DATE_BITS = 2**13 - 1


def skeleton(time: Array, call: Array | None = None) -> Array:
    """Even steps up to the last margin `call`, if there is one, and then `time`."""
    times = (time if call is None else call) * np.linspace(0, 1, STEPS + 1)
    return times if call is None else xp.concatenate([times, time], axis=1)


def bridge_loadings(model: AbstractModel, times: Array) -> Array:
    """For states that persist, (dates, factors, times, levels + valuation times).

    The path is a Brownian bridge, built from normal levels, plus a share of the state at the last
    even time. With a margin lag, the state at the bucket comes last.
    """
    even = xp.expand_dims(take(times, np.arange(STEPS + 1)), 1)
    variances = xp.diff(expanded(model).variance(0.0, even))
    shares = safe_divide(variances, variances.sum(axis=2, keepdims=True), 1 / STEPS)
    # Haar's levels are turned away from the steps' own sum, of which they must be independent.
    normal = column(safe_sqrt(shares) + STEPS**-0.5)
    along = dot(xp.swapaxes(normal, 2, 3), levels := haar(STEPS)[1:].T)
    levels = levels - 2 * normal * along / xp.sum(normal * normal, axis=2, keepdims=True)
    steps = xp.concatenate([column(safe_sqrt(variances)) * levels, column(shares)], axis=3)
    found = dot(np.tri(STEPS + 1, STEPS, -1), steps)
    if times.shape[1] == STEPS + 1:
        return found
    last = np.outer(np.arange(STEPS + 2) > STEPS, np.arange(STEPS + 1) == STEPS)
    return xp.pad(found, ((0, 0), (0, 0), (0, 1), (0, 1)), "constant") + last


def haar(steps: int) -> np.ndarray:
    """The Brownian bridge construction, as an orthogonal matrix whose first row is even."""
    rows = np.ones((1, 1))
    while len(rows) < steps:
        rows = np.vstack([np.kron(rows, [1, 1]), np.kron(np.eye(len(rows)), [1, -1])]) / 2**0.5
    return rows


class BridgeDraws(Record):
    """Draws between skeleton times, for twice the `count` of paths, and then padding.

    `bridges` holds Brownian bridges at even places, scaled to variance 1, and `exponentials` two
    opposite rows, for highs and lows. Each step of each factor takes its own run of the draws.
    Each factor with a smile has `smiles` (factors, draws, paths) for its finer steps.
    """

    bridges: jax.Array
    exponentials: Array
    count: Array
    smiles: Array | None = None


class Paths(Record):
    """One factor's state less its mean, as `noise` (times, paths), from the `first` path on."""

    model: AbstractModel
    factor: Array
    first: Array
    times: Array
    noise: Array
    draws: BridgeDraws

    def state(self, index: int) -> Array:
        return self.model.mean(self.times[index]) + self.noise[index]

    def distance(self, dates: Array, regions: Array, count: Array) -> Array:
        """The least distance from the state to the intervals on the first `count` of the dates.

        It is negative inside. The nearest date is found first, and alone is differentiated.
        """
        step, share, variance = self._locate(dates)
        spread = safe_sqrt(variance * share * (1 - share))
        table = stored(jnp.stack([share, spread, *(regions.T - self.model.mean(dates))]))

        def gap(column: Array, left: Array, right: Array, bridge: Array) -> Array:
            moved = left + column[0] * (right - left) + column[1] * bridge
            return jnp.maximum(column[2] - moved, moved - column[3])

        def nearer(date: Array, least: Array) -> Array:
            bridge = self._bridge(step[date], held[0, date])
            found = gap(held[:, date], noise[step[date]], noise[step[date] + 1], bridge)
            # The date rides in the last bits, so that one minimum finds both.
            bits = (found + 1e-30).astype(jnp.float32).view(jnp.int32) & ~_DATE_BITS
            return jnp.minimum(least, (bits | date.astype(jnp.int32)).view(jnp.float32))

        held, noise = stop_gradient((table, self.noise))
        least = jax.lax.fori_loop(0, count, nearer, jnp.full(noise.shape[1], _FAR, jnp.float32))
        date = least.view(jnp.int32) & _DATE_BITS
        row, start = self._place(step, held[0])
        places = row[date], start[date] + jnp.arange(noise.shape[1])
        bridge = self.draws.bridges.at[places].get(mode="clip").astype(float)
        left, right = (
            jnp.take_along_axis(self.noise, step[date][None] + k, 0, "clip")[0] for k in (0, 1)
        )
        found = gap(jnp.transpose(table).at[date].get(mode="clip").T, left, right, bridge)
        return jnp.where(least < _FAR, found, _FAR)

    def furthest(self, side: Array) -> Array:
        """The highest `side` x state within each step, (steps, paths)."""
        states = side * (self.model.before_default().mean(self.times)[:, None] + self.noise)
        reach = 2 * self.exponentials(side, len(states) - 1)
        variance = self.model.variance(self.times[:-1], self.times[1:])[:, None]
        overshoot = safe_sqrt(jnp.diff(states, axis=0) ** 2 + variance * reach)
        return (states[:-1] + states[1:] + overshoot) / 2

    def exponentials(self, side: Array, steps: int) -> Array:
        """Draws (steps, paths) for the highs or the lows within each step."""
        draws = jnp.where(side > 0, self.draws.exponentials[0], self.draws.exponentials[1])
        runs = jax.vmap(lambda start: jax.lax.dynamic_slice(draws, (start,), self.noise.shape[1:]))
        return runs(self._place(jnp.arange(steps), side)[1]).astype(float)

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
        return smooth * jnp.exp(spread * (self._bridge(step[last], share[last]) - spread / 2))

    def uniforms(self) -> Array:
        """A uniform draw for each path, the same on every factor."""
        numbers = (self.first + jnp.arange(self.noise.shape[1])).astype(jnp.uint32)
        return ((numbers * jnp.uint32(2654435769)) >> 8).astype(float) / 2**24

    def _place(self, step: Array, share: Array) -> tuple[Array, Array]:
        """The row of the bridges at that `share` of a step, and where its run starts."""
        rows = len(self.draws.bridges)
        start = (self.factor * (STEPS + 1) + step) * 7919 % self.draws.count + self.first
        return jnp.clip(share * rows, 0, rows - 1).astype(jnp.int32), start.astype(jnp.int32)

    def _locate(self, dates: Array) -> tuple[Array, Array, Array]:
        """Each date's step, the share of that step's variance before it, and that variance."""
        step = jnp.sum(self.times[1:-1] < dates[:, None], axis=1)
        variance = self.model.variance(self.times[:-1], self.times[1:])[step]
        share = safe_divide(self.model.variance(self.times[step], dates), variance)
        return step, jnp.where(share < 1, share, 1.0), variance

    def _bridge(self, step: Array, share: Array) -> Array:
        place, size = self._place(step, share), self.noise.shape[1]
        return jax.lax.dynamic_slice(self.draws.bridges, place, (1, size))[0].astype(float)
