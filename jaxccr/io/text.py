"""Reading a user's file, and listing what is wrong with it."""

import codecs
import os
import re
import tomllib
import unicodedata
from collections.abc import Iterable, Sequence
from itertools import islice
from pathlib import Path
from typing import Any

from jaxccr._core import limits
from jaxccr._core.errors import InputError, suggest

MOST_PROBLEMS_SHOWN = 100

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19]")
_UTF8_ACCENT = re.compile(rb"\xc3[\x80-\xbf]|\xe2\x80[\x80-\xbf]")
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\u2060]")
_TYPOGRAPHY = str.maketrans("“”„‘’−–\u00a0", '"""\'\'-- ')
_PATH = re.compile(
    r"""\b(?:trades|netting|underlyings|correlation|quantizer|fixings)\s*=\s*("[^"\n]*"|'[^'\n]*')"""
)
_BACKSLASH = re.compile(r"\\\\|\\(?!u[0-9a-fA-F]{4})")


def read_bytes(path: Path, head: int = 0) -> bytes:
    """The whole file, or so many bytes of its `head`."""
    if not _exists(path) and _exists(decomposed := Path(unicodedata.normalize("NFD", str(path)))):
        path = decomposed
    try:
        with path.open("rb") as file:
            too_large = not head and path.stat().st_size > limits.FILE_BYTES
            raw = b"" if too_large else file.read(head or limits.FILE_BYTES + 1)
    except FileNotFoundError:
        beside = [file.name for file in path.parent.glob("*") if file.suffix == path.suffix]
        remedy = suggest(path.name, beside) if beside else "Check the path."
        raise InputError(f"{path}: there is no such file. {remedy}") from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise InputError(f"{path} cannot be read: {reason}. Name a file you can read.") from None
    if too_large or len(raw) > limits.FILE_BYTES:
        raise InputError(f"{path} is over the limit of {limits.FILE_BYTES / 1e6:g} MB. Split it.")
    return raw


def _exists(path: Path) -> bool:
    try:
        return path.exists()
    except OSError:
        return False


def is_xml(source: object) -> bool:
    if not isinstance(source, str | os.PathLike):
        return False
    head = read_bytes(Path(source), head=4096)
    text = head.decode(encodings_of(head)[0], "ignore").lstrip("\ufeff \t\r\n")
    return bool(re.match(r"<(\?xml|!--|!DOCTYPE (?!html)|([\w.-]+:)?Portfolio\b)", text))


def decoded(raw: bytes, path: Path) -> str:
    """The text of a file in UTF-8, UTF-16 or Windows-1252."""
    for encoding in encodings_of(raw):
        try:
            text = raw.decode(encoding)
        except UnicodeDecodeError:
            continue
        if not _CONTROL.search(text):
            return normalized(text.rstrip("\x1a"))
    raise InputError(
        f"{path} is not text in UTF-8, UTF-16 or Windows-1252, or mixes them. Save it as UTF-8, or "
        "a table as CSV or .xlsx."
    )


def encodings_of(raw: bytes) -> list[str]:
    if marked := [encoding for mark, encoding in _MARKS.items() if raw.startswith(mark)]:
        return marked[:1]
    head = raw[:4096]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 8:
        return ["utf-16-be" if even > odd else "utf-16-le"]
    # Read as Windows-1252, a file that is partly UTF-8 would spell one name in two ways.
    return ["utf-8"] if _UTF8_ACCENT.search(raw) else ["utf-8", "cp1252"]


def normalized(text: str) -> str:
    """`text` with one spelling of each accent, and without characters that cannot be seen."""
    return text if text.isascii() else unicodedata.normalize("NFC", _INVISIBLE.sub("", text))


def read_toml(path: Path) -> dict[str, Any]:
    """A TOML document, which may have Windows paths and a word processor's quotes."""
    if os.path.isdir(path):
        raise InputError(f"{path} is a folder. Name the run file, such as {path / 'run.toml'}.")
    if path.suffix.lower() in (".csv", ".tsv", ".xlsx", ".xls", ".xml"):
        raise InputError(
            f'{path} is a table, not a run file. Name a TOML file that has trades = "{path.name}". '
            "`jaxccr init DIR` writes one to edit."
        )
    text = re.sub(r"\r+\n?", "\n", decoded(read_bytes(path), path))
    for attempt in (text, text.translate(_TYPOGRAPHY)):
        try:
            return tomllib.loads(_PATH.sub(lambda key: _BACKSLASH.sub("/", key[0]), attempt))
        except (ValueError, RecursionError) as error:
            reason = str(error)
    raise InputError(
        f'{path} is not valid TOML: {reason}. Text, tenors and percentages need quotes, as in "6m",'
        " numbers have a decimal point and no commas, and a key is set once."
    )


def listed(values: Sequence[object], most: int = 5) -> str:
    more = f" and {len(values) - most:,} more" if len(values) > most else ""
    return ", ".join(map(repr, values[:most])) + more


def refusal(path: Path | str, problems: Iterable[str], count: int) -> InputError:
    """One error for all the `count` problems of a file. Only those shown are worded."""
    shown = list(islice(problems, MOST_PROBLEMS_SHOWN))
    if count == 1:
        return InputError(f"{path}, {shown[0]}")
    if count > len(shown):
        shown.append(f"... and {count - len(shown):,} more.")
    return InputError("\n  ".join([f"{path} has {count:,} problems:", *shown]))
