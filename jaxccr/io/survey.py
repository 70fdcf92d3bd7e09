"""What a file of trades needs of a run file, and a run file with blanks for all of it."""

import contextlib
import datetime
import json
import os
import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path

from jaxccr._core.errors import InputError
from jaxccr.io.context import Book, Context
from jaxccr.io.ore.netting import currencies_in
from jaxccr.io.ore.portfolio import portfolio_in
from jaxccr.io.plausibility import counterparties_in
from jaxccr.io.reader import read_table
from jaxccr.io.schema import BLANK, FORMAT
from jaxccr.io.settings import Settings
from jaxccr.io.text import is_xml
from jaxccr.io.trades import products_in
from jaxccr.io.vocabulary import TRADES
from jaxccr.market.indices import conventions_of
from jaxccr.market.spots import pair_of_currencies
from jaxccr.products.base import AbstractProduct
from jaxccr.products.floating import MissingFixingsError, projection
from jaxccr.products.flows import USUAL_DAY_COUNT, LegTerms
from jaxccr.products.rates import AbstractLegProduct

_BLANK = json.dumps(BLANK)
_MODEL = f"hull_white = {{ vol = {_BLANK}, reversion = {_BLANK} }}"
_QUOTED_FIRST = ("EUR", "GBP", "AUD", "NZD", "USD", "CAD", "CHF")
_UNNAMED = "UNDERLYING"


class Survey:
    """The names in a file of trades. A currency of "" is the reporting one."""

    def __init__(self, source: Path, today: datetime.date) -> None:
        self.source, self.today, self.in_percent = source, today, False
        self.priced_in, lacking = dict[str, str | None](), list[MissingFixingsError]()
        context = Context(today, None, (), None, {}, lacking, self.priced_in)
        self.book = portfolio_in(source, context, True) if is_xml(source) else self._table(context)
        self.currencies, self.with_rates = Counter[str](), set[str]()
        self.underlyings, self.indices = set[str](), defaultdict[str, set[str]](set)
        self.spot_fixings = defaultdict[str, set[str]](set)
        for error in lacking:
            self.spot_fixings[error.name].update(map(str, error.dates))
        for products in self.book.products.values():
            for product in products:
                self._add(product)

    def _table(self, context: Context) -> Book:
        table = read_table(self.source, TRADES, settings := Settings(today=self.today))
        try:
            products = products_in(table, context, settings)
        except InputError as error:
            # Rates that are too large for fractions are left for the run file to settle.
            table = read_table(self.source, TRADES, settings)
            try:
                products = products_in(table, context, Settings(today=self.today, rates="percent"))
            except InputError:
                raise error from None
            self.in_percent = True
        named = zip(table.cells("underlying"), table.cells("currency"), strict=True)
        self.priced_in |= {name or _UNNAMED: code.upper() for name, code in named if code}
        return Book(table.place, products, counterparties_in(table, next(iter(products))))

    def _add(self, product: AbstractProduct) -> None:
        self.currencies.update(filter(None, product.premium_currency or ()))
        if isinstance(product, AbstractLegProduct):
            for terms, _ in product._distinct():
                self._add_leg(terms)
            for payments in product.single_payments():
                self.currencies.update(filter(None, payments.currencies))
            return
        for name in vars(product)["underlying"] or [_UNNAMED]:
            if pair := pair_of_currencies(name):
                self.currencies.update(pair)
            else:
                self.underlyings.add(name)
                self.currencies.update(filter(None, [self.priced_in.get(name)]))

    def _add_leg(self, terms: LegTerms) -> None:
        index = conventions_of(terms.index) if terms.index else None
        code = terms.currency or (index and index.currency) or ""
        self.currencies.update(filter(None, (code, terms.reset)))
        self.with_rates.add(code)
        if index is None or not terms.floating:
            return
        dates, day_count = self.indices[index.name], terms.day_count or USUAL_DAY_COUNT
        with contextlib.suppress(InputError):  # `check` will say it, once the market is known
            try:
                projection(terms.rules, day_count, index, None, terms.has_fixing, terms.observation)
            except MissingFixingsError as error:
                dates.update(map(str, error.dates))

    def run_file(self, folder: Path, netting: Path | None) -> str:
        if netting is not None and self.currencies:
            self.currencies.update(dict.fromkeys(currencies_in(netting, {*self.book.products}), 0))
        blocks = [self._top(folder, netting), *self._market(), *self._parties()]
        return "\n\n".join("\n".join(filter(None, lines)) for lines in blocks) + "\n"

    @property
    def _reporting(self) -> str | None:
        return self.currencies.most_common(1)[0][0] if self.currencies else None

    def _top(self, folder: Path, netting: Path | None) -> list[str]:
        path = lambda file: _text(_path_from(folder.resolve(), file.resolve()))
        count = len(self.book.left_out)
        return [
            f"# Replace each {_BLANK} with its value. `jaxccr check` lists those that are left.",
            "# Rates and volatilities are fractions: 0.25 is 25%.",
            '# A curve is a number, or a table such as { "1y" = 0.03, "5y" = 0.035 }.',
            f"format = {FORMAT}",
            f"trades = {path(self.source)}",
            f"netting = {path(netting)}" if netting else "",
            f"valuation_date = {self.today}",
            f'currency = "{self._reporting}"  # of all results' * bool(self._reporting),
            f'input.rates = {_BLANK}  # "percent", if 3.5 in the table is 3.5%' * self.in_percent,
            f"# input.skip_unsupported = true  # to leave out the {count:,} unsupported"
            * bool(count),
        ]

    def _market(self) -> Iterator[list[str]]:
        home, others = self._reporting, sorted({*self.currencies} - {self._reporting})
        # A market needs a spot or a model, and trades on its own rates need the model.
        modelled = bool({home, ""} & self.with_rates)
        several = len(self.underlyings) + len(others) + len(self.with_rates) > 1
        yield [
            "[market]",
            f"rate = {_BLANK}  # continuously compounded zero rates",
            _MODEL * modelled,
            f"correlation = {_BLANK}  # one number for every pair, or a CSV matrix" * several,
        ]
        for code in others:
            pair = "".join(sorted((str(home), code), key=_rank))
            quotes = f'fx = {{ pair = "{pair}", spot = {_BLANK}, vol = {_BLANK} }}'
            model = _MODEL * (code in self.with_rates)
            yield [f"[market.currencies.{code}]", f"rate = {_BLANK}", quotes, model]
        for name in sorted(self.underlyings):
            own, keys = self.priced_in.get(name), _blanks("spot", "vol", "dividend")
            yield [f"[market.underlyings.{_key(name)}]", *keys, f'currency = "{own}"' * bool(own)]
        for name, dates in sorted(self.indices.items()):
            unknown = _blanks("tenor") if conventions_of(name).tenor is None else []
            rate = f"rate = {_BLANK}  # its projection curve; without this line, its currency's"
            yield [f"[market.indices.{_key(name)}]", rate, *unknown]
            if dates:
                yield [f"[market.indices.{_key(name)}.fixings]", *_blanks(*sorted(dates))]
        for name, dates in sorted(self.spot_fixings.items()):
            yield [f"[market.fixings.{_key(name)}]", *_blanks(*sorted(dates))]

    def _parties(self) -> Iterator[list[str]]:
        """A netting set whose counterparty is not named gets one of its own name."""
        live = [name for name, products in self.book.products.items() if products]
        parties = {name: self.book.counterparties.get(name, name) for name in live}
        for name in dict.fromkeys(parties.values()):
            hazard = f"hazard = {_BLANK}  # or spreads, for CDS quotes"
            yield [f"[counterparties.{_key(name)}]", hazard, *_blanks("recovery")]
        for name, party in parties.items():
            yield [f"[netting_sets.{_key(name)}]", f"counterparty = {_text(party)}"]


def _path_from(folder: Path, file: Path) -> str:
    """Relative where the two are near enough to be moved together."""
    is_near = file.is_relative_to(folder.parent)
    return (Path(os.path.relpath(file, folder)) if is_near else file).as_posix()


def _rank(code: str) -> int:
    """The market quotes the currency that ranks lower first."""
    return _QUOTED_FIRST.index(code) if code in _QUOTED_FIRST else 8 + (code == "JPY")


def _blanks(*keys: str) -> list[str]:
    return [f"{key} = {_BLANK}" for key in keys]


def _text(text: str) -> str:
    return json.dumps(text, ensure_ascii=False).replace("\x7f", "\\u007f")


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _text(name)
