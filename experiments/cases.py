"""The paper's two books, its buckets and markets, and the values to compare with."""

import csv
import json
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy.special import ndtr

import jaxccr as ccr

DATA = Path(__file__).parent / "data"
RATE = 0.03
CALL_STRIKE = 100.0
TIMES = np.array([1 / 52, 2 / 52, 3 / 52, 4 / 52, 2 / 12, 3 / 12, 6 / 12, 9 / 12, 1])
EPE_WEIGHTS = np.diff(TIMES, prepend=0) / TIMES[-1]
CASES = [(spot, vol) for spot in (90.0, 100.0, 110.0) for vol in (0.15, 0.25, 0.3)]

# Kind, strike and signed quantity. Every option has one year to run.
TRADES = {
    "single_option": [("call", CALL_STRIKE, 1.0)],
    "portfolio": [
        ("call", 125.0, 1.0),
        ("call", 100.0, -1.0),
        ("call", 80.0, 1.0),
        ("call", 95.0, -1.0),
        ("call", 105.0, 1.0),
        ("put", 80.0, -1.0),
        ("put", 100.0, -1.0),
        ("put", 110.0, 1.0),
        ("put", 90.0, 1.0),
        ("put", 120.0, -1.0),
    ],
}
TITLES = {"single_option": "Bought call", "portfolio": "Netting set"}

Cases = Sequence[tuple[float, float]]


def netting_set(book: str) -> ccr.NettingSet:
    kind, strike, quantity = map(list, zip(*TRADES[book], strict=True))
    return ccr.NettingSet(ccr.European(kind=kind, strike=strike, maturity=1.0, quantity=quantity))


def market(spot: Any, vol: Any) -> ccr.Market:
    return ccr.Market(rate=RATE, underlyings={"ACME": ccr.Underlying(spot=spot, vol=vol)})


def over_cases(function: Callable[[ccr.Market], Any], cases: Cases = CASES) -> Any:
    """`function` of each (spot, vol) pair's market, compiled once and stacked."""
    batched = jax.jit(lambda pairs: jax.lax.map(lambda pair: function(market(*pair)), pairs))
    return jax.tree.map(np.asarray, batched(jnp.asarray(cases)))


def ee_and_epe(book: str, method: Any, cases: Cases = CASES) -> np.ndarray:
    """A row for each case, in the order of the paper's tables: nine EEs, then EPE."""
    trades = netting_set(book)

    def column(market: ccr.Market) -> jax.Array:
        profile = ccr.exposure(market, trades, TIMES, method=method)
        return jnp.append(profile.ee, profile.epe)

    return np.asarray(over_cases(column, cases))


def printed(book: str) -> list[list[dict[str, str]]]:
    """The paper's table for each of `CASES`. Cells stay text, which keeps their digits."""
    with (DATA / f"{book}.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    return [[r for r in rows if (float(r["spot"]), float(r["vol"])) == case] for case in CASES]


def last_digit(cell: str) -> float:
    """One unit in the last place of a printed number."""
    return 10.0 ** -len(cell.partition(".")[2])


def exact_portfolio() -> list[dict[str, Any]]:
    """The netting set's measures by quadrature, for each of `CASES`."""
    stored = json.loads((DATA / "portfolio_exact.json").read_text(encoding="utf-8"))["cases"]
    by_case = {(case["spot"], case["vol"]): case for case in stored}
    return [by_case[case] for case in CASES]


def exact_call(cases: Cases = CASES) -> np.ndarray:
    """As `ee_and_epe`. A bought option's EE is its price, compounded."""
    spot, vol = np.transpose(cases)
    d1 = (np.log(spot / CALL_STRIKE) + RATE) / vol + vol / 2
    price = spot * ndtr(d1) - CALL_STRIKE * np.exp(-RATE) * ndtr(d1 - vol)
    ee = np.outer(price, np.exp(RATE * TIMES))
    return np.column_stack([ee, ee @ EPE_WEIGHTS])


def exact(book: str) -> np.ndarray:
    """The true values of `ee_and_epe` on `CASES`."""
    if book == "single_option":
        return exact_call()
    return np.array([[*case["ee"], case["epe"]] for case in exact_portfolio()])
