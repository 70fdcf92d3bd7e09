"""Draw a swap's saw-tooth, and time the whole command on 1,000 swaps."""

import csv
import json
import tempfile
from pathlib import Path

import numpy as np

import jaxccr as ccr
from experiments import _output, bank

TENORS = ["3m", "6m", "1y", "2y", "3y", "5y", "7y", "10y", "15y", "20y", "25y", "30y"]
COLUMNS = ["type", "quantity", "strike", "maturity", "start", "frequency", "float_frequency"]
COLUMNS += ["day_count", "fixing"]


def draw_swap(rng: np.random.Generator) -> list[object]:
    """A third each are seasoned, spot and forward-starting. No two need share a date."""
    days = rng.integers(800, 30 * 365 + 1)
    start = rng.choice([-rng.integers(1, 2000), 0, rng.integers(1, 400)])
    return [
        rng.choice(["payer_swap", "receiver_swap"]),
        100_000 * rng.integers(1, 100),
        round(rng.normal(0.035, 0.005), 4),
        f"{days}d",
        f"{start}d",
        rng.choice(["6m", "1y"]),
        rng.choice(["3m", "6m"]),
        rng.choice(["ACT/365F", "ACT/360", "30/360"]),
        0.03 if start < 0 else "",
    ]


def write_book(folder: Path, swaps: int, buckets: int) -> Path:
    rng = np.random.default_rng(0)
    folder.mkdir(parents=True, exist_ok=True)
    with (folder / "trades.csv").open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([COLUMNS, *(draw_swap(rng) for _ in range(swaps))])
    rates = np.linspace(0.028, 0.038, len(TENORS))
    curve = ", ".join(f'"{at}" = {rate:.4f}' for at, rate in zip(TENORS, rates, strict=True))
    times = (30 * np.arange(1, buckets + 1) / buckets).tolist()
    _output.write(
        folder / "run.toml",
        f'trades = "trades.csv"\ntimes = {json.dumps(times)}',
        f"[market]\nrate = {{ {curve} }}\nhull_white = {{ vol = 0.01, reversion = 0.03 }}",
        '[counterparties.BANK]\nhazard = 0.02\n\n[netting_sets.NS1]\ncounterparty = "BANK"',
    )
    return folder / "run.toml"


def draw_profile(file: Path) -> None:
    market = ccr.Market(0.03, hull_white=ccr.HullWhite(vol=0.01, reversion=0.03))
    swap = ccr.Swap("payer", strike=0.03, maturity=10, quantity=1e6, float_frequency="6m")
    run = ccr.Run(market, {"swap": ccr.NettingSet(swap)})
    found = ccr.evaluate(run, greeks="none")["netting_sets"]["swap"]
    figure, axes = _output.panels(1, 1, size=(7.5, 3.2))
    for name, profile in {"PFE 95%": found["pfe"]["0.95"], "EE": found["ee"]}.items():
        axes[0, 0].plot(run.times, profile, marker=".", label=name)
    axes[0, 0].set(xlabel="Years", title="A 10-year payer swap of 1,000,000 on the default buckets")
    axes[0, 0].legend()
    figure.savefig(file)


def run(folder: Path, quick: bool) -> str:
    swaps, buckets = (20, 12) if quick else (1000, 120)
    book = write_book(folder / "swaps", swaps, buckets)
    with tempfile.TemporaryDirectory() as cache:
        timings = {
            "Empty": bank.timed(book, "first", cache),
            "Kept": bank.timed(book, "first", cache),
        }
    draw_profile(folder / "swaps.png")
    rows = [
        [cache, f"{swaps:,}", buckets, f"{each.seconds:.1f}", f"{each.gigabytes:.2f}"]
        for cache, each in timings.items()
    ]
    header = ["Cache", "Swaps", "Buckets", "Seconds, with greeks", "Peak memory, GB"]
    return _output.write(folder / "swaps.md", _output.table(header, rows))


if __name__ == "__main__":
    _output.main(run, __doc__)
