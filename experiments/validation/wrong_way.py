"""Exposure given default by simulation: each path is weighted by its chance of default that day."""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from experiments.validation import simulation
from experiments.validation.books import Book
from experiments.validation.dynamics import YEAR, second_of
from experiments.validation.simulation import REPLICATES


class WrongWay(NamedTuple):
    """By factor. Those of an `inverted` pair are of its inverse, as that is quoted."""

    correlations: Mapping[str, float]
    jumps: Mapping[str, float]
    inverted: Collection[str] = ()

    def power(self, name: str) -> int:
        return -1 if name in self.inverted else 1


def random_wrong_way(book: Book, seed: int, inverted: Collection[str]) -> WrongWay:
    """Two correlations and two jumps, or fewer."""
    rng, market = np.random.default_rng([seed, 3]), book.market
    names = [x for x in book.factors if x not in map(second_of, market.smiles)]
    some = lambda: map(str, rng.permutation(names)[:2])
    correlations = {name: rng.uniform(-0.3, 0.3) for name in some()}
    jumps = {x: rng.uniform(-1, 1) * (0.01 if x in market.rates else 0.15) for x in some()}
    return WrongWay(
        correlations, {x: to for x, to in jumps.items() if x not in market.smiles}, inverted
    )


def given_default(book: Book, terms: WrongWay, days: Sequence[int], paths: int) -> np.ndarray:
    """EE (days, replicates)."""
    spots = {x: terms.power(x) for x in terms.jumps if x in book.market.spots}
    leaps = {x: spots[x] * np.log1p(to) if x in spots else to for x, to in terms.jumps.items()}
    # Each pair's price, and each equity's once it is converted, is a martingale.
    paid_in = lambda name: book.market.currency_of(name).partition(".")[2]
    converting = lambda name: sum(
        y for x, y in leaps.items() if x in spots and x[:3] == paid_in(name)
    )
    drifts = {x: -np.expm1(leaps[x]) * np.exp(converting(x)) * book.hazard for x in spots}
    book, found = book._replace(market=book.market._replace(drifts=drifts)), []
    for account, motion in simulation.on_days(book, days, paths):
        # A smile's state is the Brownian motion that drives it.
        driven = {
            x: y for x, y in zip(book.factors, motion, strict=True) if x in book.market.smiles
        }
        levels, weights = account.paths.levels | driven, account.weights()
        states = np.array([terms.power(name) * levels[name] for name in terms.correlations])
        score = ndtri(-np.expm1(-book.hazard * account.day / YEAR))
        chances = _density(score, [*terms.correlations.values()], states, weights.ravel())
        weights = weights * chances.reshape(REPLICATES, -1)
        exposure = account.exposure(0, leaps).reshape(REPLICATES, -1)
        found.append((weights * exposure).sum(axis=1) / weights.sum(axis=1))
    return np.array(found)


def _density(
    score: float, correlations: list[float], states: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """Of the creditworthiness at that `score`, given each path's states, but for a constant."""
    apart = states - np.average(states, axis=1, weights=weights)[:, None]
    scores = apart / np.average(apart**2, axis=1, weights=weights)[:, None] ** 0.5
    slopes = np.linalg.solve(scores * weights @ scores.T / weights.sum(), correlations)
    return np.exp(-((score - slopes @ scores) ** 2) / (2 - 2 * slopes @ correlations))
