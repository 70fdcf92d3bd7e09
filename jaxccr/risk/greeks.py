"""What moves a netting set's measures, and which trades make them up."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxccr._core.checks import count
from jaxccr._core.errors import FIRST_ORDER_ONLY, InputError
from jaxccr.engine.methods import AnyMethod
from jaxccr.engine.netting import NettingSet
from jaxccr.engine.problem import Problem, solve
from jaxccr.market.credit import Counterparty
from jaxccr.market.market import Market
from jaxccr.risk.analysis import Analysis, on_host
from jaxccr.risk.run import pfe_levels
from jaxccr.risk.sweep import Sweep, Sweeper, away_from_singular
from jaxccr.risk.totals import Parties


def analyse(
    market: Market,
    netting_set: NettingSet,
    times: Any,
    method: AnyMethod,
    parties: Parties,
    levels: Sequence[float],
    order: int,
) -> Analysis:
    def compute(problem: Problem) -> Sweep:
        if order == 2 and problem.position.pathwise:
            raise InputError(f"{FIRST_ORDER_ONLY} Give order=1.")
        parties.check(problem.position.model.rate)
        swept = on_host(Sweeper(np.array(levels), order, parties.own_credit).sweep(problem))
        inside = away_from_singular(problem)
        return swept if inside is None else swept.with_correlation_slopes(compute(inside))

    problem, swept = solve(market, netting_set, times, method, compute, lambda s: s.exposures)
    return Analysis(market, netting_set, parties, levels, problem, swept)


def greeks(
    market: Market,
    netting_set: NettingSet,
    times: Any,
    counterparty: Counterparty | None = None,
    *,
    order: int = 1,
    method: AnyMethod = "auto",
    pfe: Sequence[float] = (0.95,),
    bank: Counterparty | None = None,
    funding_spread: Any = None,
) -> dict[str, Any]:
    """Every greek of every measure, as in the command's JSON: `found["cva"]["delta"]["ACME"]`.

    They are plain derivatives: per unit of spot, per 1.00 of vol, rate or CDS spread, and per
    year. Those of `ee` and `pfe` have one entry per bucket. `order=2` adds gamma, vanna, volga
    and cross terms.
    """
    parties, order = Parties(counterparty, bank, funding_spread), count(order, "order", at_most=2)
    return analyse(market, netting_set, times, method, parties, pfe_levels(pfe), order).greeks()


def contributions(
    market: Market,
    netting_set: NettingSet,
    times: Any,
    counterparty: Counterparty | None = None,
    *,
    method: AnyMethod = "auto",
) -> dict[str, Any]:
    """Each trade's quantity times the derivative in it, which add up to the measure.

    The columns are `id`, `ee` (trades, buckets), `epe` and `cva`.
    """
    analysis = analyse(market, netting_set, times, method, Parties(counterparty), (0.95,), 1)
    return analysis.contributions()
