"""The one reader of tables: from any source to a `Table` with known columns in plain notation."""

import os
import re
import warnings
from collections import Counter
from pathlib import Path
from typing import Any

from jaxccr._core import limits
from jaxccr._core.errors import InputError
from jaxccr.io.cells import NOT_APPLICABLE, is_number, keyword, squashed
from jaxccr.io.delimited import read_delimited
from jaxccr.io.evidence import settle
from jaxccr.io.frames import read_frame
from jaxccr.io.grid import Grid, Misdated, Rows, Uncomputed
from jaxccr.io.headers import Layout, split_unit
from jaxccr.io.settings import Settings
from jaxccr.io.table import ROW_NAMES, Table
from jaxccr.io.text import decoded, read_bytes
from jaxccr.io.workbook import read_workbook

Source = Any
"""A path, a DataFrame or a dict of columns."""

_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old .xls workbook, or has a password",
    b"%PDF": "a PDF",
    b"\x1f\x8b": "compressed",
    b"PAR1": "a Parquet file",
    b"<?xml": "XML",
    b"<html": "a web page",
}
_ERROR_VALUES = {"#N/A", "#REF!", "#VALUE!", "#DIV/0!", "#NAME?", "#NUM!", "#NULL!", "#SPILL!"}
_FIGURE = re.compile(r"[-+(]?[\d.,]+[%)]?")
_UNITLESS = re.compile(r".*\d[.,)-]?")
_ONE = re.compile(r"(\+?1([.,]0{1,2}|\.0{4,})?)?")
_SCALE = r"thousands?|millions?|billions?|(?<![\d,.])000'?s|(?<!\d)['’]000|mio|mn|bn"
_SCALED_TITLE = re.compile(rf"(?<![a-z])({_SCALE})(?![a-z])", re.I)
_SCALED_HEADING = re.compile(rf"(?<![a-z])({_SCALE}|000|mm?|k)(?![a-z])", re.I)
_TOTAL = re.compile(r"(grand |sub-? ?)?(totals?|sum|summe|gesamt)\b", re.I)
_UNIT = re.compile(
    r"[(\[]?(in )?(%( ?p\.?a\.?)?|-|bps?|pct|percent|[$€£¥]|(?-i:USD|EUR|GBP|JPY|CHF)"
    r"( ?(k|mm?|mn))?|ccy|years?|yrs|months|days|date|units|shares|contracts|text|number|"
    r"[dmy/.-]{6,10})[)\]]?",
    re.I,
)
_SPLIT_NUMBER = re.compile(r"(^|,)-?\d{1,3},\d+(\.\d+)?(,|$)")


def read_table(source: Source, layout: Layout, settings: Settings, own_sheet: bool = True) -> Table:
    """Problems in cells are recorded in the table, to be raised with those found later.

    Without `own_sheet`, the setting `sheet` may be meant for another table of the run.
    """
    return table_in(grid_of(source, layout, settings.sheet, own_sheet), layout, settings)


def table_in(grid: Grid, layout: Layout, settings: Settings) -> Table:
    filled = [at for at, row in enumerate(grid.rows) if any(row)]
    rows = [grid.rows[at] for at in filled]
    scores = layout.scores(rows)
    top = scores.index(max(scores)) if scores else 0
    if len(rows) < top + 2:
        raise InputError(
            f"{grid.place} has no rows. Give a row of column names, then one row each."
        )
    header, body = rows[top], rows[top + 1 :]
    for at in (at for at in range(top) if _looks_like(rows[at], body[0])):
        raise InputError(
            f"{grid.place}, row {filled[at] + 1}: this looks like data, but the header is below, "
            f"in row {filled[top] + 1}. Move the row under the header, or remove it."
        )
    if layout.is_matrix:
        header = _matrix_header(header, body)
        for row in body:
            if len(row) < len(header) and header[len(row) - 1] == row[0]:  # a lower triangle
                row += [""] * (len(header) - len(row))
    elif title := next(filter(_SCALED_TITLE.search, map(" ".join, rows[:top])), None):
        message = f"the title {title.strip()!r} is skipped, and no number is scaled."
        warnings.warn(f"{grid.place}: {message} Give amounts in full.", stacklevel=2)
    limits.table_within(grid.place, rows=len(body), columns=len(header))
    table = Table(grid.place, [at + 1 for at in filled[top + 1 :]])
    _check_rows(table, body, header, layout)
    _even_out(table, body, header, grid.delimiter)
    _name_columns(table, header, body, layout, {*map(squashed, settings.ignore)})
    _check_cells(table, layout, stored=not grid.delimiter)
    notations = dict.fromkeys(table.columns, "number") if layout.is_matrix else layout.notations
    kinds = {name: kind for name, kind in notations.items() if name in table.columns}
    kinds.pop(ROW_NAMES, None)
    settle(table, kinds, settings, grid)
    if not layout.is_matrix:
        for name in kinds:
            _apply_unit(table, name)
    return table


def grid_of(source: Source, layout: Layout, sheet: str | None, own_sheet: bool) -> Grid:
    if not isinstance(source, str | os.PathLike):
        return read_frame(source, layout)
    raw = read_bytes(path := Path(source))
    if raw.startswith(b"PK\x03\x04"):
        return read_workbook(raw, str(path), layout, sheet, own_sheet)
    for kind in (kind for start, kind in _OTHER_FORMATS.items() if raw.startswith(start)):
        raise InputError(f"{path} is {kind}. Save it as CSV, or as .xlsx with no password.")
    return read_delimited(decoded(raw, path), str(path), layout)


def _looks_like(row: list[str], data: list[str]) -> bool:
    figures = [at for at, cell in enumerate(data) if _FIGURE.fullmatch(cell)]
    alike = all(at < len(row) and _FIGURE.fullmatch(row[at]) for at in figures)
    return bool(figures) and alike and sum(map(bool, row)) >= max(3, sum(map(bool, data)) - 1)


def _matrix_header(header: list[str], body: Rows) -> list[str]:
    """The header with its corner marked, and its names in the case that the rows give them."""
    # R leaves the corner cell out.
    if all(header) and all(len(row) == len(header) + 1 for row in body) and body[0][-1]:
        header = ["", *header]
    known = {name.casefold() for name in header if name}
    named = Counter(at for row in body[:3] for at, c in enumerate(row) if c.casefold() in known)
    first = next(at for at, cell in enumerate(body[0]) if cell)
    corner = max([first, *named], key=named.__getitem__)
    names = {row[corner] for row in body if corner < len(row)}
    unmatched = {name.casefold(): name for name in sorted(names - {*header})}
    header = [name if name in names else unmatched.get(name.casefold(), name) for name in header]
    return [ROW_NAMES if at == corner else name for at, name in enumerate(header)]


def _matrix_terms(header: list[str], body: Rows) -> list[str | None]:
    """A column with no row of its name, and no number in it, is not part of the matrix."""
    corner = header.index(ROW_NAMES) if ROW_NAMES in header else 0
    names = {ROW_NAMES, *(row[corner] for row in body)}
    return [
        name if name in names or any(_FIGURE.fullmatch(row[at]) for row in body) else None
        for at, name in enumerate(header)
    ]


def _check_rows(table: Table, body: Rows, header: list[str], layout: Layout) -> None:
    """Name a row of units under the header, and rows of totals."""
    if layout.is_matrix:
        return
    units = [cell for cell in body[0] if cell]
    if len(body) > 1 and all(map(_UNIT.fullmatch, units)):
        raise InputError(
            f"{table.place}, row {table.row_numbers[0]}: this is a row of units. Remove it. A "
            "header may hold a unit, as in 'Strike (%)'."
        )
    named = [at for at, term in enumerate(layout.terms(header)) if term in layout.required]
    for number, row in zip(table.row_numbers, body, strict=True):
        if _TOTAL.match(next(filter(None, row))) and not all(
            at < len(row) and row[at] for at in named
        ):
            raise InputError(f"{table.place}, row {number}: this is a row of totals. Remove it.")


def _even_out(table: Table, body: Rows, header: list[str], delimiter: str) -> None:
    """Give each row the header's width. Where a cell is lost or gained, the rest may have moved."""
    width, lengths = len(header), set(map(len, body))
    if lengths == {width}:
        return
    named = max(at for at, name in enumerate(header, 1) if name)
    splits = delimiter == "," and len(lengths) > 1
    uneven = []
    for row, cells in enumerate(body):
        if len(cells) != width:
            split = splits and len(cells) > width and _SPLIT_NUMBER.search(",".join(cells))
            if len(cells) < named or any(cells[width:]) or split:
                uneven.append(row)
            body[row] = (cells + [""] * width)[:width]
    if uneven:
        remedy = "Keep the separator of each empty cell, quote a cell that holds one, and remove "
        problem = f"the header has {width} cells, and the row does not. {remedy}totals and notes."
        table.report(uneven, "", problem)


def _name_columns(
    table: Table, header: list[str], body: Rows, layout: Layout, unwanted: set[str]
) -> None:
    if layout.is_matrix:
        terms = _matrix_terms(header, body)
    else:
        terms = layout.terms(["" if squashed(x) in unwanted else x for x in header])
        terms = layout.arrange(header, terms, body) if layout.arrange else terms
    ignored = []
    for at, (heading, term) in enumerate(zip(header, terms, strict=True)):
        cells = [row[at] for row in body]
        if term and term in table.columns:
            if layout.is_matrix or not _merge(table, term, heading, cells, layout):
                both = f"as {table.headings[term]!r} and {heading!r}"
                table.report([], heading, f"the header names {term!r} twice, {both}. Keep one.")
        elif term:
            table.columns[term], table.headings[term] = cells, heading
        elif squashed(heading) in unwanted:
            continue
        elif term == "":
            ignored.append(repr(heading))
        elif not heading:
            if at == 0 and all(map(str.isdigit, cells)) and len(set(cells)) == len(cells):
                ignored.append("the unnamed row numbers")
            elif rows := [row for row, cell in enumerate(cells) if cell]:
                table.report(rows, "", "a cell is in a column with no name. Name the column.")
        elif squashed(split_unit(heading)[0]) in layout.scaling:
            if all(_ONE.fullmatch(cell) or cell.lower() in NOT_APPLICABLE for cell in set(cells)):
                ignored.append(repr(heading))
            else:
                remedy = "Multiply the quantity by it if it is not yet included, and remove it."
                table.report([], heading, f"this factor would not be applied. {remedy}")
        elif meant := layout.resembled(heading, terms):
            table.misnamed.add(meant)
            remedy = "If not, remove it or give it a name less alike."
            if layout.notations.get(meant) == "number" and _SCALED_HEADING.search(heading):
                remedy = "If so, scale the numbers to whole amounts before you rename it."
            table.report([], heading, f"not a known column. Did you mean {meant!r}? {remedy}")
        else:
            ignored.append(repr(heading))
            table.ignored[heading] = cells
    if layout.prune is not None:
        named = dict(table.ignored)
        layout.prune(table)
        ignored += [repr(heading) for heading in table.ignored if heading not in named]
    for heading, cells in table.ignored.items() if layout.suspect else ():
        if reason := layout.suspect(heading, cells):  # type: ignore[misc]
            ignored.remove(repr(heading))
            warnings.warn(
                f"{table.place}: the column {heading!r} is not read, but {reason} suggests that it "
                "changes the price. If it does not, list it as ignore under [input].",
                stacklevel=2,
            )
    if ignored:
        names = ", ".join(dict.fromkeys(ignored))
        message = f"{table.place}: these columns are ignored: {names}."
        sized = {"quantity", "bought_amount", "notionals"} & {*table.columns, *table.misnamed}
        if "quantity" in layout.names and not sized:
            message += " No column gives the quantity, so every quantity is taken as 1."
        warnings.warn(message, stacklevel=2)
    table.labels = {
        term: heading for term, heading in table.headings.items() if keyword(heading) != term
    }


def _merge(table: Table, term: str, heading: str, cells: list[str], layout: Layout) -> bool:
    """Join a second column for `term` to the first, unless a row fills the two differently."""
    headings, columns = [table.headings[term], heading], [table.columns[term], cells]
    if squashed(headings[0]) == squashed(heading):
        return False
    names, units = zip(*map(split_unit, headings), strict=True)
    if units[0] != units[1]:
        headings = list(names)
        columns = [
            [type(cell)(cell + unit) if _UNITLESS.fullmatch(cell) else cell for cell in column]
            for column, unit in zip(columns, units, strict=True)
        ]
    blanks = {"", *(NOT_APPLICABLE if term in {*layout.sparse, *layout.notations} else ())}
    merged = []
    for one, other in zip(*columns, strict=True):
        if one != other and one.lower() not in blanks and other.lower() not in blanks:
            return False
        merged.append(other or one if one.lower() in blanks else one)
    table.columns[term], table.headings[term] = merged, " or ".join(headings)
    return True


def _check_cells(table: Table, layout: Layout, stored: bool) -> None:
    def refuse_formula(text: str) -> str:
        raise InputError(f"{text} has no saved result. Open the workbook, and save it again.")

    def refuse_date(text: str) -> str:
        raise InputError(
            f"{text} may be a date before 1950, or a number in a date's format. Format the cell as "
            "a number, or correct the date."
        )

    def refuse_error(text: str) -> str:
        if text in _ERROR_VALUES:
            raise InputError(f"{text} is a spreadsheet's error. Correct the cell.")
        return text

    for name in table.columns:
        if stored:
            table.rewrite(name, refuse_formula, only=Uncomputed)
            table.rewrite(name, refuse_date, only=Misdated)
        if not _ERROR_VALUES.isdisjoint(table.columns[name]):
            table.rewrite(name, refuse_error)
        if name in layout.sparse:
            table.rewrite(name, lambda text: "" if text.lower() in NOT_APPLICABLE else text, str)


def _apply_unit(table: Table, name: str) -> None:
    """A bare number under `Spread (bp)` is in basis points."""
    if unit := split_unit(table.headings[name])[1]:
        table.rewrite(name, lambda text: text + unit if is_number(text) else text)
