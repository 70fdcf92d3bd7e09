"""Reading a user's file, and listing what is wrong with it."""

from collections.abc import Iterable
from itertools import islice
from pathlib import Path

from jaxccr._errors import InputError, suggest

MOST_PROBLEMS_SHOWN = 100


def read_text(path: Path) -> str:
    """The text of a UTF-8 file, without any byte-order mark."""
    try:
        raw = path.read_bytes()
    except FileNotFoundError:
        beside = [file.name for file in path.parent.glob("*") if file.suffix == path.suffix]
        remedy = suggest(path.name, beside) if beside else "Check the path."
        raise InputError(f"{path}: there is no such file. {remedy}") from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise InputError(f"{path} cannot be read: {reason}. Name a file you can read.") from None
    try:
        return raw.decode("utf-8-sig")
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: this is not UTF-8. Save it as UTF-8.") from None


def refusal(path: Path, problems: Iterable[str], count: int) -> InputError:
    """One error for all the `count` problems of a file. Only those shown are worded."""
    shown = list(islice(problems, MOST_PROBLEMS_SHOWN))
    if count == 1:
        return InputError(f"{path}, {shown[0]}")
    if count > len(shown):
        shown.append(f"... and {count - len(shown):,} more.")
    return InputError("\n  ".join([f"{path} has {count:,} problems:", *shown]))
