"""The exact quadratic distortion of increasing points on the line, in NumPy or traced."""

from typing import Any

import jax
import numpy as np

from jaxccr._core.arrays import array_module, is_traced
from jaxccr._core.errors import InputError
from jaxccr.quantizers.laws import Gaussian

STATIONARY = {"float64": 1e-9, "float32": 1e-5}
_DIVERGED = 2.0  # times the distortion of the starting points
FAR = 1e4
"""Stands for infinity: no mass lies beyond half of it, and it makes no NaN."""


def cell_edges(points: Any) -> Any:
    """The N + 1 edges of the cells of N points: a cell holds what is nearest to its point."""
    end = np.full(1, FAR, points.dtype)
    return array_module(points).concatenate([-end, 0.5 * (points[1:] + points[:-1]), end])


def distortion(law: Gaussian, points: Any) -> Any:
    """E min (X − xᵢ)² = E X² + Σ xᵢ (xᵢ P(cell i) − 2 E[X; cell i])."""
    # Both neighbours are equally far from an edge, so moving it adds nothing to the gradient.
    held = jax.lax.stop_gradient(points) if is_traced(points) else points
    mass, moment = law._cell_moments(cell_edges(held))
    return law._second_moment() + (points * (points * mass - 2 * moment)).sum()


def hessian_bands(law: Gaussian, points: Any) -> tuple[Any, Any, Any]:
    """Half the Hessian's row i is (−left, mass − left − right, −right) around column i."""
    edges = cell_edges(points)
    mass, _ = law._cell_moments(edges)
    density = law._density(edges)
    return (
        0.5 * density[:-1] * (points - edges[:-1]),
        mass,
        0.5 * density[1:] * (edges[1:] - points),
    )


def require_descent(started: float, reached: float, mass: np.ndarray) -> None:
    """Refuse what an exact training ended with, if it is no quantizer."""
    if not (reached <= _DIVERGED * started and (mass > 0).all()):
        raise InputError(
            f"optimizer diverged: the distortion went from {started:.3g} to {reached:.3g}, and "
            f"{np.sum(~(mass > 0))} of {len(mass)} cells are empty. Lower its learning rate, "
            "or use the default optimizer with jax_enable_x64."
        )
