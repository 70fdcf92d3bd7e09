"""What the state at a bucket leaves unknown: rates that were fixed before it.

Quotes take a fixing's mean given the state. What is left is a sum over a Brownian bridge, so it is
normal, and is added to the netted value as noise.
"""

import functools
from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxccr._math import safe_divide, safe_sqrt
from jaxccr.engine.cells import Cells
from jaxccr.engine.position import Position
from jaxccr.quantizers import gaussian

_NOISE_POINTS = 6
_STRIDES = (3242174889, 2447445414)
"""Of the two-dimensional golden sequence, in 32 bits."""


def on_cells(cells: Cells, position: Position, time: Array) -> Cells:
    """Each cell once for each point of a quantizer of the noise."""
    if not position.past_resets(time, time):
        return cells
    clocks, weights, now = _on_brownian_clock(position, time, time)
    points, shares = (array.astype(now.dtype)[:, None] for array in _unit_noise())
    shifts = _bridge_spread(clocks, weights, 0.0, now) * points
    return cells.replace(
        **{name: (vars(cells)[name] + shifts).ravel() for name in ("values", "left", "right")},
        weights=(cells.weights * shares).ravel(),
        residual=jnp.tile(cells.residual, _NOISE_POINTS),
    )


def in_scenarios(position: Position, looks: Sequence[Array], moves: Sequence[Array]) -> list[Any]:
    """The noise at each look, given each factor's state less its mean there (factors, points)."""
    time, size = looks[0], moves[0].shape[1]
    if not position.past_resets(time, time):
        return [0.0] * len(looks)
    clocks, weights, now = _on_brownian_clock(position, time, time)
    late, early = _normals(size, now.dtype)
    if len(looks) == 1:
        return [_bridge_spread(clocks, weights, 0.0, now) * late]
    # Both looks know the same earlier fixings, and the earlier state says more about them.
    factor = position.model.rates
    _, weights_then, then = _on_brownian_clock(position, looks[1], time)
    walked = moves[1][factor] * position.model.single(factor).persistence(looks[1], time)
    surprise = walked - safe_divide(then, now) * moves[0][factor]
    near = jnp.where(
        clocks < then, safe_divide(clocks, then), safe_divide(now - clocks, now - then)
    )
    since = jnp.sum(weights * near) * surprise + _bridge_spread(clocks, weights, then, now) * late
    before = [_bridge_spread(clocks, each, 0.0, then) * early for each in (weights, weights_then)]
    return [before[0] + since, before[1]]


def _on_brownian_clock(position: Position, time: Array, due: Array) -> tuple[Array, Array, Array]:
    """The state, decayed to `due`, is a Brownian motion in its own variance.

    Returns that clock at the fixings in order, the value's slopes in them, and the clock at `time`.
    """
    dates, slopes = map(jnp.concatenate, zip(*position.past_resets(time, due), strict=True))
    order, own = jnp.argsort(dates), position.model.single(position.model.rates)
    dates = jnp.where(dates[order] < due, dates[order], due)

    def clock(date: Array) -> Array:
        return own.variance(0.0, date) * own.persistence(date, due) ** 2

    return clock(dates), slopes[order] / own.persistence(dates, due), clock(time)


def _bridge_spread(clocks: Array, weights: Array, start: Any, end: Array) -> Array:
    """The deviation of Σ weights x a Brownian bridge from `start` to `end`, at those clocks."""
    weights = jnp.where((clocks > start) & (clocks < end), weights, 0.0)
    passed, left = weights * (clocks - start), weights * (end - clocks)
    return safe_sqrt(safe_divide(jnp.sum(left * (2 * jnp.cumsum(passed) - passed)), end - start))


@functools.cache
def _unit_noise() -> tuple[np.ndarray, np.ndarray]:
    grid = gaussian(_NOISE_POINTS)
    return grid.points[:, 0] / np.sqrt(grid.weights @ grid.points**2), grid.weights


def _normals(size: int, dtype: Any) -> tuple[Array, Array]:
    counts = jnp.arange(1, size + 1, dtype=jnp.uint32)
    first, second = (((counts * jnp.uint32(by)) >> 9).astype(dtype) / 2**23 for by in _STRIDES)
    radius = jnp.sqrt(-2 * jnp.log(first + 2**-24))
    return radius * jnp.cos(2 * np.pi * second), radius * jnp.sin(2 * np.pi * second)
