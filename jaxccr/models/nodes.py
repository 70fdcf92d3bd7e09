"""Nodes for a spot whose law has no closed form, from its recursive quantization.

A small tree finds where the law lies at each date. Its points are then filled in smoothly, with
more nodes where a trade's value bends.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxccr._core.arrays import Array, column

_SHIFT = 0.1
_REACH, _STATE_REACH = 6.5, 5.0
"""In standard deviations of a normal law."""
_OUTERMOST = {12: 2.73, 6: 1.89}
"""The last point of the optimal quantizer of N(0, 1), for the sizes that the tree has."""
SIZES = tuple(_OUTERMOST)


def tree_dates(count: int) -> np.ndarray:
    """As shares of the tree's horizon."""
    return (np.arange(1, count + 1) / count) ** 3


class Resolution(NamedTuple):
    """The numbers of nodes in the spot and in the second state, and of steps in time."""

    spots: int
    states: int
    steps: int

    @classmethod
    def of(cls, nodes: int, stochastic: bool) -> Self:
        """For a method with so many `nodes`. Every other node makes a grid too."""
        unit = min(-(-nodes // 16), 32)
        states = 2 * min(max(7 * unit // 4, 4), 18) + 1 if stochastic else 1
        return cls(24 * unit + 1, states, 6 * min(max(unit, 2), 16 if stochastic else 32))

    @property
    def dates(self) -> int:
        """Of the tree that places the nodes. It would otherwise take most of a coarse run."""
        return 4 if self.spots < 50 else 12


class Focus(NamedTuple):
    """A `share` of the nodes crowd within about `width` of a `place`."""

    place: Array
    width: Array
    share: Array | float


class Span(NamedTuple):
    """A quantizer's `points`, and the range from `low` to `high` that nodes must cover."""

    points: Array
    widths: Array
    low: Array
    high: Array

    @classmethod
    def of(cls, points: Array, reach: float, least: Array | float) -> Self:
        """From points (dates, size). No range is narrower than `least` each way."""
        middle, stretch = jnp.median(points, axis=1), reach / _OUTERMOST[points.shape[1]]
        gaps = points - column(middle)
        low, high = (middle + stretch * gaps[:, end] for end in (0, -1))
        widths = 1.5 * jnp.asarray(jnp.gradient(points, axis=1)) + least / 4
        return cls(points.ravel(), widths.ravel(), low.min() - least, high.max() + least)

    def filled(self, size: int, *foci: Focus) -> Array:
        """So many nodes, whose density is the points' own, smoothed, and that of the `foci`."""

        def counted(at: Array) -> Array:
            own = jnp.arctan((column(at) - self.points) / self.widths).sum(axis=1)
            return jnp.stack([own, at, *(jnp.arcsinh((at - x.place) / x.width) for x in foci)])

        first, last = counted(jnp.stack([self.low, self.high])).T
        shares = jnp.stack([0.5, 0.1, *(focus.share for focus in foci)])
        weights = column(shares / shares.sum() / (last - first))
        rank = lambda at: jnp.sum(weights * (counted(at) - column(first)), axis=0)
        wanted = np.linspace(0, 1, size)

        def halve(_: Array, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
            at, step = bracket
            return jnp.where(rank(at) > wanted, at - step, at + step), step / 2

        start = jnp.full(size, (self.low + self.high) / 2), (self.high - self.low) / 4
        nodes = jax.lax.fori_loop(0, 22, halve, start)[0]
        return nodes.at[0].set(self.low).at[-1].set(self.high)


def to_axis(ratios: Array | float) -> Array:
    """From the spot over its forward to the quantizer's coordinate: its log, but even near 0."""
    return jnp.log((ratios + _SHIFT) / (1 + _SHIFT))


def from_axis(places: Array) -> Array:
    return jnp.maximum((1 + _SHIFT) * jnp.exp(places) - _SHIFT, 0.0)


def spot_span(points: Array, shifts: Sequence[Array]) -> Span:
    """It also covers the law when its log has moved by any of the `shifts`."""
    span, moves = Span.of(points[None], _REACH, 1e-4), jnp.stack([0.0, *shifts])
    low = to_axis(from_axis(span.low) * jnp.exp(moves.min()))
    return span._replace(low=low, high=to_axis(from_axis(span.high) * jnp.exp(moves.max())))


def state_nodes(points: Array, size: int, start: Array, floor: float | None) -> Array:
    """For the second state, from its `points` on a few dates."""
    span = Span.of(points, _STATE_REACH, 0.02 * jnp.abs(points).mean() + 1e-4)
    span = span._replace(low=jnp.minimum(span.low, start), high=jnp.maximum(span.high, start))
    usual = (span.high - span.low) / 30
    if floor is None:
        return span.filled(size, Focus(start, usual, 0.1))
    # The tail of a variance is far longer than a normal one.
    span = span._replace(low=jnp.maximum(span.low, floor), high=span.high + 8 * usual)
    at_floor = Focus(span.low, usual / 30, 0.5 * (span.low == floor))
    return span.filled(size, Focus(start, usual, 0.1), at_floor)
