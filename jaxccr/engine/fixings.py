"""What the state at a bucket leaves unknown: rates that were fixed before it.

Quotes take a fixing's mean given the state. What is left is a sum over a Brownian bridge, so it is
normal, and is added to the netted value as noise.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxccr._core.math import dot, safe_divide, safe_sqrt
from jaxccr._core.normal import normal
from jaxccr.engine.cells import Cells
from jaxccr.engine.position import Position
from jaxccr.market.model import Model

_REACH = 8.0
_RIDGE = 1e-4
_STRIDES = (3242174889, 2447445414)
"""Of the two-dimensional golden sequence, in 32 bits."""


class _Resets(NamedTuple):
    """The state, decayed to a bucket, is a Brownian motion in its own variance.

    These are the fixings' `dates` in order, that clock then, and the value's slopes in the motion.
    `now` is the clock when the value is taken.
    """

    dates: Array
    clocks: Array
    weights: Array
    now: Array

    @classmethod
    def of(cls, position: Position, time: Array, due: Array) -> Self:
        dates, slopes = map(jnp.concatenate, zip(*position.past_resets(time, due), strict=True))
        order, own = jnp.argsort(dates), position.model.of_rates()
        dates = jnp.where(dates[order] < due, dates[order], due)

        def clock(date: Array) -> Array:
            return own.variance(0.0, date) * own.persistence(date, due) ** 2

        return cls(dates, clock(dates), slopes[order] / own.persistence(dates, due), clock(time))

    def between(self, start: Any, end: Array) -> Array:
        return jnp.where((self.clocks > start) & (self.clocks < end), self.weights, 0.0)

    def spread(self, start: Any, end: Array) -> Array:
        """The deviation of Σ weights x a Brownian bridge from the clock `start` to `end`."""
        weights = self.between(start, end)
        passed, left = weights * (self.clocks - start), weights * (end - self.clocks)
        total = jnp.sum(left * (2 * jnp.cumsum(passed) - passed))
        return safe_sqrt(safe_divide(total, end - start))


class NoisyCells(Cells):
    """With normal `noise` of that deviation added, wherever it is wider than the cell."""

    noise: Array

    def _blurred(self, gap: Array, smoothing: Any = 0.0) -> tuple[Array, ...]:
        """Where the noise counts, the deviation with it, and the normal law's Φ and φ at `gap`."""
        half = (self.right - self.left) / 2
        width = safe_sqrt(self.noise**2 + half**2 / 3 + smoothing**2)
        counts = (self.noise > jnp.abs(half)) & (jnp.abs(gap) < _REACH * width)
        return counts, width, *normal(safe_divide(jnp.where(counts, gap, 0.0), width))

    def _without(self, left_out: Array) -> Self:
        return self.replace(weights=jnp.where(left_out, 0.0, self.weights))

    def excess(self, level: Array, side: Array | float) -> Array:
        gap = side * (self.values - level)
        counts, width, above, density = self._blurred(gap)
        return jnp.where(counts, gap * above + width * density, super().excess(level, side))

    def probability_above(self, level: Array) -> Array:
        counts, _, above, _ = self._blurred(self.values - level)
        rest = Cells.probability_above(self._without(counts), level)
        return rest + jnp.sum(self._without(~counts).weights * above)

    def smoothed_below(self, level: Array, width: Array) -> Array:
        counts, _, below, _ = self._blurred(level - self.values, width * np.pi / 3**0.5)
        rest = Cells.smoothed_below(self._without(counts), level, width)
        return rest + jnp.sum(self._without(~counts).weights * below)

    def spread(self) -> Array:
        return super().spread() + jax.lax.stop_gradient(self.noise)


def on_cells(cells: Cells, position: Position, time: Array) -> Cells:
    if not position.past_resets(time, time):
        return cells
    resets = _Resets.of(position, time, time)
    noise = resets.spread(0.0, resets.now)
    # One cell without weight makes the search for a quantile reach as far as the noise does.
    far = jax.lax.stop_gradient(_REACH * noise)
    last = {"weights": 0 * far, "residual": 0 * far, "values": far, "left": far, "right": far}
    grown = {name: jnp.append(vars(cells)[name], entry) for name, entry in last.items()}
    return NoisyCells(**grown, neglected=cells.neglected, noise=noise)


def in_scenarios(position: Position, looks: Sequence[Array], moves: Sequence[Array]) -> list[Any]:
    """The noise at each look, given each factor's state less its mean there (factors, points)."""
    model, time = position.model, looks[0]
    if not position.past_resets(time, time):
        return [0.0] * len(looks)
    resets = _Resets.of(position, time, time)
    clocks, now = resets.clocks, resets.now
    late, early = _normals(moves[0].shape[1], now.dtype)
    today = 0 * time, 0 * now
    if len(looks) == 1:
        late = _correlated(late, model, resets, time, today, (time, now), moves[0])
        return [resets.spread(0.0, now) * late]
    # Both looks know the same earlier fixings, and the earlier state says more about them.
    at_call = _Resets.of(position, looks[1], time)
    then, walked = at_call.now, model.persistence(looks[1], time)[:, None] * moves[1]
    early = _correlated(early, model, resets, time, today, (looks[1], then), moves[1])
    late = _correlated(late, model, resets, time, (looks[1], then), (time, now), moves[0] - walked)
    surprise = walked[model.rates] - safe_divide(then, now) * moves[0][model.rates]
    near = jnp.where(
        clocks < then, safe_divide(clocks, then), safe_divide(now - clocks, now - then)
    )
    since = jnp.sum(resets.weights * near) * surprise + resets.spread(then, now) * late
    return [resets.spread(0.0, then) * early + since, at_call.spread(0.0, then) * early]


def _correlated(
    draws: Array, model: Model, resets: _Resets, due: Array, start: Any, end: Any, moves: Array
) -> Array:
    """The bridge between two (time, clock) pairs at variance 1, given the `moves` between them.

    Reversion forgets early shocks. A correlated stock does not, so it tells of the fixings.
    """
    if model.size == 1:
        return draws
    (first, opened), (last, closed) = start, end
    weights = resets.between(opened, closed)
    share = jnp.sum(weights * safe_divide(resets.clocks - opened, closed - opened))
    dates = jnp.append(resets.dates, jnp.stack([first, last]))
    weights = jnp.append(weights, jnp.stack([share - weights.sum(), -share]))
    weights *= model.of_rates().persistence(dates, due)
    shared = dot(weights, jax.vmap(model.with_rates)(dates))
    kept = model.persistence(first, last)
    covariance = model.covariance(last) - jnp.outer(kept, kept) * model.covariance(first)
    scales = safe_divide(1.0, safe_sqrt(model.variance(first, last)))
    links = safe_divide(shared * scales, resets.spread(opened, closed))
    ridged = covariance * jnp.outer(scales, scales) + _RIDGE * jnp.eye(model.size, dtype=due.dtype)
    slopes = jnp.linalg.solve(ridged, links)
    return dot(slopes * scales, moves) + safe_sqrt(1 - dot(slopes, links)) * draws


def _normals(size: int, dtype: Any) -> tuple[Array, Array]:
    counts = jnp.arange(1, size + 1, dtype=jnp.uint32)
    first, second = (((counts * jnp.uint32(by)) >> 9).astype(dtype) / 2**23 for by in _STRIDES)
    radius = jnp.sqrt(-2 * jnp.log(first + 2**-24))
    return radius * jnp.cos(2 * np.pi * second), radius * jnp.sin(2 * np.pi * second)
