"""Functions that run straight from node to node, and their means under normal laws.

A function that is constant in each cell adds a cell's variance at every step of a tree. A straight
one adds far less, and that is taken off the step. It may also switch to another function between
two nodes. A step of any length is then of fourth order, and differentiable.
"""

from typing import Self

import jax
import jax.numpy as jnp
from jax.lax import stop_gradient

from jaxccr._core.arrays import Array, dot
from jaxccr._core.math import normal, read_cubic
from jaxccr._core.pytree import Record

NEVER = 1e3
"""A state that is never reached."""
_NARROWEST = 1e-9


class PiecewiseLinear(Record):
    """A straight `line` that `bends` at the `nodes`, and has `jumps` and `kinks` at two `edges`."""

    nodes: Array
    line: Array
    bends: Array
    edges: Array
    jumps: Array
    kinks: Array

    @classmethod
    def through(
        cls, nodes: Array, values: Array, inside: Array | None = None, region: Array | None = None
    ) -> Self:
        """Through `values` at the nodes, but through those `inside` on the interval `region`."""
        slopes = _slopes(nodes, values)
        line = jnp.stack([values[0], slopes[0]])
        if region is None or inside is None:
            return cls(nodes, line, jnp.diff(slopes), nodes[:2], *jnp.zeros((2, 2)))
        span = 1.5 * (nodes[-1] - nodes[0])
        edges = jnp.clip(region, nodes[0] - span, nodes[-1] + span)
        gaps, turns = inside - values, _slopes(nodes, inside - values)
        passed = nodes[1:-1] <= edges[:, None]
        at, sign = passed.sum(axis=1), jnp.array([1.0, -1.0])
        bends = jnp.diff(slopes) + jnp.where(passed[1] & ~passed[0], jnp.diff(turns), 0.0)
        jumps = sign * (gaps[at] + turns[at] * (edges - nodes[at]))
        return cls(nodes, line, bends, edges, jumps, sign * turns[at])

    def mean(self, means: Array, variance: Array) -> Array:
        """The function's mean under normal laws of one `variance`."""
        nodes, variance = self.nodes, jnp.maximum(variance, _NARROWEST**2)
        added = ((nodes[2:] - nodes[:-2]) / 2) ** 2 / 6 + _NARROWEST**2 / 4
        wide = variance > 2 * added
        less = jnp.sqrt(jnp.where(wide, variance - added, added))
        widths = jnp.where(wide, less, jnp.maximum(variance / (2 * less), _NARROWEST))
        if means.size > 4 * nodes.size:
            low, high = stop_gradient((means.min(), means.max() + 1e-3))
            bent = _hinges(jnp.linspace(low, high, 2 * nodes.size), nodes[1:-1], widths, self.bends)
            bent = read_cubic(bent, 2 * (means - low) / (high - low) - 1)
        else:
            bent = _hinges(means, nodes[1:-1], widths, self.bends)
        hinge, step, _ = _kernels(means, self.edges, jnp.sqrt(variance))
        broken = jnp.sum(hinge * self.kinks + step * self.jumps, axis=1)
        return self.line[0] + self.line[1] * (means - nodes[0]) + bent + broken


def projected(nodes: Array, points: Array, weights: Array, variance: Array) -> Array:
    """The nodes' weights for weighted `points` plus normal noise: the transpose of `mean`."""
    function = lambda values: PiecewiseLinear.through(nodes, values)
    mean = lambda values: dot(weights, function(values).mean(points, variance))
    return jax.grad(mean)(0 * nodes)


def positive_interval(nodes: Array, values: Array) -> Array:
    """The ends of the interval on which smooth `values` are positive: ±`NEVER` at most."""
    slopes, above, size = _slopes(nodes, values), values > 0, nodes.size
    first, last = jnp.argmax(above), size - 1 - jnp.argmax(above[::-1])
    at = jnp.clip(jnp.stack([first - 1, last]), 1, size - 3)
    left, right = nodes[at], nodes[at + 1]
    slope = jnp.where(slopes[at] == 0, 1.0, slopes[at])
    root = jnp.clip(left - values[at] / slope, left, right)
    curvature = (slopes[at + 1] - slopes[at - 1]) / (2 * jnp.maximum(right - left, _NARROWEST))
    root = jnp.clip(root + curvature * (root - left) * (right - root) / (2 * slope), left, right)
    ends = jnp.where(jnp.stack([first > 1, last < size - 2]), root, jnp.array([-NEVER, NEVER]))
    return jnp.where(above[2:-2].any(), ends, NEVER)


def _slopes(nodes: Array, values: Array) -> Array:
    """0 among the copies of the last node that pad a date."""
    return jnp.diff(values) / jnp.maximum(jnp.diff(nodes), _NARROWEST)


def _kernels(means: Array, knots: Array, widths: Array) -> tuple[Array, ...]:
    """E(X - knot)⁺ for normal X, and its slopes in X's mean and deviation."""
    gaps = means[:, None] - knots
    step, density = normal(jnp.clip(gaps * (1 / widths), -12, 12))
    return gaps * step + widths * density, step, density


@jax.custom_jvp
def _hinges(means: Array, knots: Array, widths: Array, bends: Array) -> Array:
    return dot(_kernels(means, knots, widths)[0], bends)


@_hinges.defjvp
def _hinges_jvp(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
    """As products with three matrices, which serve any number of directions."""
    (hinge, step, density), bends = _kernels(*primals[:3]), primals[3]
    moved, shifted, widened, bent = tangents
    sideways = dot(step, bends) * moved - dot(step, bends * shifted)
    return dot(hinge, bends), sideways + dot(density, bends * widened) + dot(hinge, bent)
