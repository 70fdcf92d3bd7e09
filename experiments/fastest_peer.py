"""Run the same XML through jaxccr and through ORE's fastest engine, for error against time.

Both are whole processes that give CVA's first-order greeks. Needs Linux or macOS.
"""

import json
import statistics
import subprocess
import tempfile
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np

import jaxccr as ccr
from experiments import _output, bank, ore_app, ore_graph
from experiments import rate_books as books
from experiments.rate_books import AFTER_PAYMENTS, Swap

PATHS = (2000, 8000)
_FINE = ccr.Auto(scenarios=2**16, tolerance=1e-4)


class Case(NamedTuple):
    draw: Callable[[int, int], list[Swap]]
    trades: int
    paths: Sequence[int] = PATHS
    rounds: int = 3


class Point(NamedTuple):
    engine: str
    seconds: float
    error: float


CASES = {
    "20 swaps": Case(books.swaps, 20),
    "1,000 swaps": Case(books.swaps, 1000, rounds=11),
    "10,000 swaps": Case(books.swaps, 10_000, PATHS[:1], 1),
    "200 swaps, half cross-currency": Case(books.cross_currency, 200),
    "20 Bermudan swaptions": Case(books.bermudans, 20),
}


def references(book: list[Swap], run_files: Sequence[Path], quick: bool) -> list[float]:
    """CVA as an integral, and as a sum on ORE's grid. Only plain swaps have independent ones."""
    if all(swap.currency == "EUR" and not swap.bermudan for swap in book):
        on_grid = books.reference_cva(book, AFTER_PAYMENTS, 8 if quick else 64)
        return [books.reference_cva(book, None), on_grid]

    def fine(run: ccr.Run) -> float:
        profile = ccr.exposure(run.market, run.netting_sets["NS"], run.given_times, _FINE)
        return float(ccr.cva(profile, run.counterparties["BANK"]))

    return [fine(ccr.load_run(each)) for each in run_files]


def through_ore(folder: Path, book: list[Swap], paths: int) -> tuple[float, float]:
    """Its seconds, and the CVA that its profile gives. Its own sum reads each period's start."""
    command = ore_graph.command(folder, paths, any(swap.currency == "USD" for swap in book))
    start = time.perf_counter()
    output = subprocess.run(command, capture_output=True, check=True, cwd=_output.ROOT).stdout
    seconds = time.perf_counter() - start
    ee = json.loads(output)[1:]  # which ends with the last trade
    return seconds, books.cva_of(ee, books.QUARTERS[: len(ee)] / 365)


def through_both(folder: Path, case: Case, cache: str, quick: bool) -> list[Point]:
    """The engines take turns, so that a drift in the machine's speed reaches them alike."""
    other = books.write_book(folder / "other", case.draw(max(case.trades // 100, 7), 1))
    bank.timed(other, "first", cache)
    book = case.draw(case.trades, 0)
    files = [books.write_book(folder, book, times) for times in ((), AFTER_PAYMENTS)]
    integral, on_grid = references(book, files, quick)

    def ours(run_file: Path) -> tuple[float, float]:
        timing, results = bank.timed_results(run_file, "first", cache)
        return timing.seconds, results["total"]["cva"]

    engines = {
        "jaxccr": (lambda: ours(files[0]), integral),
        "jaxccr on ORE's dates": (lambda: ours(files[1]), on_grid),
    }
    for paths in case.paths[: 1 if quick else None]:
        engines[f"ORE, {paths:,} paths"] = lambda n=paths: through_ore(folder, book, n), on_grid
    rounds = [[run() for run, _ in engines.values()] for _ in range(1 if quick else case.rounds)]
    return [
        Point(name, statistics.median(x for x, _ in runs), abs(runs[0][1] / engines[name][1] - 1))
        for name, runs in zip(engines, zip(*rounds, strict=True), strict=True)
    ]


def warm_seconds(run_file: Path) -> dict[str, float]:
    """For a market that is new, on ORE's dates, once JAX has compiled."""
    run = ccr.load_run(run_file)
    held, name = run.netting_sets["NS"], run.counterparties["BANK"]
    cva = lambda market: ccr.cva(ccr.exposure(market, held, run.times), name)
    markets = [run.market.replace(rate=rate) for rate in np.linspace(0.019, 0.021, 10)]

    def median(function: Callable[[ccr.Market], object]) -> float:
        seconds = []
        for market in markets:
            start = time.perf_counter()
            jax.block_until_ready(function(market))
            seconds.append(time.perf_counter() - start)
        return statistics.median(seconds[1:])

    return {
        "CVA": median(jax.jit(cva)),
        "CVA and its gradient": median(jax.jit(jax.value_and_grad(cva))),
    }


def draw(found: dict[str, list[Point]], file: Path) -> None:
    figure, axes = _output.panels(1, len(found), size=(2.6, 3.2), sharey=True)
    for panel, (name, points) in zip(axes[0], found.items(), strict=True):
        for style, own in {"C0o": points[:1], "C9s": points[1:2], "k^-": points[2:]}.items():
            label = own[0].engine.partition(",")[0]
            panel.loglog([x.seconds for x in own], [x.error for x in own], style, label=label)
        panel.set(title=name.replace(", half", ",\nhalf"), xlabel="Seconds", xlim=(0.2, 100))
    axes[0, 0].set_ylabel("Relative error of CVA")
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    figure.savefig(file)


def run(folder: Path, quick: bool) -> str:
    if not ore_app.installed():
        return ore_app.MISSING
    cases, warm = (["20 swaps"], "20 swaps") if quick else (list(CASES), "1,000 swaps")
    place = lambda name: (folder / "fastest_peer" / str(cases.index(name))).resolve()
    with tempfile.TemporaryDirectory() as cache:
        found = {name: through_both(place(name), CASES[name], cache, quick) for name in cases}
    draw(found, folder / "fastest_peer.png")
    rows = [
        [name, engine, f"{seconds:.2f}", f"{seconds / points[2].seconds:.2f}", f"{error:.0e}"]
        for name, points in found.items()
        for engine, seconds, error in points
    ]
    again = [
        [f"{warm}: {name}", f"{seconds:.4f}", f"{found[warm][2].seconds / seconds:.0f}"]
        for name, seconds in warm_seconds(place(warm) / "on_times.toml").items()
    ]
    return _output.write(
        folder / "fastest_peer.md",
        _output.table(["Book", "Engine", "Seconds", "Over ORE's first", "Error of CVA"], rows),
        _output.table(["Warm, under `jit`", "Seconds", "Times ORE's speed"], again),
    )


if __name__ == "__main__":
    _output.main(run, __doc__)
