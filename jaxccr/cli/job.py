"""What `jaxccr run` computes, on one host or on several."""

import dataclasses
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from jaxccr._errors import InputError
from jaxccr.cli.messages import located
from jaxccr.cli.runtime import compile_lightly_if_small

if TYPE_CHECKING:
    from jaxccr.risk.run import Run

Progress = Callable[[int, int], None] | None


class Job(NamedTuple):
    run_file: Path
    greeks: str
    tolerance: float | None
    out: Path | None

    def load(self, writes: bool = True) -> "Run":
        from jaxccr import Auto, load_run
        from jaxccr._files import check_writable

        if writes and self.out is not None:
            check_writable(self.out)
        run = load_run(self.run_file)
        if self.tolerance is None:
            return run
        with located("--tolerance"):
            if not isinstance(run.method, Auto):
                raise InputError(f"the method {run.method.name!r} has none. Use the method 'auto'.")
            return dataclasses.replace(run, method=run.method.replace(tolerance=self.tolerance))

    def compute(self, run: "Run", progress: Progress) -> dict[str, Any]:
        from jaxccr import evaluate

        compile_lightly_if_small(run)
        return evaluate(run, greeks=self.greeks, progress=progress).to_dict()
