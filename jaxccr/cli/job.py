"""What `jaxccr run` computes, on one host or on several."""

import contextlib
import dataclasses
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jaxccr._core.errors import InputError, located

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
        from jaxccr import evaluate
        from jaxccr.io.output import inert

        results = evaluate(run, greeks=self.greeks, progress=progress).to_dict()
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
