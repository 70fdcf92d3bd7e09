"""What a command says on standard output."""

import sys
from collections.abc import Callable, Mapping
from typing import Any


def show(results: Mapping[str, Any], as_json: bool, print_tables: Callable[..., None]) -> None:
    if as_json:
        from jaxccr.io.output import to_json

        sys.stdout.write(to_json(results))
        sys.stdout.flush()  # a closed pipe is met here, where it ends the command quietly
    else:
        from rich.console import Console

        print_tables(results, Console())
