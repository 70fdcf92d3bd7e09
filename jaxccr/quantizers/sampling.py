"""What is learnt of a law from its samples: its scale, starting points, and a grid's cells."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxccr._core.errors import InputError
from jaxccr.quantizers.laws import Data, Gaussian
from jaxccr.quantizers.nearest import nearest

_CHUNK_NUMBERS = 1 << 17
_TRIALS, _MOST_SEEDING = 4, 1 << 31


class Standardised(NamedTuple):
    """The law of (X − centre) / scale."""

    law: Any
    centre: Any
    scale: Any

    def sample(self, key: jax.Array, count: int) -> jax.Array:
        if isinstance(self.law, Gaussian):  # Half the random bits of float64.
            return jax.random.normal(key, (count, self.law.dim), jnp.float32)
        return (self.law.sample(key, count) - self.centre) / self.scale


class Cells(NamedTuple):
    """A grid's cells, as measured on samples, in float64."""

    mass: np.ndarray
    distortion: float
    standard_error: float
    offset: np.ndarray  # xᵢ less the centre of its cell, (N, D).
    worst: np.ndarray  # The sample that is farthest from the grid.
    worst_share: float  # What that one sample adds to the distortion.


def standardise(law: Any, key: jax.Array) -> tuple[Standardised, np.ndarray, float]:
    """The law with median 0 and mean variance 1, and the centre and scale that were removed.

    One far row would drag a mean away from all the others, and float32 would lose their digits.
    """
    if isinstance(law, Gaussian):
        return Standardised(law, 0.0, 1.0), np.zeros(law.dim), 1.0
    pilot = law.array if isinstance(law, Data) else _draw(law, key, _chunk(law.dim))
    pilot = np.asarray(pilot, np.float64)
    require_finite(np.isfinite(pilot).all())
    centre = np.median(pilot, axis=0)
    scale = float(np.sqrt(pilot.var(axis=0).mean())) or 1.0
    require_finite(np.isfinite(scale))
    if isinstance(law, Data):  # In float64, before JAX can round it.
        law = jax.device_put(Data((pilot - centre) / scale))
        return Standardised(law, 0.0, 1.0), centre, scale
    return Standardised(law, centre, scale), centre, scale


def require_finite(finite: Any) -> None:
    if not finite:
        raise InputError(
            "law gave samples that are NaN, infinite or too large to square. Make every draw "
            "finite, and a density finite and not negative."
        )


@partial(jax.jit, static_argnames="count")
def _draw(law: Any, key: jax.Array, count: int) -> jax.Array:
    return law.sample(key, count)


def _chunk(dim: int) -> int:
    return max(_CHUNK_NUMBERS >> (dim - 1).bit_length(), 64)


@partial(jax.jit, static_argnames=("size", "init"))
def starting_points(law: Standardised, key: jax.Array, size: int, init: str) -> jax.Array:
    """Random samples, or greedy k-means++ (Arthur and Vassilvitskii, 2007).

    The second spreads points as f^(d/(d+2)), as large optimal grids are spread.
    """
    if init == "sample":
        return law.sample(key, size).astype(jnp.float32)
    count, (key, picks) = max(16 * size, _chunk(law.law.dim) // 4), jax.random.split(key)
    # Rare far rows matter most, and a sample would miss them.
    small = isinstance(law.law, Data) and (
        len(law.law.array) <= count or size * law.law.array.size <= _MOST_SEEDING
    )
    pool = (law.law.array if small else law.sample(key, count)).astype(jnp.float32)

    def add(squared: jax.Array, uniform: jax.Array) -> tuple[jax.Array, jax.Array]:
        below = jnp.cumsum(jnp.minimum(squared, 1e20))
        trials = pool[jnp.searchsorted(below, (1 - uniform) * below[-1], method="compare_all")]
        left = jnp.minimum(squared, ((pool.T - trials[:, :, None]) ** 2).sum(axis=1))
        best = left.sum(axis=1).argmin()
        return left[best], trials[best]

    uniforms = jax.random.uniform(picks, (size, _TRIALS), jnp.float32)
    return lax.scan(add, jnp.full(len(pool), jnp.inf, jnp.float32), uniforms)[1]


def cell_sums(points: Any, samples: Any, index: Any, squared: Any, p: float) -> jax.Array:
    """For each cell, with e = x − X, the sums of 1, |e|², |e|^p and e |e|^(p−2)."""
    pull = jnp.where(squared > 0, squared, 1) ** (p / 2 - 1) if p != 2 else jnp.ones_like(squared)
    scalars = jnp.stack([jnp.ones_like(squared), squared, squared * pull], axis=1)
    rows = jnp.concatenate([scalars, (points[index] - samples) * pull[:, None]], axis=1)
    return jax.ops.segment_sum(rows, index, len(points))


def measure(law: Standardised, points: np.ndarray, key: jax.Array, count: int, p: float) -> Cells:
    """From at least `count` fresh samples, or from every row of `Data`."""
    chunk, exact = _chunk(law.law.dim), isinstance(law.law, Data)
    if exact:
        count = len(law.law.array)
        chunk = min(chunk, count)
    chunks = -(-count // chunk)
    sums, squares, farthest, worst = np.zeros((len(points), 3 + law.law.dim)), 0.0, -1.0, points[0]
    for i in range(chunks):
        more, square, far, sample, finite = jax.device_get(_tally(law, points, key, i, chunk, p))
        require_finite(finite)
        sums, squares = sums + more, squares + float(square)
        if far > farthest:
            farthest, worst = far, sample
    hits, total = sums[:, :1], count if exact else chunks * chunk
    with np.errstate(all="ignore"):  # The caller reports divergence.
        mean = sums[:, 2].sum() / total
        error = 0.0 if exact else np.sqrt(np.maximum(squares / total - mean**2, 0) / total)
        # For p other than 2 this is the gradient, as a length.
        pull = np.where(sums[:, 1:2] > 0, hits * (sums[:, 1:2] / hits) ** (p / 2 - 1), 1)
        offset = sums[:, 3:] / pull
    return Cells(
        hits[:, 0] / total,
        float(mean),
        float(error),
        offset,
        worst,
        float(farthest) ** (p / 2) / total,
    )


@partial(jax.jit, static_argnames=("chunk", "p"))
def _tally(law: Standardised, points: Any, key: jax.Array, i: int, chunk: int, p: float) -> Any:
    if isinstance(law.law, Data):
        rows = i * chunk + jnp.arange(chunk)
        samples, real = law.law.array.at[rows].get(mode="clip"), rows < len(law.law.array)
    else:
        samples = law.sample(jax.random.fold_in(key, i), chunk).astype(jnp.float32)
        real = jnp.array(True)
    points = points.astype(samples.dtype)
    index, squared = nearest(points, samples)
    sums = cell_sums(points, samples, jnp.where(real, index, len(points)), squared, p)
    far = squared.argmax()
    square = (squared.astype(float) ** p).sum()
    return sums, square, squared[far], samples[far], jnp.isfinite(samples).all()
