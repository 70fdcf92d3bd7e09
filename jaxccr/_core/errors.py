"""What jaxccr raises and warns. Imports nothing, so that the command can start without JAX."""

import contextlib
import difflib
from collections.abc import Iterable, Iterator


class InputError(ValueError):
    """Input that cannot be used. The message names the place and the remedy.

    >>> ccr.Underlying(spot=-1, vol=0.2)  # doctest: +IGNORE_EXCEPTION_DETAIL
    Traceback (most recent call last):
    InputError: spot must be above 0
    """


class AccuracyWarning(UserWarning):
    """A result is less accurate than usual or than asked. The message says what to change.

    >>> import warnings
    >>> warnings.filterwarnings("error", category=ccr.AccuracyWarning)  # to stop at the first
    """


@contextlib.contextmanager
def located(place: object) -> Iterator[None]:
    """Put `place` in front of any complaint about the input."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def suggest(word: str, known: Iterable[str]) -> str:
    """A remedy for an unknown `word`: the nearest known one, or else the choices."""
    choices = [str(choice) for choice in known]
    by_case = {choice.casefold(): choice for choice in choices}
    nearest = difflib.get_close_matches(str(word).casefold(), by_case, n=1)
    if nearest:
        return f"Did you mean {by_case[nearest[0]]!r}?"
    if not choices:
        return "None is defined: add it."
    shown = ", ".join(map(repr, choices[:12]))
    return f"Choose from {shown}{', ...' if len(choices) > 12 else ''}."
