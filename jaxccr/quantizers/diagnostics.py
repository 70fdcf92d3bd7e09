"""Judging any quantizer on fresh samples, and extrapolating in its size."""

import math
from typing import Any

import jax
import numpy as np

from jaxccr._core.arrays import array_module
from jaxccr._core.checks import Numbers, count, numbers
from jaxccr._core.errors import InputError
from jaxccr._core.pytree import Record
from jaxccr.quantizers.bounds import zador_distortion
from jaxccr.quantizers.laws import Gaussian
from jaxccr.quantizers.nearest import nearest
from jaxccr.quantizers.quantizer import Quantizer

_BATCH = 2**15
_OWN_STREAM = 2**31 - 1  # so that a training with the same seed has seen none of the samples


class Diagnostics(Record):
    """How well a quantizer stands for a law. pᵢ is the share of the samples that fell in cell i.

    Attributes:
        distortion: E min |X − xᵢ|².
        standard_error: That of `distortion`.
        zador_ratio: `distortion` over `zador_distortion`. None unless the law is N(0, I).
        variance_kept: The quantizer's total variance over the law's.
        stationarity: √(Σ pᵢ |xᵢ − E[X | cell i]|²), which is 0 at an optimum.
        stationarity_noise: The `stationarity` that sampling alone would show.
        weight_error: ½ Σ |weights[i] − pᵢ|, from 0 to 1.
        weight_noise: The `weight_error` that sampling alone would show.
        empty_cells: The number of cells in which no sample fell.
    """

    distortion: float
    standard_error: float
    zador_ratio: float | None
    variance_kept: float
    stationarity: float
    stationarity_noise: float
    weight_error: float
    weight_noise: float
    empty_cells: int


def diagnose(quantizer: Quantizer, law: Any, *, samples: int = 2**20, seed: int = 0) -> Diagnostics:
    """Measure a quantizer on fresh draws. Call it outside `jit`.

    Args:
        quantizer, law: The quantizer, and the law that it stands for.
        samples, seed: The number of draws, and what fixes them.

    Returns:
        The `distortion` E min |X − xᵢ|², and the fields that the result's own docstring lists.

    >>> print(f"{diagnose(gaussian(2), Gaussian()).distortion:.2f}")
    0.36
    """
    if not isinstance(quantizer, Quantizer):
        raise InputError(f"quantizer is a {type(quantizer).__name__}. Give a Quantizer.")
    if not hasattr(law, "sample") or law.dim != quantizer.dim:
        raise InputError(f"law is {law!r}. Give one of the quantizer's dimension, {quantizer.dim}.")
    samples = count(samples, "samples", at_least=100, at_most=2**40)
    key = jax.random.fold_in(
        jax.random.key(count(seed, "seed", at_least=0, at_most=2**31 - 1)), _OWN_STREAM
    )
    points, weights = np.asarray(quantizer.points, float), np.asarray(quantizer.weights, float)
    sums = _cell_sums(points, law, key, samples)
    hits, squares, fourths, offsets = sums[:, 0], sums[:, 1], sums[:, 2], sums[:, 3:]

    seen = hits > 0
    shares, shifts = hits / samples, offsets / np.maximum(hits, 1)[:, None]
    distortion = float(squares.sum() / samples)
    drift = float(shares @ (shifts**2).sum(axis=1))
    variance = distortion - drift + _variance(points + shifts, shares)
    if not variance > 0:
        raise InputError("law gave the same sample every time. Give one that varies.")
    standard = isinstance(law, Gaussian)
    return Diagnostics(
        distortion=distortion,
        standard_error=math.sqrt(max(fourths.sum() / samples - distortion**2, 0) / (samples - 1)),
        zador_ratio=float(distortion / zador_distortion(*points.shape)) if standard else None,
        variance_kept=_variance(points, weights) / variance,
        stationarity=math.sqrt(drift),
        stationarity_noise=math.sqrt((squares[seen] / hits[seen]).sum() / samples),
        weight_error=float(abs(weights - shares).sum() / 2),
        weight_noise=float(np.sqrt(shares * (1 - shares) / (2 * math.pi * samples)).sum()),
        empty_cells=int((~seen).sum()),
    )


def richardson(sizes: Numbers, values: Numbers, dim: int = 1) -> Any:
    """The limit a of values = a + c N^(−2/dim), by least squares if there are over two sizes.

    The rate holds for smooth functions on optimal quantizers. With a kink, the result can be worse
    than the value at the largest size.

    Args:
        sizes, dim: The numbers of points N, and the quantizers' dimension.
        values: An expectation, or an array of them, for each size along the first axis.

    Returns:
        The limit, in the shape and the unit of one size's values.

    >>> print(f"{richardson([10, 20], [1.04, 1.01]):.4f}")
    1.0000
    """
    sizes = numbers(sizes, "sizes", at_least=1)
    values = numbers(values, "values", max_ndim=32)
    if np.unique(sizes).size < 2 or values.shape[:1] != sizes.shape:
        raise InputError(
            f"sizes is {sizes.tolist()} and values has shape {values.shape}. "
            "Give two or more different sizes, and a value for each."
        )
    rates = (sizes / sizes.min()) ** (-2 / count(dim, "dim", at_most=100_000))
    centred = rates - rates.mean()
    factors = 1 / len(sizes) - rates.mean() * centred / (centred @ centred)
    return (array_module(values).moveaxis(values, 0, -1) * factors).sum(axis=-1)


def _cell_sums(points: np.ndarray, law: Any, key: Any, samples: int) -> np.ndarray:
    """For each cell, the sums over its samples of 1, |e|², |e|⁴ and e = X − xᵢ, in float64."""
    size, dim = points.shape
    sums = np.zeros((size, 3 + dim))
    for batch, done in enumerate(range(0, samples, _BATCH)):
        drawn = law.sample(jax.random.fold_in(key, batch), _BATCH)
        used = np.asarray(drawn, float)[: samples - done]
        if not np.isfinite(used).all():
            raise InputError("law gave a sample that is NaN or infinite. Give finite ones.")
        cells = np.asarray(nearest(points, drawn)[0])[: len(used)]
        errors = used - points[cells]
        squares = (errors**2).sum(axis=1)
        for column, term in enumerate([None, squares, squares**2, *errors.T]):
            sums[:, column] += np.bincount(cells, term, size)
    return sums


def _variance(points: np.ndarray, weights: np.ndarray) -> float:
    return float(weights @ ((points - weights @ points) ** 2).sum(axis=1))
