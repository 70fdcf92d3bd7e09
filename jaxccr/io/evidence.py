"""Settling a table's decimal mark and order of dates: by a setting, the column, then the table."""

import re
import warnings
from collections.abc import Iterable, Mapping

from jaxccr._core.errors import InputError
from jaxccr.io import notation
from jaxccr.io.cells import LONGEST_TIME
from jaxccr.io.grid import Exact, Grid
from jaxccr.io.notation import Piece, Readings
from jaxccr.io.settings import CHOICES, Settings
from jaxccr.io.table import Table

Evidence = dict[str, str]
"""For each value of a setting, a cell that can be read with no other."""

_PLAIN = re.compile(r"(-?\d+(\.\d+)?([eE][+-]?\d\d?)?)?")
_MAYBE_GROUPED = re.compile(r"-?[1-9]\d{0,2}\.\d{3}")
_STYLES = {".": "a decimal point", ",": "a decimal comma"}
_STYLES |= {"day-first": "the day first", "month-first": "the month first"}


def settle(table: Table, notations: Mapping[str, str], settings: Settings, grid: Grid) -> None:
    """Rewrite these columns in plain notation, and report each cell that has two readings."""
    columns = [_Column(table, name, kind, settings) for name, kind in notations.items()]
    overall = {value: text for column in columns for value, text in column.evidence.items()}
    marked = {mark for column in columns for mark in column.marks}
    for column in columns:
        column.rewrite(overall, grid.plain_points)
        for mark, (text, reading) in column.borrowed.items():
            if mark not in marked or (grid.delimiter, mark) == (";", "."):
                warnings.warn(
                    f"{table.place}, column {table.headings[column.name]!r}: {text!r} is read as "
                    f"{_shortest(reading)}, because another column has {overall[mark]!r}. If that "
                    f'is right, confirm it with the setting decimal = "{mark}".',
                    stacklevel=2,
                )


class _Column:
    def __init__(self, table: Table, name: str, kind: str, settings: Settings) -> None:
        self.table, self.name, self.kind, self.settings = table, name, kind, settings
        self.pieces: dict[str, list[Piece] | InputError] = {}
        self.evidence: Evidence = {}
        # The decimal marks that cells show outright, not merely by how they group thousands.
        self.marks: set[str] = set()
        # By decimal mark, a cell that only another column settled, and its reading.
        self.borrowed: dict[str, tuple[str, str]] = {}
        texts = dict.fromkeys([cell for cell in table.columns[name] if type(cell) is str])
        if not self._is_plain(texts):
            self._read(filter(None, texts))

    def _is_plain(self, texts: Iterable[str]) -> bool:
        """Most columns are plain numbers, too many to read in two ways each."""
        if self.settings.decimal == "," or not all(map(_PLAIN.fullmatch, texts)):
            return False
        if self.kind.startswith("time") and any(
            text and float(text) > LONGEST_TIME for text in texts
        ):
            return False
        pointed = [text for text in texts if "." in text]
        if witness := next((text for text in pointed if not _MAYBE_GROUPED.fullmatch(text)), None):
            self.evidence["."] = witness
            self.marks.add(".")
        return bool(witness) or not pointed

    def _read(self, texts: Iterable[str]) -> None:
        currency = None
        for text in texts:
            try:
                if symbol := notation.CURRENCY.search(text):
                    currency = currency or symbol[0]
                    if symbol[0] != currency:
                        raise InputError(f"{text!r} is not in {currency}. Use one currency.")
                self.pieces[text] = pieces = self._pieces(text)
            except InputError as error:
                self.pieces[text] = error.with_traceback(None)
                continue
            for piece in pieces:
                if isinstance(piece, Readings) and len(piece.options) == 1:
                    self.evidence.setdefault(next(iter(piece.options)), piece.text)
                    self.marks |= {mark for mark in piece.options if mark in piece.text}

    def _pieces(self, text: str) -> list[Piece]:
        if self.kind == "times":
            return notation.times(text, self.settings.today)
        if self.kind == "numbers":
            return [notation.number(x) for x in re.split(r"[\s;|]+", text.strip("[] ")) if x]
        if self.kind == "time":
            return [notation.time(text, self.settings.today)]
        return [notation.number(text)]

    def rewrite(self, overall: Evidence, plain_points: bool) -> None:
        def plain(text: str) -> str:
            if isinstance(pieces := self.pieces.get(text, [text]), InputError):
                raise pieces
            return " ".join(self._dated(self._choose(p, overall, plain_points)) for p in pieces)

        if self.pieces:
            self.table.rewrite(self.name, plain, only=str)
        if self.kind.startswith("time"):
            self.table.rewrite(self.name, self._dated, only=Exact)

    def _dated(self, text: str) -> str:
        if self.kind.startswith("number"):
            return text
        return notation.numbered_date(text, self.settings.date_serials)

    def _choose(self, piece: Piece, overall: Evidence, plain_points: bool) -> str:
        if isinstance(piece, str):
            return piece
        text, setting, options = piece
        one, other = choices = CHOICES[setting]
        if chosen := getattr(self.settings, setting):
            if chosen not in options:
                raise InputError(
                    f"{text!r} has {_STYLES[next(iter(options))]}, but the setting is "
                    f'{setting} = "{chosen}". Correct either.'
                )
            return options[chosen]
        own = [value for value in self.evidence if value in choices]
        if len(own) == 2 and own[0] not in options:
            raise InputError(
                f"{text!r} has {_STYLES[own[1]]}, but {self.evidence[own[0]]!r} in the same column "
                f"has {_STYLES[own[0]]}. Write them all one way."
            )
        shown = own or [value for value in choices if value in overall]
        if len(options) == 1:
            return next(iter(options.values()))
        by_default = plain_points and setting == "decimal" and "," not in text
        if len(shown) == 1:
            if setting == "decimal" and not own and not (by_default and shown == ["."]):
                found = text, options[shown[0]]
                self.borrowed[shown[0]] = min(found, self.borrowed.get(shown[0], found))
            return options[shown[0]]
        if not shown and by_default:
            return options["."]
        both = f"the table has both {overall[one]!r} and {overall[other]!r}, so " if shown else ""
        first, second = (_shortest(options[value]) for value in choices)
        raise InputError(
            f"{both}{text!r} may be {first} or {second}. Under [input], set "
            f'{setting} = "{one}" for the first, or {setting} = "{other}" for the second.'
        )


def _shortest(reading: str) -> str:
    return reading.rstrip("0").rstrip(".") if _MAYBE_GROUPED.fullmatch(reading) else reading
