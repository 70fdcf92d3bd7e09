"""The paper's rules: the optimal quantizer, and two classical quadratures to compare it with."""

from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from jaxccr._core.checks import count
from jaxccr._core.errors import InputError
from jaxccr._core.pytree import static
from jaxccr.engine.exposure import AbstractIntegrator
from jaxccr.engine.methods import points
from jaxccr.engine.methods.base import MAX_GRID, MAX_POINTS, USUAL_SIZE, Dimensions
from jaxccr.quantizers.grids import gaussian
from jaxccr.quantizers.quantizer import Quantizer

_ROWS_OF_A_RULE = 8


class Quantization(points.AbstractPointsMethod):
    """The paper's formula, unrefined: EE = Σ pᵢ V(xᵢ)⁺ on the optimal quantizer of N(0, 1).

    Args:
        size: The number of points, or a sequence with one number per bucket.
        quantizer: One of N(0, I) to use instead: a dimension per factor, or two with a margin lag.

    >>> print(f"{ccr.exposure(market, call, ['1y'], ccr.Quantization(100)).epe:.3f}")
    11.693
    """

    name: ClassVar[str] = "quantization"
    size: int | Sequence[int] = static(default=USUAL_SIZE)
    quantizer: Quantizer | None = None

    def __post_init__(self) -> None:
        def checked(size: object) -> int:
            return count(size, "Quantization size", at_most=MAX_GRID)

        several = np.ndim(self.size) > 0
        self._set(size=tuple(map(checked, np.ravel(self.size))) if several else checked(self.size))
        if self.quantizer is not None:
            points.check_quantizer(self.quantizer, self.size)

    def needs_buckets(self, drivers: int) -> bool:
        return not isinstance(self.size, int)

    def _points(self, dimensions: Dimensions) -> int:
        if self.quantizer is not None:
            if self.quantizer.dim != dimensions.drivers:
                raise _misfit(self.quantizer, dimensions)
            return self.quantizer.size
        self._one_driver(dimensions)
        if isinstance(self.size, int):
            return self.size
        if len(self.size) != len(dimensions.times):
            raise InputError(
                f"Quantization has {len(self.size)} sizes for {len(dimensions.times)} buckets. "
                "Give one size per bucket, or one for all."
            )
        return _ROWS_OF_A_RULE * max(self.size) * len(self.size)

    def integrator(self, dimensions: Dimensions) -> AbstractIntegrator:
        if self.quantizer is not None:
            scores, weights = points.arrays_of(self.quantizer)
            return points.on_quantizer(scores.T[None], weights)
        grids = map(gaussian, [self.size] if isinstance(self.size, int) else self.size)
        return points.on_rules([(grid.points[:, 0], grid.weights) for grid in grids])


class _AbstractRule(points.AbstractPointsMethod):
    size: int = static(default=USUAL_SIZE)

    def _points(self, dimensions: Dimensions) -> int:
        self._one_driver(dimensions)
        return self.size


class Rectangle(_AbstractRule):
    """The midpoint rule on ±4 standard deviations. It leaves out the tails, as the paper's does.

    Args:
        size: The number of points.

    >>> print(f"{ccr.exposure(market, call, ['1y'], ccr.Rectangle(100)).epe:.3f}")
    11.691
    """

    name: ClassVar[str] = "rectangle"

    def __post_init__(self) -> None:
        self._set(size=count(self.size, "Rectangle size", at_most=MAX_POINTS))

    def integrator(self, dimensions: Dimensions) -> AbstractIntegrator:
        step = 8 / self.size
        scores = step * (np.arange(self.size) + 0.5) - 4
        return points.on_rules([(scores, step * np.exp(-(scores**2) / 2) / np.sqrt(2 * np.pi))])


class GaussHermite(_AbstractRule):
    """Gauss-Hermite quadrature, which is slow to converge across a kink.

    Args:
        size: The number of points. Those beyond 12 standard deviations are not priced.

    >>> print(f"{ccr.exposure(market, call, ['1y'], ccr.GaussHermite(100)).epe:.3f}")
    11.735
    """

    name: ClassVar[str] = "gauss-hermite"

    def __post_init__(self) -> None:
        self._set(size=count(self.size, "GaussHermite size", at_most=MAX_GRID))

    def integrator(self, dimensions: Dimensions) -> AbstractIntegrator:
        from scipy.special import roots_hermitenorm

        scores, weights = roots_hermitenorm(self.size)
        kept = np.abs(scores) < 12
        return points.on_rules([(scores[kept], weights[kept] / weights.sum())])


def _misfit(quantizer: Quantizer, dimensions: Dimensions) -> InputError:
    drivers, dates = dimensions.drivers, len(dimensions.times)
    return InputError(
        f"The quantizer has dimension {quantizer.dim}. Give one of dimension {drivers} for direct "
        f"jumps, or of {drivers * dates} for the paths of the method 'vector', which takes fewer "
        "with the construction 'principal-components'."
    )
