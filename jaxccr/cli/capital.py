"""`jaxccr capital`."""

from pathlib import Path
from typing import Annotated

import typer

from jaxccr.cli.job import noting_warnings
from jaxccr.cli.messages import progress_bar, say
from jaxccr.cli.options import Json, RunFile
from jaxccr.cli.output import show
from jaxccr.cli.runtime import configure_jax


def capital(
    run_file: RunFile,
    as_json: Json = False,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Also write capital.html, capital.json and CSV tables."),
    ] = None,
    hedges: Annotated[
        Path | None,
        typer.Option(metavar="CDS.csv", help="Credit hedges, in place of the run file's."),
    ] = None,
) -> None:
    """Compute SA-CCR and the internal model's EAD, and the capital for CVA."""
    configure_jax()

    import jaxccr
    from jaxccr._core.files import check_writable
    from jaxccr.io.output import inert
    from jaxccr.io.runfile import load_with_hedges
    from jaxccr.report.capital import FILES, PAGE, print_capital, write_capital

    if out is not None:
        check_writable(out, *FILES)
    with noting_warnings(heard := list[str]()):
        run = load_with_hedges(run_file, hedges) if hedges else jaxccr.load_run(run_file)
    with progress_bar() as progress:
        found = jaxccr.capital(run, progress=progress)
    found["inputs"]["run_file"] = inert(run_file.name)
    found["warnings"][:0] = map(inert, heard)
    if out is not None:
        write_capital(found, out)
        say(f"Wrote {out / PAGE}, with capital.json and the CSV tables beside it")
    show(found, as_json, print_capital)
