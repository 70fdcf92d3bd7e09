"""Timing the cases on JAX's first device."""

import contextlib
import gc
import importlib.metadata
import os
import platform
import re
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from time import perf_counter
from typing import Any

import jax
import numpy as np

from jaxccr._core import cache, programs
from jaxccr._core.errors import AccuracyWarning, InputError
from jaxccr.cli.bench.cases import CASES, Case
from jaxccr.cli.bench.record import Machine, Measurement, Record, Timing
from jaxccr.risk.results import provenance


def measure_all(
    names: Sequence[str],
    precisions: Sequence[str],
    quick: bool,
    repeats: int,
    say: Callable[[str], None],
) -> Record:
    cache.use(None)
    jax.config.update("jax_traceback_in_locations_limit", 0)
    device, skipped, measured = jax.devices()[0], [], []
    # This first compilation also starts the compiler, so that no case pays for that.
    if not has_float64(device) and "float64" in precisions:
        skipped.append(f"float64: the device {device.device_kind} lacks it.")
        precisions = [each for each in precisions if each != "float64"]
    for done, name in enumerate(names if precisions else (), 1):
        say(f"[{done}/{len(names)}] {name}")
        case = CASES[name](quick)
        for precision in precisions:
            if precision in case.tolerances:
                measured.append(measure(name, case, precision, repeats))
            else:
                skipped.append(
                    f"{name}, {precision}: it runs in {', '.join(case.tolerances)} only."
                )
    if not measured:
        raise InputError(f"Nothing can run. {' '.join(skipped)} Give --precision float32.")
    versions = provenance([device])["versions"] | {"numpy": importlib.metadata.version("numpy")}
    return Record(
        quick=quick, machine=_machine(device), versions=versions, cases=measured, skipped=skipped
    )


def has_float64(device: Any) -> bool:
    if device.platform == "tpu":  # which emulates only part of it
        return False
    with jax.enable_x64(True), contextlib.suppress(RuntimeError):
        return float(jax.jit(lambda x: x * x)(np.float64(1 + 2**-40))) == 1 + 2**-39
    return False


def measure(name: str, case: Case, precision: str, repeats: int) -> Measurement:
    """One first call and `repeats` warm ones. Every result is judged, and the worst counts."""
    device, tolerance = jax.devices()[0], case.tolerances[precision]
    known: dict[str, Any] = {"case": name, "precision": precision, "size": case.size}
    known |= {"repeats": repeats, "unit": f"{case.unit}/s", "tolerance": tolerance}
    programs.forget()  # cases share stages, and each must pay for its own
    earlier = device.client.live_executables()
    gc.collect()
    try:
        with jax.enable_x64(precision == "float64"), warnings.catch_warnings():
            warnings.simplefilter("ignore", AccuracyWarning)  # estimates of what is measured here
            (first, *warm), errors = zip(*(_timed(case) for _ in range(1 + repeats)), strict=True)
    # The engine raises InputError at a NaN, and JAX a RuntimeError for what a device cannot do.
    except (InputError, RuntimeError, MemoryError) as stop:
        return Measurement(**known, ok=False, problem=f"It stopped: {stop}".splitlines()[0])
    median, error, problem = float(np.median(warm)), float(np.max(errors)), None
    if not np.isfinite(error):
        problem = "The result is not finite."
    elif error > tolerance:
        problem = f"The error is {error:.1e}, above the tolerance of {tolerance:.0e}."
    made = [each for each in device.client.live_executables() if each not in earlier]
    return Measurement(
        **known,
        seconds=Timing(compile=max(first - median, 0), median=median, min=min(warm), max=max(warm)),
        throughput=case.work / median,
        program_bytes=_largest(made),
        device_peak_bytes=(device.memory_stats() or {}).get("peak_bytes_in_use"),
        error=error if np.isfinite(error) else None,
        ok=problem is None,
        problem=problem,
    )


def _timed(case: Case) -> tuple[float, float]:
    start = perf_counter()
    result = jax.block_until_ready(case.call())
    return perf_counter() - start, case.error(result)


def _largest(made: Sequence[Any]) -> int | None:
    """The most bytes that XLA plans for one program's arguments, results and scratch."""
    try:
        plans = [program.get_compiled_memory_stats() for program in made]
    except RuntimeError:  # not every backend tells
        return None
    return max(
        (x.argument_size_in_bytes + x.output_size_in_bytes + x.temp_size_in_bytes for x in plans),
        default=None,
    )


def _machine(device: Any) -> Machine:
    cpu = platform.processor() or platform.machine()
    with contextlib.suppress(OSError):
        if named := re.search(r"model name\s*: (.+)", Path("/proc/cpuinfo").read_text("utf-8")):
            cpu = named[1]
    allowed = getattr(os, "sched_getaffinity", None)
    return Machine(
        device=device.device_kind,
        platform=device.platform,
        devices=jax.device_count(),
        cpu=cpu,
        threads=len(allowed(0)) if allowed else os.cpu_count() or 1,
    )
