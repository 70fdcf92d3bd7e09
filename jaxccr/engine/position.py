"""A netting set in its market, as arrays alone."""

from collections.abc import Sequence
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxccr._checks import array_module, is_traced
from jaxccr._errors import InputError
from jaxccr._math import round_up
from jaxccr._pytree import Pytree
from jaxccr.engine.collateral import Margin
from jaxccr.engine.netting import NettingSet
from jaxccr.engine.pricing import netted_value
from jaxccr.market.market import Market
from jaxccr.market.model import Model
from jaxccr.products.base import Product, Quote, Terms


class Position(Pytree):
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
        size = factor_class(len(factors)) if padded else len(factors)
        model = Model.of(market, factors, size, correlated and netting_set.netted)
        return cls(model, trades, Margin.of(netting_set.collateral), np.concatenate(all_rows))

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
        return [terms.quote(self.model, time, due) for terms in self.trades]

    def value(self) -> Array:
        today = jnp.zeros((), self.model.spot.dtype)
        return netted_value(self.quotes(today, today), self.model.mean(today)[:, None])[0]

    def last_maturity(self) -> Array:
        return jnp.max(jnp.concatenate([terms.maturity for terms in self.trades]))


def factor_class(factors: int) -> int:
    """Netting sets of one class have the same points, and can have the same shape."""
    return next((size for size in (1, 16, 64) if factors <= size), round_up(factors, 2))


def _joined(parts: Sequence[tuple[Terms, np.ndarray]], padded: bool) -> tuple[Terms, np.ndarray]:
    terms, rows = jax.tree.map(lambda *columns: array_module(columns).concatenate(columns), *parts)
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
    return sorted(
        {name for product in netting_set.products for name in product.factors(market.underlyings)}
    )
