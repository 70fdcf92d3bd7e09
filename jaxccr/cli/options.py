"""Options that several commands share."""

import enum
from typing import Annotated

import typer


class Order(enum.StrEnum):
    NONE = "none"
    FIRST = "first"
    SECOND = "second"


Json = Annotated[bool, typer.Option("--json", help="Print JSON in place of tables.")]
Greeks = Annotated[
    Order, typer.Option(help="first: delta and vega. second: also gamma, vanna and volga.")
]
