"""The law of a diffusion one step on from a grid, and the optimal quantizer of that law.

From each node the state moves to mean + slope Z + bend (Z² - 1), for a standard normal Z. So its
cells have closed forms. A boundary at 0 adds or takes off the mirror image of that law.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax

from jaxccr._core.arrays import Array, column, dot
from jaxccr._core.derivatives import implicit, stop_gradient
from jaxccr._core.math import at_least, epsilon, normal, safe_divide, safe_sqrt
from jaxccr.quantizers import loop
from jaxccr.quantizers.newton import damped_newton

ABSORBING, REFLECTING = -1, 1
"""The weight of the mirror image."""
_FAR, _REACH = 30.0, 6.0


class Cells(NamedTuple):
    """For each step and cell, the means on it of 1, of the state, of Z and of Z² - 1."""

    mass: Array
    moment: Array
    score: Array
    square: Array


class Steps(NamedTuple):
    """Steps to `mean` + `slope` Z + `bend` (Z² - 1), whose `slope` is above 0."""

    mean: Array
    slope: Array
    bend: Array

    def cells(self, edges: Array, image: int) -> tuple[Cells, Array]:
        """Between the `edges`, and the density on those. With an `image`, they start at 0."""
        parts = []
        for side, weight in ((1, 1), (-1, image))[: 1 + bool(image)]:
            *below, density = self._below(side * edges)
            mass, score, square = (side * weight * jnp.diff(each) for each in below)
            terms = zip(self, (mass, score, square), strict=True)
            moment = side * sum(column(term) * each for term, each in terms)
            parts.append((Cells(mass, moment, score, square), weight * density))  # type: ignore[arg-type]
        return jax.tree.map(lambda *each: sum(each), *parts)

    def _below(self, edges: Array) -> tuple[Array, ...]:
        """The means of 1, Z and Z² - 1 where the state is below each edge, and its density."""
        mean, slope, bend = map(column, self)
        gap = edges - mean + bend
        root = safe_sqrt(slope**2 + 4 * bend * gap)
        near = jnp.clip(2 * gap / (slope + root), -_FAR, _FAR)
        side, counts = jnp.where(bend > 0, 1.0, -1.0), 2 * _FAR * jnp.abs(bend) > slope + root
        far = jnp.where(counts, (slope + root) / jnp.where(counts, 2 * side * bend, 1.0), _FAR)
        (below, at_near), (beyond, at_far) = normal(near), normal(-far)
        found = (
            below - side * beyond,
            at_far - at_near,
            -near * at_near - side * far * at_far,
            safe_divide(at_near + at_far, root),
        )
        # Past the parabola's turning point lies everything, or nothing.
        past = 1.0 * (bend < 0), 0.0, 0.0, 0.0
        return tuple(jnp.where(root > 0, x, y) for x, y in zip(found, past, strict=True))


class _Mixture(NamedTuple):
    """Steps that are taken with these `weights`."""

    weights: Array
    steps: Steps
    image: int

    def edges(self, points: Array) -> Array:
        return edges_of(points, self.steps, self.image)

    def evaluate(self, points: Array) -> tuple[jax.Array, Array, tuple[Array, Array]]:
        """The distortion less a constant, its gradient, and the masses and bonds of its Hessian."""
        cells, density = self.steps.cells(self.edges(points), self.image)
        mass, moment, density = (dot(self.weights, x) for x in (cells.mass, cells.moment, density))
        value = jnp.sum(points * (points * mass - 2 * moment))
        return value, 2 * (points * mass - moment), (mass, jnp.diff(points) * density[1:-1] / 4)

    def start(self, size: int) -> Array:
        """Quantiles of the density's cube root, which optimal points approach as `size` grows."""
        (mean, slope, bend), counts = self.steps, self.weights > 1e-6 * self.weights.max()
        ends = mean + slope * np.array([[-_REACH], [_REACH]]) + bend * _REACH**2 / 2
        low = jnp.min(jnp.minimum(ends[0], mean - 2 * slope), where=counts, initial=jnp.inf)
        high = jnp.max(jnp.maximum(ends[1], mean + 2 * slope), where=counts, initial=-jnp.inf)
        low, high = (jnp.maximum(low, 0.0), jnp.maximum(high, -low)) if self.image else (low, high)
        centre = dot(self.weights, mean)
        reach = jnp.arcsinh(jnp.stack([low, high]) - centre)
        knots = centre + jnp.sinh(jnp.linspace(reach[0], reach[1], 2 * size + 16))
        mass = dot(self.weights, self.steps.cells(knots, self.image)[0].mass)
        roots = jnp.cbrt(at_least(mass - 4 * epsilon(), 0.0) * jnp.diff(knots) ** 2)
        below = jnp.append(0.0, jnp.cumsum(roots + 1e-6 * roots.mean()))
        return jnp.interp((np.arange(size) + 0.5) / size * below[-1], below, knots)


def edges_of(points: Array, steps: Steps, image: int) -> Array:
    """Those of the cells of increasing points. The outer ones lie beyond every step."""
    reach = _FAR * steps.slope + _FAR**2 * jnp.abs(steps.bend) + jnp.abs(steps.mean)
    end = stop_gradient(jnp.maximum(reach.max(), jnp.abs(points).max()))[None]
    return jnp.concatenate([0 * end if image else -end, (points[1:] + points[:-1]) / 2, end])


def train(
    weights: Array,
    steps: Steps,
    size: int,
    image: int,
    optimizer: optax.GradientTransformation | None,
    iterations: int,
) -> Array:
    """The optimal points of the mixture, with the derivatives of that optimum."""
    held = stop_gradient((weights, steps))
    mean = dot(held[0], held[1].mean)
    scale = jnp.sqrt(dot(held[0], (held[1].mean - mean) ** 2 + held[1].slope ** 2))
    centre = 0.0 if image else mean
    scaled = Steps(*(x / scale for x in steps._replace(mean=steps.mean - centre)))
    law = _Mixture(weights, scaled, image)
    still = _Mixture(*stop_gradient(law[:2]), image)

    def loss(points: Array) -> jax.Array:
        if optimizer is not None:  # a long step may carry a point past its neighbour
            return still.evaluate(jnp.sort(points))[0]
        ordered = (jnp.diff(points) > 0).all() & ((points[0] > 0) | (not image))
        return jnp.where(ordered, still.evaluate(points)[0], jnp.inf)

    def objective(_: Array, state: loop.State) -> loop.Evaluation:
        value, gradient, bands = still.evaluate(state.parameters)
        finish = lambda points: (jnp.abs(points).sort() if image else points.sort(), None)
        return loop.Evaluation(value, gradient, loss, finish, bands)

    descent = optimizer or damped_newton(_solve)
    begun = loop.begin(still.start(size), descent, iterations)
    points = loop.advance(objective, descent, begun, 0, iterations).parameters
    bands = still.evaluate(points)[2]
    return centre + scale * implicit(points, lambda at: _solve(bands, 0.0, law.evaluate(at)[1]))


def _solve(bands: Any, damping: Array | float, gradient: Array) -> Array:
    """With much damping this is a short step of Lloyd's, which never raises the distortion."""
    mass, bonds = bands
    left, right = jnp.append(0.0, bonds), jnp.append(bonds, 0.0)
    diagonal = (1 + damping) * mass - left - right + 16 * epsilon()
    return jax.lax.linalg.tridiagonal_solve(
        -left, diagonal, -right, jnp.asarray(column(gradient)) / 2
    )[:, 0]
