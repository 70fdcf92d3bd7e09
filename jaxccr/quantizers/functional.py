"""Product quantizers, and with them the functional quantization of Brownian motion."""

import functools
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from jaxccr._core.arrays import array_module, is_traced
from jaxccr._core.checks import Numbers, count, number, numbers
from jaxccr._core.errors import InputError
from jaxccr._core.pytree import Record, static
from jaxccr.quantizers.grids import gaussian
from jaxccr.quantizers.quantizer import Quantizer
from jaxccr.quantizers.storage import check_storable

_MOST_PATHS = 100_000
_ROUNDING = 1e-6  # relative: a last time in float32 may pass the horizon


def product(*quantizers: Quantizer) -> Quantizer:
    """The quantizer of independent parts: every combination of points, the last varying fastest.

    Args:
        quantizers: One for each part.

    Returns:
        A `Quantizer`. Sizes and weights multiply. Dimensions and distortions add up.

    >>> product(gaussian(4), gaussian(3)).points.shape
    (12, 2)
    """
    if not quantizers or not all(isinstance(part, Quantizer) for part in quantizers):
        raise InputError("product takes quantizers, as in product(gaussian(8), gaussian(4)).")
    size = math.prod(part.size for part in quantizers)
    check_storable(size, sum(part.dim for part in quantizers))
    xp = array_module(quantizers)
    columns, weights, stride = [], xp.ones(size), size
    for part in quantizers:
        stride //= part.size
        chosen = np.arange(size) // stride % part.size
        columns.append(xp.asarray(part.points)[chosen])
        weights = weights * xp.asarray(part.weights)[chosen]
    # The rounding of each part's weights would add up.
    return Quantizer(xp.concatenate(columns, axis=1), weights / weights.sum())


class BrownianQuantizer(Record):
    """Weighted paths that stand for Brownian motion on [0, T]. `brownian` makes one.

    Attributes:
        quantizer: The standard normal coefficients ξ of each path, and its weight.
        distortion: E ∫ (W − Ŵ)² dt over [0, T], the terms left out included.
        horizon: T.
        sizes: The number of points on each coefficient.
    """

    quantizer: Quantizer
    distortion: float
    horizon: float
    sizes: tuple[int, ...] = static()

    def paths(self, times: Numbers) -> Any:
        """Ŵ(t) = √(2T) Σ ξₖ sin(ωₖ t / T) / ωₖ with ωₖ = (k − ½) π, as an array (paths, times)."""
        latest = None if is_traced(self.horizon) else float(self.horizon) * (1 + _ROUNDING)
        times = numbers(times, "times", at_least=0, at_most=latest)
        xp = array_module(self, times)
        frequencies = _frequencies(len(self.sizes))[:, None]
        waves = xp.sin(frequencies * times.reshape(-1) / self.horizon) / frequencies
        exactly = {} if xp is np else {"precision": "highest"}
        return xp.matmul(self.quantizer.points, xp.sqrt(2 * self.horizon) * waves, **exactly)


def brownian(budget: int, horizon: float = 1.0) -> BrownianQuantizer:
    """The best Karhunen-Loève product quantizer of Brownian motion with at most `budget` paths.

    Its sizes Nₖ minimise T² (½ − Σ (1 − D(Nₖ)) / ωₖ²), where D(N) is the distortion of
    `gaussian(N)`. The search is exhaustive.

    Args:
        budget: The most paths, up to 100,000.
        horizon: The last time T, in years.

    Returns:
        A `quantizer` of the coefficients, its `sizes` and `distortion`, and `paths(times)`.

    >>> brownian(10).sizes
    (5, 2)
    """
    sizes, distortion = _best_sizes(count(budget, "budget", at_most=_MOST_PATHS))
    horizon = number(horizon, "horizon", above=0)
    return BrownianQuantizer(
        product(*map(gaussian, sizes)), horizon**2 * distortion, horizon, sizes
    )


def _frequencies(terms: int) -> np.ndarray:
    return (np.arange(terms) + 0.5) * math.pi


@functools.lru_cache(maxsize=64)
def _best_sizes(budget: int) -> tuple[tuple[int, ...], float]:
    variances = (_frequencies(budget.bit_length()) ** -2).tolist()

    def error(sizes: tuple[int, ...], distortion: Callable[[int], float]) -> float:
        return 0.5 - sum(variances[k] * (1 - distortion(size)) for k, size in enumerate(sizes))

    # D(N) ≥ 1/N² (Shannon), which rules out most candidates without training their grids.
    floors = sorted((error(sizes, lambda size: size**-2), sizes) for sizes in _candidates(budget))
    best, least = floors[0][1], math.inf
    for floor, sizes in floors:
        if floor >= least:
            break
        if (found := error(sizes, _gaussian_distortion)) < least:
            best, least = sizes, found
    return best, least


def _candidates(budget: int, later: tuple[int, ...] = ()) -> Iterator[tuple[int, ...]]:
    """All sizes that never increase, end in `later`, and leave the first no room to grow."""
    yield (budget, *later)
    for size in range(later[0] if later else 2, math.isqrt(budget) + 1):
        yield from _candidates(budget // size, (size, *later))


def _gaussian_distortion(size: int) -> float:
    """A stationary quantizer's distortion is the variance that it loses."""
    grid = gaussian(size)
    return 1 - float(grid.weights @ grid.points[:, 0] ** 2)
