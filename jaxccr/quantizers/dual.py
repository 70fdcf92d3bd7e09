"""Dual quantization on the line and in the plane (Pagès and Wilbertz, 2012).

A sample goes at random to a corner of the Delaunay simplex that holds it, with its barycentric
weights. A sample outside the points' hull first moves to the nearest place on that hull.
"""

from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxccr._core.arrays import Array, column, is_traced
from jaxccr._core.checks import Numbers, count, numbers
from jaxccr._core.errors import InputError
from jaxccr._core.math import between, safe_divide
from jaxccr._core.pytree import brief
from jaxccr.quantizers.laws import Data, Density, Gaussian, Law, LogNormal
from jaxccr.quantizers.quantizer import Quantizer
from jaxccr.quantizers.training import Training, train

if TYPE_CHECKING:
    import optax

_MAX_SIZE, _STEPS, _SAMPLES, _PANELS = 2000, 1000, 2**20, 2**15
_STATIONARY = 0.1


def dual_distortion(points: Numbers, samples: Numbers) -> Array:
    """The mean squared distance from the samples to the corners that they are sent to.

    Args:
        points, samples: Arrays (N, D) and (M, D), for D of 1 or 2. `grad` reaches both.

    Returns:
        One number.

    >>> print(f"{dual_distortion([0.0, 1.0], [0.5]):.2f}")
    0.25
    """
    return _errors(*_checked(points, samples)).mean()


def dual_weights(points: Numbers, samples: Numbers) -> Quantizer:
    """The probability with which the samples reach each point. Inside the hull it keeps their mean.

    Args:
        points, samples: As for `dual_distortion`.

    Returns:
        The `Quantizer` of those points.

    >>> dual_weights([0.0, 1.0], [0.25]).weights.tolist()
    [0.75, 0.25]
    """
    points, samples = _checked(points, samples)
    return Quantizer(points, _weights(points, samples, jnp.full(len(samples), 1 / len(samples))))


def train_dual(
    law: Law,
    size: int,
    *,
    fixed: Numbers | None = None,
    optimizer: "optax.GradientTransformation | None" = None,
    steps: int = _STEPS,
    seed: int = 0,
) -> Training:
    """Find `size` points that minimise the dual distortion, starting from `train`'s.

    Args:
        law, size: A law in one or two dimensions, and up to 2,000 points.
        fixed: Those of the points that must not move, such as the corners of the law's support.
            By default they are the ends of a `Density`, or the corners of the box round `Data`.
        optimizer: An optax optimiser, which sees the law scaled to unit variance. The default is
            Adam, at a rate that falls to 0.
        steps, seed: The number of updates, and what fixes every draw.

    Returns:
        A `Training`, whose weights and distortion are the dual ones. `save` takes it.

    >>> uniform = Density(lambda x: 1 + 0 * x, 0, 1)
    >>> train_dual(uniform, 3).quantizer.weights.round(2).tolist()
    [0.25, 0.5, 0.25]
    """
    import optax

    from jaxccr.quantizers import loop

    if not isinstance(law, Law) or (dim := law.dim) > 2:  # type: ignore[attr-defined]
        raise InputError(f"law is {brief(law)}. Give a law in one or two dimensions.")
    if is_traced(jnp.zeros(()), law):
        raise InputError("train_dual cannot run under jit, grad or vmap. Call it outside them.")
    loop.check_optimizer(optimizer)
    fixed = _support(law) if fixed is None else numbers(fixed, "fixed", max_ndim=2)
    if fixed.size % dim or fixed.shape[1:] not in ((), (dim,)):
        raise InputError(f"fixed has shape {fixed.shape}. Give points of dimension {dim}.")
    fixed = fixed.reshape(-1, dim)
    size = count(size, "size", at_least=max(dim + 1, len(fixed)), at_most=_MAX_SIZE)
    steps, seed = (
        count(steps, "steps", at_most=10**6),
        count(seed, "seed", at_least=0, at_most=2**31 - 1),
    )
    batches, fresh = jax.random.split(jax.random.key(seed))
    samples, chances, exact = _measured_on(law, fresh)
    centre = chances @ samples
    scale = float(np.sqrt(np.mean(chances @ (samples - centre) ** 2)))
    start = (_start(law, size, fixed, seed) - centre) / scale
    moves, unit = column(np.arange(size) >= len(fixed)), jnp.asarray((samples - centre) / scale)
    _simplices(start, start[:1])  # raises here, and not inside the loop, if the points are in line

    def objective(step: Array, state: loop.State) -> loop.Evaluation:
        batch, shares = unit, np.asarray(chances)
        if not exact:
            key, batch_size = jax.random.fold_in(batches, step), max(1024, 16 * size)
            batch = (law.sample(key, batch_size) - centre) / scale  # type: ignore[attr-defined]
            shares = np.array(1 / batch_size)
        loss = lambda points: jnp.sum(shares * _errors(jnp.where(moves, points, start), batch))
        return loop.Evaluation(*jax.value_and_grad(loss)(state.parameters), loss)

    spacing = size ** (-1 / dim)
    descent = optimizer or optax.adam(optax.cosine_decay_schedule(0.1 * spacing, steps))
    end = loop.advance(objective, descent, loop.begin(jnp.asarray(start), descent, steps), 0, steps)
    points = np.where(moves, end.parameters, start)
    if not np.isfinite(points).all():
        raise InputError("optimizer diverged. Lower its learning rate.")

    errors, pull = jax.vjp(lambda at: _errors(at, unit), jnp.asarray(points))
    weights = np.asarray(_weights(jnp.asarray(points), unit, chances), float)
    offsets = np.linalg.norm(moves * pull(jnp.asarray(chances))[0], axis=1) / (2 * weights + 1e-30)
    distortion, order = float(chances @ np.asarray(errors)), np.argsort(points[:, 0], kind="stable")
    sampled = not (exact or isinstance(law, Data))
    settings = {"law": type(law).__name__, "parameters": law._describe(), "dim": dim, "size": size}
    return Training(
        Quantizer((centre + scale * points)[order], weights[order] / weights.sum()),
        distortion * scale**2,
        np.asarray(end.history, float) * scale**2,
        float(offsets.max()) * scale,
        bool(np.sqrt(weights @ offsets**2) <= _STATIONARY * distortion**0.5),
        sampled * float(np.std(errors)) * scale**2 / len(samples) ** 0.5,
        settings
        | {
            "dual": True,
            "optimizer": "custom" if optimizer else "default",
            "steps": steps,
            "seed": seed,
        },
    )


def _checked(points: Numbers, samples: Numbers) -> tuple[Array, Array]:
    both = (numbers(x, name, max_ndim=2) for name, x in (("points", points), ("samples", samples)))
    points, samples = (jnp.asarray(column(x) if x.ndim < 2 else x, float) for x in both)
    dim = points.shape[-1]
    if (
        points.ndim != 2
        or dim > 2
        or len(points) <= dim
        or samples.shape[1:] != (dim,)
        or not samples.size
    ):
        raise InputError(
            f"points has shape {points.shape} and samples {samples.shape}. Give (N, D) and (M, D), "
            "for D of 1 or 2 and N above D."
        )
    return points, samples


def _support(law: Law) -> np.ndarray:
    if isinstance(law, Density):
        return np.array([law.low, law.high])
    if not isinstance(law, Data):
        return np.zeros(0)
    ends = np.stack([law.array.min(axis=0), law.array.max(axis=0)], axis=1)
    return np.stack(np.meshgrid(*ends), axis=-1).reshape(-1, law.dim)


def _measured_on(law: Any, key: jax.Array) -> tuple[np.ndarray, np.ndarray, bool]:
    """Weighted samples that stand for the law, and whether they are a quadrature of its density."""
    if isinstance(law, Gaussian) and law.dim == 1:
        law = Density(lambda x: jnp.exp(-x * x / 2), -8, 8)
    if isinstance(law, Density | LogNormal):
        knots = np.asarray(law._knots(), float)
        knots = np.interp(np.linspace(0, 1, _PANELS + 1), np.linspace(0, 1, len(knots)), knots)
        middles = (knots[1:] + knots[:-1]) / 2
        masses = np.nan_to_num(np.asarray(law._height(jnp.asarray(middles))), posinf=0) * np.diff(
            knots
        )
        return middles[:, None], masses / masses.sum(), True
    samples = np.asarray(law.array if isinstance(law, Data) else law.sample(key, _SAMPLES), float)
    return samples, np.full(len(samples), 1 / len(samples)), False


def _start(law: Any, size: int, fixed: np.ndarray, seed: int) -> np.ndarray:
    """The `fixed` points, each in place of the nearest of an ordinary quantizer, and the rest."""
    quick: dict[str, Any] = {} if law.dim == 1 else {"steps": 500, "restarts": 1}
    points = np.asarray(train(law, size, seed=seed, **quick).quantizer.points)
    if fixed.shape == (2, 1) and fixed.min() <= points.min() and points.max() <= fixed.max():
        ranks, line = (
            np.r_[0, np.arange(size) + 0.5, size],
            np.r_[fixed.min(), points[:, 0], fixed.max()],
        )
        points = np.interp(np.linspace(0, size, size), ranks, line)[:, None]
    for point in fixed:
        points = np.delete(points, np.argmin(((points - point) ** 2).sum(axis=1)), axis=0)
    return np.concatenate([fixed, points])


def _simplices(points: np.ndarray, samples: np.ndarray) -> np.ndarray:
    """The numbers of each sample's three corners. On a segment, the last two are the same."""
    from scipy.spatial import Delaunay, QhullError

    points, samples = (np.nan_to_num(np.asarray(x, float)) for x in (points, samples))
    if points.shape[1] == 1:
        order = np.argsort(points[:, 0])
        after = np.searchsorted(points[order, 0], samples[:, 0]).clip(1, len(points) - 1)
        return order[after[:, None] - [1, 0, 0]].astype(np.int32)
    try:
        mesh = Delaunay(points)
    except QhullError:
        raise InputError("The points lie on one line. Use one dimension, or spread them.") from None
    found = mesh.simplices[holder := mesh.find_simplex(samples)]
    outside, (first, last) = samples[holder < 0, None], points[mesh.convex_hull.T]
    share = np.clip(
        np.vecdot(outside - first, last - first) / np.vecdot(last - first, last - first), 0, 1
    )
    gaps = outside - first - column(share) * (last - first)
    found[holder < 0] = mesh.convex_hull[np.vecdot(gaps, gaps).argmin(axis=1)][:, [0, 1, 1]]
    return found.astype(np.int32)


def _shares(points: Array, samples: Array) -> tuple[Array, Array]:
    """Each sample's corners, and its chance of going to each, (M, 3)."""
    held = jax.lax.stop_gradient((points, samples))
    if is_traced(held):
        shape = jax.ShapeDtypeStruct((len(samples), 3), np.int32)
        corners = jax.pure_callback(_simplices, shape, *held, vmap_method="sequential")
    else:
        corners = _simplices(*held)  # type: ignore[arg-type]
    first, second, third = (points[corners[:, at]] for at in range(3))
    gap, side, other = samples - first, second - first, third - first
    along = between(
        safe_divide(jnp.sum(gap * side, axis=1), jnp.sum(side * side, axis=1)), 0.0, 1.0
    )
    on_segment = jnp.stack([1 - along, along, 0 * along], axis=1)
    if points.shape[1] == 1:
        return corners, on_segment
    cross = lambda one, two: one[:, 0] * two[:, 1] - one[:, 1] * two[:, 0]
    flat = (corners[:, 1] == corners[:, 2]) | (cross(side, other) == 0)
    area = jnp.where(flat, 1.0, cross(side, other))
    far = cross(gap, other) / area, cross(side, gap) / area
    inside = jnp.stack([1 - far[0] - far[1], *far], axis=1)
    return corners, jnp.where(column(flat), on_segment, inside)


def _errors(points: Array, samples: Array) -> Array:
    corners, shares = _shares(points, samples)
    return jnp.sum(shares * jnp.sum((points[corners] - samples[:, None]) ** 2, axis=2), axis=1)


def _weights(points: Array, samples: Array, chances: Array) -> Array:
    corners, shares = _shares(points, samples)
    parts = jnp.maximum(shares, 0) * column(chances)
    if is_traced(parts):
        return jnp.zeros(len(points)).at[corners].add(parts)
    return np.bincount(np.ravel(corners), np.ravel(parts), len(points))  # sums in float64
