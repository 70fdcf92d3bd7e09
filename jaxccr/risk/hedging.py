"""The quantities of the allowed instruments that neutralise the greeks of a run's CVA."""

import dataclasses
import itertools
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxccr._core.arrays import Array, on_host
from jaxccr._core.checks import Times, in_years, number
from jaxccr._core.derivatives import differentiating, jacobian
from jaxccr._core.errors import InputError, suggest
from jaxccr._core.loops import composition
from jaxccr._core.tenors import label
from jaxccr.engine.calculation import today
from jaxccr.engine.portfolio import Portfolio
from jaxccr.market.credit import Counterparty
from jaxccr.market.curves import Curve, Knots
from jaxccr.market.needs import currency_of
from jaxccr.pricers.base import Use
from jaxccr.products.base import AbstractProduct
from jaxccr.products.netting import NettingSet
from jaxccr.products.rates import AbstractLegProduct
from jaxccr.risk.evaluate import evaluate
from jaxccr.risk.exposure import finite
from jaxccr.risk.naming import Names, by_tenor, market_greeks
from jaxccr.risk.results import FORMAT, plain
from jaxccr.risk.run import Run
from jaxccr.risk.sensitivities import Derivatives, differentiate

# What each greek makes of a typical day: spot 1%, vol 1 point, rates and spreads 5 basis points.
# The second number is the power of the spot that turns a relative move into an absolute one.
_DAYS_MOVE = {
    "delta": (1e-2, 1),
    "vega": (1e-2, 0),
    "dividend": (5e-4, 0),
    "rho": (5e-4, 0),
    "cs01": (5e-4, 0),
    "gamma": (5e-5, 2),
    "vanna": (1e-4, 1),
    "volga": (5e-5, 0),
}
_RATE_VOL = {"vega": 1e-2, "volga": 1e-4}
"""The vol of rates is absolute, and moves by a basis point where others move by a point."""
_SECOND_ORDER = {"gamma", "vanna", "volga"}
_TENOR_ALONE = 0.3
"""A single tenor moves by this share of a parallel move, so parallel risk is closed first."""


class Risk(NamedTuple):
    greek: str
    to: str
    tenor: str | None


class Instrument(NamedTuple):
    name: str
    kind: str
    price: float
    risks: Mapping[Risk, float]


def hedge(
    run: Run,
    *,
    underlyings: Sequence[str] = (),
    trades: AbstractProduct | Sequence[AbstractProduct] = (),
    cds: Mapping[str, Times] | None = None,
    neutralise: Sequence[str] | None = None,
) -> dict[str, Any]:
    """How much to hold of each instrument, so that it gains what the run's total CVA gains.

    With too few instruments this is the least-squares hedge of a typical day's moves, and with
    redundant ones the smallest. Curves are hedged by tenor.

    Args:
        run, underlyings, trades: The book, names to hold, and products in lots of their quantity.
            A quoted pair buys its first currency.
        cds: Tenors of par swaps, by counterparty. A positive quantity buys protection.
        neutralise: Greeks among delta, vega, dividend, rho, cs01, gamma, vanna and volga. The
            default is delta, vega and cs01, and rho too if `trades` has any trade on rates.

    Returns:
        `cva`, the `instruments` with their quantities, the `risks` before and after as plain
        derivatives, and `notes` on what stays open.

    >>> print(f"{ccr.hedge(run, underlyings=['ACME'])['instruments'][0]['quantity']:.5f}")
    0.00709
    """
    listed = [trades] if isinstance(trades, AbstractProduct) else list(trades)
    if neutralise is None:
        neutralise = ["delta", "vega", "cs01"] + ["rho"] * any(
            isinstance(t, AbstractLegProduct) for t in listed
        )
    greeks = [neutralise] if isinstance(neutralise, str) else list(neutralise)
    for greek in (greek for greek in greeks or [""] if greek not in _DAYS_MOVE):
        raise InputError(f"Cannot neutralise {greek!r}. {suggest(greek, _DAYS_MOVE)}")
    order = 2 if _SECOND_ORDER & set(greeks) else 1
    instruments = [
        *_underlyings(run, [underlyings] if isinstance(underlyings, str) else underlyings),
        *_trades(run, listed, order),
        *_credit_swaps(run, cds or {}),
    ]
    if not instruments:
        raise InputError("There is nothing to hedge with. Give underlyings, trades or cds.")
    cva, exposed = _cva_risks(run, order)

    known = dict.fromkeys([*exposed, *(risk for each in instruments for risk in each.risks)])
    risks = sorted(known, key=lambda risk: (list(_DAYS_MOVE).index(risk.greek), risk.to))
    before = np.array([exposed.get(risk, 0.0) for risk in risks])
    per_lot = np.array([[each.risks.get(risk, 0.0) for each in instruments] for risk in risks])
    moves = np.array([_days_move(run, risk) for risk in risks])
    chosen = np.array([risk.greek in greeks for risk in risks])
    quantities, notes = _solve(
        (per_lot * moves[:, None])[chosen], (before * moves)[chosen], instruments
    )
    after = before - per_lot @ quantities
    is_open = np.abs(after * moves) > 1e-8 * np.max(np.abs(before * moves))
    after = np.where(is_open, after, 0.0)
    notes += _open_notes(risks, after * chosen)
    held = zip(instruments, quantities, strict=True)
    left = zip(risks, before, after, is_open.tolist(), strict=True)
    return plain(
        {
            "format": FORMAT,
            "cva": cva,
            "instruments": [
                {"name": each.name, "kind": each.kind, "quantity": lots, "price": each.price}
                for each, lots in held
            ],
            "risks": [{**r._asdict(), "before": b, "after": a, "open": o} for r, b, a, o in left],
            "notes": notes,
        }
    )


def _days_move(run: Run, risk: Risk) -> float:
    move, power = _DAYS_MOVE[risk.greek]
    held = run.market._spots().get(risk.to)
    if held is None and risk.greek in _RATE_VOL:
        return move * _RATE_VOL[risk.greek]
    return move * (float(held.spot) ** power if held else 1) * (_TENOR_ALONE if risk.tenor else 1)


def _solve(
    per_lot: np.ndarray, target: np.ndarray, instruments: Sequence[Instrument]
) -> tuple[np.ndarray, list[str]]:
    sizes = np.linalg.norm(per_lot, axis=0)
    useful = sizes > 1e-14 * sizes.max()
    scaled, _, rank, _ = np.linalg.lstsq(per_lot[:, useful] / sizes[useful], target, rcond=1e-7)
    quantities = np.zeros(sizes.size)
    quantities[useful] = scaled / sizes[useful]
    notes = []
    if idle := [each.name for each, used in zip(instruments, useful, strict=True) if not used]:
        notes.append(f"Not used, for lack of any chosen greek: {', '.join(idle)}.")
    if spare := useful.sum() - rank:
        notes.append(
            f"{spare} of the instruments could be left out: they are redundant. This is the "
            "smallest of the equally good hedges."
        )
    return quantities, notes


def _open_notes(risks: Sequence[Risk], after: np.ndarray) -> Iterator[str]:
    left: dict[str, list[str]] = defaultdict(list)
    for risk in itertools.compress(risks, after):
        left[risk.greek].append(f"{risk.to} {risk.tenor}" if risk.tenor else risk.to)
    for greek, places in left.items():
        more = f" and {len(places) - 6} more" if len(places) > 6 else ""
        yield (
            f"Too few instruments: {greek} stays open in {', '.join(places[:6])}{more}. "
            f"Add an instrument with {greek} there."
        )
    if not left:
        yield "Every chosen greek is neutral."


def _risks(greeks: Mapping[str, Any], counterparty: str = "") -> dict[Risk, float]:
    """One measure's nested greeks as a flat table."""
    owners, found = {"rho": "rate", "cs01": counterparty}, {}
    for greek in (greek for greek in _DAYS_MOVE if greek in greeks):
        totals, curves = greeks[greek], greeks["by_tenor"].get(greek, {})
        if greek in owners:
            totals, curves = {owners[greek]: totals}, {owners[greek]: curves}
        if greek == "rho":
            totals = {} if "rho_by_currency" in greeks else totals
            for key in ("rho_by_currency", "rho_by_index"):
                totals, curves = (
                    totals | greeks.get(key, {}),
                    curves | greeks["by_tenor"].get(key, {}),
                )
        for name, total in totals.items():
            for tenor, slope in {None: total, **curves.get(name, {})}.items():
                found[Risk(greek, name, tenor)] = float(slope)
    return found


def _cva_risks(run: Run, order: int) -> tuple[float, dict[Risk, float]]:
    risky = {name: each for name, each in run.netting_sets.items() if each.counterparty is not None}
    if not risky:
        raise InputError("No netting set has a counterparty, so there is no CVA. Give it one.")
    only_cva = dataclasses.replace(run, netting_sets=risky, bank=None, funding_spread=None)
    reports = evaluate(only_cva, "second" if order == 2 else "first")["netting_sets"].values()
    total: dict[Risk, float] = defaultdict(float)
    for report in reports:
        for risk, slope in _risks(report["greeks"]["cva"], report["counterparty"]).items():
            total[risk] += slope
    return sum(float(report["cva"]) for report in reports), total


def _underlyings(run: Run, names: Sequence[str]) -> Iterator[Instrument]:
    market, known = run.market, run.market._spots()
    for name in dict.fromkeys(names):
        if name not in known:
            raise InputError(f"Underlying {name!r} is not in the market. {suggest(name, known)}")
        price, risks = float(known[name].spot), {Risk("delta", name, None): 1.0}
        if currency := currency_of(market, name):
            # A pair is a unit of its first currency against the second, and costs nothing.
            fx, held = market.currencies[currency].fx, price * (name in market.underlyings)
            power = 1 if market._pair(fx.pair)[0] == currency else -1  # type: ignore[index]
            worth = float(fx.spot) ** power
            risks = {Risk("delta", fx.pair, None): held * power * worth / float(fx.spot)}
            risks, price = risks | {Risk("delta", name, None): worth}, price * worth
        yield Instrument(name, "underlying", price, risks)


@composition
def _value_and_greeks(portfolio: Portfolio, *, order: int) -> tuple[Array, Derivatives]:
    # Without stored derivatives, those of any order run back through an induction.
    return differentiate(lambda x: (today(x.prepared(Use()))[:1],) * 2, portfolio, 1, order)


def _trades(run: Run, trades: list[AbstractProduct], order: int) -> Iterator[Instrument]:
    if not trades:
        return
    listed = NettingSet(trades)
    each = (product.trade(row) for product in listed.products for row in range(len(product)))
    for name, alone in zip(listed.ids(), map(NettingSet, each), strict=True):
        price, found = finite(_value_and_greeks(Portfolio.of(run.market, alone, True), order=order))
        first, second, _ = jax.tree.map(lambda array: array[0, 0], found)
        named = market_greeks(Names.of(run.market, alone), first, second)
        yield Instrument(name, "trade", price.item(), _risks(named))


def _cds_greeks(name: Counterparty, rate: Knots, tenors: Sequence[float]) -> Array:
    """Each par swap's derivatives in the quoted spreads."""
    tenors = name._maturities(tenors)
    par = name._credit(rate).par_spreads(tenors, rate)

    def values(moves: Array) -> tuple[Array, None]:
        protection, annuity = name._credit(rate, moves).legs(tenors, rate)
        return (1 - name.recovery) * protection - par * annuity, None

    with differentiating(1):
        return jacobian(values, np.zeros(len(name._tenors)), traced=False)[0]


def _credit_swaps(run: Run, cds: Mapping[str, Times]) -> Iterator[Instrument]:
    for name, given in cds.items():
        if name not in run.counterparties:
            raise InputError(f"cds: {name!r} is unknown. {suggest(name, run.counterparties)}")
        place, credit = f"CDS tenor of {name!r}", run.counterparties[name]
        listed = np.atleast_1d(np.array(given, dtype=object))
        tenors = sorted({float(number(in_years(at, place), place, above=0)) for at in listed})
        slopes = finite(_cds_greeks(*on_host((credit, Knots.of(run.market.rate))), tenors))
        for tenor, slope in zip(tenors, slopes, strict=True):
            curve = by_tenor(credit._quotes, slope) if isinstance(credit._quotes, Curve) else {}
            risks = _risks({"cs01": slope.sum(), "by_tenor": {"cs01": curve}}, name)
            yield Instrument(f"{name} CDS {label(tenor)}", "cds", 0.0, risks)
