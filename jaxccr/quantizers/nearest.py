"""Nearest-neighbour search, in memory that does not grow as samples x points."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

_CHUNK = 256  # XLA splits a larger kernel among threads, which costs several times what it saves.
_BLOCK = 8
_UNROLLED_DIM = 16


def nearest(points: Any, samples: Any) -> tuple[jax.Array, jax.Array]:
    """For each of `samples`, (M, D), the index in `points`, (N, D), and the squared distance.

    Squared distances that agree in all but their last log₂ N bits count as ties. The one returned
    has all its bits, and is differentiable.
    """
    dtype = jnp.result_type(points, samples, jnp.float32)
    points, samples = jnp.asarray(points, dtype), jnp.asarray(samples, dtype)
    index = _search(*lax.stop_gradient((points, samples)))
    return index, ((samples - points[index]) ** 2).sum(axis=1)


@jax.jit
def _search(points: jax.Array, samples: jax.Array) -> jax.Array:
    total, dim = samples.shape
    search = _by_differences if dim <= _UNROLLED_DIM else _by_products
    if total <= _CHUNK:
        return search(points, samples)
    chunks = jnp.pad(samples, ((0, -total % _CHUNK), (0, 0))).reshape(-1, _CHUNK, dim)
    return lax.map(lambda chunk: search(points, chunk), chunks).reshape(-1)[:total]


def _by_differences(points: jax.Array, samples: jax.Array) -> jax.Array:
    """XLA's argmin is slow on a CPU, and an elementwise minimum fast. Positive floats sort as
    their bits do, so the index can ride in the lowest bits of the distance."""
    size, dim = points.shape
    whole = jnp.dtype(f"int{8 * points.dtype.itemsize}")
    mask = (1 << (size - 1).bit_length()) - 1
    width = min(size, _BLOCK if dim <= 5 else _BLOCK // 2)
    blocks = jnp.pad(points, ((0, -size % width), (0, 0)), mode="edge").reshape(-1, width, dim)
    columns = samples.T

    def visit(best: jax.Array, block: Any) -> tuple[jax.Array, None]:
        rows, first = block
        for j in range(width):
            squared = sum((columns[k] - rows[j, k]) ** 2 for k in range(dim))
            bits = lax.bitcast_convert_type(squared, whole)
            best = jnp.minimum(best, (bits & ~mask) | (first + j))
        return best, None

    start = jnp.full(len(samples), jnp.iinfo(whole).max, whole)
    best, _ = lax.scan(visit, start, (blocks, width * jnp.arange(len(blocks), dtype=whole)))
    return jnp.minimum(best & mask, size - 1).astype(jnp.int32)


def _by_products(points: jax.Array, samples: jax.Array) -> jax.Array:
    centre = jnp.median(points, axis=0)  # one far point must not cost the others their digits
    points, samples = points - centre, samples - centre
    products = jnp.matmul(samples, points.T, precision="highest")
    return jnp.argmin(0.5 * (points**2).sum(axis=1) - products, axis=1).astype(jnp.int32)
