"""The laws that can be quantized."""

import math
from typing import Any

import jax
import numpy as np
from scipy import special

from jaxccr._checks import array_module, count, is_traced
from jaxccr._pytree import Pytree, static


class Gaussian(Pytree):
    """The standard normal law N(0, I) in `dim` dimensions."""

    dim: int = static(default=1)

    def __post_init__(self) -> None:
        self._set(dim=count(self.dim, "dim", at_most=100_000))

    def _start(self, size: int) -> np.ndarray:
        """Quantiles of the density's cube root, which optimal points approach as `size` grows."""
        return math.sqrt(3) * special.ndtri((np.arange(size) + 0.5) / size)

    def _density(self, x: Any) -> Any:
        return array_module(x).exp(-0.5 * x * x) * (1 / math.sqrt(2 * math.pi))

    def _cell_moments(self, edges: Any) -> tuple[Any, Any]:
        """P(cell) and E[X; cell] for the cells between increasing `edges`."""
        xp, erfc = array_module(edges), jax.lax.erfc if is_traced(edges) else special.erfc
        # Above 0 this is the distribution function less 1, which keeps the digits of tail cells.
        side = xp.copysign(0.5, edges)
        tail = -side * erfc(abs(edges) * math.sqrt(0.5))
        density = self._density(edges)
        return (tail[1:] - tail[:-1]) + (side[1:] - side[:-1]), density[:-1] - density[1:]

    def _second_moment(self) -> float:
        return float(self.dim)
