"""`jaxccr init`."""

import shlex
from pathlib import Path
from typing import Annotated

import typer


def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Made if it does not exist.")],
) -> None:
    """Write an example run file and trade table to edit. Never overwrites."""
    from jaxccr.io.examples import STARTER, copy_example

    written = copy_example(STARTER, folder)
    for path in written:
        print(f"Wrote {path}")
    print(f"Next: jaxccr run {shlex.quote(str(written[0]))}")
