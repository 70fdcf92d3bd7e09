"""Options that several commands share."""

import enum
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from jaxccr._core.errors import located


class Order(enum.StrEnum):
    NONE = "none"
    FIRST = "first"
    SECOND = "second"


RunFile = Annotated[Path, typer.Argument(metavar="RUN.toml", help="The run file.")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON in place of tables.")]
Greeks = Annotated[
    Order,
    typer.Option(help="first: delta, vega, rho, CS01 and more. second: also gamma, vanna, volga."),
]


def listed(text: str, option: str, parse: Callable[[str], Any]) -> list[Any]:
    """The parsed items of an option that has commas between them."""
    with located(option):
        return [parse(item.strip()) for item in text.split(",")]
