"""Spots with a smile: daily Euler steps, and values by Crank and Nicolson on an even grid.

Each is the spot over its forward, times that forward at today's rates.
"""

import functools
from typing import NamedTuple

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.linalg import splu


class Heston(NamedTuple):
    v0: float
    kappa: float
    theta: float
    sigma: float
    rho: float

    def first(self) -> float:
        return self.v0

    def states(self, years: float) -> np.ndarray:
        return np.linspace(0, 3 * max(self.v0, self.theta) + 2.5 * self.sigma**2 / self.kappa, 101)

    def terms(self, less_carry: np.ndarray, spot: float, state: np.ndarray) -> tuple:
        """The spot's relative vol, and the second state's drift and vol."""
        state = np.maximum(state, 0)
        return state**0.5, self.kappa * (self.theta - state), self.sigma * state**0.5


class SABR(NamedTuple):
    alpha: float
    beta: float
    nu: float
    rho: float

    def first(self) -> float:
        return np.log(self.alpha)

    def states(self, years: float) -> np.ndarray:
        return self.first() + 4.5 * self.nu * years**0.5 * np.linspace(-1, 1, 61)

    def terms(self, less_carry: np.ndarray, spot: float, state: np.ndarray) -> tuple:
        vol = np.exp(state) * less_carry ** (self.beta - 1)
        return vol, 0 * state - self.nu**2 / 2, 0 * state + self.nu


class Displaced(NamedTuple):
    """The spot less its carry, plus `shift` times today's, is log-normal with this `vol`."""

    vol: float
    shift: float
    rho: float = 0.0

    def first(self) -> float:
        return 0.0

    def states(self, years: float) -> np.ndarray:
        return np.linspace(-1, 1, 3)

    def terms(self, less_carry: np.ndarray, spot: float, state: np.ndarray) -> tuple:
        return self.vol * (1 + self.shift * spot / less_carry), 0 * state, 0 * state


class Smile(NamedTuple):
    """A `model` whose vols are all scaled by the market's vol over this `level`."""

    model: Heston | SABR | Displaced
    level: float

    def stepped(
        self, spot: float, vol: float, now: tuple, years: float, own: np.ndarray, other: np.ndarray
    ) -> tuple:
        """The log of the spot less its carry and the second state, after two Brownian moves."""
        (logs, state), rho = now, self.model.rho
        local, drift, spread = self.model.terms(np.exp(logs), spot, state)
        local = np.minimum(local * vol / self.level, 8.0)
        shared = rho * own + (1 - rho**2) ** 0.5 * other
        logs = np.maximum(logs + local * (own - local * years / 2), np.log(spot) - 20)
        return logs, state + drift * years + spread * shared


class Lattice:
    """Even nodes in the log of the spot less its carry and in the second state."""

    def __init__(self, smile: Smile, spot: float, vol: float, years: float) -> None:
        self.logs = np.log(spot) + vol * years**0.5 * np.linspace(-8, 5, 521)
        self.states = smile.model.states(years)
        logs, states = np.meshgrid(self.logs, self.states, indexing="ij")
        local, drift, spread = smile.model.terms(np.exp(logs), spot, states)
        local = np.minimum(local * vol / smile.level, 8.0)
        (x, xx), (v, vv) = _differences(self.logs), _differences(self.states)
        inner, on_x, on_v = (
            np.ones(logs.shape),
            *(sparse.eye(len(a)) for a in (self.logs, self.states)),
        )
        inner[[0, -1]] = 0
        terms = [
            (inner * local**2 / 2, xx - x, on_v),
            (drift, on_x, v),
            (spread**2 / 2, on_x, vv),
            (inner * smile.model.rho * local * spread, x, v),
        ]
        self.generator = sum(sparse.diags(a.ravel()) @ sparse.kron(b, c) for a, b, c in terms) / 365

    @functools.cached_property
    def _half_a_day(self) -> object:
        return splu((sparse.eye(self.generator.shape[0]) - self.generator / 2).tocsc())

    def back(self, values: np.ndarray, damped: bool) -> np.ndarray:
        """By one day. After a kink, two implicit half steps damp what the scheme would not."""
        half = self._half_a_day.solve(values.ravel())
        return (self._half_a_day.solve(half) if damped else 2 * half - values.ravel()).reshape(
            values.shape
        )

    def read(self, values: np.ndarray, logs: np.ndarray, states: np.ndarray) -> np.ndarray:
        axes = (self.logs, logs), (self.states, states)
        places = [(at - nodes[0]) / (nodes[1] - nodes[0]) for nodes, at in axes]
        return ndimage.map_coordinates(values, places, order=1, mode="nearest")


def _differences(nodes: np.ndarray) -> tuple:
    size, step = len(nodes), nodes[1] - nodes[0]
    second = np.zeros((size, size))
    second[1:-1] = np.diff(np.eye(size), 2, axis=0) / step**2
    first = np.gradient(np.eye(size), step, axis=0, edge_order=2)
    return sparse.csr_matrix(first), sparse.csr_matrix(second)
