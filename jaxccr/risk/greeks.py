"""What moves a netting set's measures, and which trades make them up."""

from collections.abc import Sequence
from typing import Any

from jaxccr._core.checks import Times, count
from jaxccr._core.reuse import reusing
from jaxccr.engine.methods.choice import AnyMethod
from jaxccr.engine.times import default_times
from jaxccr.market.credit import Counterparty
from jaxccr.market.curves import Quotes
from jaxccr.market.market import Market
from jaxccr.products.netting import NettingSet
from jaxccr.risk.exposure import setting_of, warn
from jaxccr.risk.run import pfe_levels
from jaxccr.risk.totals import Parties
from jaxccr.risk.wrong_way import Assessment


def greeks(
    market: Market,
    netting_set: NettingSet,
    times: Times,
    counterparty: Counterparty | None = None,
    *,
    order: int = 1,
    method: AnyMethod = "auto",
    pfe: Sequence[float] = (0.95,),
    bank: Counterparty | None = None,
    funding_spread: Quotes | None = None,
) -> dict[str, Any]:
    """Every greek of every measure.

    Args:
        market, netting_set, times, method: As for `exposure`.
        counterparty, bank, funding_spread: For CVA, DVA and the funding adjustments.
        order, pfe: 2 adds gamma, vanna, volga and cross terms. The levels of PFE.

    Returns:
        Plain derivatives as in the command's JSON: per unit of spot, per 1.00 of vol, rate or CDS
        spread, and per year. Those of `ee` and `pfe` have one entry per bucket, and without given
        times, `times` lists those. With a counterparty, `error` has estimates for CVA's greeks.

    >>> print(f"{ccr.greeks(market, call, ['6m', '1y'], credit)['cva']['delta']['ACME']:.5f}")
    0.00709
    """
    parties = Parties.of(counterparty, bank, funding_spread)
    order = count(order, "order", at_most=2)
    analysis = _analysis(market, netting_set, times, method, parties, pfe_levels(pfe), order)
    warn(list(analysis.cautions()))
    errors = {"error": {"cva": analysis.greek_errors}} if counterparty is not None else {}
    return analysis.greeks | errors | _chosen_times(analysis, times)


def contributions(
    market: Market,
    netting_set: NettingSet,
    times: Times,
    counterparty: Counterparty | None = None,
    *,
    method: AnyMethod = "auto",
) -> dict[str, Any]:
    """Each trade's quantity times the derivative in it, which add up to the measure.

    Args:
        market, netting_set, times, method, counterparty: As for `greeks`.

    Returns:
        The columns `id`, and in money `ee` (trades, buckets), `epe` and `cva`.

    >>> ccr.contributions(market, call, ["6m", "1y"])["epe"].round(3).tolist()
    [11.607]
    """
    analysis = _analysis(market, netting_set, times, method, Parties.of(counterparty), (), 1)
    warn(list(analysis.cautions()))
    return analysis.contributions() | _chosen_times(analysis, times)


def _analysis(
    market: Market, trades: NettingSet, times: Times, method: AnyMethod, *more: Any
) -> Assessment:
    with reusing():
        market, life, said = setting_of(market, trades, times, method)
        buckets = default_times([trades]) if times is None else times
        analysis = Assessment.of(market, trades, buckets, life, method, *more)
    analysis.independent.said.extend(said)
    return analysis


def _chosen_times(analysis: Assessment, given: Times) -> dict[str, Any]:
    return {"times": analysis.independent.buckets.calculation.times} if given is None else {}
