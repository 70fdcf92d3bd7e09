"""Time the whole command on a bank's book, beside ORE's rate. Needs Linux or macOS.

Another book fills the cache first.
"""

import csv
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from experiments import _output, ore
from jaxccr.cli.bench.book import CORRELATION, DAYS, RATE, bank_book

PATHS = 2000
"""With 10,000 trades and 20 dates, the paper's 4e8 valuations."""


class Timing(NamedTuple):
    trades: int
    greeks: str
    seconds: float
    gigabytes: float


def write_book(folder: Path, sets: int = 100, seed: int = 0) -> Path:
    """Write a run of `sets` netting sets on 1 to 50 underlyings each, and return its run file."""
    book = bank_book(sets, seed)
    trades = [
        [f"NS{index}", f"U{underlying}", kind, strike, f"{days}d", quantity]
        for index, held in enumerate(book.sets)
        for underlying, kind, strike, days, quantity in zip(*held, strict=True)
    ]
    folder.mkdir(parents=True, exist_ok=True)
    market = [[f"U{index}", spot, book.vols[index]] for index, spot in enumerate(book.spots)]
    columns = ["netting_set", "underlying", "type", "strike", "maturity", "quantity"]
    tables = {"market.csv": [["name", "spot", "vol"], *market], "trades.csv": [columns, *trades]}
    for name, rows in tables.items():
        with (folder / name).open("w", newline="", encoding="utf-8") as file:
            csv.writer(file).writerows(rows)
    _output.write(
        folder / "run.toml",
        f'trades = "trades.csv"\ntimes = {json.dumps([f"{day}d" for day in DAYS])}',
        f'[market]\nrate = {RATE}\ncorrelation = {CORRELATION}\nunderlyings = "market.csv"',
        *(
            f"[counterparties.C{index}]\nhazard = {hazard:.4f}\n\n"
            f'[netting_sets.NS{index}]\ncounterparty = "C{index}"'
            for index, hazard in enumerate(book.hazards)
        ),
    )
    return folder / "run.toml"


def timed(run_file: Path, greeks: str, kept: str | None = None) -> Timing:
    """The command in a new process, start-up to last byte. Its cache is empty unless `kept`."""
    return timed_results(run_file, greeks, kept)[0]


def timed_results(run_file: Path, greeks: str, kept: str | None) -> tuple[Timing, dict[str, Any]]:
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
        results = json.load(output)
    unit = 1 if sys.platform == "darwin" else 1024
    return Timing(
        results["total"]["trades"], greeks, seconds, usage.ru_maxrss * unit / 1e9
    ), results


def ore_rate(trades: int, paths: int) -> float:
    """Valuations a second. Every option lives to the last bucket, so that each is a real one."""
    options = [
        ore.Option(("call", "put")[index % 2], strike, DAYS[-1], (1, -1)[index % 3 == 0])
        for index, strike in enumerate(np.linspace(70, 130, trades))
    ]
    return trades * len(DAYS) * paths / ore.exposure(options, DAYS, paths).seconds


def run(folder: Path, quick: bool) -> str:
    book = write_book(folder / "bank", 4 if quick else 100)
    with tempfile.TemporaryDirectory() as cache:
        timed(write_book(folder / "bank_other", 4, seed=1), "first", cache)
        pairs = [[timed(book, x, cache) for x in ("none", "first")] for _ in range(3 - 2 * quick)]
        timings = sorted(pairs, key=lambda pair: pair[1].seconds)[len(pairs) // 2]
        if not quick:
            timings.append(timed(write_book(folder / "bank_tenfold", 1000), "first", cache))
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
            f"{projected / timings[0].seconds:.0f} times the first row, and "
            f"{projected / timings[1].seconds:.0f} times the second."
        )

    figure, axes = _output.panels(1, 1, size=(7.5, 2.8))
    panel = axes[0, 0]
    colours = ["C0"] * len(timings) + ["0.6"]
    panel.bar_label(
        panel.barh(list(bars), list(bars.values()), color=colours), fmt="{:,.1f}", padding=3
    )
    panel.set(xscale="log", xlim=(1, 3 * max(bars.values())))
    panel.set_xlabel("Seconds, with start-up")
    panel.invert_yaxis()
    figure.savefig(folder / "bank.png")
    return _output.write(folder / "bank.md", _output.table(header, rows), comparison)


if __name__ == "__main__":
    _output.main(run, __doc__)
