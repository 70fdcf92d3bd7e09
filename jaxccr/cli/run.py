"""`jaxccr run`."""

from pathlib import Path
from typing import Annotated

import typer

from jaxccr.cli.messages import progress_bar, say
from jaxccr.cli.options import Greeks, Json, Order, RunFile
from jaxccr.cli.output import show
from jaxccr.cli.runtime import configure_jax


def run(
    run_file: RunFile,
    as_json: Json = False,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Also write DIR/results.json.")
    ] = None,
    greeks: Greeks = Order.FIRST,
) -> None:
    """Compute the exposure, CVA and greeks of a run file's netting sets."""
    configure_jax()

    from jaxccr import evaluate, load_run
    from jaxccr.io.output import check_writable, to_json, write_files
    from jaxccr.report.terminal import print_results

    if out is not None:
        check_writable(out)
    loaded = load_run(run_file)
    with progress_bar() as progress:
        results = evaluate(loaded, greeks=greeks.value, progress=progress).to_dict()
    if out is not None:
        write_files(out, {"results.json": to_json(results)})
        say(f"Wrote {out / 'results.json'}")
    show(results, as_json, print_results)
