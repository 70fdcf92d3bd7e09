"""Least squares in the logs of vols, differentiable by the implicit function theorem."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array, lax

from jaxccr._core.arrays import dot
from jaxccr._core.math import epsilon
from jaxccr.quantizers.loop import minimise

# Past the highest vol, so that a fit beyond it is seen and not cut off.
_LOG_VOLS = math.log(1e-7), math.log(0.3)
_SMOOTHING, _LONGEST_STEP = 1e-9, 0.5


def fit_one(
    rising: Callable[[Array], Array], wanted: Array, weights: Array, optimizer: Any, steps: int
) -> tuple[Array, Array, Array]:
    """The log vol that brings `rising` nearest to `wanted`, its values, and whether it is found."""
    weights = weights / weights.max()

    def loss(log_vol: Array) -> Array:
        return jnp.sum(weights * (rising(log_vol) - wanted) ** 2) / 2

    @jax.jit
    def linearised(log_vol: Array) -> tuple[Array, Array, Array]:
        """The values, and the loss's slope and Gauss-Newton curvature."""
        values, slopes = jax.jvp(rising, (log_vol,), (jnp.ones_like(log_vol),))
        return values, jnp.sum(weights * slopes * (values - wanted)), jnp.sum(weights * slopes**2)

    def solve(_: Any, like: Array) -> Array:
        # Prices rise with the vol, so their errors cancel at one vol only.
        start = bisect(lambda at: jnp.sum(weights * (rising(at) - wanted)), like)
        unit = _over(1.0, linearised(start)[2])
        scaled = lambda at: unit * loss(jnp.clip(at[0], *_LOG_VOLS))
        end = minimise(scaled, start[None], optimizer or _secant(), steps)[0][0]
        return jnp.where(jnp.isnan(end), start, jnp.clip(end, *_LOG_VOLS))

    log_vol = lax.custom_root(
        lambda at: linearised(at)[1],
        jnp.zeros((), wanted.dtype),
        solve,
        lambda line, change: _over(change, line(jnp.ones_like(change))),
    )
    values, slope, curvature = linearised(log_vol)
    return log_vol, values, jnp.abs(slope) < epsilon() ** 0.4 * curvature


def _over(top: Any, curvature: Array) -> Array:
    """0 where the loss is flat. `safe_divide` would give up on small quotes in float32."""
    flat = jnp.abs(curvature) < 1e8 * jnp.finfo(curvature.dtype).tiny
    return top * jnp.where(flat, 0.0, 1 / jnp.where(flat, 1.0, curvature))


def _secant() -> optax.GradientTransformation:
    """Newton's steps of bounded length, with the curvature between the last two gradients."""

    def init(at: Any) -> Any:
        return jnp.zeros_like(at), jnp.zeros_like(at), jnp.ones_like(at)

    def update(gradient: Any, state: Any, _: Any = None) -> tuple[Any, Any]:
        moved, before, curvature = state
        measurable = jnp.abs(moved) > epsilon() ** 0.5
        measured = (gradient - before) / jnp.where(measurable, moved, 1.0)
        curvature = jnp.where(
            measurable, jnp.where(measured > 0, measured, curvature / 2), curvature
        )
        step = jnp.clip(-gradient / curvature, -0.2, 0.2)
        return step, (step, gradient, curvature)

    return optax.GradientTransformation(init, update)


def bisect(rising: Callable[[Array], Array], like: Array) -> Array:
    """The log vols at which `rising` passes 0."""
    low, high = _LOG_VOLS

    def halve(_: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        at, step = carry
        return jnp.where(rising(at) > 0, at - step, at + step), step / 2

    start = jnp.full_like(like, (low + high) / 2), jnp.asarray((high - low) / 4, like.dtype)
    return lax.fori_loop(0, 52, halve, start)[0]


def fit_several(
    values: Callable[[Array], Array],
    wanted: Array,
    weights: Array,
    start: Array,
    optimizer: Any,
    steps: int,
) -> tuple[Array, Array, Array]:
    """As `fit_one`, from a `start`. A vol that no quote tells of stays beside its neighbours."""
    roots, start = jnp.sqrt(weights / weights.max()), lax.stop_gradient(start)
    unit = lax.stop_gradient(
        jnp.linalg.norm(roots * jax.jvp(values, (start,), (1 + 0 * start,))[1])
    )
    smoothing = max(_SMOOTHING, 30 * epsilon()) ** 0.5

    def errors(at: Array) -> Array:
        return jnp.append(_over(roots * (values(at) - wanted), unit), smoothing * jnp.diff(at))

    loss = lambda at: jnp.sum(errors(at) ** 2) / 2

    def gauss_newton(at: Array) -> Array:
        slopes = jax.jacfwd(errors)(at)
        curvature = dot(slopes.T, slopes) + 1e-3 * smoothing**2 * np.eye(len(at))
        return -jnp.linalg.solve(curvature, dot(errors(at), slopes))

    def advance(_: Array, at: Array) -> Array:
        moved = at + jnp.clip(gauss_newton(at), -_LONGEST_STEP, _LONGEST_STEP) * np.array(
            [[1], [0.3], [0.03]]
        )
        tried = jnp.clip(moved, *_LOG_VOLS)
        return tried[jnp.argmin(jax.vmap(loss)(tried))]

    def solve(_: Any, at: Array) -> Array:
        if optimizer is None:
            return lax.fori_loop(0, steps, advance, at)
        return jnp.clip(minimise(loss, at, optimizer, steps)[0], *_LOG_VOLS)

    linear = lambda line, change: jnp.linalg.solve(jax.jacfwd(line)(change), change)
    found = lax.custom_root(jax.grad(loss), start, solve, linear)
    return found, values(found), jnp.abs(gauss_newton(found)).max() < epsilon() ** 0.25
