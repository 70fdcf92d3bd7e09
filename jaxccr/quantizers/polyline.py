"""Steps of a quantization tree on which a function runs straight from node to node.

`Tree` takes a function as constant in each cell, which adds a cell's variance at every step. Here
it is linear between nodes, the variance that this still adds is taken off the step, and the
function may switch to another one between two nodes. A step of any length is then of fourth
order, and differentiable.
"""

import functools
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.lax import stop_gradient

from jaxccr._core.math import dot, read_cubic
from jaxccr._core.normal import normal
from jaxccr._core.pytree import Record
from jaxccr.quantizers.grids import gaussian

NODES = 128
_REACH = 6.0
_FOCUS_WIDTH = 0.1
_LEAST_SPREAD = 1e-3
_NARROWEST = 1e-9


@functools.cache
def _unit_nodes() -> np.ndarray:
    points = np.asarray(gaussian(NODES).points)[:, 0]
    return points / points[-1]


class Layer(Record):
    """One date's nodes: the optimal Gaussian quantizer, stretched to `centre` ± `radius`.

    Round the offset `focus`, if there is one, their spacing shrinks by the share `pinch`.
    """

    centre: Array
    radius: Array
    focus: Array | None = None
    pinch: Any = None

    @classmethod
    def of(cls, mean: Array, variance: Array) -> Self:
        """For a normal law, and further up for values that grow as its exponential."""
        mean, variance = stop_gradient((mean, variance))
        deviation = jnp.sqrt(jnp.maximum(variance, _LEAST_SPREAD**2))
        return cls(mean + variance / 2, deviation * (_REACH + deviation / 2))

    @property
    def offsets(self) -> Array:
        plain = self.radius * _unit_nodes().astype(self.radius.dtype)
        if self.focus is None:
            return plain
        width = _FOCUS_WIDTH * self.radius
        return plain - self.pinch * width * jnp.tanh((plain - self.focus) / width)

    def focused(self, state: Array, pinch: Any) -> Self:
        focus = stop_gradient(state) - self.centre
        return self.replace(focus=focus, pinch=jnp.where(jnp.abs(focus) < self.radius, pinch, 0.0))

    @property
    def nodes(self) -> Array:
        return self.centre + self.offsets

    def slopes(self, values: Array) -> Array:
        return jnp.diff(values) / jnp.diff(self.offsets)

    def positive_interval(self, values: Array, never: float) -> Array:
        """The ends of the interval on which smooth `values` are positive: ±`never` at most."""
        nodes, slopes, above = self.offsets, self.slopes(values), values > 0
        first, last = jnp.argmax(above), NODES - 1 - jnp.argmax(above[::-1])
        at = jnp.clip(jnp.stack([first - 1, last]), 1, NODES - 3)
        left, right = nodes[at], nodes[at + 1]
        slope = jnp.where(slopes[at] == 0, 1.0, slopes[at])
        root = jnp.clip(left - values[at] / slope, left, right)
        curvature = (slopes[at + 1] - slopes[at - 1]) / (2 * (right - left))
        root = jnp.clip(
            root + curvature * (root - left) * (right - root) / (2 * slope), left, right
        )
        inner = jnp.stack([first > 1, last < NODES - 2])
        ends = jnp.where(inner, self.centre + root, jnp.array([-never, never], root.dtype))
        return jnp.where(above[2:-2].any(), ends, never)

    def project(self, points: Array, weights: Array, variance: Array) -> Array:
        """The forward step: the nodes' weights for weighted `points` plus normal noise."""

        def mean(values: Array) -> Array:
            return dot(weights, Polyline.through(self, values).mean(points, variance))

        return jax.grad(mean)(0 * self.offsets)


class Polyline(Record):
    """A straight `line` that `bends` at a layer's nodes, and has `jumps` and `kinks` at `edges`."""

    layer: Layer
    line: Array
    bends: Array
    edges: Array
    jumps: Array
    kinks: Array

    @classmethod
    def through(cls, layer: Layer, values: Array, inside: Any = None, region: Any = None) -> Self:
        """Through `values` at the nodes, but through those `inside` on the interval `region`."""
        nodes, slopes = layer.offsets, layer.slopes(values)
        line = jnp.stack([values[0] - slopes[0] * nodes[0], slopes[0]])
        if region is None:
            return cls(layer, line, jnp.diff(slopes), *jnp.zeros((3, 2), nodes.dtype))
        edges = jnp.clip(region - layer.centre, -4 * layer.radius, 4 * layer.radius)
        gaps, turns = inside - values, layer.slopes(inside - values)
        passed = nodes[1:-1] <= edges[:, None]
        at, sign = passed.sum(axis=1), jnp.array([1, -1], nodes.dtype)
        return cls(
            layer,
            line,
            bends=jnp.diff(slopes) + jnp.where(passed[1] & ~passed[0], jnp.diff(turns), 0.0),
            edges=edges,
            jumps=sign * (gaps[at] + turns[at] * (edges - nodes[at])),
            kinks=sign * turns[at],
        )

    def mean(self, means: Array, variance: Array) -> Array:
        """The backward step: the function's mean under normal laws of one `variance`."""
        nodes, at = self.layer.offsets, means - self.layer.centre
        variance = jnp.maximum(variance, _NARROWEST**2)
        added = ((nodes[2:] - nodes[:-2]) / 2) ** 2 / 6
        wide = variance > 2 * added
        less = jnp.sqrt(jnp.where(wide, variance - added, added))
        widths = jnp.where(wide, less, jnp.maximum(variance / (2 * less), _NARROWEST))
        if at.size > 4 * NODES:
            low, high = stop_gradient((at.min(), at.max() + _LEAST_SPREAD))
            table = jnp.linspace(low, high, 2 * NODES)
            bent = _hinges(table, nodes[1:-1], widths, self.bends)
            bent = read_cubic(bent, 2 * (at - low) / (high - low) - 1)
        else:
            bent = _hinges(at, nodes[1:-1], widths, self.bends)
        hinge, step, _ = _kernels(at, self.edges, jnp.sqrt(variance))
        broken = jnp.sum(hinge * self.kinks + step * self.jumps, axis=1)
        return self.line[0] + self.line[1] * at + bent + broken


def _kernels(means: Array, knots: Array, widths: Array) -> tuple[Array, Array, Array]:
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
