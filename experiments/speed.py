"""Warm speed of the pricing kernel, and the cost of greeks."""

import statistics
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import numpy as np

import jaxccr as ccr
from experiments import _output

MARKET = ccr.Market(0.03, {"ACME": ccr.Underlying(100, 0.25)})
BANK = ccr.Counterparty(0.02)


def options(trades: int) -> ccr.NettingSet:
    random = np.random.default_rng(0)
    kinds, strikes = random.choice(["call", "put"], trades), random.uniform(70, 130, trades)
    sizes = random.normal(size=trades)
    return ccr.NettingSet(ccr.European(kinds, strikes, random.uniform(1, 3, trades), sizes), "B")


def warm_seconds(work: Callable[[], Any], repeats: int) -> float:
    seconds = []
    for _ in range(repeats + 1):
        start = time.perf_counter()
        jax.block_until_ready(work())
        seconds.append(time.perf_counter() - start)
    return statistics.median(seconds[1:])


def run(folder: Path, quick: bool) -> str:
    trades, times = 500 if quick else 5000, np.arange(1, 21) / 20
    many, book = options(trades), options(1000)
    kernel = warm_seconds(lambda: ccr.exposure(MARKET, many, times, ccr.Quantization(1000)).ee, 5)
    whole = ccr.Run(MARKET, {"NS": book}, np.append(times, 3), {"B": BANK})
    cva = lambda market: ccr.cva(ccr.exposure(market, book, times), BANK)
    plain, with_gradient = jax.jit(cva), jax.jit(jax.value_and_grad(cva))
    works = {
        "evaluate, no greeks": lambda: ccr.evaluate(whole, "none"),
        "evaluate, all first-order greeks": lambda: ccr.evaluate(whole, "first"),
        "CVA under jit": lambda: plain(MARKET),
        "CVA and its gradient under jit": lambda: with_gradient(MARKET),
    }
    rows = [(name, f"{1e3 * warm_seconds(work, 21):.1f}") for name, work in works.items()]
    return _output.write(
        folder / "speed.md",
        f"Kernel: {trades * times.size * 1000 / kernel / 1e6:.0f} million valuations a second.",
        _output.table(["1,000 options", "ms"], rows),
    )


if __name__ == "__main__":
    _output.main(run, __doc__)
