"""A netting set in its market, as arrays alone."""

import itertools
from collections.abc import Iterator
from typing import Any, Self

import jax
import numpy as np

from jaxccr._core.arrays import Array, extended, gather, is_traced, on_host, scatter, xp
from jaxccr._core.pytree import Record, static
from jaxccr.engine.margin import Margin
from jaxccr.market.market import Market
from jaxccr.models.base import AbstractModel, select
from jaxccr.models.joint import Factors
from jaxccr.pricers.base import AbstractFormula, AbstractPricer, Memory, Use, is_due, pricer_for
from jaxccr.pricers.path import AbstractPathPricer
from jaxccr.products.netting import NettingSet, factor_names

Shifts = dict[str, Any]
"""Amounts to add to the models' parameters, and under `amounts` to quantities and collateral."""


class Portfolio(Record):
    """`owners` holds each pricer's model, and `order` each trade's place in the netting set."""

    factors: Factors
    pricers: tuple[AbstractPricer, ...]
    owners: tuple[int, ...] = static()
    margin: Margin
    order: Array

    @classmethod
    def of(cls, market: Market, netting_set: NettingSet, correlated: bool = True) -> Self:
        names = factor_names(market, netting_set)
        factors = Factors.of(market, names, correlated and netting_set.netted)
        places = {
            names[place]: (owner, own)
            for owner, listed in enumerate(factors.places)
            for own, place in enumerate(listed)
        }
        kinds: dict[tuple[int, object], list[tuple[AbstractPricer, np.ndarray]]] = {}
        done = 0
        for product in netting_set.products:
            owner, factor = np.array([places[name] for name in product.factors(market)]).T
            # Checked again, because `jax.tree.map` builds a product without checks.
            pricer = pricer_for(product.replace(), factor, factors.models[owner[0]])
            order, done = done + np.arange(len(product)), done + len(product)
            kind = int(owner[0]), jax.tree.structure(pricer)
            kinds.setdefault(kind, []).append((pricer, order))
        pricers, orders = zip(*map(_joined, kinds.values()), strict=True)
        owners, margin = tuple(owner for owner, _ in kinds), Margin.of(netting_set.collateral)
        return on_host(cls(factors, pricers, owners, margin, np.concatenate(orders)))

    def priced(self) -> Iterator[tuple[AbstractPricer, AbstractModel, Array]]:
        """Each pricer with its model, and the places of that model's factors among all."""
        for pricer, owner in zip(self.pricers, self.owners, strict=True):
            yield pricer, self.factors.models[owner], self.factors.places[owner]

    def on_paths(self) -> list[tuple[AbstractPathPricer, AbstractModel, Array]]:
        """The same, for trades that must be followed between buckets."""
        return [each for each in self.priced() if each[0].memory in (Memory.STOP, Memory.AVERAGE)]  # type: ignore[misc]

    @property
    def is_one_state(self) -> bool:
        """Whether the value follows from one factor's state alone."""
        return self.factors.size == 1 and all(x.memory is Memory.NOTHING for x in self.pricers)

    def formulas(self, time: Array, due: Array) -> list[AbstractFormula]:
        """The value at `time` of what is paid at `due` or later, but for what follows the path."""
        found = ((each.formula(model, time, due), places) for each, model, places in self.priced())
        return [x.replace(factor=gather(places, x.factor)) for x, places in found if x is not None]

    def used(self, due: Array) -> Array:
        """Whether each factor has a trade that is alive, (dates, factors)."""
        shape, date = (len(due), self.factors.size), np.arange(len(due))[:, None]
        alive = ((is_due(x.maturity, due), gather(at, x.factor)) for x, _, at in self.priced())
        return sum(scatter(1.0 * each, (date, at), shape) for each, at in alive) > 0  # type: ignore[return-value]

    def prepared(self, *uses: Use) -> Self:
        """For one use of all the pricers, or one of each."""
        each = zip(self.priced(), itertools.cycle(uses))
        return self.replace(pricers=tuple(x.prepared(model, use) for (x, model, _), use in each))

    def alone(self, pricer: int, trade: Array) -> Self:
        """One trade, on its own factor."""
        own = select(self.pricers[pricer], trade)
        factors = self.factors.single(self.owners[pricer], own.factor)
        return type(self)(factors, (own.replace(factor=0 * own.factor),), (0,), self.margin, trade)

    def last_maturity(self) -> Array:
        return xp.max(xp.concatenate([pricer.maturity for pricer in self.pricers], axis=1))

    def amounts(self) -> list[Array]:
        """What exposure is proportional to, taken all together."""
        return [*(pricer.quantity for pricer in self.pricers), self.margin.amounts]

    def no_shifts(self, dates: int) -> Shifts:
        zeros = [np.zeros((dates, amounts.shape[1])) for amounts in self.amounts()]
        return self.factors.no_shifts(dates) | {"amounts": zeros}

    def shifted(self, shifts: Shifts) -> Self:
        moved = self.replace(factors=self.factors.shifted(shifts))
        if "amounts" not in shifts:
            return moved
        *quantities, amounts = map(xp.add, self.amounts(), shifts["amounts"])
        sized = zip(self.pricers, quantities, strict=True)
        pricers = (pricer.replace(quantity=size) for pricer, size in sized)
        return moved.replace(pricers=tuple(pricers), margin=self.margin.replace(amounts=amounts))


def _joined(parts: list[tuple[AbstractPricer, np.ndarray]]) -> tuple[AbstractPricer, np.ndarray]:
    def join(*columns: Array) -> Array:
        if columns[0].ndim > 1:
            columns = tuple(extended(x, max(x.shape[1] for x in columns)) for x in columns)
        return xp.concatenate(list(columns))

    pricer, order = jax.tree.map(join, *parts) if parts[1:] else parts[0]
    # By factor, so that rows to be added lie together, and so that whole tiles mature together.
    keys = (pricer.factor,) if is_traced(pricer.maturity) else (-pricer.maturity, pricer.factor)
    rows = np.lexsort(keys)
    return jax.tree.map(lambda column: column[rows][None], pricer), order[rows]
