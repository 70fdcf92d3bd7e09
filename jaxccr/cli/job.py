"""What `jaxccr run` computes, on one host or on several."""

import contextlib
import dataclasses
import functools
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jaxccr._core.errors import InputError, located
from jaxccr.cli.pool import pooled, process_count

if TYPE_CHECKING:
    from jaxccr.risk.run import Run

Progress = Callable[[int, int], None] | None


@dataclasses.dataclass
class Job:
    run_file: Path
    greeks: str
    tolerance: float | None
    out: Path | None
    reading_warnings: list[str] = dataclasses.field(default_factory=list)

    def load(self, writes: bool = True) -> "Run":
        from jaxccr import Auto, load_run
        from jaxccr._core.files import check_writable

        if writes and self.out is not None:
            from jaxccr.report.folder import FILES

            check_writable(self.out, *FILES)
        with noting_warnings(self.reading_warnings):
            run = load_run(self.run_file)
        if self.tolerance is None:
            return run
        with located("--tolerance"):
            if not isinstance(run.method, Auto):
                raise InputError(f"the method {run.method.name!r} has none. Use the method 'auto'.")
            return dataclasses.replace(run, method=run.method.replace(tolerance=self.tolerance))

    def compute(self, run: "Run", progress: Progress) -> dict[str, Any]:
        import jax

        from jaxccr._core import loops
        from jaxccr.io.output import inert
        from jaxccr.risk.evaluate import ORDERS, report_of, results_of
        from jaxccr.risk.exposure import warn

        devices, work = jax.devices(), functools.partial(report_of, run, ORDERS[self.greeks])
        alone = len(devices) == 1 and not loops.on_accelerator()
        processes = process_count(len(run.netting_sets), loops.CORES) if alone else 1
        with pooled(work, processes - 1) as shared:
            results = results_of(run, shared, devices, progress, processes).to_dict()
        warn(results["warnings"])
        results["inputs"]["run_file"] = inert(self.run_file.name)
        results["warnings"][:0] = map(inert, self.reading_warnings)
        return results


@contextlib.contextmanager
def noting_warnings(noted: list[str]) -> Iterator[None]:
    """Show each warning for users once, and add it to `noted`."""
    show = warnings.showwarning

    def note(message: Warning | str, category: type[Warning], *place: Any) -> None:
        if str(message) not in noted:
            show(message, category, *place)
            if issubclass(category, UserWarning):
                noted.append(str(message))

    with warnings.catch_warnings():
        warnings.filterwarnings("always", category=UserWarning, module="jaxccr")
        warnings.showwarning = note  # type: ignore[assignment]
        yield
