"""A backtest of CVA hedges over one day's simulated moves of spot, vol and credit spreads."""

from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import jaxccr as ccr
from experiments import _output, cases

DAY = 1 / 365
SPOT, VOL = 100.0, 0.25
SPREADS = {"6m": 0.010, "1y": 0.012}
LOTS = 10_000
OPTION = ccr.European("call", strike=SPOT, maturity=1.0, id="1y call")
BOOK: Any = cases.netting_set("portfolio").products[0]
BOOK = BOOK.replace(quantity=LOTS * BOOK.quantity)

# A day's standard deviations in the logarithms of the spot, the vol and the two spreads.
DEVIATIONS = np.array([VOL * np.sqrt(DAY), 0.04, 0.04, 0.04])
CORRELATION = [[1, -0.5, -0.3, -0.3], [-0.5, 1, 0.3, 0.3], [-0.3, 0.3, 1, 0.9], [-0.3, 0.3, 0.9, 1]]

HEDGES: dict[str, dict[str, Any]] = {
    "Delta": {"underlyings": ["ACME"], "neutralise": ["delta"]},
    "Delta, vega and CS01": {"underlyings": ["ACME"], "trades": OPTION, "cds": {"B": [*SPREADS]}},
}


def state(moves: Any) -> tuple[ccr.Market, ccr.Counterparty]:
    spot, vol, *spreads = np.array([SPOT, VOL, *SPREADS.values()]) * jnp.exp(moves)
    credit = ccr.Counterparty(spreads=ccr.Curve([*SPREADS], jnp.stack(spreads)))
    return cases.market(spot, vol), credit


def values(moves: Any, age: float) -> dict[str, Any]:
    """CVA and one unit of each instrument, revalued in full `age` years from now."""
    market, credit = state(moves)
    book, option = (ccr.NettingSet(x.replace(maturity=x.maturity - age)) for x in (BOOK, OPTION))
    ends = ccr.Curve([*SPREADS], [*SPREADS.values()]).times
    swaps = {
        f"B CDS {tenor}": credit.cds_value(end - age, spread, cases.RATE) - spread * age
        for (tenor, spread), end in zip(SPREADS.items(), ends, strict=True)
    }
    return {
        "cva": ccr.cva(ccr.exposure(market, book, cases.TIMES - age), credit),
        "ACME": market.underlyings["ACME"].spot,
        "1y call": ccr.value(market, option),
        **swaps,
    }


def backtest(days: int) -> tuple[float, dict[str, np.ndarray]]:
    """Today's CVA, and each hedge's P&L on independent days. A rise in CVA is a loss."""
    market, credit = state(np.zeros(4))
    netting_sets = {"NS": ccr.NettingSet(BOOK, counterparty="B")}
    today = ccr.Run(market, netting_sets, cases.TIMES, {"B": credit})
    moves = DEVIATIONS * np.random.default_rng(0).multivariate_normal(
        np.zeros(4), CORRELATION, days, method="cholesky"
    )
    tomorrow = jax.lax.map(lambda move: values(move, DAY), moves)
    growth = np.exp(cases.RATE * DAY)
    profits: dict[str, np.ndarray] = {}
    for name, allowed in HEDGES.items():
        hedge = ccr.hedge(today, **allowed)
        unhedged = profits.setdefault("None", growth * hedge["cva"] - np.asarray(tomorrow["cva"]))
        profits[name] = unhedged + sum(
            held["quantity"] * (np.asarray(tomorrow[held["name"]]) - growth * held["price"])
            for held in hedge["instruments"]
        )
    return hedge["cva"], profits


def run(folder: Path, quick: bool) -> str:
    days = 100 if quick else 2000
    cva, profits = backtest(days)
    figure, (axes,) = _output.panels(1, len(profits), size=(3.6, 3.2), sharex=True, sharey=True)
    rows = []
    for panel, (name, profit) in zip(axes, profits.items(), strict=True):
        removed = 1 - profit.var() / profits["None"].var()
        rows.append([name, f"{profit.std():.2f}", f"{-profit.min():.2f}", f"{removed:.2%}"])
        panel.plot(profit, ".", markersize=3)
        panel.set(title=f"Hedge: {name[0].lower()}{name[1:]}", xlabel="Simulated day")
    axes[0].set_ylabel("One day's P&L of CVA and its hedge")
    figure.savefig(folder / "hedging.png")
    return _output.write(
        folder / "hedging.md",
        _output.table(["Hedge", "Standard deviation", "Worst loss", "Variance removed"], rows),
        f"CVA is {cva:.2f}. Each of the {days:,} days starts from the same market.",
    )


if __name__ == "__main__":
    _output.main(run, __doc__)
