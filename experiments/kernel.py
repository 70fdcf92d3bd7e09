"""Black-Scholes valuations a second, through the public `quantization` method."""

import statistics
import time
from pathlib import Path

import jax
import numpy as np

import jaxccr as ccr
from experiments import _output


def run(folder: Path, quick: bool) -> str:
    trades, dates, points = 500 if quick else 5000, 20, 1000
    random = np.random.default_rng(0)
    kinds, strikes = random.choice(["call", "put"], trades), random.uniform(70, 130, trades)
    book = ccr.NettingSet(ccr.European(kinds, strikes, random.uniform(1, 3, trades)))
    market = ccr.Market(0.03, {"ACME": ccr.Underlying(100, 0.25)})
    times, seconds = np.arange(1, dates + 1) / dates, []
    for _ in range(6):
        start = time.perf_counter()
        jax.block_until_ready(ccr.exposure(market, book, times, ccr.Quantization(points)).ee)
        seconds.append(time.perf_counter() - start)
    rate = trades * dates * points / statistics.median(seconds[1:]) / 1e6
    return _output.write(folder / "kernel.md", f"{rate:.0f} million valuations a second, warm.")


if __name__ == "__main__":
    _output.main(run, __doc__)
