"""Time a Bermudan's greeks, and the whole command on mixed path-dependent trades."""

import csv
import json
import timeit
from pathlib import Path

import jax
import numpy as np

import jaxccr as ccr
from experiments import _output, bank

MARKET = {"A": (100, 0.2), "B": (50, 0.3), "C": (80, 0.4)}
BUCKETS = [f"{day}d" for day in bank.DAYS]
KINDS = ("bermudan", "american", "continuous barrier", "dated barrier", "asian")
COLUMNS = ["underlying", "type", "strike", "maturity", "quantity", "style", "dates"]
COLUMNS += ["barrier", "barrier_type"]


def draw_trade(kind: str, underlying: str, rng: np.random.Generator) -> dict[str, object]:
    spot, side = MARKET[underlying][0], rng.choice(["call", "put"])
    direction, level = (("down", 0.7), ("up", 1.4))[rng.integers(2)]
    barrier = {
        "barrier": round(spot * level * rng.lognormal(0, 0.05), 2),
        "barrier_type": f"{direction}-{rng.choice(['in', 'out'])}",
    }
    terms: dict[str, dict[str, object]] = {
        "bermudan": {"style": "bermudan", "dates": 50},
        "american": {"style": "american"},
        "continuous barrier": barrier,
        "dated barrier": barrier | {"dates": 24},
        "asian": {"type": f"asian_{side}", "dates": 12},
    }
    return {
        "underlying": underlying,
        "type": side,
        "strike": round(spot * rng.lognormal(0, 0.1), 2),
        "maturity": f"{rng.integers(180, bank.DAYS[-1] + 1)}d",
        "quantity": rng.choice([-1, 1]) * rng.integers(1, 100),
    } | terms[kind]


def write_book(folder: Path, trades: int = 100, seed: int = 0) -> Path:
    """Write one netting set with the kinds and underlyings in turn, and return its run file."""
    rng, names = np.random.default_rng(seed), list(MARKET)
    folder.mkdir(parents=True, exist_ok=True)
    with (folder / "trades.csv").open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, ["netting_set", *COLUMNS])
        writer.writeheader()
        for index in range(trades):
            trade = draw_trade(KINDS[index % len(KINDS)], names[index % len(names)], rng)
            writer.writerow({"netting_set": "MIXED"} | trade)
    _output.write(
        folder / "run.toml",
        f'trades = "trades.csv"\ntimes = {json.dumps(BUCKETS)}',
        "[market]\nrate = 0.03\ncorrelation = 0.4",
        *(
            f"[market.underlyings.{name}]\nspot = {spot}\nvol = {vol}"
            for name, (spot, vol) in MARKET.items()
        ),
        '[counterparties.BANK]\nhazard = 0.02\n\n[netting_sets.MIXED]\ncounterparty = "BANK"',
    )
    return folder / "run.toml"


def bermudan_seconds(repeats: int) -> float:
    """The median warm time of every first-order greek of every measure."""
    market = ccr.Market(0.03, {"A": ccr.Underlying(*MARKET["A"])})
    put = ccr.NettingSet(ccr.Bermudan("put", strike=100, maturity=BUCKETS[-1], dates=50))
    counterparty = ccr.Counterparty(hazard=0.02)

    def greeks() -> None:
        jax.block_until_ready(ccr.greeks(market, put, BUCKETS, counterparty))

    greeks()
    return float(np.median(timeit.repeat(greeks, number=1, repeat=repeats)))


def run(folder: Path, quick: bool) -> str:
    book = write_book(folder / "mixed", len(KINDS) if quick else 100)
    rows = []
    for greeks in ("none",) if quick else ("none", "first"):
        trades, _, seconds, peak = bank.timed(book, greeks)
        rows.append([f"The command, {trades} trades, greeks {greeks}", seconds, f"{peak:.2f}"])
    rows.append(["One Bermudan with greeks, warm", bermudan_seconds(1 if quick else 5), ""])

    figure, axes = _output.panels(1, 1, size=(7.5, 2.4))
    panel, (names, times, _) = axes[0, 0], zip(*rows, strict=True)
    panel.bar_label(panel.barh(names, times), fmt="{:.2f}", padding=3)
    panel.set(xlabel="Seconds", xlim=(0, 1.15 * max(times)))
    panel.invert_yaxis()
    figure.savefig(folder / "mixed.png")
    shown = [[name, f"{seconds:.2f}", peak] for name, seconds, peak in rows]
    return _output.write(
        folder / "mixed.md", _output.table(["Case", "Seconds", "Peak memory, GB"], shown)
    )


if __name__ == "__main__":
    _output.main(run, __doc__)
