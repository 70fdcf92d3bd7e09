"""Exact training for a density on the line, differentiable in the density's parameters."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxccr._core.arrays import is_traced
from jaxccr._core.errors import InputError
from jaxccr.quantizers.descent import OTHER_STEPS
from jaxccr.quantizers.distortion import STATIONARY, require_descent
from jaxccr.quantizers.loop import minimise
from jaxccr.quantizers.quantizer import Quantizer

_NODES_PER_PANEL = 5
_NEWTON_STEPS = 80
_RESOLVED = 1e-3  # The most that the distortion may move when the panels are twice as wide.


def fit(law: Any, size: int, optimizer: Any, steps: int | None, restarts: int) -> dict[str, Any]:
    """The fields of a `Training`, but for its settings."""
    steps = steps or (_NEWTON_STEPS if optimizer is None else OTHER_STEPS)
    fields, checks = _fit(law, size, optimizer, steps, restarts)
    known = lax.stop_gradient((fields, checks))
    if not is_traced(known):
        _check(is_traced(fields), *jax.device_get(known))
    if not is_traced(fields):
        fields = jax.tree.map(lambda x: x if x.ndim else x.item(), jax.device_get(fields))
    quantizer = Quantizer(fields.pop("points"), fields.pop("weights"))
    return fields | {"quantizer": quantizer}


def _check(needs_root: bool, fields: dict[str, Any], checks: dict[str, Any]) -> None:
    if not checks["valid"]:
        raise InputError(
            "law has a density that is negative, not finite, or 0 everywhere, or values too large "
            "for this precision. Check the pdf between low and high, or the parameters."
        )
    require_descent(checks["started"], fields["distortion"], fields["weights"])
    if not abs(checks["coarse"] / fields["distortion"] - 1) <= _RESOLVED:
        raise InputError(
            "law has a density too sharp to integrate. Bring low and high closer to its mass, "
            "turn on jax_enable_x64, or give a Sampler."
        )
    if needs_root and not fields["converged"]:
        raise InputError(
            "Only a converged grid has a derivative, and this one stopped "
            f"{fields['stationarity']:.1e} short. Raise steps, use the default optimizer, or turn "
            "on jax_enable_x64."
        )


def _integrate(law: Any, knots: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Gauss-Legendre nodes between the knots, and their masses up to a factor."""
    unit, weights = np.array(np.polynomial.legendre.leggauss(_NODES_PER_PANEL), knots.dtype)
    half = 0.5 * jnp.diff(knots)[:, None]
    nodes = knots[:-1, None] + half * (1 + unit)
    # Rounding can put a node on an end of the range, where the density may have a pole.
    inside = (nodes > knots[0]) & (nodes < knots[-1])
    heights = law._height(jnp.where(inside, nodes, knots[len(knots) // 2]))
    return nodes, jnp.where(inside, half * weights * heights, 0)


def _cells(law: Any, points: jax.Array, stride: int = 1) -> tuple[Any, Any, Any, Any]:
    """P(cell), E[x − X; cell], the distortion, and the integral of the density."""
    knots = law._knots()[::stride]
    edges = jnp.clip(0.5 * (points[1:] + points[:-1]), knots[0], knots[-1])
    # Cut at the cells' edges too: sums then have no differences in which tails would lose digits.
    slots = jnp.searchsorted(knots[1:-1], edges) + jnp.arange(len(edges)) + 1
    is_edge = jnp.zeros(len(knots) + len(edges), int).at[slots].set(1)
    cell = jnp.cumsum(is_edge)
    cuts = knots[jnp.arange(len(cell)) - cell].at[slots].set(edges)
    nodes, mass = _integrate(law, cuts)
    total, error = mass.sum(), points[cell[:-1], None] - nodes
    mass = mass / total
    by_cell = partial(jax.ops.segment_sum, segment_ids=cell[:-1], num_segments=len(points))
    return by_cell(mass.sum(1)), by_cell((mass * error).sum(1)), (mass * error * error).sum(), total


def _start(law: Any, size: int, shift: jax.Array) -> jax.Array:
    """Quantiles of the density's cube root, which optimal points approach as `size` grows."""
    knots = law._knots()
    mass = _integrate(law, knots)[1].sum(axis=1)
    below = jnp.append(0.0, jnp.cumsum(jnp.cbrt(mass) * jnp.cbrt(jnp.diff(knots)) ** 2))
    return jnp.interp((jnp.arange(size) + shift) / size, below / below[-1], knots)


def _newton(law: Any, start: jax.Array, steps: int) -> tuple[jax.Array, jax.Array]:
    """Levenberg-Marquardt: unless the density is log-concave, Newton's step may lead uphill."""
    slack = 1 + 64 * jnp.finfo(start.dtype).eps * len(start)

    def step(carry: Any, _: None) -> tuple[Any, Any]:
        points, damping, cells = carry
        mass, pull, value, total = cells
        bond = 0.25 * jnp.diff(points) * law._height(0.5 * (points[1:] + points[:-1])) / total
        left, right = jnp.append(0.0, bond) / mass, jnp.append(bond, 0.0) / mass
        diagonal = 1 + damping - left - right
        move = lax.linalg.tridiagonal_solve(-left, diagonal, -right, (pull / mass)[:, None])
        moved = points - move[:, 0]
        tried = _cells(law, moved)
        better = (jnp.diff(moved) > 0).all() & (tried[0] > 0).all() & (tried[2] <= value * slack)
        kept = (points, 8 * damping + 1e-9, cells)
        return jax.tree.map(partial(jnp.where, better), (moved, damping / 3, tried), kept), value

    first = (start, jnp.ones((), start.dtype), _cells(law, start))
    (points, _, _), history = lax.scan(step, first, length=steps)
    return points, history


def _offsets(law: Any, points: jax.Array) -> jax.Array:
    mass, pull, _, _ = _cells(law, points)
    return pull / mass


def _solve_tridiagonal(linear: Any, target: jax.Array) -> jax.Array:
    """Three probes, each of every third column, reveal a tridiagonal matrix."""
    rows = np.arange(len(target))
    probes = jax.vmap(linear)(jnp.asarray(rows % 3 == np.arange(3)[:, None], target.dtype))
    left, middle, right = (probes[(rows + shift) % 3, rows] for shift in (-1, 0, 1))
    return lax.linalg.tridiagonal_solve(left, middle, right, target[:, None])[:, 0]


@partial(jax.jit, static_argnames=("size", "optimizer", "steps", "restarts"))
def _fit(law: Any, size: int, optimizer: Any, steps: int, restarts: int) -> tuple[Any, Any]:
    held = lax.stop_gradient(law)
    nodes, mass = _integrate(held, held._knots())
    share = mass / mass.sum()
    mean = (share * nodes).sum()
    scale = jnp.sqrt((share * (nodes - mean) ** 2).sum())

    def attempt(shift: jax.Array) -> tuple[jax.Array, jax.Array]:
        start = _start(held, size, shift)
        if optimizer is None:
            return _newton(held, start, steps)
        loss = lambda unit: _cells(held, mean + scale * unit.sort())[2] / scale**2
        unit, history = minimise(loss, (start - mean) / scale, optimizer, steps)
        return mean + scale * unit.sort(), history * scale**2

    tries, histories = lax.map(attempt, (jnp.arange(restarts) + 0.5) / restarts)
    best = jnp.nan_to_num(histories[:, -1], nan=jnp.inf).argmin()
    # The implicit function theorem, on "each point is the mean of its cell".
    points = lax.custom_root(
        partial(_offsets, law), tries[best], lambda _, root: root, _solve_tridiagonal
    )
    weights, pull, value, _ = _cells(law, points)
    offsets = lax.stop_gradient(abs(pull / weights))
    fields = {
        "points": points,
        "weights": weights,
        "distortion": value,
        "history": histories[best],
        "stationarity": offsets.max(),
        "converged": (offsets < STATIONARY[points.dtype.name] * (scale + abs(points))).all(),
    }
    checks = {
        "valid": (mass >= 0).all() & jnp.isfinite(scale),
        "started": histories[best, 0],
        "coarse": _cells(held, tries[best], stride=2)[2],
    }
    return fields, checks
