"""Today's market, as the user quotes it."""

import math
from collections.abc import Mapping
from typing import Any

from jaxccr._core import limits
from jaxccr._core.arrays import is_traced
from jaxccr._core.checks import Numbers
from jaxccr._core.errors import InputError, located, suggest
from jaxccr._core.pytree import Checked, brief, static
from jaxccr.market.correlation import Correlation, as_correlation
from jaxccr.market.currencies import Currency, HullWhite, check_model
from jaxccr.market.curves import Quotes, as_quotes
from jaxccr.market.indices import Conventions, Index, conventions_of, currency_code
from jaxccr.market.spots import ExchangeRate, Underlying, currencies_of, smile_of

RATES = "rates"
"""The name of the reporting currency's Hull-White factor. Another's is such as `rates.USD`."""
HOME = ""
"""The reporting currency, whether or not the market names it."""

_EXAMPLES = {
    "underlyings": (Underlying, "{'ACME': Underlying(spot=100, vol=0.25)}"),
    "currencies": (Currency, "{'USD': Currency(0.04, ExchangeRate('EURUSD', 1.1, 0.1))}"),
    "indices": (Index, "{'EUR-EURIBOR-6M': Index(0.023)}"),
}


class Market(Checked):
    """Today's quotes. It is a pytree: `jax.grad` of a function of it is a Market of sensitivities.

    Args:
        rate: The zero rate, continuously compounded, as a decimal: a number or a `Curve`.
        underlyings: Each `Underlying`, by name.
        correlation: One number for every pair or a `Correlation`. Only a netting set with several
            factors needs it.
        hull_white: The model of the short rate, which swaps need. It adds the factor `rates`.
        currency: That of all results, of `rate` and of `hull_white`, such as "EUR".
        currencies, indices: Each other `Currency` by its code, and each `Index` by name.

    >>> ccr.Market({"1y": 0.03, "5y": 0.035}, {"ACME": ccr.Underlying(100, 0.25)}).underlyings
    {'ACME': Underlying(spot=100, vol=0.25, dividend=0)}
    """

    rate: Quotes = 0.0
    underlyings: Mapping[str, Underlying] = None  # type: ignore[assignment]
    correlation: Numbers | Correlation | None = None
    hull_white: HullWhite | None = None
    currency: str | None = static(default=None)
    currencies: Mapping[str, Currency] = None  # type: ignore[assignment]
    indices: Mapping[str, Index] = None  # type: ignore[assignment]

    def __post_init__(self) -> None:
        for field, (kind, example) in _EXAMPLES.items():
            given = {} if vars(self)[field] is None else vars(self)[field]
            if not isinstance(given, Mapping) or not all(
                isinstance(name, str) and isinstance(each, kind) for name, each in given.items()
            ):
                raise InputError(
                    f"Market {field} must map names to {kind.__name__} objects, such as {example}."
                )
            self._set(**{field: dict(given)})
        limits.within(len(self.underlyings), limits.UNDERLYINGS, "underlyings", "Split the run.")
        check_model(self.hull_white)
        self._set(
            rate=as_quotes(self.rate, "rate"),
            correlation=as_correlation(self.correlation),
            currency=None if self.currency is None else currency_code(self.currency),
            currencies={currency_code(code): each for code, each in self.currencies.items()},
        )
        self._check_currencies()
        self._check_indices()

    def _check_currencies(self) -> None:
        if self.currencies and self.currency is None:
            raise InputError(
                'Several currencies need one for the results. Give currency = "EUR", for example: '
                "in a run file, at its top."
            )
        for code, each in self.currencies.items():
            if code == self.currency:
                raise InputError(
                    f"{code} is the reporting currency, whose quotes are the market's own rate and "
                    "hull_white. Remove it from currencies."
                )
            if set(currencies_of(each.fx.pair) or ()) != {code, self.currency}:
                raise InputError(
                    f"The pair of {code} is {each.fx.pair!r}. Quote it against the reporting "
                    f"currency, as {self.currency}{code} or {code}{self.currency}."
                )
            if each.fx.pair in self.underlyings:
                raise InputError(f"{each.fx.pair!r} is also an underlying. Remove that one.")
        for code in (HOME, *self.currencies):
            if self._model(code) is not None and (name := rates_of(code)) in self.underlyings:
                raise InputError(f"{name!r} names the Hull-White factor. Rename that underlying.")
        for name, underlying in self.underlyings.items():
            if underlying.currency is not None:
                with located(f"Underlying {name!r}"):
                    self._currency(underlying.currency)

    def _check_indices(self) -> None:
        seen, named = dict[str, str](), set[str | None]()
        for name in self.indices:
            with located(f"Index {name!r}"):
                self._index_currency(terms := self.indices[name]._conventions(name))
            named |= {terms.currency} - {None}
            if self.currency is None and len(named) > 1:
                raise InputError(
                    f"The indices are in {' and '.join(sorted(map(str, named)))}. Give the "
                    "currency of the results, and quote the others under currencies."
                )
            if (first := seen.setdefault(terms.name, name)) != name:
                raise InputError(f"{first!r} and {name!r} name the same index. Keep one.")

    def __repr__(self) -> str:
        shown = {name: to for name, to in vars(self).items() if to is not None}
        if len(self.underlyings) > 1:
            shown = {"rate": self.rate, "underlyings": list(self.underlyings)}
        for name in ("currencies", "indices"):
            shown.pop(name, None)
            shown |= {name: list(vars(self)[name])} if vars(self)[name] else {}
        return f"Market({', '.join(f'{name}={brief(to)}' for name, to in shown.items())})"

    def underlying(self, name: str) -> Underlying:
        """The named underlying, checked again: `jax.tree.map` builds one without checks."""
        with located(f"Underlying {name!r}"):
            return self.underlyings[name]._checked()

    def _spots(self) -> dict[str, Underlying | ExchangeRate]:
        """Every quoted spot, by the name of its factor."""
        return {**self.underlyings, **{each.fx.pair: each.fx for each in self.currencies.values()}}

    def _has_smile(self, name: str) -> bool:
        """Of an underlying, or of a pair in any spelling."""
        if name in self.underlyings:
            return smile_of(self.underlyings[name]) is not None
        return any(code and smile_of(self.currencies[code].fx) for code in self._pair(name) or ())

    def _factor(self, name: str) -> Any:
        """A factor's quotes, checked again."""
        if name in self.underlyings:
            return self.underlying(name)
        models = {rates_of(code): self._model(code) for code in (HOME, *self.currencies)}
        pairs = {each.fx.pair: each.fx for each in self.currencies.values()}
        return (models | pairs)[name].replace()  # type: ignore[union-attr]

    def _model(self, currency: str) -> HullWhite | None:
        return self.hull_white if currency == HOME else self.currencies[currency].hull_white

    def _curve(self, name: str) -> Quotes:
        """Of a currency or an index."""
        if name in self.indices:
            return self.indices[name].rate
        return self.rate if name == HOME else self.currencies[name].rate

    def _currency(self, code: str | None) -> str:
        """A currency of the market, or `HOME`."""
        if not code or code == self.currency:
            return HOME
        if code in self.currencies:
            return code
        if self.currency is None:
            raise InputError(
                f"The market names no currency. If results are in {code}, add at the top of the "
                f'run file: currency = "{code}"'
            )
        raise InputError(f"The market lacks {code}. {currency_lines(code, self.currency)}")

    def _price(self, currency: str) -> float:
        """Today's, in the reporting currency."""
        if currency == HOME:
            return 1.0
        fx = self.currencies[currency].fx
        return float(fx.spot) ** (1 if self._pair(fx.pair) == (currency, HOME) else -1)

    def _rough_price(self, currency: str) -> float:
        """The same as a power of 4, so that no small move changes it."""
        if currency == HOME or is_traced(self.currencies[currency].fx):
            return 1.0
        return 4.0 ** round(math.log(self._price(currency), 4))

    def _pair(self, name: str) -> tuple[str, str] | None:
        """The base and the quote currency of a name that is a pair, and not an underlying."""
        pair = None if name in self.underlyings or not self.currency else currencies_of(name)
        if pair is None or not {*pair} & {self.currency, *self.currencies}:
            return None
        return self._currency(pair[0]), self._currency(pair[1])

    def _index(self, name: str) -> tuple[str, Conventions]:
        """The market's name of an index in any spelling, and its conventions."""
        wanted = conventions_of(name)
        for key in (name, *self.indices):
            if key in self.indices and conventions_of(key).name == wanted.name:
                return key, self.indices[key]._conventions(key)
        others = f" {suggest(name, self.indices)} If not, add" if self.indices else " Add"
        raise InputError(
            f"The market lacks the index {name!r}.{others} these lines, or in Python an Index to "
            f'indices:\n[market.indices."{wanted.name}"]\n'
            "rate = ...  # its projection curve; left out, its currency's"
        )

    def _index_currency(self, index: Conventions) -> str:
        return self._currency(index.currency if self.currency else None)


def rates_of(currency: str) -> str:
    """The name of a currency's Hull-White factor."""
    return RATES if currency == HOME else f"{RATES}.{currency}"


def currency_lines(code: str, reporting: str) -> str:
    return (
        f"Add these lines, or in Python a Currency to currencies:\n[market.currencies.{code}]\n"
        f'rate = ...\nfx = {{ pair = "{reporting}{code}", spot = ..., vol = ... }}\n'
        "hull_white = { vol = ..., reversion = ... }"
    )
