"""A counterparty's wrong-way terms, checked against a market and read for some of its factors."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple, Self

import numpy as np

from jaxccr._core.arrays import Array, column, dot, gather, is_traced, xp
from jaxccr._core.checks import nan_unless, number
from jaxccr._core.derivatives import stop_gradient
from jaxccr._core.errors import InputError, suggest
from jaxccr._core.math import epsilon
from jaxccr.market.correlation import Correlation, matrix_of
from jaxccr.market.credit import Counterparty
from jaxccr.market.market import HOME, Market, rates_of

_WIDEST_RATE_JUMP, _LOWEST_INVERSE_JUMP = 0.2, -0.8


class CreditCorrelations(NamedTuple):
    """Some `factors` and then the others that a counterparty names, with the `matrix` of all.

    The `named` ones, by their places, have the correlations `given`.
    """

    factors: list[str]
    matrix: Array
    named: np.ndarray
    given: Array

    @classmethod
    def of(cls, market: Market, counterparty: Counterparty, factors: Sequence[str]) -> Self:
        """It raises if no creditworthiness can have them all. Under tracing they are NaN."""
        given = counterparty.credit_correlation or {}
        names = list(dict.fromkeys([*factors, *given]))
        matrix = matrix_of(market.correlation, names, set(names), whole=False)
        named = np.array(list(map(names.index, given)), int)
        found = cls(names, matrix, named, xp.array(list(given.values())))
        explained = stop_gradient(dot(found.given, found._solved(found.given)))
        possible = (explained >= 0) & (explained <= 1 + slack())
        if is_traced(possible):
            return found._replace(given=nan_unless(possible, found.given))
        if not possible:
            raise impossible(given, "beside the market's correlations of those factors", explained)
        return found

    def completed(self) -> Array:
        """The correlation of every factor with the creditworthiness."""
        return dot(gather(self.matrix, (slice(None), self.named)), self._solved(self.given))

    def chained(self, slopes: Array) -> tuple[Array, Array]:
        """From derivatives in the `completed` ones to those in the given ones, and in each pair."""
        rows = np.eye(len(self.factors))[self.named]
        slopes = xp.pad(slopes, (0, len(self.factors) - len(slopes)))
        in_given = self._solved(dot(dot(rows, self.matrix), slopes))
        one_way = column(slopes - dot(in_given, rows)) * dot(self._solved(self.given), rows)
        return in_given, one_way + one_way.T

    def _solved(self, by_named: Array) -> Array:
        among = gather(self.matrix, (self.named[:, None], self.named))
        return xp.linalg.solve(among + ridge() * np.eye(len(among)), by_named)


def ridge() -> float:
    """What lets a singular correlation matrix be solved."""
    return max(1e-11, 30 * epsilon())


def slack() -> float:
    """The share of the creditworthiness's variance by which the factors may explain too much."""
    return max(1e-6, 1e3 * epsilon())


def impossible(
    names: Mapping[str, object] | Sequence[str], why: str, explained: Array
) -> Exception:
    most = int(1000 / abs(float(explained)) ** 0.5) / 1000
    remedy = f", or multiply them all by {most:g}" if explained > 1 and most else ""
    return InputError(
        f"The credit_correlation with {' and '.join(map(repr, names))} cannot hold together "
        f"{why}. Correct their signs and sizes{remedy}."
    )


def check_wrong_way(market: Market, counterparty: Counterparty) -> None:
    """Raise unless it names factors of the market, with terms that they can have."""
    if not counterparty.is_wrong_way:
        return
    rates = [rates_of(x) for x in (HOME, *market.currencies) if market._model(x) is not None]
    known = [*market._spots(), *rates]
    for key in ("credit_correlation", "jump_at_default"):
        for name in (name for name in vars(counterparty)[key] or () if name not in known):
            raise InputError(
                f"{key} names {name!r}, no factor of the market. {suggest(name, known)}"
            )
    for name, jump in (counterparty.jump_at_default or {}).items():
        if name in rates:
            place = f"jump_at_default of {name!r} (0.01 is 100 bp)"
            number(jump, place, at_least=-_WIDEST_RATE_JUMP, at_most=_WIDEST_RATE_JUMP)
        elif (pair := market._pair(name)) and pair[0] == HOME:
            place = f"jump_at_default of {name!r} (a fall makes {pair[1]} dearer)"
            number(jump, place, at_least=_LOWEST_INVERSE_JUMP)
    if counterparty.credit_correlation:
        CreditCorrelations.of(market, counterparty, ())


def unquoted(market: Market, counterparty: Counterparty, factors: Sequence[str]) -> Iterator[str]:
    """Warnings of named factors that are not among these, and have no correlation with them."""
    for name in (name for name in counterparty.credit_correlation or () if name not in factors):
        quoted = market.correlation
        listed = {name, *quoted.names} if isinstance(quoted, Correlation) else None
        if quoted is None or (listed and (name not in quoted.names or listed.isdisjoint(factors))):
            yield (
                f"credit_correlation names {name!r}, on which these trades do not depend, and the "
                "market gives it no correlation with their factors. That is taken to be 0."
            )
