"""What moves a netting set's measures, and which trades make them up."""

from collections.abc import Sequence
from typing import Any

from jaxccr._core.checks import Times, count
from jaxccr._core.errors import FIRST_ORDER_ONLY, InputError
from jaxccr.engine.methods.choice import AnyMethod
from jaxccr.market.credit import Counterparty
from jaxccr.market.curves import Quotes
from jaxccr.market.market import Market
from jaxccr.products.netting import NettingSet
from jaxccr.risk.analysis import Analysis
from jaxccr.risk.exposure import warn
from jaxccr.risk.run import pfe_levels
from jaxccr.risk.totals import Parties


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
        spread, and per year. Those of `ee` and `pfe` have one entry per bucket.

    >>> print(f"{ccr.greeks(market, call, ['6m', '1y'], credit)['cva']['delta']['ACME']:.5f}")
    0.00709
    """
    parties = Parties.of(counterparty, bank, funding_spread)
    order = count(order, "order", at_most=2)
    analysis = Analysis.of(market, netting_set, times, method, parties, pfe_levels(pfe), order)
    if analysis.order < order:
        raise InputError(f"{FIRST_ORDER_ONLY} Give order=1.")
    warn(analysis.cautions)
    return analysis.greeks()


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
    analysis = Analysis.of(market, netting_set, times, method, Parties.of(counterparty), (), 1)
    warn(analysis.cautions)
    return analysis.contributions()
