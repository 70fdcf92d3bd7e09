"""What a user says about tables that could be read in two ways."""

import dataclasses
import datetime

from jaxccr._errors import InputError

CHOICES = {
    "decimal": (".", ","),
    "dates": ("day-first", "month-first"),
    "vols": ("fraction", "percent"),
}


@dataclasses.dataclass(frozen=True)
class Settings:
    """The run file's `[input]` table, and its valuation date."""

    decimal: str | None = None
    dates: str | None = None
    vols: str | None = None
    date_serials: bool = False
    sheet: str | None = None
    today: datetime.date | None = None

    def __post_init__(self) -> None:
        for key, choices in CHOICES.items():
            if (value := getattr(self, key)) not in (None, *choices):
                raise InputError(f'{key} is {value!r}. Give "{choices[0]}" or "{choices[1]}".')
        if not isinstance(self.date_serials, bool):
            raise InputError(f"date_serials is {self.date_serials!r}. Give true or false.")
        if not isinstance(self.sheet, str | None):
            raise InputError(f"sheet is {self.sheet!r}. Give the sheet's name, as text.")
