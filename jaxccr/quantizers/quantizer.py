"""Weighted points."""

from collections.abc import Callable
from typing import Any, Self

import jax
import jax.numpy as jnp

from jaxccr._core.arrays import is_traced
from jaxccr._core.checks import Numbers, numbers
from jaxccr._core.errors import InputError
from jaxccr._core.pytree import Checked, static

MAX_SIZE = 100_000
_SUM_TOLERANCE = 1e-5  # Admits weights that were rounded to float32.


class Quantizer(Checked):
    """A discrete law.

    Args:
        points: Of shape (N, D). Points of shape (N,) are taken as (N, 1).
        weights: Probabilities of shape (N,), which sum to 1.
        origin: JSON text on how the file that `load` read was made, and otherwise empty.

    >>> Quantizer([-1.0, 1.0], [0.5, 0.5]).points.shape
    (2, 1)
    """

    points: Numbers
    weights: Numbers
    origin: str = static(default="")

    def __post_init__(self) -> None:
        points = numbers(self.points, "points", max_ndim=2)
        weights = numbers(self.weights, "weights", at_least=0)
        if points.ndim == 0 or points.size == 0 or weights.shape != points.shape[:1]:
            raise InputError(
                f"points has shape {points.shape} and weights {weights.shape}. "
                "Give one or more points, (N, D), and a weight for each, (N,)."
            )
        if not is_traced(weights) and abs(weights.sum() - 1) > _SUM_TOLERANCE:
            raise InputError(f"weights sum to {weights.sum():g}. Scale them to sum to 1.")
        self._set(points=points.reshape(len(points), -1), weights=weights)

    def replace(self, **changes: Any) -> Self:
        """A copy with some fields changed. It drops `origin`, which would no longer be true."""
        return super().replace(**{"origin": "", **changes})

    @property
    def size(self) -> int:
        """N, the number of points."""
        return self.points.shape[-2]

    @property
    def dim(self) -> int:
        """D, the number of coordinates of a point."""
        return self.points.shape[-1]

    def expect(self, f: Callable[[jax.Array], Any]) -> Any:
        """Σ weights[i] f(points[i]). `f` takes one point, (D,), to an array or a pytree of them."""
        weights = jnp.asarray(self.weights)
        return jax.tree.map(
            lambda values: jnp.tensordot(weights, values, axes=1, precision="highest"),
            jax.vmap(f)(jnp.asarray(self.points)),
        )
