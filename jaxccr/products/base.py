"""What every contract has. A product holds checked columns with one entry per trade."""

import abc
import dataclasses
import functools
from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple, Self

import jax
import numpy as np

from jaxccr._core.arrays import Array, is_traced, on_host, xp
from jaxccr._core.checks import Numbers, Times, in_years, numbers
from jaxccr._core.errors import InputError, located, suggest
from jaxccr._core.pytree import Checked, static
from jaxccr._core.tenors import SAME_DATE
from jaxccr.market.indices import currency_code
from jaxccr.market.market import Market
from jaxccr.market.needs import Needs, currency_of
from jaxccr.products.periods import LONGEST, years_to

Labels = Any
"""One text for every trade, or a sequence with one per trade."""


class Events(NamedTuple):
    """The `times` at which exposure may jump, and roughly by how much money.

    The `sizes` only decide which times matter most, where there are too many to follow.
    """

    times: np.ndarray
    sizes: np.ndarray


class AbstractProduct(Checked):
    """Each product also has the fields `quantity` and `id`."""

    premium: Numbers | None = dataclasses.field(default=None, kw_only=True)
    premium_date: Times = static(default=None, kw_only=True)
    premium_currency: Labels = static(default=None, kw_only=True)

    @abc.abstractmethod
    def factors(self, market: Market) -> Sequence[str]:
        """The name of what each trade is on."""

    @abc.abstractmethod
    def currencies(self, market: Market) -> Sequence[str]:
        """That of each trade."""

    @abc.abstractmethod
    def needs(self, market: Market) -> Needs:
        """What the trades depend on. It raises if the market lacks any of it."""

    @abc.abstractmethod
    def maturities(self) -> Array:
        """When each trade makes its last payment, in years."""

    def ends(self) -> Array:
        """The maturities, or the dates of premiums that are paid later."""
        return xp.maximum(self.maturities(), np.array(self.premium_date or 0.0))

    def premiums(self) -> tuple[np.ndarray, np.ndarray, Array]:
        """The trades whose premium is still to be paid, its times, and what we receive."""
        times = np.array(self.premium_date or ())
        if not (rows := np.flatnonzero(times > SAME_DATE)).size or self.premium is None:
            return rows, np.zeros(0), np.zeros(0)
        return rows, times[rows], (-xp.sign(vars(self)["quantity"]) * self.premium)[rows]

    def premium_currencies(self, market: Market) -> list[str]:
        """By default, each trade's own."""
        both = zip(
            self.premium_currency or [None] * len(self), self.currencies(market), strict=True
        )
        return [market._currency(given) if given else own for given, own in both]

    def premium_events(self, market: Market) -> Events:
        rows, times, amounts = on_host(self.premiums())
        known = rows.size and not is_traced(amounts)
        return Events(
            times, np.abs(amounts) * self._prices(market)[rows] if known else 1 + 0 * times
        )

    def payments(self) -> list[np.ndarray]:
        """For trades whose exposure drops at each payment, those times."""
        return []

    def notionals(self) -> np.ndarray:
        """Each trade's size, where it is known."""
        quantity = vars(self)["quantity"]
        return np.ones(len(self)) if is_traced(quantity) else np.abs(quantity)

    def events(self, market: Market) -> Events:
        """Of all the trades, in any order. They include the maturities."""
        return Events(np.asarray(self.maturities()), self._sizes() * self._prices(market))

    def _prices(self, market: Market) -> np.ndarray:
        """Roughly, of each trade's currency."""
        if not market.currencies:
            return np.ones(len(self))
        return np.array(list(map(functools.cache(market._rough_price), self.currencies(market))))

    def _sizes(self) -> np.ndarray:
        """Roughly what each trade pays."""
        quantity, strike = (vars(self).get(name, 1.0) for name in ("quantity", "strike"))
        if is_traced(quantity, strike):
            return np.ones(len(self))
        return 0.2 * np.abs(quantity) * np.where(np.asarray(strike) > 0, strike, np.max(strike) + 1)

    def trade(self, row: int) -> Self:
        """One of the trades, alone."""
        columns: Any = {name: column for name, column in vars(self).items() if np.iterable(column)}
        cut = lambda column: column[row : row + 1]
        own = lambda x: jax.tree.map(cut, x) if isinstance(x, dict) else cut(x)
        return self.replace(**{name: own(column) for name, column in columns.items()})

    def __len__(self) -> int:
        return vars(self)["quantity"].shape[-1]

    def __repr__(self) -> str:
        return f"{type(self).__name__}({len(self)} trade{'' if len(self) == 1 else 's'})"

    def _set_columns(self, **columns: Any) -> None:
        """Store checked arrays and tuples, each stretched to one entry per trade."""
        family, ids = type(self).__name__, labels(vars(self)["id"], "id")
        columns |= self._checked_premium()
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

    def _checked_premium(self) -> dict[str, Any]:
        if (self.premium is None) != (self.premium_date is None):
            raise InputError("A premium and its premium_date go together. Give both, or neither.")
        if self.premium is None:
            return {}
        dates, today = self.premium_date, vars(self).get("valuation_date")
        dates = list(dates) if np.iterable(dates) and not isinstance(dates, str) else [dates]
        if is_traced(dates):
            raise InputError("premium_date is traced. Give plain numbers or tenors.")
        dates = [years_to(date, today) if today else date for date in dates]
        times = numbers(in_years(dates, "premium_date"), "premium_date", at_most=LONGEST)
        codes = self.premium_currency
        codes = [codes] if isinstance(codes, str) else codes
        return {
            "premium": numbers(self.premium, "premium"),
            "premium_date": tuple(times.tolist()),
            "premium_currency": codes and tuple(x and currency_code(x) for x in codes),
        }


class SpotProduct(AbstractProduct):
    """A product on an `underlying`, which ends by its `maturity`.

    A subclass declares those two fields, `quantity`, `id` and its own, and calls `set_terms`.
    """

    sees_rates: ClassVar[bool] = True
    """Whether its own price moves with the rates at a later date."""

    def maturities(self) -> Array:
        return vars(self)["maturity"]

    def factors(self, market: Market) -> Sequence[str]:
        names, known = vars(self)["underlying"], market._spots()
        if names is None:
            if len(known) != 1:
                raise InputError(
                    f"{type(self).__name__} trades name no underlying, and the market has "
                    f"{len(known)}. Give underlying=... {suggest('', known)}"
                )
            return tuple(known) * len(self)
        for name in (name for name in dict.fromkeys(names) if name not in known):
            place = f"{type(self).__name__} underlying[{names.index(name)}] is {name!r}"
            with located(place):
                if market._pair(name) is not None:
                    continue
            raise InputError(f"{place}, which is not in the market. {suggest(name, known)}")
        return names

    def currencies(self, market: Market) -> Sequence[str]:
        own = {name: currency_of(market, name) for name in set(self.factors(market))}
        return [own[name] for name in self.factors(market)]

    def needs(self, market: Market) -> Needs:
        spots = frozenset(self.factors(market))
        smiles = set(filter(market._has_smile, spots))
        seen = set(spots - smiles) if self.sees_rates or self.premium is not None else set()
        if smiles:
            names = self.factors(market)
            seen |= {names[row] for row in self.premiums()[0].tolist()}
        return Needs(spots, discounted=frozenset(currency_of(market, x) for x in seen))

    def set_terms(self, **columns: Any) -> None:
        """In `__post_init__`: store checked `columns`, with those that every such product has."""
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
