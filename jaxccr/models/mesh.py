"""Periods in each of which all vols are smooth, and functions of time on their Gauss nodes."""

from collections.abc import Iterable
from typing import Self

import numpy as np

from jaxccr._core.arrays import Array, column, dot, gather, increments, pick, xp
from jaxccr._core.pytree import Record

NODES = 3
_ENDS = (0.25, 0.5, 1, 1.5, *range(2, 10), *range(10, 30, 2), *range(30, 60, 3), *range(60, 201, 5))


def mesh_for(breaks: Iterable[np.ndarray], horizon: float | None) -> np.ndarray:
    """The periods' ends: the `breaks`, and more up to any `horizon` for vols that are not flat."""
    ends = np.unique(np.concatenate([[1.0], *breaks]))
    if horizon is None:
        return ends
    more = np.array(_ENDS[: np.searchsorted(_ENDS, horizon) + 1], float)
    return np.union1d(ends[ends < more[-1]], more)


def gauss(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights on [0, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


def nodes_of(ends: Array, count: int = NODES) -> tuple[Array, Array]:
    """The Gauss nodes and weights of all the periods, on the last axis."""
    (places, weights), lengths = gauss(count), column(increments(ends))
    flat = lambda array: array.reshape(*ends.shape[:-1], -1)
    return flat(column(ends) - lengths * (1 - places)), flat(lengths * weights)


def _to_powers() -> np.ndarray:
    return np.linalg.inv(np.vander(gauss(NODES)[0], increasing=True))


def running_integral(ends: Array) -> Array:
    """The matrix from a function's values at the nodes to its integrals from 0 to each of them."""
    powers = np.arange(1, NODES + 1)
    within = gauss(NODES)[0][:, None] ** powers / powers @ _to_powers()
    whole = np.kron(np.tri(len(ends), k=-1), np.tile(gauss(NODES)[1], (NODES, 1)))
    return (whole + np.kron(np.eye(len(ends)), within)) * xp.repeat(increments(ends), NODES)


class Piecewise(Record):
    """In each period a polynomial in the share passed. `powers` are (dates, factors, periods)."""

    powers: tuple[Array, ...]

    @classmethod
    def through(cls, values: Array) -> Self:
        """From values (dates, factors, nodes)."""
        by_period = values.reshape(*values.shape[:2], -1, NODES)
        return cls(tuple(dot(by_period, row) for row in _to_powers()))

    def at(self, ends: Array, time: Array) -> Array:
        """At times (dates, factors, n)."""
        period, share = _locate(ends, time)
        return _polynomial(self.powers, period, share)

    def integral(self, ends: Array, time: Array) -> Array:
        """From 0 to times (dates, factors, n)."""
        raised = [increments(ends) * x / power for power, x in enumerate(self.powers, 1)]
        whole = sum(raised[1:], raised[0])
        return _polynomial([xp.cumsum(whole, axis=-1) - whole, *raised], *_locate(ends, time))


def _locate(ends: Array, time: Array) -> tuple[Array, Array]:
    period = xp.sum(ends[:-1] < column(time), axis=-1)
    share = (time - gather(ends, period)) / gather(increments(ends), period) + 1
    return period, xp.where(share > 1, 1.0, share)


def _polynomial(powers: Iterable[Array], period: Array, share: Array) -> Array:
    total, *lower = (pick(xp.expand_dims(x, 2), period) for x in reversed(list(powers)))
    for term in lower:
        total = total * share + term
    return total
