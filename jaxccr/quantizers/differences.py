"""A diffusion on fixed nodes: its generator by finite differences, and steps of any length.

A tree of cells forgets the state's place in its cell at every date, which adds up over many dates.
These steps do not. Values are arrays (states, spots, columns): one state makes the problem a line.
"""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxccr._core.arrays import Array, column, dot
from jaxccr._core.math import between, stored

_IMPLICIT = 1 / 3
"""The least share at which the scheme is stable for any correlation (in 't Hout and Mishra)."""
_DAMPING = 1 - 0.5**0.5
"""On the line, the share at which one step removes the sharpest waves of a jump."""


class Generator(NamedTuple):
    """The rates of moving to the spot below and to the one above, and a matrix `across` states.

    The mixed derivative is `mixed` times the `slopes` in both, which are held in the same ways.
    """

    along: Array
    across: Array | None = None
    mixed: Array | None = None
    slopes: tuple[Array, Array] | None = None

    @classmethod
    def of(cls, spots: Array, drift: Array, vol: Array) -> Self:
        """Both are absolute, and (states, spots). At the ends, values are straight."""
        return cls(_rates(spots, drift, vol))

    def with_state(
        self, spots: Array, states: Array, drift: Array, vol: Array, shared: Array
    ) -> Self:
        """With a second coordinate. The spot's vol is `shared` with its Brownian motion."""
        first, second = _derivatives(states)
        inner = column(np.pad(np.ones(len(states) - 2), 1))
        across = column(drift) * first + column(vol * vol / 2) * second
        slopes = inner * first, jnp.pad(_central(spots), ((0, 0), (1, 1)))
        return type(self)(self.along, across, shared * column(vol), slopes)

    def step(self, span: Array, values: Array) -> Array:
        """The mean of later `values`, by the modified scheme of Craig and Sneyd, of order two."""
        share = _DAMPING if self.across is None else _IMPLICIT
        lower, upper = -share * span * self.along
        inverse = None
        if self.across is not None:
            identity = np.eye(len(values))
            inverse = jnp.linalg.inv(identity - share * span * self.across)

        def implicit(change: Any) -> Array:
            change = jax.lax.linalg.tridiagonal_solve(lower, 1 - lower - upper, upper, change)
            return change if inverse is None else _across(inverse, change)

        explicit = span * jnp.add(*self._terms(values))
        apart, mixed = self._terms(implicit(explicit))
        return values + implicit(explicit + span * ((0.5 - share) * apart + mixed / 2))

    def _terms(self, values: Array) -> tuple[Array, Array | float]:
        """The generator on the `values`: each coordinate's own terms, and the mixed one."""
        rises = jnp.pad(jnp.diff(values, axis=1), ((0, 0), (1, 1), (0, 0)))
        along = lambda rates: column(rates[1]) * rises[:, 1:] - column(rates[0]) * rises[:, :-1]
        if self.across is None or self.mixed is None or self.slopes is None:
            return along(self.along), 0.0
        apart = along(self.along) + _across(self.across, values)
        return apart, column(self.mixed) * _across(self.slopes[0], along(self.slopes[1]))


def _central(nodes: Array) -> Array:
    """The weights in the slope at each inner node of the values below and above, less its own."""
    gaps = jnp.diff(nodes)
    below, above = gaps[:-1], gaps[1:]
    return jnp.stack([-above / below, below / above]) / (below + above)


def _rates(nodes: Array, drift: Array, vol: Array) -> Array:
    gaps, ends = jnp.diff(nodes), ((0, 0), (1, 1))
    bends = jnp.pad(1 / jnp.stack([gaps[:-1], gaps[1:]]) / (gaps[:-1] + gaps[1:]), ends)
    slopes = jnp.pad(_central(nodes), ends).at[1, 0].set(1 / gaps[0]).at[0, -1].set(-1 / gaps[-1])
    return jnp.stack([drift * slopes[side] + vol * vol * bends[side] for side in (0, 1)])


def _derivatives(nodes: Array) -> tuple[Array, Array]:
    """The matrices of the first two. States are few, so each reads five where it has room.

    The ends have no second derivative, and the last has the slope that damps what enters there.
    """
    size, rank = len(nodes), np.arange(len(nodes))
    reach = np.minimum(np.minimum(rank, rank[::-1]), 2)
    reach[0], reach[-1] = 2, 1
    others = (np.abs(column(rank) - rank) <= column(reach)) & ~np.eye(size, dtype=bool)
    gaps = jnp.where(others, column(nodes) - nodes, 1.0)
    # These are the derivatives of Lagrange's polynomials, at [row, node] or [row, node, other].
    rest = others[:, None, :] & ~np.eye(size, dtype=bool)
    ratios = jnp.where(rest, gaps[:, None, :] / (column(nodes) - nodes + np.eye(size)), 1.0)
    first = jnp.where(others, -ratios.prod(axis=2) / gaps, 0.0)
    second = 2 * first * jnp.where(rest, 1 / gaps[:, None, :], 0.0).sum(axis=2)
    second = second * column(np.pad(np.ones(size - 2), 1))
    return first - jnp.diag(first.sum(axis=1)), second - jnp.diag(second.sum(axis=1))


def _across(matrix: Array, values: Array) -> Array:
    return dot(matrix, values.reshape(len(values), -1)).reshape(values.shape)


def locate(nodes: Array, points: Array) -> Array:
    """The number of the gap between nodes that each point lies in, or is nearest to."""
    return jnp.clip(jnp.searchsorted(nodes, points) - 1, 0, len(nodes) - 2)


def cubic(nodes: Array, points: Array) -> tuple[Array, Array]:
    """The places and the weights (4, ...) that interpolate. Beyond the ends it is straight."""
    if len(nodes) == 1:
        return jnp.zeros((1, *points.shape), int), jnp.ones((1, *points.shape))
    first = jnp.clip(locate(nodes, points) - 1, 0, len(nodes) - 4)
    inside, near = between(points, nodes[0], nodes[-1]), [nodes[first + at] for at in range(4)]
    ratios = lambda own: ((inside - x) / (near[own] - x) for at, x in enumerate(near) if at != own)
    weights = [functools.reduce(jnp.multiply, ratios(own)) for own in range(4)]
    low = jnp.minimum(points - inside, 0) * (points < nodes[0]) / (nodes[1] - nodes[0])
    high = jnp.maximum(points - inside, 0) * (points > nodes[-1]) / (nodes[-1] - nodes[-2])
    places = jnp.stack([first + at for at in range(4)])
    return places, stored(jnp.stack(weights) + jnp.stack([-low, low, -high, high]))


def interpolate(values: Array, axes: Sequence[Array], points: Sequence[Array]) -> Array:
    """`values` on the product of the `axes`, at `points` given coordinate by coordinate."""
    place: Array = jnp.zeros((1, 1), int)
    weight: Array = jnp.ones((1, 1))
    for nodes, at in zip(axes, points, strict=True):
        own, share = cubic(nodes, at)
        place = (len(nodes) * place[:, None] + own).reshape(-1, len(at))
        weight = (weight[:, None] * share).reshape(-1, len(at))
    return jnp.sum(weight * jnp.ravel(values).at[place].get(mode="promise_in_bounds"), axis=0)


def interpolation_matrix(nodes: Array, points: Array) -> Array:
    """(points, nodes)."""
    places, weights = cubic(nodes, points)
    return jnp.sum(column(weights) * (column(places) == np.arange(len(nodes))), axis=0)
