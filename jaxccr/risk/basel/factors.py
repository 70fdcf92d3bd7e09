"""From greeks to SA-CVA's sensitivities, on Basel's tenors and in its buckets.

Each curve is first quoted on Basel's tenors too, which leaves it as it is. A shift of one of those
tenors then moves the others as the curve's own interpolation would.
"""

import dataclasses
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from jaxccr._core.arrays import on_host
from jaxccr.market.credit import Counterparty
from jaxccr.market.curves import Curve, Knots, Quotes
from jaxccr.market.market import HOME, Market, rates_of
from jaxccr.market.spots import highest_vol, pair_of_currencies, quoted_vol, smile_of
from jaxccr.products.credit_hedges import CreditHedge
from jaxccr.risk.basel import parameters
from jaxccr.risk.basel.classes import asset_class, code_of
from jaxccr.risk.basel.sa_cva import Factor, Sensitivities
from jaxccr.risk.instruments import credit_instruments
from jaxccr.risk.run import Run

_RATE_TENORS = tuple(parameters.RATE_WEIGHTS)
_NEAR = 1e-4
_Part = tuple[Factor, Any]


def on_basel_tenors(run: Run) -> Run:
    market = run.market
    refined = lambda quotes: None if quotes is None else _refined_rates(quotes)
    both = (("currencies", market.currencies), ("indices", market.indices))
    curves = {
        key: {x: y.replace(rate=refined(y.rate)) for x, y in own.items()} for key, own in both
    }
    names = {x: _refined_credit(one, market.rate) for x, one in run.counterparties.items()}
    market = market.replace(rate=refined(market.rate), **curves)
    return dataclasses.replace(run, market=market, counterparties=names)


def _with(own: Iterable[float], more: Iterable[float]) -> np.ndarray:
    own = np.array(list(own))
    return np.sort([*own, *(x for x in more if (np.abs(own - x) > _NEAR).all())])


def _refined_rates(quotes: Quotes) -> Curve:
    times = _with((knots := Knots.of(quotes)).times, _RATE_TENORS)
    return Curve(times.tolist(), np.asarray(knots.accrued(0.0, times)) / times)


def _refined_credit(name: Counterparty, rate: Quotes) -> Counterparty:
    taken = name._maturities(name._tenors)
    more = zip(parameters.CREDIT_TENORS, name._maturities(parameters.CREDIT_TENORS), strict=True)
    times = _with(name._tenors, (tenor for tenor, maturity in more if maturity not in taken))
    if name.spreads is not None:
        return name.replace(
            spreads=Curve(times.tolist(), np.asarray(name.par_spreads(times, rate)))
        )
    hazards = Knots(np.array(name._tenors), Knots.of(name.hazard).values)
    return name.replace(hazard=Curve(times.tolist(), hazards.steps(hazards.values, times)))


def sensitivities_of(
    run: Run, greeks: Mapping[str, Any], counterparty: str | None
) -> Sensitivities:
    """Of one measure, in a run that is `on_basel_tenors`. Any CS01 is the `counterparty`'s."""
    found: dict[Factor, Any] = defaultdict(float)
    parts = [*_rates(run.market, greeks), *_spots_and_vols(run.market, greeks)]
    if counterparty:
        name = run.counterparties[counterparty]
        factor = _credit_factor(counterparty, counterparty, name.sector, name.grade)
        parts.append((factor, _spreads(name, run.market, greeks)))
    for factor, amounts in parts:
        found[factor] += np.reshape(amounts, -1)
    return dict(found)


def of_credit_hedge(run: Run, hedge: CreditHedge) -> Sensitivities:
    """It is taken to be at par, on its own spread or else on the counterparty's curve."""
    if hedge.spread is None and hedge.counterparty:
        name = run.counterparties[hedge.counterparty]
    else:
        flat = Counterparty(spreads=hedge.spread or CreditHedge.USUAL_SPREAD)
        name = _refined_credit(flat, run.market.rate)
    (swap,) = credit_instruments(name, "", run.market, [hedge.maturity])
    sector, grade = hedge.classes(run.counterparties)
    group = hedge.counterparty if hedge.relation in ("direct", "related") else hedge.name
    factor = _credit_factor(hedge.name, str(group), sector, grade)
    return {factor: hedge.bought * _spreads(name, run.market, swap.greeks)}


def _credit_factor(name: str, group: str, sector: str | None, grade: str | None) -> Factor:
    """An index of several sectors has no `sector`."""
    row, tenors = (
        parameters.SECTORS.get(str(sector), parameters.QUALIFIED_INDEX),
        parameters.CREDIT_TENORS,
    )
    weights = (row.weight(str(grade)),) * len(tenors)
    return Factor(
        "delta", "credit", row.bucket, weights, tenors, name, grade == "investment", group
    )


def _spreads(name: Counterparty, market: Market, greeks: Mapping[str, Any]) -> np.ndarray:
    """A shift of one par spread moves the hazards evenly between Basel's tenors, and past them."""
    own, basel = (name._maturities(each) for each in (name._tenors, parameters.CREDIT_TENORS))
    rows, rate = (
        np.abs(np.subtract.outer(own, basel)).argmin(axis=0),
        Knots.of(on_host(market.rate)),
    )
    periods = np.eye(len(rows))[np.searchsorted(rows[:-1], np.arange(len(own)))]
    shifts = np.linalg.solve(name._checked_credit(rate)._hazards_by_spread(rate), periods)
    slopes = np.array(list(greeks["by_tenor"]["cs01"].values())) @ shifts
    return np.linalg.solve(shifts[rows].T, slopes)


def _rates(market: Market, greeks: Mapping[str, Any]) -> Iterator[_Part]:
    tenors = greeks["by_tenor"]
    by_curve = {market._currency(x): y for x, y in tenors.get("rho_by_currency", {}).items()}
    by_curve |= ({HOME: tenors["rho"]} if "rho" in tenors else {}) | tenors.get("rho_by_index", {})
    for name, by_tenor in by_curve.items():
        currency = (
            market._index_currency(market._index(name)[1]) if name in market.indices else name
        )
        code, slopes = code_of(market, currency), np.array(list(by_tenor.values()))
        if currency != HOME and code not in parameters.SPECIFIED_CURRENCIES:
            yield Factor("delta", "rates", code, (parameters.PARALLEL_RATE_WEIGHT,)), slopes.sum()
            continue
        times, basel = Knots.of(market._curve(name)).times, np.array(_RATE_TENORS)
        factor = Factor("delta", "rates", code, (*parameters.RATE_WEIGHTS.values(),), _RATE_TENORS)
        yield factor, (slopes / times) @ Knots(basel, 0 * basel).weights(times)


def _spots_and_vols(market: Market, greeks: Mapping[str, Any]) -> Iterator[_Part]:
    """For relative shifts, so each is the quote times the derivative in it."""
    rates = {rates_of(code): code_of(market, code) for code in (HOME, *market.currencies)}
    spots = market._spots()
    for name, delta in greeks.get("delta", {}).items():
        risk_class, bucket, weights, power = _class_of(market, name)
        yield Factor("delta", risk_class, bucket, weights[:1]), power * spots[name].spot * delta
    for name in greeks.get("vega", {}):
        if name in spots:
            risk_class, bucket, weights, _ = _class_of(market, name)
            factor = Factor("vega", risk_class, bucket, weights[1:])
        else:
            factor = Factor("vega", "rates", rates[name], (parameters.VEGA_WEIGHT,))
        yield factor, _relative_vega(spots.get(name) or market._factor(name), name, greeks)


def _relative_vega(quotes: Any, name: str, greeks: Mapping[str, Any]) -> Any:
    smile, by_tenor = smile_of(quotes), greeks["by_tenor"].get("vega", {}).get(name)
    if smile is not None and name in greeks.get("vega_by_quote", {}):
        return smile._values() @ np.array(list(greeks["vega_by_quote"][name].values()))
    if by_tenor is not None:
        return quoted_vol(quotes).values @ np.array(list(by_tenor.values()))
    return highest_vol(quotes) * greeks["vega"][name]


def _class_of(market: Market, name: str) -> tuple[str, int | str, tuple[float, float], int]:
    """A spot's class and bucket, its weights for delta and vega, and its power in their factor."""
    weights = parameters.FX_WEIGHT, parameters.VEGA_WEIGHT
    if (pair := market._pair(name)) is not None:
        return "fx", pair[0] or pair[1], weights, 1 if pair[0] else -1
    kind, bucket = asset_class(market, name)
    if kind == "fx":
        return "fx", (pair_of_currencies(name) or [name])[0], weights, 1
    usual = parameters.OTHER_INDEX_BUCKET if kind == "equity_index" else parameters.OTHER_BUCKET
    bucket = bucket or usual
    if kind == "commodity":
        return kind, bucket, (parameters.COMMODITIES[bucket][0], parameters.VEGA_WEIGHT), 1
    return "equity", bucket, parameters.EQUITY_WEIGHTS[bucket], 1
