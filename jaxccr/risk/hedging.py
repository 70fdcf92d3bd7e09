"""The quantities of the allowed instruments that neutralise the greeks of a run's CVA."""

import dataclasses
import itertools
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxccr._core.checks import Times
from jaxccr._core.errors import InputError, suggest
from jaxccr.products.base import AbstractProduct
from jaxccr.products.rates import AbstractLegProduct
from jaxccr.risk.basel.cheapest import least_capital
from jaxccr.risk.basel.classes import check_counterparties
from jaxccr.risk.basel.factors import on_basel_tenors
from jaxccr.risk.basel.measures import CvaAndGreeks, for_each, regulatory_cva
from jaxccr.risk.evaluate import evaluate
from jaxccr.risk.exposure import warn
from jaxccr.risk.instruments import (
    Instrument,
    credit_instruments,
    trade_instruments,
    underlying_instruments,
)
from jaxccr.risk.results import FORMAT, plain
from jaxccr.risk.run import Run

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
_OF_CAPITAL = (
    "This hedge leaves the least SA-CVA capital. Basel charges for the hedges' own size too, so it "
    "closes no greek in full."
)


class Risk(NamedTuple):
    greek: str
    to: str
    tenor: str | None


def hedge(
    run: Run,
    *,
    underlyings: Sequence[str] = (),
    trades: AbstractProduct | Sequence[AbstractProduct] = (),
    cds: Mapping[str, Times] | None = None,
    neutralise: Sequence[str] | None = None,
    capital: bool = False,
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
        capital: Minimise SA-CVA capital instead, on top of the hedges that the run holds.

    Returns:
        `cva`, the `instruments` with their quantities, the `risks` before and after as plain
        derivatives, and `notes` on what stays open. With `capital`, that too before and after.

    >>> print(f"{ccr.hedge(run, underlyings=['ACME'])['instruments'][0]['quantity']:.5f}")
    0.00709
    """
    listed = [trades] if isinstance(trades, AbstractProduct) else list(trades)
    if capital and neutralise is not None:
        raise InputError("The least capital neutralises no greek. Give capital or neutralise.")
    if capital:
        check_counterparties(run, cds or ())
        run = on_basel_tenors(run)
    if neutralise is None:
        neutralise = ["delta", "vega", "cs01"] + ["rho"] * any(
            isinstance(t, AbstractLegProduct) for t in listed
        )
    greeks = [neutralise] if isinstance(neutralise, str) else list(neutralise)
    for greek in (greek for greek in greeks or [""] if greek not in _DAYS_MOVE):
        raise InputError(f"Cannot neutralise {greek!r}. {suggest(greek, _DAYS_MOVE)}")
    order = 2 if _SECOND_ORDER & set(greeks) else 1
    instruments = [
        *underlying_instruments(
            run.market, [underlyings] if isinstance(underlyings, str) else underlyings
        ),
        *trade_instruments(run.market, listed, order),
        *_credit_swaps(run, cds or {}),
    ]
    if not instruments:
        raise InputError("There is nothing to hedge with. Give underlyings, trades or cds.")
    cvas = _cvas(run := _with_counterparties(run), order, capital)
    exposed: dict[Risk, float] = defaultdict(float)
    for name, each in cvas.items():
        for risk, slope in _risks(each.greeks, str(run.netting_sets[name].counterparty)).items():
            exposed[risk] += slope

    lots = [_risks(each.greeks, each.counterparty) for each in instruments]
    known = dict.fromkeys([*exposed, *(risk for each in lots for risk in each)])
    risks = sorted(known, key=lambda risk: (list(_DAYS_MOVE).index(risk.greek), risk.to))
    before = np.array([exposed.get(risk, 0.0) for risk in risks])
    per_lot = np.array([[each.get(risk, 0.0) for each in lots] for risk in risks])
    moves = np.array([_days_move(run, risk) for risk in risks])
    chosen = np.array([risk.greek in greeks for risk in risks])
    if capital:
        quantities, charge = least_capital(run, cvas, instruments)
        notes = [_OF_CAPITAL]
    else:
        weighted = (per_lot * moves[:, None])[chosen], (before * moves)[chosen]
        quantities, notes = _solve(*weighted, instruments)
    after = before - per_lot @ quantities
    is_open = np.abs(after * moves) > 1e-8 * np.max(np.abs(before * moves))
    after = np.where(is_open, after, 0.0)
    notes += () if capital else _open_notes(risks, after * chosen)
    held = zip(instruments, quantities, strict=True)
    left = zip(risks, before, after, is_open.tolist(), strict=True)
    return plain(
        {
            "format": FORMAT,
            "cva": sum(each.cva for each in cvas.values()),
            "instruments": [
                {"name": each.name, "kind": each.kind, "quantity": lots, "price": each.price}
                for each, lots in held
            ],
            "risks": [{**r._asdict(), "before": b, "after": a, "open": o} for r, b, a, o in left],
            "notes": notes,
            **({"capital": charge} if capital else {}),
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


def _with_counterparties(run: Run) -> Run:
    risky = {name: each for name, each in run.netting_sets.items() if each.counterparty is not None}
    if not risky:
        raise InputError("No netting set has a counterparty, so there is no CVA. Give it one.")
    return dataclasses.replace(run, netting_sets=risky, bank=None, funding_spread=None)


def _cvas(run: Run, order: int, capital: bool) -> dict[str, CvaAndGreeks]:
    if capital:
        found = for_each(regulatory_cva, run, run.netting_sets)
        warn([f"Netting set {name!r}: {x}" for name, each in found.items() for x in each.said])
        return found
    reports = evaluate(run, "second" if order == 2 else "first")["netting_sets"]
    return {
        x: CvaAndGreeks(float(one["cva"]), one["greeks"]["cva"], []) for x, one in reports.items()
    }


def _credit_swaps(run: Run, cds: Mapping[str, Times]) -> Iterator[Instrument]:
    for name, tenors in cds.items():
        if name not in run.counterparties:
            raise InputError(f"cds: {name!r} is unknown. {suggest(name, run.counterparties)}")
        yield from credit_instruments(run.counterparties[name], name, run.market, tenors)
