"""What a kind of table calls its columns, and how its header is recognised."""

import dataclasses
import functools
import re
from collections.abc import Callable, Collection, Mapping
from typing import Self

from jaxccr.io.cells import squashed
from jaxccr.io.grid import Rows
from jaxccr.io.table import Table

HEAD_ROWS = 100
"""The header is among this many first rows."""

_BRACKETED = re.compile(r"(.+?)\s*(?:[(\[]([^()\[\]]*)[)\]]|(%))")
_CORRELATION = re.compile(r"[-−(]?([01]?([.,]\d+)?|[\d.,]+ ?%)\)?")
_UNITS = {"%": "%", "in%": "%", "pct": "%", "percent": "%", "bp": "bp", "bps": "bp"}
_UNITS |= {"days": "d", "months": "m"}
_UNITS |= dict.fromkeys(("years", "yrs", "y", "units", "$", "€", "£", "¥", "date", "cp", "bs"), "")
_UNITS |= dict.fromkeys(("usd", "eur", "gbp", "chf", "jpy", "cad", "aud", "callput", "buysell"), "")
_ORDINARY = {"book", "comment", "counterparty", "currency", "date", "desk", "notes", "price"}
_ORDINARY |= {"rate", "state", "status", "tradedate", "trader", "actiontype"}


@dataclasses.dataclass(frozen=True)
class Layout:
    """The columns of a kind of table. One with no `names` is a matrix, named by the user.

    Args:
        names: Each column's other names, separated by spaces.
        key: The column that names a row.
        notations: Which columns hold a `number`, a `time`, or a list of `numbers` or `times`.
        telling: Words that make a header suspect, such as `qty` in `Open Qty`, and their column.
        sparse: Columns in which `-` or `N/A` says that the term does not apply.
        stand_ins: Headers that name a column only where no other does.
        scaling: Headers of factors that are not applied, and so must be 1.
        exact: Columns that no other heading is taken to be a slip for.
        prune: Empties the cells that mean nothing to their rows, before any is read as a number.
        arrange: Settles the terms of columns that share one, from the header, terms and rows.
        suspect: Says why an unknown column may matter, from its heading and its cells.
    """

    title: str
    names: Mapping[str, str] = dataclasses.field(default_factory=dict)
    key: str = ""
    required: Collection[str] = ()
    notations: Mapping[str, str] = dataclasses.field(default_factory=dict)
    telling: Mapping[str, str] = dataclasses.field(default_factory=dict)
    sparse: Collection[str] = ()
    stand_ins: Mapping[str, str] = dataclasses.field(default_factory=dict)
    scaling: Collection[str] = ()
    exact: Collection[str] = ()
    prune: Callable[[Table], None] | None = None
    arrange: Callable[[list[str], list[str | None], Rows], list[str | None]] | None = None
    suspect: Callable[[str, list[str]], str | None] | None = None

    def without(self, *terms: str) -> Self:
        """With some columns left to be ignored."""
        names = {term: others for term, others in self.names.items() if term not in terms}
        return dataclasses.replace(self, names=names)

    @property
    def is_matrix(self) -> bool:
        return not self.names

    @functools.cached_property
    def _terms(self) -> dict[str, str]:
        return {
            squashed(name): term
            for term, others in self.names.items()
            for name in (term, *others.split())
        }

    def term(self, heading: str) -> str | None:
        """The column that `heading` names."""
        return self._terms.get(squashed(split_unit(heading)[0]))

    def terms(self, header: list[str]) -> list[str | None]:
        """The column that each heading names."""
        terms = list(map(self.term, header))
        return [
            term or (None if (spare := self.stand_ins.get(squashed(heading))) in terms else spare)
            for heading, term in zip(header, terms, strict=True)
        ]

    def resembled(self, heading: str, present: Collection[str | None]) -> str | None:
        """The column that an unknown `heading` may be meant as, so that to ignore it is unsafe."""
        name = squashed(heading)
        if name in _ORDINARY or name in self.stand_ins:
            return None
        if name in self.telling and self.telling[name] not in present:
            return self.telling[name]
        for known, term in self._terms.items():
            open_to_slips = term not in self.exact and (
                term not in present or known == squashed(term)
            )
            if open_to_slips and _is_slip(name, known):
                return term
        words = re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", heading)
        spoken = {word.lower() for word in words}
        if spoken & {"currency", "ccy"}:
            return None
        told = (term for word, term in self.telling.items() if word in spoken)
        return next((term for term in told if term not in present), None)

    def scores(self, rows: Rows) -> list[int]:
        """How much each of the first rows looks like the header."""
        head = rows[:HEAD_ROWS]
        if not self.is_matrix:
            return [len({*map(self.term, filter(None, row))} - {None}) for row in head]
        head = [[cell.casefold() for cell in row] for row in head]
        firsts = [_row_name(row).casefold() for row in rows]
        last_seen = {name: at for at, name in enumerate(firsts) if name}
        scores = []
        for at, row in enumerate(head):
            below = sum(last_seen.get(cell, -1) > at for cell in set(row))
            following = next(filter(None, firsts[at + 1 : at + HEAD_ROWS]), None)
            # A title may list the names too, but then a header follows it, not a row of numbers.
            scores.append(
                below and 2 * below + (following in row and not _lists(head, at + 1, row))
            )
        return scores

    def fits(self, rows: Rows) -> bool:
        """Whether `rows` begin a table of this kind."""
        if self.is_matrix:
            return max(self.scores(rows), default=0) >= 4
        return any({*map(self.term, filter(None, row))} >= {*self.required} for row in rows)


def _row_name(row: list[str]) -> str:
    names = (cell for cell in row if cell and not _CORRELATION.fullmatch(cell))
    return next(names, None) or next(filter(None, row), "")


def _lists(rows: Rows, at: int, names: list[str]) -> bool:
    return at < len(rows) and len({*rows[at]} & {*names} - {""}) > 1


def split_unit(heading: str) -> tuple[str, str]:
    """`Vol (%)` as `Vol` and `%`. A unit that is not known stays in the name."""
    found = len(heading) < 100 and _BRACKETED.fullmatch(heading)
    if found and (unit := _UNITS.get(squashed(found[2] or found[3] or ""))) is not None:
        return found[1], unit
    return heading, ""


def _is_slip(word: str, known: str) -> bool:
    """Whether a slip of the keys, or two in a long name, turns `known` into `word`."""
    if len(known) <= 3:
        return len(known) == 3 and len(word) <= 4 and set(word) == set(known)
    return _within(word, known, 1 if len(known) < 7 else 2)


def _within(one: str, other: str, slips: int) -> bool:
    if abs(len(one) - len(other)) > slips or slips < 0:
        return False
    while one and other and one[0] == other[0]:
        one, other = one[1:], other[1:]
    if not one or not other:
        return True
    rests = [(one[1:], other[1:]), (one[1:], other), (one, other[1:])]
    if one[:2] == other[1::-1]:
        rests.append((one[2:], other[2:]))
    return any(_within(*rest, slips - 1) for rest in rests)
