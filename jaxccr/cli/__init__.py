"""The `jaxccr` command. Commands import what they need when they run, so `--help` needs no JAX."""

import gc
import io
import sys
from typing import Annotated

import typer

from jaxccr import __version__
from jaxccr.cli import capital, check, demo, hedge, incremental, init, quantize, run, stress
from jaxccr.cli.bench.command import bench
from jaxccr.cli.messages import with_plain_messages
from jaxccr.cli.runtime import configure_process

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (
    demo.demo,
    init.init,
    check.check,
    run.run,
    capital.capital,
    hedge.hedge,
    incremental.incremental,
    stress.stress,
    quantize.quantize,
    bench,
):
    app.command()(with_plain_messages(command))


def _print_version(asked: bool) -> None:
    if asked:
        print(f"jaxccr {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Counterparty credit exposure, CVA and greeks by optimal quantization."""


def main() -> None:
    """Run the command line."""
    configure_process()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # for names that the terminal lacks
    try:
        app(prog_name="jaxccr")
    finally:
        gc.freeze()
