"""Count what the bank's book asks of a GPU or a TPU. It needs neither, and times nothing.

Each program is traced as an accelerator would get it, in float32. A CPU then does the work.
"""

import math
import warnings
from collections.abc import Iterator
from pathlib import Path
from types import SimpleNamespace
from typing import Any, NamedTuple
from unittest import mock

import jax
import numpy as np
from jax.extend.core import Jaxpr, jaxprs_in_params

import jaxccr as ccr
from experiments import _output, bank
from jaxccr._core import loops, programs


class Launch(NamedTuple):
    """One program. `waits` counts the branches and open loops, whose conditions the host reads."""

    arrays_in: int
    arrays_out: int
    bytes_out: int
    operations: int
    numbers: int
    waits: int

    @classmethod
    def of(cls, jaxpr: Jaxpr) -> "Launch":
        steps = list(_operations(jaxpr, 1))
        size = lambda variables: sum(math.prod(each.aval.shape) for each in variables)
        return cls(
            len(jaxpr.invars),
            len(jaxpr.outvars),
            4 * size(jaxpr.outvars),
            sum(times for _, times in steps),
            sum(times * size(step.outvars) for step, times in steps),
            sum(times for step, times in steps if step.primitive.name in ("cond", "while")),
        )


def _operations(jaxpr: Jaxpr, times: int) -> Iterator[tuple[Any, int]]:
    """Each operation with the number of times that it runs, before XLA fuses any."""
    for step in jaxpr.eqns:
        yield step, times
        repeats = step.params["length"] if step.primitive.name == "scan" else 1
        for inner in jaxprs_in_params(step.params):
            yield from _operations(inner, times * repeats)


def launches(run: ccr.Run, greeks: str) -> tuple[list[Launch], int]:
    """The programs of `evaluate` on an accelerator, and how many stages would run outside them."""
    found, outside, state = list[Launch](), list[object](), SimpleNamespace(on_cpu=False)
    program, compiled = loops.program, programs.compiled
    on_device = lambda: not state.on_cpu

    def traced(function: Any, *names: str) -> Any:
        def launch(*arguments: Any, **static: Any) -> Any:
            jaxpr = program(function, *names).trace(*arguments, **static).jaxpr.jaxpr
            found.append(Launch.of(jaxpr))
            state.on_cpu = True
            try:
                return loops.composition(function)(*arguments, **static)
            finally:
                state.on_cpu = False

        return launch

    def stage(*arguments: Any) -> Any:
        outside.extend([arguments] * on_device())
        return compiled(*arguments)

    with (
        jax.enable_x64(False),
        mock.patch.multiple(loops, on_accelerator=on_device, program=traced),
        mock.patch.object(programs, "compiled", stage),
        loops.on_one_thread(),
    ):
        ccr.evaluate(run, greeks)
    jax.clear_caches()
    return found, len(outside)


def run(folder: Path, quick: bool) -> str:
    book = ccr.load_run(bank.write_book(folder / "bank", 4 if quick else 100))
    with warnings.catch_warnings(action="ignore", category=ccr.AccuracyWarning):
        found, outside = launches(book, "first")
    total = Launch(*np.sum(found, axis=0))
    counts = {
        "Launches": len(found) + outside,
        "Arrays passed in": total.arrays_in,
        "Arrays read back": total.arrays_out,
        "Kilobytes read back": total.bytes_out / 1e3,
        "Waits for the host inside a program": total.waits,
        "Operations": total.operations,
        "Numbers that the average operation gives": total.numbers / total.operations,
    }
    rows = [[name, f"{count:,.0f}"] for name, count in counts.items()]
    table = _output.table(["With every first-order greek", "Count"], rows)
    return _output.write(folder / "accelerator.md", table)


if __name__ == "__main__":
    _output.main(run, __doc__)
