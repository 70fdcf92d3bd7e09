"""Each stage's share of a warm run with greeks, and its rate against this processor's best."""

import collections
import dataclasses
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any
from unittest import mock

import jax
import numpy as np

import jaxccr as ccr
from experiments import _output, bank, rate_books
from jaxccr._core import loops, programs
from jaxccr.cli.runtime import keep_freed_memory

_LEAST_SHARE = 0.015


@dataclasses.dataclass
class Work:
    """`moved` counts the bytes of arguments and results alone."""

    seconds: float = 0.0
    operations: float = 0.0
    moved: float = 0.0


def best_rates() -> tuple[float, float]:
    """Operations a second in a large matrix product, and bytes a second in a copy in the cache."""

    def fastest(work: Callable[[], object]) -> float:
        seconds = []
        for _ in range(50):
            start = time.perf_counter()
            jax.block_until_ready(work())
            seconds.append(time.perf_counter() - start)
        return min(seconds)

    matrix, (source, target) = jax.numpy.ones((1024, 1024)), np.ones((2, 2**17))
    product, copy = fastest(lambda: matrix @ matrix), fastest(lambda: np.copyto(target, source))
    return 2 * len(matrix) ** 3 / product, 2 * source.nbytes / copy


def by_stage(run: ccr.Run) -> tuple[dict[str, Work], float]:
    """And the seconds of the whole. Python has one thread, so that no two stages overlap."""
    found, compiled, costs = collections.defaultdict(Work), programs.compiled, {}

    def timed(function: Any, shapes: tuple[programs.Shape, ...], stage: Any, *key: Any) -> Any:
        program = compiled(function, shapes, stage, *key)
        if program not in costs:
            given = [jax.ShapeDtypeStruct(*each) for each in shapes]
            counts = jax.jit(function).lower(*given).cost_analysis()
            arrays = [*given, *jax.tree.leaves(program.out_info)]
            moved = sum(each.size * each.dtype.itemsize for each in arrays)
            costs[program] = counts.get("flops", 0) + counts.get("transcendentals", 0), moved
        work = found[f"`{stage.__name__.strip('_')}`" + ", backwards" * bool(key[-1])]

        def launch(*arrays: np.ndarray) -> Any:
            start = time.perf_counter()
            results = jax.block_until_ready(program(*arrays))
            work.seconds += time.perf_counter() - start
            work.operations += costs[program][0]
            work.moved += costs[program][1]
            return results

        launch.out_info = program.out_info
        return launch

    with loops.on_one_thread(), mock.patch.object(programs, "compiled", timed):
        for _ in range(2):
            found.clear()
            start = time.perf_counter()
            ccr.evaluate(run)
        return found, time.perf_counter() - start


def table(run: ccr.Run, operations: float, moved: float) -> str:
    (found, whole), rows = by_stage(run), []
    for name, work in sorted(found.items(), key=lambda item: -item[1].seconds):
        if work.seconds > _LEAST_SHARE * whole:
            rates = np.array([work.operations, work.moved]) / work.seconds
            share, reached = f"{work.seconds / whole:.0%}", max(rates / [operations, moved])
            rows.append([name, share, *(f"{x / 1e9:.1f}" for x in rates), f"{reached:.0%}"])
    shares = np.array([work.seconds / whole for work in found.values()])
    rows.append(["Other stages", f"{shares[shares <= _LEAST_SHARE].sum():.0%}", "", "", ""])
    rows.append(["NumPy and Python between the stages", f"{1 - shares.sum():.0%}", "", "", ""])
    header = [f"Stage, in {whole:.1f} s", "Share of the time", "GFLOP/s", "GB/s", "Of the best"]
    return _output.table(header, rows)


def run(folder: Path, quick: bool) -> str:
    keep_freed_memory()
    books = {
        "The bank's book": bank.write_book(folder / "bank", 4 if quick else 100),
        "Swaps": rate_books.write_book(folder / "swaps", rate_books.swaps(20 if quick else 1000)),
    }
    best, blocks = best_rates(), []
    with warnings.catch_warnings(action="ignore", category=ccr.AccuracyWarning):
        for name, file in books.items():
            blocks += [f"## {name}", table(ccr.load_run(file), *best)]
    rates = f"At best, {best[0] / 1e9:.0f} GFLOP/s and {best[1] / 1e9:.0f} GB/s."
    return _output.write(folder / "stages.md", rates, *blocks)


if __name__ == "__main__":
    _output.main(run, __doc__)
