"""The files of `jaxccr run --out`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from jaxccr._core.files import write_files
from jaxccr.io.output import to_csv, to_json
from jaxccr.report.page import to_html
from jaxccr.risk.columns import HEADINGS, columns

PAGE = "report.html"
FILES = ("results.json", *(f"{table}.csv" for table in HEADINGS), PAGE)


def write_folder(results: Mapping[str, Any], folder: Path) -> None:
    """Write all of `FILES` from the dictionary of `Results.to_dict()`, or none."""
    tables = (to_csv(columns(results, table)) for table in HEADINGS)
    texts = (to_json(results), *tables, to_html(results))
    write_files(folder, dict(zip(FILES, texts, strict=True)))
