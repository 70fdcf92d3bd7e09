"""A netting set in its market as arrays alone, and its exposure at one date."""

import warnings
from collections.abc import Callable, Iterator
from typing import Any, Self, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxccr._checks import array_module, increasing_times, is_traced
from jaxccr._errors import AccuracyWarning, InputError, suggest
from jaxccr._math import positive
from jaxccr._pytree import Pytree
from jaxccr.engine.distribution import Distribution, Estimate, quantile
from jaxccr.engine.methods import METHODS, Method
from jaxccr.engine.netting import NettingSet
from jaxccr.engine.plans import Plan
from jaxccr.engine.pricing import netted_value
from jaxccr.market.market import Market
from jaxccr.market.model import Model
from jaxccr.products.base import Product, Terms

Result = TypeVar("Result")


class Position(Pytree):
    """Everything that exposure can be differentiated in.

    `places` says where each of the netting set's trades lies among the joined `amounts`.
    """

    model: Model
    trades: tuple[Terms, ...]
    places: Array

    @classmethod
    def of(cls, market: Market, netting_set: NettingSet) -> Self:
        factors = factor_names(market, netting_set)
        index = {name: place for place, name in enumerate(factors)}
        families: dict[Any, list[tuple[Terms, np.ndarray]]] = {}
        done = 0
        for product in netting_set.products:
            names = product.factors(market.underlyings)
            terms = product.replace().terms(np.array([index[name] for name in names], np.int32))
            rows, done = done + np.arange(len(product)), done + len(product)
            families.setdefault(jax.tree.structure(terms), []).append((terms, rows))
        trades, joined_rows = zip(*map(_joined, families.values()), strict=True)
        places: Any = np.argsort(np.concatenate(joined_rows))
        return cls(Model.of(market, factors, len(factors)), trades, places)

    def amounts(self) -> list[Array]:
        """What exposure is proportional to, taken all together."""
        return [terms.quantity for terms in self.trades]

    def with_amounts(self, amounts: list[Array]) -> Self:
        sized = zip(self.trades, amounts, strict=True)
        return self.replace(trades=tuple(terms.replace(quantity=size) for terms, size in sized))

    def value(self) -> Array:
        today = jnp.zeros((), self.model.spot.dtype)
        quotes = [terms.quote(self.model, today, today) for terms in self.trades]
        return netted_value(quotes, self.model.mean(today)[:, None])[0]

    def last_maturity(self) -> Array:
        return jnp.max(jnp.concatenate([terms.maturity for terms in self.trades]))


def _joined(parts: list[Any]) -> Any:
    return jax.tree.map(lambda *columns: array_module(columns).concatenate(columns), *parts)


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


def as_method(method: Method | str) -> Method:
    if isinstance(method, Method):
        return method
    if isinstance(method, str) and method in METHODS:
        return METHODS[method]()
    raise InputError(f"method {method!r} is unknown. {suggest(str(method), METHODS)}")


class Exposures(Pytree):
    """Expected exposure to and from the counterparty, at one date or at each."""

    ee: Estimate
    ene: Estimate


class Problem(Pytree):
    position: Position
    plan: Plan
    times: Array

    @classmethod
    def of(cls, market: Market, netting_set: NettingSet, times: Any, method: Method | str) -> Self:
        times, position = increasing_times(times, "times"), Position.of(market, netting_set)
        if position.model.size > 1:
            raise InputError("A netting set must be on one underlying. Split it.")
        return cls(position, as_method(method).plan(times, position.model.size), times)

    def at_date(self, date: Array) -> tuple[Distribution, Exposures, Exposures]:
        """The law of the value at a bucket, its exposures, and those with risk-neutral drift."""
        model = self.position.model

        def measured(model: Model) -> tuple[Distribution, Exposures]:
            law = self.plan.distribution(model, self.position.trades, self.times[date], date)
            zero = jnp.zeros((), law.values.dtype)
            return law, Exposures(*(law.estimate(law.excess(zero, side)) for side in (1, -1)))

        law, exposures = measured(model)
        return law, exposures, measured(model.risk_neutral())[1] if model.real_world else exposures

    def cautions(self, exposures: Exposures) -> Iterator[str]:
        """What a user should know before trusting these results."""
        ee, ene = (np.asarray(estimate.value) for estimate in (exposures.ee, exposures.ene))
        error, peak = np.max(np.asarray(exposures.ee.bias)), max(np.max(ee), 1e-3 * np.max(ene))
        if error > self.plan.usual_error * peak and np.max(ee + ene) > error:
            yield (
                f"EE may be off by {error:.2g}, where its peak is {np.max(ee):.3g}. "
                f"{self.plan.remedy}"
            )
        yield from self.plan.cautions(self.position.model, np.asarray(self.times))

    def warn(self, exposures: Exposures) -> None:
        for caution in () if is_traced(self, exposures) else self.cautions(exposures):
            warnings.warn(caution, AccuracyWarning, stacklevel=3)

    def over_dates(self, at_date: Callable[[Array], Result]) -> Result:
        """`at_date` for each bucket in turn, so that memory holds one date's work."""
        # Working a date out again on the way back is quicker than storing it.
        at_date = jax.checkpoint(at_date, prevent_cse=False)
        return jax.lax.map(at_date, jnp.arange(self.times.shape[0]))


def potential_exposure(law: Distribution, level: Array) -> Array:
    return positive(quantile(law, level))
