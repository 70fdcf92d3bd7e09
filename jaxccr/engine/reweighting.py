"""Scenarios whose drivers are moved, and whose weights make up for it."""

from typing import Self

import jax
import numpy as np

from jaxccr._core.arrays import Array, column, dot, is_traced, take, xp
from jaxccr._core.derivatives import derivative_only, derivative_order, stop_gradient
from jaxccr._core.math import epsilon, safe_divide
from jaxccr._core.pytree import Record, static
from jaxccr.engine.sample import Sample
from jaxccr.models.joint import Factors

Law = tuple[Array, Array]
"""The states' means and standard deviations, (dates, factors)."""
_LEAST_EIGENVALUE, _LEAST_SPREAD = 0.02, 0.3
_TAIL = 0.004


class Still(Record):
    """Scenarios whose states stay still as the market moves, while their weights follow it.

    Margin puts kinks close together, which a second derivative along scenarios must blur. With
    still states, a spot's move meets no kink. Two derivatives of the weights are noisy, though.
    So two passes, which stop other `shares` of the move, combine into one derivative of each kind.

    `laws` are the states' own, and `held` those on which the value grids lie. The drivers move by
    `shift` + `matrix` x themselves.
    """

    laws: list[Law]
    held: list[Law]
    holds: Array
    shares: tuple[float, ...] = static()
    shift: Array | None = None
    matrix: Array | None = None

    @classmethod
    def of(cls, factors: Factors, laws: list[Law], jumps: bool) -> Self | None:
        """None where no second derivative is taken, or where this does not serve."""
        if derivative_order(laws) < 2:
            return None
        if traced := is_traced(laws):
            # JAX's first derivatives come this way too, and a digital's strike would have none.
            if factors.size > 1 or jumps:
                return None
        elif np.linalg.eigvalsh(stop_gradient(factors.correlation)).min() < _LEAST_EIGENVALUE:
            return None
        # Just after the first call the states have hardly spread, and their weights would swing.
        now, call = stop_gradient((laws[0][1], laws[-1][1]))
        holds = xp.all((call > _LEAST_SPREAD * now) | (now == 0), axis=1, keepdims=True) & (now > 0)
        held = jax.tree.map(lambda x: xp.where(holds, stop_gradient(x), x), laws)
        return cls(laws, held, holds, (1.0,) if traced or jumps else (0.25, -0.5))

    def on_drivers(self, loadings: Array) -> Self:
        """For drivers that have these `loadings` on the factors' scores at each time."""
        own = lambda x: take(x, np.arange(loadings.shape[1] // len(self.laws)))
        both = (xp.concatenate(list(map(own, x)), axis=1) for x in zip(*self.laws, strict=True))
        (mean, deviation), held = both, stop_gradient(loadings)
        scale = column(
            safe_divide(1.0 * xp.tile(own(self.holds), len(self.laws)), stop_gradient(deviation))
        )
        ridge = max(1e-8, 10 * epsilon()) * np.eye(held.shape[1])
        inverse = xp.swapaxes(
            xp.linalg.solve(dot(held, xp.swapaxes(held, 1, 2)) + ridge, held), 1, 2
        )
        moves = (derivative_only(x) * scale for x in (column(mean), column(deviation) * loadings))
        shift, matrix = (-dot(inverse, move) for move in moves)
        return self.replace(shift=shift, matrix=matrix)

    def on_grids(self, scores: list[Array]) -> list[Array]:
        """The `scores` under the states' own laws, as scores under the `held` ones."""

        def moved(scores: Array, law: Law, held: Law) -> Array:
            gaps = (
                safe_divide(x - y, stop_gradient(held[1])) for x, y in zip(law, held, strict=True)
            )
            return scores + column(next(gaps)) + column(next(gaps)) * scores

        return list(map(moved, scores, self.laws, self.held))

    def passes(self, drivers: Array, weights: Array) -> list[tuple[Array, Array]]:
        """Drivers and weights. Those of all the passes together sum to 1."""
        assert self.shift is not None and self.matrix is not None
        move, found = self.shift + dot(self.matrix, drivers.astype(float)), []
        parts = (1.0,) if len(self.shares) == 1 else (4 / 3, -1 / 3)
        for share, part in zip(self.shares, parts, strict=True):
            tilted = weights * xp.exp(-xp.sum(share * move * (drivers + share * move / 2), axis=1))
            found.append((drivers + share * move, part * tilted / column(tilted.sum(axis=1))))
        return found


def towards_tail(values: Array, drivers: Array) -> tuple[Array, list[Array]]:
    """The drivers' mean in the far upper tail, and the weights without and with that shift."""
    dates, size = values.shape
    level = Sample.of(np.full((dates, size), 1 / size), values).locate(np.array(1 - _TAIL))
    top = (values >= column(level)).astype(drivers.dtype)
    shift = dot(drivers, column(top / column(top.sum(axis=1).clip(min=1))))
    along, squared = xp.squeeze(dot(xp.swapaxes(shift, 1, 2), drivers), 1), (shift**2).sum(axis=1)
    return shift, [
        1 / (size * (1 + xp.exp(along.astype(float) + side * squared / 2))) for side in (-1, 1)
    ]
