"""Time the commands on the starter book: at first, again, and after the book has changed."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from experiments import _output

BARE = ["-c", "import jax.numpy; jax.numpy.zeros(1).block_until_ready()"]
COMMANDS = {
    "run": ["run", "run.toml", "--greeks", "first"],
    "hedge": ["hedge", "run.toml"],
    "stress": ["stress", "run.toml"],
    "incremental": ["incremental", "run.toml", "proposed.csv"],
}
PROPOSED = "netting_set,underlying,type,strike,maturity,quantity\nEQUITY,ACME,put,95,1y,300\n"
MORE_TRADES = """\
EQ-5,EQUITY,ACME,put,buy,200,105,3y,,,,,,
EQ-6,NEW,BOLT,call,buy,200,50,9m,,,,,,
IR-4,TREASURY,,payer_swap,buy,300000,0.03,4y,,,,,,
"""
MORE_MARKET = """\
[market.underlyings.BOLT]
spot = 50
vol = 0.3
[netting_sets.NEW]
counterparty = "BANK"
"""


def seconds(arguments: list[str], book: Path) -> float:
    settings = os.environ | {"JAXCCR_CACHE_DIR": str(book / "cache")}
    start = time.perf_counter()
    line = [sys.executable, *arguments]
    subprocess.run(line, cwd=book, env=settings, check=True, capture_output=True)
    return time.perf_counter() - start


def change(book: Path) -> None:
    """Add three trades, and with them dates, a tenor, an underlying and a netting set."""
    run_file, trades = book / "run.toml", book / "trades.csv"
    settings = run_file.read_text("utf-8").replace('"5y" = 0.035', '"5y" = 0.035, "7y" = 0.036')
    run_file.write_text(settings + MORE_MARKET, "utf-8")
    trades.write_text(trades.read_text("utf-8") + MORE_TRADES, "utf-8")


def trial(command: list[str]) -> list[float]:
    """Seconds of a bare process, a first run, a repeat, the changed book, and its repeat."""
    with tempfile.TemporaryDirectory() as name:
        book, line = Path(name), ["-m", "jaxccr", *command, "--json"]
        seconds(["-m", "jaxccr", "init", "."], book)
        (book / "proposed.csv").write_text(PROPOSED, "utf-8")
        found = [seconds(each, book) for each in (BARE, line, line)]
        change(book)
        return [*found, seconds(line, book), seconds(line, book)]


def run(folder: Path, quick: bool) -> str:
    rows = []
    for name, command in COMMANDS.items():
        trials = [trial(command) for _ in range(1 if quick else 5)]
        bare, first, again, changed, repeat = map(statistics.median, zip(*trials, strict=True))
        ratios = f"{first / bare:.1f}", f"{again / bare:.1f}", f"{changed / repeat:.2f}"
        rows.append([f"`{name}`", *(f"{x:.2f}" for x in (bare, first, again)), *ratios])
    header = ["Command", "Bare, s", "First, s", "Again, s", "First / bare", "Again / bare"]
    return _output.write(folder / "startup.md", _output.table([*header, "Changed / repeat"], rows))


if __name__ == "__main__":
    _output.main(run, __doc__)
