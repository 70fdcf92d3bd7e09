"""Numbers and names as terminal tables."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

_MOST_LEFT_OUT = 20
MOST_SETS_IN_DETAIL = 5
ADJUSTMENTS = {"cva": "CVA", "dva": "DVA", "fca": "FCA", "fba": "FBA"}
TOTALS = {"mtm": "Value", "epe": "EPE", "eepe": "Eff. EPE", "ead": "EAD", **ADJUSTMENTS}

_SIGNIFICANT_DIGITS = 6
_MOST_DECIMALS = 10

Columns = dict[str, list[str]]


def printable(text: str) -> str:
    """`text` with control characters spelt out, so that a name cannot steer the terminal."""
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)


def amounts(values: Sequence[float | None], fewest_decimals: int = 2) -> list[str]:
    """Numbers with one count of decimals, enough to show the largest in full."""
    largest = max((abs(value) for value in values if value), default=1.0)
    decimals = _SIGNIFICANT_DIGITS - 1 - math.floor(math.log10(largest))
    decimals = min(max(decimals, fewest_decimals), _MOST_DECIMALS)
    return ["-" if value is None else f"{value:z,.{decimals}f}" for value in values]


def print_table(console: Console, title: str, columns: Columns, names: int) -> None:
    """Print `columns`: the first `names` of them as text, and the rest as numbers."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for index, heading in enumerate(columns):
        table.add_column(heading, justify="left" if index < names else "right", no_wrap=True)
    for row in zip(*columns.values(), strict=True):
        table.add_row(*(Text(printable(cell)) for cell in row))
    # A narrow terminal may wrap a line, but must never cut digits off a number.
    table.width = console.measure(table, options=console.options.update_width(100_000)).maximum
    console.print()
    console.print(Text(printable(title), style="bold"), soft_wrap=True)
    console.print(table, crop=False)


def print_note(console: Console, note: str) -> None:
    console.print(Text(printable(note), style="dim"), soft_wrap=True)


def left_out_words(count: int) -> str:
    return f"INCOMPLETE: {count:,} unsupported trade{' is' if count == 1 else 's are'} left out."


def print_left_out(console: Console, results: Mapping[str, Any]) -> None:
    if trades := results.get("left_out"):
        columns = {
            key.title(): [each[key] for each in trades[:_MOST_LEFT_OUT]] for key in trades[0]
        }
        print_table(console, left_out_words(len(trades)), columns, names=len(columns))
        if len(trades) > _MOST_LEFT_OUT:
            print_note(console, f"These are the first {_MOST_LEFT_OUT}. --json gives them all.")
