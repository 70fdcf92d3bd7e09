"""A position, a plan and buckets: all that one compiled call needs."""

import operator
import warnings
from collections.abc import Callable, Iterator
from typing import Any, Self, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxccr._core.checks import increasing_times, is_traced
from jaxccr._core.errors import AccuracyWarning, InputError
from jaxccr._core.math import first_order_only
from jaxccr._core.pytree import Record, static
from jaxccr.engine.distribution import error_of_sum
from jaxccr.engine.doubts import doubts
from jaxccr.engine.grids import TABULATED
from jaxccr.engine.methods import AnyMethod, Method, as_method
from jaxccr.engine.netting import NettingSet
from jaxccr.engine.outlook import Exposures, Outlook
from jaxccr.engine.plans import Needs, Plan
from jaxccr.engine.position import Position, factor_names
from jaxccr.market.market import Market
from jaxccr.products.base import Terms, Use
from jaxccr.products.stopping import StoppingTerms
from jaxccr.products.swap import SwapTerms

Result = TypeVar("Result")
_SETS_TO_SHARE_SHAPES = 3
_MANY_SETS = 32


class Problem(Record):
    position: Position
    plan: Plan
    times: Array
    netted: bool = static()

    @classmethod
    def of(
        cls, market: Market, netting_set: NettingSet, times: Any, method: Any, among: int = 1
    ) -> Self:
        """The problem of one netting set `among` so many in a run."""
        position, needs = checked(market, netting_set, times, method := as_method(method), among)
        return cls(position, method.plan(needs), needs.times, netting_set.netted)

    def prepared(self, linear: bool) -> Self:
        """With the work done that serves every bucket. `linear` keeps only its slopes."""
        position = self.position
        use = Use(self.times, self.netted, position.forks or not self.netted, linear)
        trades = tuple(terms.prepared(position.model, use) for terms in position.trades)
        return self.replace(position=position.replace(trades=trades))

    def at_date(self, date: Array) -> tuple[Outlook | None, Exposures, Exposures]:
        """A bucket's outlook if trades net, its exposures, and those with risk-neutral drift."""

        def netted(position: Position) -> tuple[Outlook | None, Exposures]:
            if position.pathwise:
                position = position.replace(model=first_order_only(position.model))
            outlook = self.plan.outlook(position, self.times[date], date)
            return outlook, outlook.exposures()

        def measured(position: Position) -> tuple[Outlook | None, Exposures]:
            if self.netted:
                return netted(position)
            return None, _sum_over_trades(lambda alone: netted(alone)[1], position)

        outlook, exposures = measured(self.position)
        if not self.position.model.real_world:
            return outlook, exposures, exposures
        risk_neutral = self.position.replace(model=self.position.model.risk_neutral())
        return outlook, exposures, measured(risk_neutral)[1]

    def today(self) -> tuple[Array, Array]:
        """Today's value and exposure."""

        def netted(position: Position) -> tuple[Array, Array]:
            value = position.value()
            return value, position.margin.exposure(value)

        return netted(self.position) if self.netted else _sum_over_trades(netted, self.position)

    def over_dates(self, at_date: Callable[[Array], Result]) -> Result:
        """`at_date` for each bucket in turn, so that memory holds one date's work."""
        # Working a date out again on the way back is quicker than storing it.
        small = jax.checkpoint_policies.save_only_these_names(TABULATED)
        at_date = jax.checkpoint(at_date, prevent_cse=False, policy=small)
        return jax.lax.map(at_date, jnp.arange(self.times.shape[0]))

    def relative_error(self, exposures: Exposures) -> float:
        """The error estimate of EPE over EPE."""
        ee, steps = jax.tree.map(np.asarray, exposures.ee), np.diff(self.times, prepend=0.0)
        scale = max(steps @ ee.value, 1e-6 * steps @ np.asarray(exposures.ene.value))
        return float(error_of_sum(ee, steps) / scale) if scale else 0.0

    def cautions(self, exposures: Exposures, method: Method) -> Iterator[str]:
        """What a user should know before trusting these results."""
        ee, ene = (np.asarray(estimate.value) for estimate in (exposures.ee, exposures.ene))
        bias, peak = np.max(np.asarray(exposures.ee.bias)), max(np.max(ee), 1e-3 * np.max(ene))
        error, wanted = self.relative_error(exposures), method.wanted_error
        if bias > self.plan.usual_error * peak and np.max(ee + ene) > bias:
            yield f"EE may be off by {bias:.2g}; its peak is {np.max(ee):.3g}. {self.plan.remedy}"
        elif wanted is not None and error > wanted:
            yield (
                f"EPE's estimated relative error is {error:.1e}, and the method can be refined no "
                f"further. Ask for a tolerance above that, not {wanted:g}."
            )
        elif wanted is None and error > self.plan.usual_noise:
            yield f"EPE's estimated relative error is {error:.1%}. {self.plan.remedy}"
        yield from self.plan.cautions(self.position.model, np.asarray(self.times))
        yield from dict.fromkeys(doubts(self.position))

    def next_method(self, exposures: Exposures, method: Method) -> Method | None:
        """A finer method, if this one misses its tolerance and there is one."""
        if method.wanted_error is None:
            return None
        if is_traced(self, exposures):
            raise InputError(
                "A tolerance cannot be checked under jit, vmap or grad. Give Auto(scenarios=...)."
            )
        excess = self.relative_error(exposures) / method.wanted_error
        return method.refined(self.plan, excess) if excess > 1 else None


def checked(
    market: Market, netting_set: NettingSet, times: Any, method: Method, among: int
) -> tuple[Position, Needs]:
    """The netting set as arrays, and what it asks of a method that is known to serve it."""
    position = Position.of(market, netting_set, padded=among >= _SETS_TO_SHARE_SHAPES)
    collateral = netting_set.collateral
    stopping = all(isinstance(terms, StoppingTerms) for terms in position.pathwise)
    needs = Needs(
        times=increasing_times(times, "times"),
        factors=len(factor_names(market, netting_set)) if netting_set.netted else 1,
        lagged=collateral is not None and collateral.lags,
        jumps=any(product.jumps for product in netting_set.products),
        among_many=among >= _MANY_SETS,
        path_trades=sum(terms.factor.shape[0] for terms in position.pathwise),
        forks=position.forks or (stopping and not netting_set.netted),
        smooth=all(isinstance(terms, SwapTerms) for terms in position.trades),
    )
    method.check(needs)
    return position, needs


def solve(
    market: Market,
    netting_set: NettingSet,
    times: Any,
    method: AnyMethod,
    compute: Callable[[Problem], Result],
    exposures_of: Callable[[Result], Exposures],
) -> tuple[Problem, Result]:
    """`compute` the problem as finely as the method's tolerance asks, and warn of any doubt."""
    finer: Method | None = as_method(method)
    while finer is not None:
        method, problem = finer, Problem.of(market, netting_set, times, finer)
        exposures = exposures_of(result := compute(problem))
        if not is_traced(exposures):
            check_finite(exposures)
        finer = problem.next_method(exposures, method)
    if not is_traced(problem, exposures):
        for caution in problem.cautions(exposures, as_method(method)):
            warnings.warn(caution, AccuracyWarning, stacklevel=3)
    return problem, result


def check_finite(results: Any) -> None:
    if not all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(results)):
        raise InputError(
            "The results overflow. Check that vols and rates are fractions (0.25 for 25%), times "
            "are years and any function of your own is finite, "
            "or compute in float64: jax.config.update('jax_enable_x64', True)."
        )


def _sum_over_trades(measure: Callable[[Position], Result], position: Position) -> Result:
    """`measure` summed over the trades, each in a netting set of its own."""

    def add(total: Result, trade: Terms) -> tuple[Result, None]:
        def added(total: Result) -> Result:
            return jax.tree.map(operator.add, total, measure(position.alone(trade)))

        return jax.lax.cond(trade.maturity >= 0, added, lambda total: total, total), None

    first = jax.tree.map(lambda column: column[0], position.trades[0])
    shapes = jax.eval_shape(lambda: measure(position.alone(first)))
    total = jax.tree.map(jnp.zeros_like, shapes)
    for terms in position.trades:
        total = jax.lax.scan(jax.checkpoint(add, prevent_cse=False), total, terms)[0]
    return total
