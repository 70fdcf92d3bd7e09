"""A netting set in its market, as arrays alone."""

from collections.abc import Sequence
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxccr._core.checks import array_module, is_traced
from jaxccr._core.errors import InputError
from jaxccr._core.math import round_up
from jaxccr._core.pytree import Record
from jaxccr.engine.collateral import Margin
from jaxccr.engine.netting import NettingSet
from jaxccr.engine.pricing import netted_value
from jaxccr.market.market import Market
from jaxccr.market.model import Model
from jaxccr.products.base import Product, Quote, Terms
from jaxccr.products.pathwise import PathTerms
from jaxccr.products.stopping import StoppingTerms
from jaxccr.products.swap import Swap


class Position(Record):
    """Everything that exposure can be differentiated in.

    `rows` holds, for each of the joined `amounts`, its trade's row in the netting set, or -1.
    """

    model: Model
    trades: tuple[Terms, ...]
    margin: Margin
    rows: Any

    @classmethod
    def of(
        cls, market: Market, netting_set: NettingSet, padded: bool = False, correlated: bool = True
    ) -> Self:
        """If `padded`, in one of a few shapes, so that many netting sets share a compilation."""
        factors = factor_names(market, netting_set)
        index = {name: place for place, name in enumerate(factors)}
        families: dict[Any, list[tuple[Terms, np.ndarray]]] = {}
        done = 0
        for product in netting_set.products:
            names = product.factors(market.underlyings)
            terms = product.replace().terms(np.array([index[name] for name in names], np.int32))
            rows, done = done + np.arange(len(product)), done + len(product)
            families.setdefault(jax.tree.structure(terms), []).append((terms, rows))
        trades, all_rows = zip(
            *(_joined(parts, padded) for parts in families.values()), strict=True
        )
        size = len(factors)
        if padded:
            pathwise = any(isinstance(terms, PathTerms) for terms in trades)
            size = round_up(size, 2) if pathwise else factor_class(size)
        model = Model.of(market, factors, size, correlated and netting_set.netted)
        return cls(model, trades, Margin.of(netting_set.collateral), np.concatenate(all_rows))

    @property
    def pathwise(self) -> list[PathTerms]:
        return [terms for terms in self.trades if isinstance(terms, PathTerms)]

    @property
    def forks(self) -> bool:
        """Whether the joint state is one factor's, and whether one trade has stopped."""
        counts = [terms.factor.shape[0] for terms in self.pathwise]
        simple = counts == [1] and self.model.size == 1 and self.margin.lag is None
        return simple and isinstance(self.pathwise[0], StoppingTerms)

    def amounts(self) -> list[Array]:
        """What exposure is proportional to, taken all together."""
        return [*(terms.quantity for terms in self.trades), self.margin.amounts]

    def with_amounts(self, amounts: list[Array]) -> Self:
        sized = zip(self.trades, amounts[:-1], strict=True)
        return self.replace(
            trades=tuple(terms.replace(quantity=size) for terms, size in sized),
            margin=self.margin.replace(amounts=amounts[-1]),
        )

    def alone(self, trade: Terms) -> Self:
        """One trade, whose arrays have no axis of trades, on its own factor."""
        terms = jax.tree.map(lambda column: column[None], trade)
        model = self.model.single(terms.factor)
        return self.replace(model=model, trades=(terms.replace(factor=0 * terms.factor),))

    def quotes(self, time: Array, due: Array) -> list[Quote]:
        """Joined by kind, so that each kind's pricer is compiled once."""
        kinds: dict[Any, list[Quote]] = {}
        for quote in (terms.quote(self.model, time, due) for terms in self.trades):
            kinds.setdefault(jax.tree.structure(quote), []).append(quote)
        return [jax.tree.map(_concatenated, *parts) for parts in kinds.values()]

    def past_resets(self, time: Array, due: Array) -> list[tuple[Array, Array]]:
        found = (terms.past_resets(self.model, time, due) for terms in self.trades)
        return [each for each in found if each is not None]

    def value(self) -> Array:
        today = jnp.zeros((), self.model.spot.dtype)
        quotes = self.quotes(today, today)
        plain = netted_value(quotes, self.model.mean(today)[:, None])[0]
        return sum((terms.value(self.model) for terms in self.pathwise), plain)

    def last_maturity(self) -> Array:
        return jnp.max(jnp.concatenate([terms.maturity for terms in self.trades]))


def factor_class(factors: int) -> int:
    """Netting sets of one class have the same points, and can have the same shape."""
    return next((size for size in (1, 16, 64) if factors <= size), round_up(factors, 2))


def _concatenated(*columns: Any) -> Any:
    """Rows that are too short repeat their last entry."""
    if len(columns) == 1:
        return columns[0]
    if columns[0].ndim > 1:
        places = np.arange(max(column.shape[1] for column in columns))
        columns = tuple(column[:, np.minimum(places, column.shape[1] - 1)] for column in columns)
    return array_module(columns).concatenate(columns)


def _joined(parts: Sequence[tuple[Terms, np.ndarray]], padded: bool) -> tuple[Terms, np.ndarray]:
    terms, rows = jax.tree.map(_concatenated, *parts)
    if not is_traced(terms):
        # Longest first, so that whole chunks mature and are skipped.
        order = np.argsort(-terms.maturity, kind="stable")
        terms, rows = jax.tree.map(lambda column: column[order], (terms, rows))
    if padded:
        size = max(terms.usual_count, round_up(rows.size, 4))
        terms, rows = terms.padded(size), np.pad(rows, (0, size - rows.size), constant_values=-1)
    return terms, rows


def factor_names(market: Market, netting_set: NettingSet) -> list[str]:
    """The factors that the trades depend on, in the order of the model's arrays."""
    if not isinstance(market, Market):
        raise InputError(f"market is a {type(market).__name__}. Give a Market.")
    if not isinstance(netting_set, NettingSet):
        remedy = "Wrap it: NettingSet(trades)" if isinstance(netting_set, Product) else "Give one"
        raise InputError(f"netting_set is a {type(netting_set).__name__}, no NettingSet. {remedy}.")
    names = {name for each in netting_set.products for name in each.factors(market.underlyings)}
    if market.hull_white is None and any(isinstance(each, Swap) for each in netting_set.products):
        raise InputError(
            "Swaps and swaptions need a model of rates. Give the market hull_white, with a vol "
            "and a reversion."
        )
    return sorted(names)
