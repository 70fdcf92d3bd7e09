"""Results as JSON and CSV."""

import csv
import io
import json
import re
from collections.abc import Mapping, Sequence
from typing import Any

import pydantic_core

# Control codes but tab and line ends; marks that reorder text; halves of characters.
_STEERING = re.compile(
    r"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\u061c\u200e\u200f\u2028-\u202e\u2066-\u2069\ud800-\udfff]"
)
# A spreadsheet that splits at semicolons or tabs starts a cell after each, whatever the quotes.
_BEFORE_FORMULA = re.compile(r'^(?=[\t\r])|(?:^|(?<=[;\t\r\n]))(?=[\s"]*[=+\-@])')


def to_json(results: Mapping[str, Any]) -> str:
    """Strict JSON: a NaN or an infinity raises, since other programs could not read it."""
    text = pydantic_core.to_json(results).decode()
    if not text.isascii() or "NaN" in text or "Infinity" in text:
        # Slower, but it escapes names, and tells a name from a number.
        text = json.dumps(results, allow_nan=False, separators=(",", ":"))
    return text + "\n"


def to_csv(columns: Mapping[str, Sequence[Any]]) -> str:
    """A table with every digit, in which no text can run as a formula."""
    file = io.StringIO()
    file.write("\ufeff")  # without it, Excel misreads accents
    writer = csv.writer(file)
    writer.writerow(columns)
    writer.writerows(zip(*map(_defused, columns.values()), strict=True))
    return file.getvalue()


def inert(text: str) -> str:
    """`text` with the characters that would steer a terminal or reorder a line spelt out."""
    return _STEERING.sub(lambda found: ascii(found[0])[1:-1], text)


def _defused(cells: Sequence[Any]) -> Sequence[Any]:
    safe = {
        cell: _BEFORE_FORMULA.sub("'", inert(cell)) for cell in set(cells) if isinstance(cell, str)
    }
    return [safe.get(cell, cell) for cell in cells]
