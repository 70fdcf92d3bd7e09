"""One step of a diffusion on the line or in the plane, as a quadratic form in normal variables.

A step whose first three cumulants are right to the square of its length is of weak order two. In
the plane there are four third cumulants, and a triangular quadratic form has four terms for them.
"""

from collections.abc import Callable
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp

from jaxccr._core.arrays import Array, column
from jaxccr._core.math import at_least, between, epsilon, safe_divide, safe_sqrt
from jaxccr.quantizers.mixtures import Cells, Steps

SCHEMES = ("euler", "milstein", "weak2")
_MOST_BEND = 0.3
Field = Callable[[Array, Array], Array]
"""A function of the time and of a point (D,)."""


class Cumulants(NamedTuple):
    """Of the state after a step: (D,), (D, D) and (D, D, D), behind any axis of nodes."""

    mean: Array
    covariance: Array
    third: Array

    @classmethod
    def of_diffusion(
        cls, drift: Field, covariance: Field, scheme: str, start: Array, end: Array, point: Array
    ) -> Self:
        """From the `drift` and the `covariance` a year, by Itô and Taylor's expansion."""
        span, speed, spread = end - start, drift(start, point), covariance(start, point)
        euler = cls(point + speed * span, spread * span, jnp.zeros((len(point),) * 3))
        if scheme == "euler":
            return euler
        turns = _contract("il,jkl->ijk", spread, jax.jacfwd(covariance, 1)(start, point))
        third = (turns + turns.transpose(1, 2, 0) + turns.transpose(2, 0, 1)) * span**2 / 2
        if scheme == "milstein":
            return euler._replace(third=third)

        def change(field: Field) -> Array:
            along = jax.jvp(field, (start, point), (jnp.ones_like(start), speed))[1]
            curvature = jax.jacfwd(jax.jacfwd(field, 1), 1)(start, point)
            return along + _contract("...ij,ij->...", curvature, spread) / 2

        pulled = _contract("il,lj->ij", jax.jacfwd(drift, 1)(start, point), spread)
        second = euler.covariance + (change(covariance) + pulled + pulled.T) * span**2 / 2
        found = cls(euler.mean + change(drift) * span**2 / 2, second, third)
        # Where the expansion fails, as it may beside a boundary, the step is Euler's.
        usable = (jnp.diag(second) > 0).all()
        return jax.tree.map(lambda x, y: jnp.where(usable, x, y), found, euler)

    @classmethod
    def of_sample(cls, points: Array, weights: Array) -> Self:
        """From weighted outcomes (n, D)."""
        gaps = points - (mean := _contract("n,ni->i", weights, points))
        second = _contract("n,ni,nj->ij", weights, gaps, gaps)
        return cls(mean, second, _contract("n,ni,nj,nk->ijk", weights, gaps, gaps, gaps))

    def alone(self, at: int) -> Steps:
        """The steps of one coordinate."""
        mean, deviation = self.mean[:, at], self._deviation(at)
        bend = _bounded(
            safe_divide(safe_divide(self.third[:, at, at, at], deviation**2), deviation) / 6
        )
        return Steps(mean, deviation * jnp.sqrt(1 - 2 * bend**2), deviation * bend)

    def given(self, cells: Cells, second: Steps) -> Steps:
        """The steps (nodes, cells) of the first coordinate, given the `second` one's cell."""
        scale = self._deviation(1)
        shared = self.covariance[:, 0, 1] / scale
        own = safe_sqrt(self.covariance[:, 0, 0] - shared**2)
        # U is the second coordinate's standard score, and V the rest of the first one's.
        u = jnp.stack([0 * scale, 1 / scale], axis=1)
        v = safe_divide(jnp.stack([1 + 0 * own, -shared / scale], axis=1), column(own))
        third = lambda *axes: _contract("nijk,ni,nj,nk->n", self.third, *axes)
        on_uu, on_uv, on_vv = map(
            _bounded, (third(u, u, v) / 2, third(u, v, v) / 2, third(v, v, v) / 6)
        )
        on_v = jnp.sqrt(1 - 2 * on_uu**2 - on_uv**2 - 2 * on_vv**2)
        slope, bend = second.slope / scale, second.bend / scale
        linear = column(shared * slope - own * 2 * bend * on_uu / slope)
        square = column(shared * bend + own * on_uu)

        mass = jnp.where(usable := cells.mass > 100 * epsilon(), cells.mass, 1.0)
        score, excess = (jnp.where(usable, x / mass, 0.0) for x in (cells.score, cells.square))
        inside = between(excess + 1 - score**2, 0.0, 2.0)
        free = (column(on_v) + column(on_uv) * score) ** 2 + column(on_uv) ** 2 * inside
        variance = (linear + 2 * square * score) ** 2 * inside + column(own) ** 2 * free
        mean = self.mean[:, :1] + linear * score + square * excess
        return Steps(mean, _not_nothing(variance, mean), column(own * on_vv) + 0 * mean)

    def _deviation(self, at: int) -> Array:
        return _not_nothing(self.covariance[:, at, at], self.mean[:, at])


def _not_nothing(variance: Array, mean: Array) -> Array:
    """A standard deviation that stays above rounding."""
    return at_least(safe_sqrt(variance), 100 * epsilon() * jnp.abs(mean) + epsilon() ** 0.6 / 1e3)


def _bounded(term: Array) -> Array:
    return between(term, -_MOST_BEND, _MOST_BEND)


def _contract(indices: str, *arrays: Array) -> Array:
    return jnp.einsum(indices, *arrays, precision="highest")
