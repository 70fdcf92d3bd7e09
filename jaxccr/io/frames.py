"""From a DataFrame or a dict of columns to a grid, without importing pandas."""

from collections.abc import Mapping, Set
from typing import Any

from jaxccr._core import limits
from jaxccr._core.errors import InputError
from jaxccr.io.grid import Grid, cell_of
from jaxccr.io.headers import Layout


def read_frame(source: Any, layout: Layout) -> Grid:
    """The column names are row 1, as in the file that the frame would be saved to."""
    place = f"the {layout.title}"
    if isinstance(source, Mapping):
        columns, labels = _of_mapping(source, place)
    elif hasattr(source, "columns"):
        limits.table_within(place, rows=len(source), columns=len(source.columns))
        columns, labels = _of_frame(source)
    else:
        raise InputError(
            f"{place} cannot be a {type(source).__name__}. Give a path, a DataFrame or a dict of "
            "columns."
        )
    texts = [[cell_of(name), *map(cell_of, values)] for name, values in columns]
    header = [column[0] for column in texts]
    if layout.is_matrix and texts:
        names = set(header)
        if not (len(texts) == len(texts[0]) and names.issuperset(texts[0][1:])):
            own = list(map(cell_of, labels))
            unnamed = own == [str(row) for row in range(len(own))] and not names.issuperset(own)
            if own and not unnamed:
                texts.insert(0, ["", *own])
            elif len(texts) == len(texts[0]) - 1:
                texts.insert(0, ["", *header])
    elif {*map(type, labels)} == {str} and layout.key not in map(layout.term, header):
        texts.insert(0, [layout.key, *map(cell_of, labels)])
    return Grid(place, list(map(list, zip(*texts, strict=True))), plain_points=True)


def _of_frame(frame: Any) -> tuple[list[tuple[Any, Any]], list[Any]]:
    """The columns, with a named index among them, and the labels of an unnamed one."""
    if not hasattr(frame, "index"):
        return [(name, frame[name]) for name in frame.columns], []
    columns, index = list(frame.items()), frame.index
    levels = [name for name in index.names if name is not None]
    if len(columns) == len(frame) and set(index) == set(frame.columns):
        return columns, list(index)
    named = [(name, index.get_level_values(name)) for name in levels if name not in frame.columns]
    return named + columns, [] if levels else list(index)


def _of_mapping(source: Mapping[Any, Any], place: str) -> tuple[list[tuple[Any, Any]], list[Any]]:
    if source and all(isinstance(values, Mapping) for values in source.values()):
        labels = list({label: None for values in source.values() for label in values})
        limits.table_within(place, rows=len(labels), columns=len(source))
        return [(name, map(values.get, labels)) for name, values in source.items()], labels
    lengths = {
        name: _length(values, f"{place}, column {name!r}") for name, values in source.items()
    }
    if len(set(lengths.values())) > 1:
        raise InputError(f"{place}: the columns have the lengths {lengths}. Make them equal.")
    limits.table_within(place, rows=max(lengths.values(), default=0), columns=len(source))
    return list(source.items()), []


def _length(values: Any, place: str) -> int:
    listed = hasattr(values, "__len__") and getattr(values, "shape", None) != ()
    if not listed or isinstance(values, str | bytes | Mapping | Set):
        raise InputError(f"{place}: this is not a list. Give one value for each row.")
    return len(values)
