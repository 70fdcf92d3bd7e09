"""How small a distortion can be, and how large an error it allows."""

import math
from typing import Any

from jaxccr._core.checks import Numbers, count, numbers
from jaxccr._core.errors import InputError

# Normalised second moments of the best known lattices (Conway and Sloane, Sphere Packings,
# Lattices and Groups, table 2.3).
_LATTICE_MOMENTS = {
    1: 1 / 12,
    2: 5 / (36 * math.sqrt(3)),
    3: 19 / (192 * math.cbrt(2)),
    4: 0.076603,
    5: 0.075625,
    6: 0.074244,
    7: 0.073116,
    8: 0.071682,
}


def zador_distortion(size: Numbers, dim: int = 1) -> Any:
    """2π d G (1 + 2/d)^(1 + d/2) N^(−2/d), which the least distortion of N(0, I) nears as N grows.

    G, the normalised second moment of the best cell, is proven for d ≤ 2. Up to d = 8 that of the
    best known lattice stands for it, and beyond that a ball's, which is a lower bound. The result
    is an asymptote, not a bound: small grids can lie well below it.

    Args:
        size, dim: The number of points N, and of dimensions d.

    Returns:
        The quadratic distortion, for each size.

    >>> print(f"{zador_distortion(100):.6f}")  # π √3 / 2 N²
    0.000272
    """
    dim = count(dim, "dim", at_most=100_000)
    ball = math.exp(2 / dim * math.lgamma(dim / 2 + 1)) / ((dim + 2) * math.pi)
    constant = 2 * math.pi * dim * _LATTICE_MOMENTS.get(dim, ball) * (1 + 2 / dim) ** (1 + dim / 2)
    return constant * numbers(size, "size", at_least=1) ** (-2 / dim)


def lipschitz_bound(distortion: Numbers, constant: Numbers) -> Any:
    """L √D, the largest error in E f(X) where |f(x) − f(y)| ≤ L |x − y|.

    The weights must be the probabilities of the cells. An average of expectations has the same
    average of bounds, and no less.

    Args:
        distortion, constant: The quadratic distortion D, and L. Arrays give a bound each.

    Returns:
        The bound, in the unit of f.

    >>> print(lipschitz_bound(0.04, 3.0).round(4))
    0.6
    """
    distortion, constant = _checked(distortion, constant)
    return constant * distortion**0.5


def smooth_bound(distortion: Numbers, constant: Numbers) -> Any:
    """L D / 2, the largest error in E f(X) where |∇f(x) − ∇f(y)| ≤ L |x − y|.

    Besides what `lipschitz_bound` needs, each point must be the mean of its cell. A function with
    a kink, such as max(x, 0), has no such L.

    Args:
        distortion, constant: The quadratic distortion D, and L. Arrays give a bound each.

    Returns:
        The bound, in the unit of f.

    >>> print(f"{smooth_bound(0.04, 3.0):.2f}")
    0.06
    """
    distortion, constant = _checked(distortion, constant)
    return 0.5 * constant * distortion


def _checked(distortion: Numbers, constant: Numbers) -> tuple[Any, Any]:
    distortions = numbers(distortion, "distortion", at_least=0)
    constants = numbers(constant, "constant", at_least=0)
    if len({distortions.size, constants.size} - {1}) > 1:
        raise InputError(
            f"distortion has {distortions.size} numbers and constant {constants.size}. "
            "Give as many of each, or one of either."
        )
    return distortions, constants
