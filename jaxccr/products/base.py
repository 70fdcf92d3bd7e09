"""What every contract has. A product holds checked columns with one entry per trade."""

import abc
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from jaxccr._core.arrays import Array, is_traced, xp
from jaxccr._core.checks import in_years, numbers
from jaxccr._core.errors import InputError, suggest
from jaxccr._core.pytree import Checked
from jaxccr.market.market import Market

Labels = Any
"""One text for every trade, or a sequence with one per trade."""


class Events(NamedTuple):
    """The `times` at which exposure may jump, and roughly by how much money.

    The `sizes` only decide which times matter most, where there are too many to follow.
    """

    times: np.ndarray
    sizes: np.ndarray


class AbstractProduct(Checked):
    """Each product has the fields `quantity` and `id`."""

    @abc.abstractmethod
    def factors(self, market: Market) -> Sequence[str]:
        """The name of each trade's factor."""

    @abc.abstractmethod
    def maturities(self) -> Array:
        """When each trade makes its last payment, in years."""

    def payments(self) -> list[np.ndarray]:
        """For trades whose exposure drops at each payment, those times."""
        return []

    def events(self) -> Events:
        """Of all the trades, in any order. They include the maturities."""
        return Events(np.asarray(self.maturities()), self._sizes())

    def _sizes(self) -> np.ndarray:
        """Roughly what each trade pays."""
        quantity, strike = (vars(self).get(name, 1.0) for name in ("quantity", "strike"))
        if is_traced(quantity, strike):
            return np.ones(len(self))
        return 0.2 * np.abs(quantity) * np.where(np.asarray(strike) > 0, strike, np.max(strike) + 1)

    def trade(self, row: int) -> Self:
        """One of the trades, alone."""
        columns: Any = {name: column for name, column in vars(self).items() if np.iterable(column)}
        return self.replace(**{name: column[row : row + 1] for name, column in columns.items()})

    def __len__(self) -> int:
        return vars(self)["quantity"].shape[-1]

    def __repr__(self) -> str:
        return f"{type(self).__name__}({len(self)} trade{'' if len(self) == 1 else 's'})"

    def _set_columns(self, **columns: Any) -> None:
        """Store checked arrays and tuples, each stretched to one entry per trade."""
        family, ids = type(self).__name__, labels(vars(self)["id"], "id")
        given = {name: column for name, column in columns.items() if column is not None}
        sizes = {name: len(c) if isinstance(c, tuple) else c.size for name, c in given.items()}
        size = max(*sizes.values(), len(ids or ()))
        for name, length in (sizes | ({"id": len(ids)} if ids else {})).items():
            if length == 0 or (length != size and (length != 1 or name == "id")):
                raise InputError(
                    f"{family} {name} has {length} entries for {size} trades. Give one per trade"
                    f"{'' if name == 'id' else ', or one for all'}."
                )
        for name, column in given.items():
            if isinstance(column, tuple):
                columns[name] = column * (size // len(column))
            else:
                columns[name] = xp.broadcast_to(column, (size,))
        self._set(id=ids, **columns)


class SpotProduct(AbstractProduct):
    """A product on an `underlying`, which ends by its `maturity`."""

    def maturities(self) -> Array:
        return vars(self)["maturity"]

    def factors(self, market: Market) -> Sequence[str]:
        names, known = vars(self)["underlying"], market.underlyings
        if names is None:
            if len(known) != 1:
                raise InputError(
                    f"{type(self).__name__} trades name no underlying, and the market has "
                    f"{len(known)}. Give underlying=... {suggest('', known)}"
                )
            return tuple(known) * len(self)
        for name in (name for name in dict.fromkeys(names) if name not in known):
            raise InputError(
                f"{type(self).__name__} underlying[{names.index(name)}] is {name!r}, which "
                f"is not in the market. {suggest(name, known)}"
            )
        return names

    def _set_terms(self, **columns: Any) -> None:
        """Store the columns, with those that every such product has."""
        given = vars(self)
        self._set_columns(
            **columns,
            maturity=numbers(in_years(given["maturity"], "maturity"), "maturity", at_least=0),
            quantity=numbers(given["quantity"], "quantity"),
            underlying=labels(given["underlying"], "underlying"),
        )


def labels(given: Labels, place: str, choices: Any = None) -> Any:
    """`given` as a tuple of texts, each among `choices` if there are any."""
    if given is None and choices is None:
        return None
    texts = tuple(map(str, given)) if np.iterable(given) and not isinstance(given, str) else None
    texts = (str(given),) if texts is None else texts
    for text in dict.fromkeys(texts) if choices is not None else ():
        if text not in choices:
            raise InputError(f"{place}[{texts.index(text)}] is {text!r}. {suggest(text, choices)}")
    return texts
