"""The standardised approach to CVA's capital: from sensitivities to the charge (MAR50.51 on)."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from jaxccr._core.arrays import Array, dot, xp
from jaxccr._core.derivatives import differentiating, jacobian
from jaxccr._core.math import between, safe_sqrt
from jaxccr.risk.basel import parameters


class Factor(NamedTuple):
    """A risk factor, or one for each of some `tenors`, with their risk `weights`.

    A credit spread is that of a `name`, which may be of investment grade, in a legal `group`.
    """

    greek: str
    risk_class: str
    bucket: int | str
    weights: tuple[float, ...]
    tenors: tuple[float, ...] = ()
    name: str = ""
    investment: bool = True
    group: str = ""


Sensitivities = Mapping[Factor, np.ndarray]
"""For each factor, one for each of its weights."""


class _Bucket(NamedTuple):
    """Its `places` (names, tenors) among all the sensitivities, and their correlations."""

    places: np.ndarray
    between_names: np.ndarray
    between_tenors: np.ndarray


class Aggregation:
    """Of the factors that any of some sensitivities have. Arrays hold them in one order."""

    def __init__(self, sensitivities: Iterable[Sensitivities]) -> None:
        key = lambda x: (x.greek, x.risk_class, str(x.bucket).zfill(3), x.name)
        self.factors = sorted({x for each in sensitivities for x in each}, key=key)
        ends = np.cumsum([0, *(len(factor.weights) for factor in self.factors)])
        self.places = dict(zip(self.factors, map(np.arange, ends[:-1], ends[1:]), strict=True))
        self.weights = np.array([x for factor in self.factors for x in factor.weights])
        self.classes: dict[tuple[str, str], tuple[list[_Bucket], np.ndarray]] = {}
        for kind, members in itertools.groupby(self.factors, lambda x: (x.greek, x.risk_class)):
            buckets = [list(x) for _, x in itertools.groupby(members, lambda x: x.bucket)]
            across = [[_across(x[0], y[0]) * (x is not y) for x in buckets] for y in buckets]
            self.classes[kind] = list(map(self._bucket, buckets)), np.array(across)

    def joined(self, sensitivities: Iterable[Sensitivities]) -> np.ndarray:
        """Their sum."""
        found = np.zeros(len(self.weights))
        for each in sensitivities:
            for factor, amounts in each.items():
                found[self.places[factor]] += amounts
        return found

    def by_class(
        self, cva: Array, hedges: Array, blur: float = 0.0
    ) -> dict[tuple[str, str], Array]:
        """Each greek's and class's charge. A `blur`, in money, rounds off the corners at 0."""
        net, held, found = self.weights * (cva - hedges), self.weights * hedges, {}
        for kind, (buckets, across) in self.classes.items():
            squares, sums = [], []
            for places, between_names, between_tenors in buckets:
                own = net[places]
                square = xp.sum(own * dot(dot(between_names, own), between_tenors))
                squares.append(
                    square + parameters.DISALLOWANCE * xp.sum(held[places] ** 2) + blur**2
                )
                sums.append(between(xp.sum(own), -(root := safe_sqrt(squares[-1])), root))
            capped = xp.stack(sums)
            found[kind] = safe_sqrt(sum(squares) + dot(capped, dot(across, capped)))
        return found

    def slopes(
        self, cva: np.ndarray, hedges: np.ndarray, blur: float = 0.0
    ) -> tuple[float, np.ndarray, np.ndarray]:
        """The whole charge, and its derivatives in both."""

        def total(both: list[np.ndarray]) -> tuple[Array, Array]:
            found = sum(self.by_class(both[0], both[1], blur).values(), np.zeros(1))
            return found, found

        with differentiating(1):
            (in_cva, in_hedges), charge = jacobian(total, [cva, hedges], traced=False)
        return float(charge[0]), np.asarray(in_cva[0]), np.asarray(in_hedges[0])

    def _bucket(self, factors: Sequence[Factor]) -> _Bucket:
        first, places = factors[0], np.array([self.places[each] for each in factors])
        if first.risk_class != "credit":
            tenors = np.array(parameters.BETWEEN_RATE_TENORS) if first.tenors else np.ones((1, 1))
            return _Bucket(places, np.ones((1, 1)), tenors)
        same = lambda key: (x := np.array([getattr(each, key) for each in factors])) == x[:, None]
        indices = first.bucket == parameters.QUALIFIED_INDEX.bucket
        apart = parameters.BETWEEN_INDICES if indices else parameters.BETWEEN_NAMES
        names = np.select(
            [same("name"), same("group")], [1, parameters.BETWEEN_RELATED_NAMES], apart
        )
        names = names * np.where(same("investment"), 1, parameters.BETWEEN_GRADES)
        tenors = np.maximum(np.eye(len(first.tenors)), parameters.BETWEEN_CREDIT_TENORS)
        return _Bucket(places, names, tenors)


def _across(one: Factor, other: Factor) -> float:
    """The correlation of two buckets of a class."""
    if one.risk_class in parameters.BETWEEN_CURRENCIES:
        return parameters.BETWEEN_CURRENCIES[one.risk_class]
    first, second = int(one.bucket), int(other.bucket)
    if one.risk_class == "credit":
        return parameters.BETWEEN_SECTORS[first - 1][second - 1]
    if parameters.OTHER_BUCKET in (first, second):
        return 0.0
    if one.risk_class == "commodity":
        return parameters.BETWEEN_COMMODITIES
    by_indices = (
        parameters.BETWEEN_EQUITIES,
        parameters.EQUITY_WITH_INDEX,
        parameters.BETWEEN_EQUITY_INDICES,
    )
    return by_indices[(first > parameters.OTHER_BUCKET) + (second > parameters.OTHER_BUCKET)]
