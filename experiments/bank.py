"""Time the whole command on a bank's book, beside ORE's rate. Needs Linux or macOS."""

import csv
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np

from experiments import _output, ore

DAYS = [7, 14, 30, 61, 91, 122, 182, 274, 365, 456, 548, 639, 730, 913, 1095, 1278, 1460, 1582]
DAYS += [1703, 1825]
PATHS = 2000
"""With 10,000 trades and 20 dates, the paper's 4e8 valuations."""
TRADES_PER_SET, UNDERLYINGS_PER_SET = 100, 10


class Timing(NamedTuple):
    trades: int
    greeks: str
    seconds: float
    gigabytes: float


def set_sizes(sets: int) -> np.ndarray:
    """Trades in each netting set: many of few and few of many, from 10 to 1,000, 100 on average."""
    total, ranks, power = TRADES_PER_SET * sets, np.linspace(0, 1, sets), 1.0
    while (sizes := (10 * min(100, total / 20) ** ranks**power).astype(int)).sum() > total:
        power *= 1.01
    np.add.at(sizes, 1 + np.arange(total - sizes.sum()) % (sets - 2), 1)
    return sizes


def write_book(folder: Path, sets: int = 100, seed: int = 0) -> Path:
    """Write a run of `sets` netting sets on 1 to 50 underlyings each, and return its run file."""
    rng, count = np.random.default_rng(seed), UNDERLYINGS_PER_SET * sets
    spots, vols = rng.uniform(20, 200, count).round(2), rng.uniform(0.15, 0.45, count).round(3)
    sizes = set_sizes(sets)
    # Larger sets have more underlyings, and sets take them in turn so that every one is traded.
    widths = np.minimum(np.rint(1 + 49 * np.linspace(0, 1, sets) ** 2).astype(int), count)
    trades = []
    for index, (size, width, end) in enumerate(zip(sizes, widths, np.cumsum(widths), strict=True)):
        for factor in (end - 1 - np.arange(size) % width) % count:
            kind = rng.choice(["call", "put", "forward"], p=[0.4, 0.4, 0.2])
            strike = round(spots[factor] * rng.lognormal(0, 0.15), 2)
            days, quantity = (
                rng.integers(30, DAYS[-1] + 1),
                rng.choice([-1, 1]) * rng.integers(1, 100),
            )
            trades.append([f"NS{index}", f"U{factor}", kind, strike, f"{days}d", quantity])

    folder.mkdir(parents=True, exist_ok=True)
    market = [[f"U{index}", spots[index], vols[index]] for index in range(count)]
    columns = ["netting_set", "underlying", "type", "strike", "maturity", "quantity"]
    tables = {"market.csv": [["name", "spot", "vol"], *market], "trades.csv": [columns, *trades]}
    for name, rows in tables.items():
        with (folder / name).open("w", newline="", encoding="utf-8") as file:
            csv.writer(file).writerows(rows)
    _output.write(
        folder / "run.toml",
        f'trades = "trades.csv"\ntimes = {json.dumps([f"{day}d" for day in DAYS])}',
        '[market]\nrate = 0.03\ncorrelation = 0.4\nunderlyings = "market.csv"',
        *(
            f"[counterparties.C{index}]\nhazard = {hazard:.4f}\n\n"
            f'[netting_sets.NS{index}]\ncounterparty = "C{index}"'
            for index, hazard in enumerate(rng.uniform(0.005, 0.05, sets))
        ),
    )
    return folder / "run.toml"


def timed(run_file: Path, greeks: str, kept: str | None = None) -> Timing:
    """The command in a new process, start-up to last byte. Its cache is empty unless `kept`."""
    command = [sys.executable, "-m", "jaxccr", "run", str(run_file), "--json", "--greeks", greeks]
    with tempfile.TemporaryDirectory() as cache, tempfile.TemporaryFile() as output:
        start = time.perf_counter()
        process = subprocess.Popen(
            command, stdout=output, env=os.environ | {"JAXCCR_CACHE_DIR": kept or cache}
        )
        _, status, usage = os.wait4(process.pid, 0)
        seconds, process.returncode = time.perf_counter() - start, os.waitstatus_to_exitcode(status)
        if process.returncode:
            raise subprocess.CalledProcessError(process.returncode, command)
        output.seek(0)
        trades = json.load(output)["total"]["trades"]
    unit = 1 if sys.platform == "darwin" else 1024
    return Timing(trades, greeks, seconds, usage.ru_maxrss * unit / 1e9)


def ore_rate(trades: int, paths: int) -> float:
    """Valuations a second. Every option lives to the last bucket, so that each is a real one."""
    options = [
        ore.Option(("call", "put")[index % 2], strike, DAYS[-1], (1, -1)[index % 3 == 0])
        for index, strike in enumerate(np.linspace(70, 130, trades))
    ]
    return trades * len(DAYS) * paths / ore.exposure(options, DAYS, paths).seconds


def run(folder: Path, quick: bool) -> str:
    book = write_book(folder / "bank", 4 if quick else 100)
    timings = [timed(book, "none"), timed(book, "first")]
    if not quick:
        timings.append(timed(write_book(folder / "bank_tenfold", 1000), "none"))
    bars = {f"{each.trades:,} trades, greeks {each.greeks}": each.seconds for each in timings}
    header = ["Trades", "Greeks", "Seconds", "Over the first row", "Peak memory, GB"]
    rows = [
        [
            f"{trades:,}",
            greeks,
            f"{seconds:.1f}",
            f"{seconds / timings[0].seconds:.2f}",
            f"{peak:.2f}",
        ]
        for trades, greeks, seconds, peak in timings
    ]
    comparison = ore.MISSING
    if ore.installed():
        rate = ore_rate(20, 100) if quick else ore_rate(100, PATHS)
        valuations = timings[0].trades * len(DAYS) * PATHS
        bars[f"ORE, {timings[0].trades:,} trades (projected)"] = projected = valuations / rate
        comparison = (
            f"ORE made {rate:,.0f} valuations a second on one thread. At that rate, the "
            f"{valuations:.2g} valuations of {PATHS:,} paths take {projected:,.0f} s: "
            f"{projected / timings[0].seconds:.0f} times the first row."
        )

    figure, axes = _output.panels(1, 1, size=(7.5, 2.8))
    panel = axes[0, 0]
    colours = ["C0"] * len(timings) + ["0.6"]
    panel.bar_label(
        panel.barh(list(bars), list(bars.values()), color=colours), fmt="{:,.1f}", padding=3
    )
    panel.set(xscale="log", xlim=(1, 3 * max(bars.values())))
    panel.set_xlabel("Seconds, with start-up and compilation")
    panel.invert_yaxis()
    figure.savefig(folder / "bank.png")
    return _output.write(folder / "bank.md", _output.table(header, rows), comparison)


if __name__ == "__main__":
    _output.main(run, __doc__)
