"""Tenors such as `6m`, in years."""

import re

from jaxccr._core.errors import InputError

SAME_DATE = 1e-9
"""Two times closer than this, in years, are one date."""

_PER_YEAR = {"d": 365, "w": 52, "m": 12, "y": 1}
_PART = r"(\d+(?:\.\d+)?)\s*([dwmy])\s*"


def years(tenor: str | float, place: str = "tenor") -> float:
    """Years in a number or a tenor: `1d` = 1/365, `1w` = 1/52, `1m` = 1/12, `1y6m` = 1.5."""
    text = re.sub(r"^p(?=\d+[dwmy])", "", str(tenor).strip().lower())  # ISO 8601 writes P6M
    if re.fullmatch(f"-?(?:{_PART})+", text):
        span = sum(float(count) / _PER_YEAR[unit] for count, unit in re.findall(_PART, text))
        return -span if text[0] == "-" else span
    try:
        return float(tenor)
    except (TypeError, ValueError):
        raise InputError(
            f"{place}: {tenor!r} is not a time. Give years, or a tenor such as '2w', '6m' or '5y'."
        ) from None


def label(time: float) -> str:
    """The shortest tenor that is exactly `time`, or else the years as a number."""
    for unit in "ymwd":
        count = time * _PER_YEAR[unit]
        if abs(count - round(count)) < SAME_DATE:
            return f"{round(count)}{unit}"
    return f"{time:.10g}"
