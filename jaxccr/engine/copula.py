"""The law of the states, given that the counterparty defaults at the bucket.

Its creditworthiness is normal, and tells of the market only through the factors' states at the
bucket. Given its value the states are normal still, so the nodes are only shifted and narrowed.
"""

from typing import NamedTuple, Self

import numpy as np

from jaxccr._core.arrays import Array, column, dot, is_traced, take, xp
from jaxccr._core.checks import nan_unless
from jaxccr._core.derivatives import stop_gradient
from jaxccr._core.math import at_least, epsilon, safe_divide
from jaxccr.market.wrong_way import impossible, ridge, slack
from jaxccr.models.covariance import deviations
from jaxccr.models.joint import Factors


class Copula(NamedTuple):
    """The creditworthiness's `score` (dates, 1), and each state's `covariances` with it."""

    score: Array
    covariances: Array

    @classmethod
    def of(cls, factors: Factors, time: Array, joint: Array) -> Self | None:
        """For states of the covariance `joint`, of which the factors' at `time` come first."""
        if (default := factors.default) is None or not default.terms.correlated:
            return None
        own, size = np.arange(factors.size), factors.size
        spreads = take(deviations(joint), own)
        on_scores = safe_divide(take(joint, own, 2), xp.expand_dims(spreads, 1))
        links = slopes = default.correlations + np.zeros((len(time), 1))
        if size > 1:
            drivers = factors.symmetric_correlation() + np.zeros((len(time), 1, 1))
            moves = (column(spreads) > 0) & (xp.expand_dims(spreads, 1) > 0)
            states = xp.where(moves, safe_divide(take(on_scores, own), column(spreads)), drivers)
            # The states' correlations differ from their drivers' where rates move or vols bend.
            through = lambda matrix: _times(matrix, _solved(matrix, links, default.named))
            links = links + through(states) - through(drivers)
            slopes = _solved(states, links, np.ones((1, size)))
        explained = xp.sum(slopes * links, axis=1, keepdims=True)
        if is_traced(explained):
            slopes = nan_unless(explained <= 1 + slack(), slopes)
        elif (held := stop_gradient(explained)).max() > 1 + slack():
            why = (
                f"at {time[held.argmax(), 0]:.3g} years, when the factors are otherwise correlated"
            )
            raise impossible(default.terms.correlated, why, held.max())
        # Some variance is left, so that the states keep a correlation matrix.
        most = 1 - max(1e-8, 1e3 * epsilon())
        slopes = slopes * xp.sqrt(most / at_least(stop_gradient(explained), most))
        return cls(default.score(factors.models[0].curve.clock(time)), _times(on_scores, slopes))

    def left(self, joint: Array) -> Array:
        """The states' covariance, once the creditworthiness is known."""
        return joint - column(self.covariances) * xp.expand_dims(self.covariances, 1)

    def at(self, rows: np.ndarray, joint: Array) -> tuple[Array, Array]:
        """The correlations of some states with the creditworthiness, and its score."""
        return safe_divide(take(self.covariances, rows), take(deviations(joint), rows)), self.score

    def as_driver(
        self, loadings: Array, shifts: list[Array | None], scores: list[Array]
    ) -> tuple[Array, list[Array | None]]:
        """The states' `loadings` and the drivers' means at each time, with one more driver.

        That is the creditworthiness, which stays at its mean: the `scores` at those times.
        """
        still = np.zeros((len(loadings), 1, loadings.shape[2]))
        joined = lambda *parts: xp.concatenate([parts[0], column(parts[1])], axis=2)
        means = map(joined, (still if x is None else x for x in shifts), scores)
        return joined(loadings, self.covariances), list(means)


def _times(matrix: Array, vector: Array) -> Array:
    return xp.squeeze(dot(matrix, column(vector)), 2)


def _solved(matrix: Array, vector: Array, used: Array) -> Array:
    """The solution in the `used` rows and columns, and 0 in the others."""
    among = matrix * column(used) * xp.expand_dims(used, 1)
    padded = among + np.eye(used.shape[1]) * column(1 - used + ridge())
    return xp.squeeze(xp.linalg.solve(padded, column(vector * used)), 2)
