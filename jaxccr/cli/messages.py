"""What a command says on standard error: errors, warnings and progress."""

import contextlib
import functools
import sys
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import typer

from jaxccr._core.errors import AccuracyWarning, InputError, located

BAD_INPUT = 2


def say(message: str) -> None:
    from jaxccr.report.tables import printable

    print(*map(printable, message.split("\n")), sep="\n", file=sys.stderr)


def with_plain_messages(command: Callable[..., None]) -> Callable[..., None]:
    """`command`, with warnings as single lines, and bad input as a message and exit code 2."""

    @functools.wraps(command)
    def guarded(**options: Any) -> None:
        with warnings.catch_warnings():
            warnings.simplefilter("default", AccuracyWarning)
            warnings.filterwarnings("default", category=UserWarning, module="jaxccr")
            warnings.filterwarnings("always", message=".*compilation cache")
            warnings.showwarning = lambda message, *_, **__: _warn(str(message))
            try:
                command(**options)
            except InputError as error:
                say(f"Error: {error}")
                raise typer.Exit(BAD_INPUT) from None
            finally:
                if cache := sys.modules.get("jaxccr._core.cache"):
                    cache.prune()

    return guarded


@contextlib.contextmanager
def in_netting_set(name: str) -> Iterator[None]:
    """Put the netting set's name in front of errors, and of each distinct warning."""
    with located(place := f"Netting set {name!r}"), warnings.catch_warnings(record=True) as heard:
        yield
    for message in dict.fromkeys(str(each.message) for each in heard):
        _warn(f"{place}: {message}")


def _warn(message: str) -> None:
    """A cache that cannot be read or written only costs time."""
    if "Error reading persistent compilation cache" in message:
        from jaxccr._core.cache import forget_programs

        forget_programs()
    elif "compilation cache" not in message:
        say(f"Warning: {message}")


@contextlib.contextmanager
def progress_bar() -> Iterator[Callable[[int, int], None] | None]:
    """A `progress(done, total)` that draws a bar, where a person is watching."""
    if not sys.stderr.isatty():
        yield None
        return

    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("Computing", total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)
