"""jaxccr beside ORE, a Numba loop, NumPy, and its own Monte Carlo and Sobol, on the same books.

The peers come with `pip install ".[bench]"`. Needs Linux or macOS.
"""

import csv
import functools
import importlib.util
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
from scipy.special import ndtri

import jaxccr as ccr
from experiments import _output, bank, loops, ore
from experiments.loops import Book

DAYS = np.array([7, 14, 21, 28, 61, 91, 182, 274, 365])
MARKET = ccr.Market(loops.RATE, {"ACME": ccr.Underlying(loops.SPOT, loops.VOL)})
CREDIT = ccr.Counterparty(0.02)
CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
ORE_PATHS = 10_000
TARGET = 1e-4
AUTO, SOBOL, ORE = "jaxccr, auto", "jaxccr, sobol", "ORE, the last projected"
LATER = "The same, later runs"


class Point(NamedTuple):
    size: int
    seconds: float
    error: float


def draw_book(trades: int, times: np.ndarray) -> Book:
    """Distinct calls and puts, bought and sold, sized so that the book is worth about 0."""
    rng = np.random.default_rng(0)
    side, strike = rng.choice([-1.0, 1.0], trades), rng.uniform(70, 130, trades)
    maturity, quantity = rng.integers(400, 1096, trades) / 365, rng.normal(size=trades)
    book = Book(side, strike, maturity, quantity, times)
    prices = jax.grad(lambda sizes: ccr.value(MARKET, netting_set(book._replace(quantity=sizes))))
    price = np.asarray(prices(quantity))
    return book._replace(quantity=quantity - price * (price @ quantity) / (price @ price))


def netting_set(book: Book) -> ccr.NettingSet:
    kinds = np.where(book.side > 0, "call", "put")
    return ccr.NettingSet(ccr.European(kinds, book.strike, book.maturity, book.quantity), "B")


def write_run(folder: Path, book: Book, method: str = "") -> Path:
    folder.mkdir(parents=True, exist_ok=True)
    rows = zip(np.where(book.side > 0, "call", "put"), *book[1:4], strict=True)
    with (folder / "trades.csv").open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([["type", "strike", "maturity", "quantity"], *rows])
    _output.write(
        folder / "run.toml",
        f'trades = "trades.csv"\ntimes = {json.dumps(book.times.tolist())}\n{method}',
        f"market.rate = {loops.RATE}",
        f"market.underlyings.ACME = {{ spot = {loops.SPOT}, vol = {loops.VOL} }}",
        'counterparties.B.hazard = 0.02\nnetting_sets.NS1.counterparty = "B"',
    )
    return folder / "run.toml"


def warm_seconds(*works: Callable[[], Any], repeats: int = 5) -> list[float]:
    """Medians. The works take turns, so that a machine whose speed drifts favours none."""
    seconds: list[list[float]] = [[] for _ in works]
    for _ in range(repeats + 1):
        for work, taken in zip(works, seconds, strict=True):
            if taken and taken[0] < 0.5:
                jax.block_until_ready(work())  # the others have emptied the processor's caches
            start = time.perf_counter()
            jax.block_until_ready(work())
            taken.append(time.perf_counter() - start)
    return [statistics.median(taken[1:]) for taken in seconds]


def first_and_later(run_file: Path, greeks: str, repeats: int) -> list[float]:
    """The command's median seconds with an empty cache, and with the one that this leaves."""
    pairs = []
    for _ in range(repeats):
        with tempfile.TemporaryDirectory() as cache:
            pairs.append([bank.timed(run_file, greeks, cache).seconds for _ in range(2)])
    return np.median(pairs, axis=0).tolist()


def grid(size: int) -> tuple[np.ndarray, np.ndarray]:
    quantizer = ccr.quantizers.gaussian(size)
    return quantizer.points[:, 0], quantizer.weights


def kernel_rows(folder: Path, quick: bool) -> list[list[str]]:
    book = draw_book(200 if quick else 20_000, np.arange(1, 21) / 20)
    trades, count, repeats = netting_set(book), book.side.size * 20 * 1000, 1 if quick else 3
    ours = lambda: ccr.exposure(MARKET, trades, book.times, ccr.Quantization(1000)).ee
    theirs = lambda: loops.numba_ee(book, *grid(1000))
    np.testing.assert_allclose(ours(), theirs(), rtol=1e-8)
    warm = warm_seconds(ours, theirs, repeats=repeats)

    method = 'method = { name = "quantization", size = 1000 }'
    first, later = first_and_later(write_run(folder / "kernel", book, method), "none", repeats)
    np.savez(
        file := folder / "kernel" / "book.npz",
        **book._asdict(),
        scores=grid(1000)[0],
        weights=grid(1000)[1],
    )
    script = [sys.executable, loops.__file__, str(file)]
    (process,) = warm_seconds(lambda: subprocess.check_output(script), repeats=repeats)
    whole = f"The command on {book.side.size:,} options x 20 x 1,000"
    return [
        versus(f"The warm kernel, {count / warm[0] / 1e6:.0f} million a second", "Numba", *warm),
        versus(f"{whole}, first run", "Numba's process", first, process),
        versus(LATER, "Numba's process", later, process),
    ]


def versus(case: str, other: str, ours: float, theirs: float) -> list[str]:
    return [case, other, f"{ours:.3g}", f"{theirs:.3g}", f"{theirs / ours:.3g}"]


def greek_rows(book: Book) -> list[list[str]]:
    trades = netting_set(book)
    run = ccr.Run(MARKET, {"NS": trades}, np.append(book.times, 3), {"B": CREDIT})
    cva = lambda market: ccr.cva(ccr.exposure(market, trades, book.times), CREDIT)
    pairs = {
        "Every first-order greek of every measure, warm": [
            functools.partial(ccr.evaluate, run, greeks) for greeks in ("first", "none")
        ],
        "`jax.value_and_grad` of CVA, warm": [
            functools.partial(jax.jit(work), MARKET) for work in (jax.value_and_grad(cva), cva)
        ],
    }
    return [
        versus(case, "No greeks", *warm_seconds(*works, repeats=31))
        for case, works in pairs.items()
    ]


def exact_epe(book: Book, size: int) -> float:
    """By the trapezoid rule, which shares nothing with the engine."""
    scores = np.linspace(-8, 8, size)
    weights = np.exp(-(scores**2) / 2)
    return epe(loops.numba_ee(book, scores, weights / weights.sum()))


def epe(ee: Any) -> float:
    return float(np.diff(DAYS, prepend=0) @ np.asarray(ee) / DAYS[-1])


def curves(book: Book, exact: float, quick: bool) -> dict[str, list[Point]]:
    """EPE's relative error against warm time. Random methods take the RMS of several seeds."""
    trades = jax.device_put(netting_set(book))

    def ours(size: int, *methods: Any) -> tuple[int, Any, float]:
        ee = lambda market, trades, method: ccr.exposure(market, trades, book.times, method).ee
        errors = [epe(ee(MARKET, trades, method)) / exact - 1 for method in methods]
        compiled = jax.jit(functools.partial(ee, method=methods[0])).lower(MARKET, trades).compile()
        return size, lambda: compiled(MARKET, trades), float(np.sqrt(np.mean(np.square(errors))))

    def by_hand(loop: Any, size: int) -> tuple[int, Any, float]:
        points = ndtri((np.arange(size) + 0.5) / size), np.full(size, 1 / size)
        return size, lambda: loop(book, *points), abs(epe(loop(book, *points)) / exact - 1)

    sizes, seeds = ([256, 1024], [0]) if quick else ([256, 1024, 4096, 16384], range(8))
    cases = {
        AUTO: [ours(n, ccr.Auto(n)) for n in (16, 32, 64, 128)[: len(sizes)]],
        "jaxccr, quantization": [ours(n // 16, ccr.Quantization(n // 16)) for n in sizes],
        SOBOL: [ours(n, *(ccr.Sobol(n, seed) for seed in seeds)) for n in sizes],
        "jaxccr, monte-carlo": [ours(n, *(ccr.MonteCarlo(n, s) for s in seeds)) for n in sizes],
        "Numba, even quantiles": [by_hand(loops.numba_ee, n) for n in sizes],
        "NumPy, even quantiles": [by_hand(loops.numpy_ee, n) for n in sizes[:3]],
    }
    seconds = iter(
        warm_seconds(*(work for each in cases.values() for _, work, _ in each), repeats=9)
    )
    return {
        name: [Point(size, next(seconds), error) for size, _, error in each]
        for name, each in cases.items()
    }


def ore_points(book: Book, exact: float, quick: bool) -> list[Point]:
    """Two runs, and their projection: time along a line, and the error as 1 / paths at best."""
    options = [
        ore.Option("call" if side > 0 else "put", strike, round(365 * maturity), quantity)
        for side, strike, maturity, quantity in zip(*book[:4], strict=True)
    ]
    ore.exposure(options[:1], DAYS.tolist(), 2)  # the first run loads the library
    sizes = 32, 512 if quick else 1024
    runs = {paths: ore.exposure(options, DAYS.tolist(), paths) for paths in sizes}
    few, more = (Point(n, run.seconds, abs(epe(run.ee) / exact - 1)) for n, run in runs.items())
    pace = (more.seconds - few.seconds) / (more.size - few.size)
    seconds = more.seconds + pace * (ORE_PATHS - more.size)
    return [few, more, Point(ORE_PATHS, seconds, more.error * more.size / ORE_PATHS)]


def seconds_to_target(points: list[Point]) -> float:
    """Read off the curve in logarithms, or off its fitted line if it stays above the target."""
    errors, seconds = np.log([(point.error, point.seconds) for point in points[::-1]]).T
    if errors.min() > np.log(TARGET):
        return float(np.exp(np.polyval(np.polyfit(errors, seconds, 1), np.log(TARGET))))
    return float(np.exp(np.interp(np.log(TARGET), errors, seconds)))


def draw(found: dict[str, list[Point]], file: Path) -> None:
    figure, axes = _output.panels(1, 1, size=(8.5, 4.4))
    panel = axes[0, 0]
    for name, points in found.items():
        _, seconds, errors = zip(*points, strict=True)
        style = "-" if name.startswith("jaxccr") else "--"
        panel.loglog(seconds, errors, style, marker="o", markersize=4, label=name)
    panel.set(xlabel="Seconds, warm", ylabel="Relative error of EPE")
    panel.set_title("1,000 options on 9 dates")
    figure.legend(loc="outside right center", frameon=False)
    figure.savefig(file)


def run(folder: Path, quick: bool) -> str:
    if importlib.util.find_spec("numba") is None:
        raise SystemExit('The peers are not installed. Install them with: pip install ".[bench]"')
    import numba

    book, repeats = draw_book(50 if quick else 1000, DAYS / 365), 1 if quick else 3
    exact = exact_epe(book, 4001 if quick else 128_001)
    rows = [*kernel_rows(folder, quick), *greek_rows(book)]
    found = curves(book, exact, quick)
    sooner = [seconds_to_target(found[name]) for name in (AUTO, SOBOL)]
    rows.append(
        versus(f"EPE to {TARGET:.0e} on {book.side.size:,} options, warm", "Sobol", *sooner)
    )
    if ore.installed():
        found[ORE] = ore_points(book, exact, quick)
        both = first_and_later(write_run(folder / "options", book), "first", repeats)
        cases = f"The command on {book.side.size:,} options with greeks, first run", LATER
        other, theirs = f"ORE, {ORE_PATHS:,} paths", found[ORE][-1].seconds
        rows += [versus(case, other, ours, theirs) for case, ours in zip(cases, both, strict=True)]
    demo = first_and_later(
        Path(ccr.__file__).parent / "io/examples/paper/run.toml", "first", repeats
    )
    draw(found, folder / "peers.png")
    threads = {"jaxccr": CORES, "Numba": numba.get_num_threads(), "NumPy": 1, "ORE": 1}
    points = [
        [name, threads[name.split(",")[0]], f"{size:,}", f"{seconds:.3g}", f"{error:.1e}"]
        for name, curve in found.items()
        for size, seconds, error in curve
    ]
    return _output.write(
        folder / "peers.md",
        _output.table(["Case", "Against", "Ours, s", "Theirs, s", "Theirs / ours"], rows),
        f"The demo took {demo[0]:.1f} s at first, and {demo[1]:.1f} s later.",
        _output.table(["Method", "Threads", "Points", "Seconds", "Error of EPE"], points),
        "" if ore.installed() else ore.MISSING,
    )


if __name__ == "__main__":
    _output.main(run, __doc__)
