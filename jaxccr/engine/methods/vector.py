"""The paper's path method: one quantizer of N(0, I), mapped to Brownian paths."""

import functools
from concurrent.futures import ThreadPoolExecutor
from typing import ClassVar

import jax
import numpy as np

from jaxccr._core.arrays import Array, array_module, increments, is_traced
from jaxccr._core.checks import count
from jaxccr._core.errors import InputError, suggest
from jaxccr._core.pytree import static
from jaxccr.engine.exposure import AbstractIntegrator
from jaxccr.engine.methods.base import MAX_GRID, MAX_SEED, USUAL_SIZE, Dimensions
from jaxccr.engine.methods.points import (
    AbstractPointsMethod,
    arrays_of,
    check_quantizer,
    on_quantizer,
)
from jaxccr.quantizers import Quantizer, gaussian

_CONSTRUCTIONS = ("increments", "principal-components")
_MAX_DIM = 512
# Short, because even the optimal grid lacks much of the variance.
_STEPS = 1000


class Vector(AbstractPointsMethod):
    """The paper's path method: each point of a quantizer of N(0, I) is a Brownian path.

    It has a dimension per bucket and factor, and twice that with a margin lag. In many dimensions
    it lacks much of the variance, so use it for research, and `Auto` for results.

    Args:
        size: The number of points. The grid is trained on first use, and kept in memory.
        quantizer: A quantizer to use instead.
        restore_covariance: Map the points linearly, so that every bucket has the right mean and
            covariance.
        construction: With `increments`, W(tₖ) = Σ √(tᵢ − tᵢ₋₁) xᵢ over i ≤ k. With
            `principal-components`, the coordinates scale the eigenvectors of min(tᵢ, tₖ), the
            largest first. Either way the factors take the coordinates in turn.
        dim: With principal components, how many coordinates to keep. By default all.
        seed: Of the training.

    >>> print(f"{ccr.exposure(market, call, ['1y'], ccr.Vector(100)).epe:.3f}")
    11.693
    """

    name: ClassVar[str] = "vector"
    size: int = static(default=USUAL_SIZE)
    quantizer: Quantizer | None = None
    restore_covariance: bool = static(default=False)
    construction: str = static(default="increments")
    dim: int | None = static(default=None)
    seed: int = static(default=0)

    def __post_init__(self) -> None:
        self._set(
            size=count(self.size, "Vector size", at_most=MAX_GRID),
            seed=count(self.seed, "seed", at_least=0, at_most=MAX_SEED),
        )
        if self.dim is not None:
            self._set(dim=count(self.dim, "Vector dim", at_most=_MAX_DIM))
        if self.construction not in _CONSTRUCTIONS:
            remedy = suggest(str(self.construction), _CONSTRUCTIONS)
            raise InputError(f"construction {self.construction!r} is unknown. {remedy}")
        if not isinstance(self.restore_covariance, bool):
            raise InputError(
                f"restore_covariance is {self.restore_covariance!r}. Give true or false."
            )
        if self.quantizer is not None:
            check_quantizer(self.quantizer, self.size)
            if self.dim not in (None, self.quantizer.dim):
                raise InputError(
                    f"dim is {self.dim}, but the quantizer's is {self.quantizer.dim}. Leave it out."
                )

    def needs_buckets(self, drivers: int) -> bool:
        return True

    def _points(self, dimensions: Dimensions) -> int:
        self._dim(dimensions)
        return (self.quantizer or self).size * len(dimensions.times)

    def integrator(self, dimensions: Dimensions) -> AbstractIntegrator:
        dim = self._dim(dimensions)
        points, weights = arrays_of(self.quantizer or _trained(self.size, dim, self.seed))
        paths = _increments if self.construction == "increments" else _principal_components
        loads = paths(dimensions.times)
        module = array_module(loads, points, weights)
        loads = module.kron(loads, np.eye(dimensions.drivers))[:, :dim]
        if self.restore_covariance:
            points = _whitened(points, weights)
            loads = loads / module.linalg.norm(loads, axis=1, keepdims=True)
        with jax.default_matmul_precision("highest"):
            scores = (loads @ points.T).reshape(len(dimensions.times), dimensions.drivers, -1)
        return on_quantizer(scores, weights)

    def _dim(self, dimensions: Dimensions) -> int:
        whole = len(dimensions.times) * dimensions.drivers
        dim = self.quantizer.dim if self.quantizer else self.dim or whole
        fewer = "the construction 'principal-components'"
        sized = f"{len(dimensions.times)} buckets of {dimensions.drivers} driver(s) need"
        if self.construction == "increments" and dim != whole:
            raise InputError(
                f"The quantizer has dimension {dim}, but {sized} {whole}. Give that, or use "
                f"{fewer}, which takes fewer."
            )
        if not dimensions.drivers <= dim <= whole:
            raise InputError(
                f"The quantizer has dimension {dim}, but {sized} {dimensions.drivers} to {whole}."
            )
        if self.quantizer is None and dim > _MAX_DIM:
            raise InputError(
                f"{sized} {dim} dimensions, too many to quantize. Use the method 'auto', or "
                f"{fewer} with a dim of at most {_MAX_DIM}."
            )
        return dim


def _increments(times: Array) -> Array:
    """The matrix from independent coordinates to W(t) / √t."""
    module = array_module(times)
    return module.tril(module.sqrt(increments(times) / times[:, None]))


def _principal_components(times: Array) -> Array:
    module = array_module(times)
    variances, axes = module.linalg.eigh(module.minimum(times, times[:, None]))
    # Libraries differ in the signs of eigenvectors.
    scales = module.where(axes[0] < 0, -1, 1) * module.sqrt(abs(variances))
    return (axes * scales / module.sqrt(times)[:, None])[:, ::-1]


def _whitened(points: Array, weights: Array) -> Array:
    """The points, moved linearly to mean 0 and covariance I."""
    module, (size, dim) = array_module(points, weights), points.shape
    with jax.default_matmul_precision("highest"):
        centred = points - weights @ points
        covariance = (weights * centred.T) @ centred
    if size <= dim or (not is_traced(covariance) and np.linalg.eigvalsh(covariance)[0] < 1e-8):
        raise InputError(
            f"The quantizer's {size} points do not span its {dim} dimensions, so its covariance "
            "cannot be restored. Use more points or fewer dimensions."
        )
    return module.linalg.solve(module.linalg.cholesky(covariance), centred.T).T


@functools.lru_cache(maxsize=64)
def _trained(size: int, dim: int, seed: int) -> Quantizer:
    from jaxccr.quantizers import Gaussian, train

    def in_float32() -> Quantizer:
        with jax.enable_x64(False):
            return train(Gaussian(dim), size, steps=_STEPS, seed=seed).quantizer

    if dim == 1:
        return gaussian(size)
    # A fresh thread is outside the caller's `jit`, and gives one grid in either precision.
    with ThreadPoolExecutor(max_workers=1) as thread:
        return thread.submit(in_float32).result()
