"""Time the whole command on one netting set of mixed trades in five currencies, out to 30 years."""

import csv
import datetime
import statistics
import tempfile
from pathlib import Path

import numpy as np

from experiments import _output, bank, startup

TODAY = datetime.date(2025, 3, 28)
TENORS = ["3m", "1y", "2y", "5y", "10y", "20y", "30y"]
# The zero rate, its pair and that one's spot, the calendar, and the indices.
CURRENCIES = {
    "EUR": (0.022, "", 1.0, "TARGET", ["EUR-EURIBOR-6M", "EUR-EURIBOR-3M", "EUR-ESTR"]),
    "USD": (0.040, "EURUSD", 1.10, "US", ["USD-SOFR"]),
    "GBP": (0.042, "EURGBP", 0.84, "UK", ["GBP-SONIA"]),
    "JPY": (0.008, "EURJPY", 162.0, "JP", ["JPY-TONA", "JPY-TIBOR-6M"]),
    "CHF": (0.005, "EURCHF", 0.95, "CH", ["CHF-SARON"]),
}
SHARES = {
    "swap": 0.50,
    "cross_currency": 0.10,
    "forward": 0.15,
    "option": 0.10,
    "cap": 0.06,
    "swaption": 0.06,
    "bermudan": 0.01,
    "fra": 0.02,
}
_AS_QUOTED = ["EUR", "GBP", "USD", "CHF", "JPY"]
Row = dict[str, object]


def draw_trade(rng: np.random.Generator, kind: str) -> list[Row]:
    """A cross-currency swap has a row for each leg. Half of the swaps and caps are seasoned."""
    code, other = rng.permutation(list(CURRENCIES))[:2]
    (rate, _, spot, calendar, indices), size = CURRENCIES[code], 1e5 * rng.integers(1, 100)
    day = lambda days: TODAY + datetime.timedelta(int(days))
    years, side = int(rng.integers(2, 31)), rng.choice(["payer", "receiver"])
    position = {"position": rng.choice(["buy", "sell"]), "quantity": round(size * spot)}
    if kind in ("forward", "option"):
        code, other = sorted([code, other], key=_AS_QUOTED.index)
        (rate, _, spot, *_), (foreign, _, units, *_) = CURRENCIES[code], CURRENCIES[other]
        days, position["quantity"] = rng.integers(10, 3651), round(size * spot)
        strike = units / spot * np.exp((foreign - rate) * days / 365 + rng.normal(0, 0.05))
        kind = rng.choice(["call", "put"]) if kind == "option" else kind
        terms = {"underlying": code + other, "strike": f"{strike:.6g}", "maturity": day(days)}
        return [{"type": kind, **position, **terms}]
    start = rng.integers(30, 3650) if kind in ("swaption", "bermudan") else rng.integers(-700, 700)
    start, years = (rng.integers(5, 700), 0.5) if kind == "fra" else (start, years)
    end = day(np.clip(start + 365.25 * years, 200, 30 * 365))
    strike = {"strike": f"{rate + rng.normal(0.002, 0.005):.4f}"}
    terms = {"start": day(start), "maturity": end, "calendar": calendar, "currency": code}
    floating = terms | {"index": indices[0] if kind == "fra" else rng.choice(indices)}
    if kind == "cross_currency":
        sign, (foreign, _, units, *_) = rng.choice([-1, 1]), CURRENCIES[other]
        lent = {"type": "floating_leg", "quantity": round(sign * size * spot), "frequency": "6m"}
        owed = {"type": "fixed_leg", "quantity": round(-sign * size * units), "strike": foreign}
        legs = floating | lent, terms | owed | {"currency": other}
        return [leg | {"principal_exchange": "yes"} for leg in legs]
    if kind in ("cap", "fra"):
        return [{"type": kind, **position, **strike, **floating}]
    row = {"type": f"{side}_swap", "quantity": position["quantity"], **strike, **floating}
    if kind != "swap":
        row |= position | {"type": f"{side}_swaption", "style": kind.replace("swaption", "")}
        row["settlement"] = rng.choice(["cash", "physical"])
    return [row | {"day_count": "30/360"}]


def write_book(folder: Path, trades: int) -> Path:
    rng, rows = np.random.default_rng(0), []
    for number, kind in enumerate(rng.choice(list(SHARES), trades, p=list(SHARES.values()))):
        rows += [{"id": f"T{number}"} | row for row in draw_trade(rng, kind)]
    folder.mkdir(parents=True, exist_ok=True)
    with (folder / "trades.csv").open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, list({column: 0 for row in rows for column in row}))
        writer.writeheader()
        writer.writerows(rows)
    past = (f"{TODAY - datetime.timedelta(days)},0.02\n" for days in range(1, 400))
    _output.write(folder / "fixings.csv", "date,rate\n" + "".join(past))

    def curve(rate: float) -> str:
        points = zip(TENORS, rate + np.linspace(-0.003, 0.003, len(TENORS)), strict=True)
        return f"rate = {{ {', '.join(f'{tenor} = {zero:.4f}' for tenor, zero in points)} }}"

    tables = [f'trades = "trades.csv"\ncurrency = "EUR"\nvaluation_date = {TODAY}']
    for code, (rate, pair, spot, _, indices) in CURRENCIES.items():
        own = f'[market.currencies.{code}]\nfx = {{ pair = "{pair}", spot = {spot}, vol = 0.17 }}'
        model = "hull_white = { vol = 0.008, reversion = 0.05 }"
        tables.append(
            "\n".join([own if pair else "[market]\ncorrelation = 0.2", curve(rate), model])
        )
        for index in indices:
            tables.append(
                f'[market.indices.{index}]\nfixings = "fixings.csv"\n{curve(rate + 1e-3)}'
            )
    credit = '[counterparties.BANK]\nhazard = 0.02\n\n[netting_sets.NS1]\ncounterparty = "BANK"'
    _output.write(folder / "run.toml", *tables, credit)
    return folder / "run.toml"


def run(folder: Path, quick: bool) -> str:
    rows = []
    for trades in (10,) if quick else (1000, 10_000):
        book = write_book(folder / f"currencies_{trades}", trades)
        with tempfile.TemporaryDirectory() as cache:
            for name in ("Empty", "Kept")[: 1 + (trades == 1000)]:
                bare = statistics.median(startup.seconds(startup.BARE, book.parent) for _ in "123")
                _, _, seconds, gigabytes = bank.timed(book, "first", cache)
                figures = f"{seconds:.1f}", f"{seconds / bare:.0f}", f"{gigabytes:.2f}"
                rows.append([name, f"{trades:,}", *figures])
    header = ["Cache", "Trades", "Seconds, with greeks", "Over a bare start", "Peak memory, GB"]
    return _output.write(folder / "currencies.md", _output.table(header, rows))


if __name__ == "__main__":
    _output.main(run, __doc__)
