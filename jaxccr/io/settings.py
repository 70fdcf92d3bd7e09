"""What a user says about tables that could be read in two ways."""

import contextlib
import dataclasses
import datetime
from collections.abc import Collection, Iterator

from jaxccr._core.errors import InputError

CHOICES = {
    "decimal": (".", ","),
    "dates": ("day-first", "month-first"),
    "vols": ("fraction", "percent"),
    "rates": ("fraction", "percent"),
}
_AS_KEYWORDS = {
    "Under [input], set": "Pass the keyword",
    " under [input]": " as a keyword",
    "date_serials = true": "date_serials = True",
    "skip_unsupported = true": "skip_unsupported = True",
    "Set it at the top of the run file": "Pass it as a keyword",
}


@contextlib.contextmanager
def given_as_keywords() -> Iterator[None]:
    """Word the remedies for a caller who has no run file."""
    try:
        yield
    except InputError as error:
        message = str(error)
        for in_file, in_call in _AS_KEYWORDS.items():
            message = message.replace(in_file, in_call)
        raise InputError(message) from None


@dataclasses.dataclass(frozen=True)
class Settings:
    """The run file's `[input]` table, and its valuation date."""

    decimal: str | None = None
    dates: str | None = None
    vols: str | None = None
    date_serials: bool = False
    sheet: str | None = None
    today: datetime.date | None = None
    rates: str | None = None
    ignore: Collection[str] = ()
    skip_unsupported: bool = False

    def __post_init__(self) -> None:
        for key, choices in CHOICES.items():
            if (value := getattr(self, key)) not in (None, *choices):
                raise InputError(f'{key} is {value!r}. Give "{choices[0]}" or "{choices[1]}".')
        for key in ("date_serials", "skip_unsupported"):
            if not isinstance(value := getattr(self, key), bool):
                raise InputError(f"{key} is {value!r}. Give true or false.")
        names = self.ignore if isinstance(self.ignore, list | tuple | set) else [None]
        if not all(isinstance(name, str) for name in names):
            raise InputError(f"ignore is {self.ignore!r}. Give a list of the columns' names.")
        if not isinstance(self.sheet, str | None):
            raise InputError(f"sheet is {self.sheet!r}. Give the sheet's name, as text.")
