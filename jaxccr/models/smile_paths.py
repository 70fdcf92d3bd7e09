"""Scenarios of a spot with a smile, stepped along the Brownian motion that drives it."""

from collections.abc import Callable
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax.lax import stop_gradient

from jaxccr._core.arrays import Array, column, xp
from jaxccr._core.math import between, safe_divide, safe_sqrt
from jaxccr.models.paths import STEPS, Paths, haar
from jaxccr.models.smile import AbstractSmileModel

KEPT = 2 * STEPS
"""A path is kept at so many even steps, and then at the bucket if margin lags."""
FINER, APART = 3 * STEPS + 1, 4 * STEPS + 2
"""The numbers of normal draws: that refine the spot's skeleton, and of the second state's own."""
_SHORT = 1.0
"""A path of more years than this takes two steps for each that is kept."""
_FAR = 30.0
Gap = Callable[[Array, Array, Array], Array]
"""From the number of a date, and the log spots and the states then, to a distance."""


def kept_times(skeleton: Array) -> Array:
    even = skeleton[..., STEPS : STEPS + 1] * np.linspace(0, 1, KEPT + 1)
    return xp.concatenate([even, skeleton[..., STEPS + 1 :]], axis=-1)


def simulate(
    model: AbstractSmileModel, skeleton: Array, noise: Array, finer: Array, apart: Array
) -> tuple[Array, Array, Array]:
    """The log spots and the states at the kept times, and the variance of the step to each."""
    times, size = kept_times(skeleton), noise.shape[1]
    coarse = safe_divide(
        jnp.diff(noise, axis=0), column(safe_sqrt(model.variance(skeleton[:-1], skeleton[1:])))
    )
    finer, apart = finer.astype(float), apart.astype(float)
    levels = [coarse[:STEPS], *finer[:-1].reshape(3, STEPS, size)]
    quarters = [sum(weight * x for weight, x in zip(row, levels, strict=True)) for row in haar(4).T]
    own = jnp.stack(quarters, axis=1).reshape(KEPT, 2, size)
    if lagged := len(skeleton) > STEPS + 1:
        own = jnp.concatenate(
            [own, (coarse[-1] + np.array([[1], [-1]]) * finer[-1])[None] / 2**0.5]
        )
    other = apart.reshape(-1, 2, size)[: len(own)]
    halved = jnp.append(jnp.full(KEPT, times[KEPT] > _SHORT), np.ones(int(lagged), bool))

    def advance(carry: tuple[Array, Array], row: tuple) -> tuple[tuple, tuple]:
        start, end, twice, *normals = row
        middle = jnp.where(twice, (start + end) / 2, end)
        first = tuple(jnp.where(twice, x[0], (x[0] + x[1]) / 2**0.5) for x in normals)
        logs, states, variance = model.advance(start, middle, *carry, first)  # type: ignore[arg-type]
        second = lambda: model.advance(middle, end, logs, states, (normals[0][1], normals[1][1]))
        logs, states, more = jax.lax.cond(twice, second, lambda: (logs, states, 0 * variance))
        return (logs, states), (logs, states, variance + more)

    today = jnp.zeros(size), jnp.full(size, model.start())
    rows = times[:-1], times[1:], halved, own, other
    found = jax.lax.scan(jax.checkpoint(advance, prevent_cse=False), today, rows)[1]
    logs, states, variances = (jnp.vstack(x) for x in zip((*today, today[0]), found, strict=True))
    return (
        logs + column(jnp.log(model.forward(times)) + model.excess_growth(times)),
        states,
        variances,
    )


class SmilePaths(Paths):
    """Here the `noise` is the log spot itself. Each step has its own `variances` on each path."""

    model: AbstractSmileModel
    states: Array
    variances: Array

    def state(self, index: int) -> Array:
        return self.noise[index]

    def before_default(self) -> Self:
        """Without any jump at their end."""
        if self.model.jump is None:
            return self
        noise = jnp.asarray(self.noise).at[-1].add(-self.model.jump_size)
        return self.replace(model=self.model.before_default(), noise=noise)

    def on_date(self, date: Array) -> tuple[Array, Array]:
        """The log spots and the states on one date, or on one for each path."""
        step = jnp.sum(self.times[1:-1] < column(date), axis=-1)
        share = between(safe_divide(date - self.times[step], jnp.diff(self.times)[step]), 0.0, 1.0)
        if date.ndim:
            at = lambda rows, more: jnp.take_along_axis(rows, (step + more)[None], 0, "clip")[0]
            row, start = self._place(step, share)
            bridge = self.draws.bridges.at[row, start + jnp.arange(len(date))].get(mode="clip")
        else:
            at, bridge = (
                lambda rows, more: rows[step + more],
                jnp.asarray(self._bridge(step, share)),
            )
        logs, states = (at(x, 0) + share * (at(x, 1) - at(x, 0)) for x in (self.noise, self.states))
        if (jump := self.model.jump) is not None:  # it comes at once, and not over the last step
            logs = logs + jump.size * (
                jump.has_happened(date) - share * (step == len(self.times) - 2)
            )
        return logs + safe_sqrt(at(self.variances, 1) * share * (1 - share)) * bridge, states

    def least(self, dates: Array, counted: Array, gap: Gap) -> Array:
        """The least `gap` on the `counted` dates. Only that of the nearest is differentiated."""
        held, fixed = stop_gradient((self, dates))

        def nearer(best: tuple, date: Array) -> tuple[tuple, None]:
            def tried() -> tuple[Array, Array]:
                found = stop_gradient(gap(date, *held.on_date(fixed[date])))
                return jnp.minimum(found, best[0]), jnp.where(found < best[0], date, best[1])

            return jax.lax.cond(counted[date], tried, lambda: best), None

        first = jnp.full(self.noise.shape[1], _FAR, float), jnp.zeros(self.noise.shape[1], int)
        least, date = jax.lax.scan(nearer, first, jnp.arange(len(dates)))[0]
        return jnp.where(least < _FAR, gap(date, *self.on_date(dates[date])), _FAR)

    def lowest(self, gaps: Array, variances: Array, side: Array) -> Array:
        """Within each step, the least of a distance whose values at the kept times are `gaps`."""
        reach = self.exponentials(side, len(variances)) * 2 * variances
        return (gaps[:-1] + gaps[1:] - safe_sqrt(jnp.diff(gaps, axis=0) ** 2 + reach)) / 2
