"""`jaxccr init`."""

import datetime
import os
import shlex
from pathlib import Path
from typing import Annotated

import typer

from jaxccr._core.errors import InputError, located


def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Made if it does not exist.")],
    source: Annotated[
        Path | None,
        typer.Option(
            "--from", metavar="FILE", help="Your trades: a table, or ORE's portfolio XML."
        ),
    ] = None,
    netting: Annotated[
        Path | None, typer.Option(metavar="FILE", help="With --from: ORE's netting XML.")
    ] = None,
    date: Annotated[
        str | None, typer.Option(help="With --from: the valuation date. By default, today.")
    ] = None,
) -> None:
    """Write an example to edit, or a run file with blanks for your trades. Never overwrites."""
    from jaxccr.io.examples import STARTER, copy_example

    if source is None and (netting or date):
        raise InputError("--netting and --date describe your own trades. Give those with --from.")
    written = (
        copy_example(STARTER, folder) if source is None else [_for(source, folder, netting, date)]
    )
    for path in written:
        print(f"Wrote {path}")
    step = "jaxccr run" if source is None else "fill in its blanks, which this lists: jaxccr check"
    print(f"Next: {step} {shlex.quote(str(written[0]))}")


def _for(source: Path, folder: Path, netting: Path | None, date: str | None) -> Path:
    from jaxccr._core.files import write_files
    from jaxccr.io import cells
    from jaxccr.io.survey import Survey
    from jaxccr.io.text import read_bytes

    if os.path.lexists(target := folder / "run.toml"):
        raise InputError(
            f"{folder} already has run.toml. Nothing was written: choose another folder."
        )
    if netting is not None:
        read_bytes(netting, head=1)
    with located("--date"):
        today = datetime.date.today() if date is None else cells.date(date)
    survey = Survey(source, today)
    if not any(survey.book.products.values()):
        raise InputError(
            f"{source} has no trade that can be priced on {today}. Give another --date."
        )
    write_files(folder, {target.name: survey.run_file(folder, netting)})
    return target
