"""From a run file and its tables to a `Run`."""

import dataclasses
import functools
import os
import warnings
from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from jaxccr._core.errors import InputError, located, suggest
from jaxccr.engine.methods.choice import METHODS, as_method
from jaxccr.engine.times import default_times
from jaxccr.io import schema
from jaxccr.io.books import book_in
from jaxccr.io.context import Book, Context
from jaxccr.io.correlation import MATRIX, correlation_in
from jaxccr.io.fixings import FIXINGS, fixings_in
from jaxccr.io.headers import Layout
from jaxccr.io.hedges import CREDIT_HEDGES, credit_hedges_in
from jaxccr.io.reader import Source, grid_of, read_table
from jaxccr.io.settings import Settings
from jaxccr.io.surfaces import SURFACE, surface_in
from jaxccr.io.table import Table
from jaxccr.io.text import is_xml, listed, read_toml, refusal
from jaxccr.io.underlyings import UNDERLYINGS, underlyings_in
from jaxccr.market.credit import Counterparty
from jaxccr.market.currencies import Currency, HullWhite
from jaxccr.market.indices import Fixings, Index, conventions_of
from jaxccr.market.market import Market
from jaxccr.market.spots import ExchangeRate, Underlying
from jaxccr.models.heston import Heston
from jaxccr.models.sabr import SABR
from jaxccr.products.base import AbstractProduct
from jaxccr.products.netting import Collateral, NettingSet
from jaxccr.quantizers.storage import load
from jaxccr.risk.run import LeftOut, Run


def load_run(path: str | os.PathLike[str], *, trades: Source = None) -> Run:
    """Read a TOML run file and the tables that it names, relative to its own folder.

    Args:
        path: The run file.
        trades: A path, a DataFrame or a dict of columns, to read in place of the file's table.

    Returns:
        The `Run`, for `evaluate`.

    Raises:
        InputError: With the file, the row or key, and the remedy of each problem.

    >>> list(ccr.load_run("run.toml").netting_sets)
    ['NS1']
    """
    return _Loader(Path(path)).load(trades)


def load_with_instruments(path: Path, instruments: Path) -> tuple[Run, list[Any]]:
    """A run, and the products in a trade table that is read against its market."""
    loader = _Loader(path)
    run = loader.load()
    return run, loader.instruments(instruments, run.market)


def load_with_hedges(path: Path, credit_hedges: Path) -> Run:
    """A run with that table of credit hedges, in place of any that it names."""
    loader = _Loader(path)
    loader.credit_hedges = credit_hedges
    return loader.load()


class Proposal(NamedTuple):
    """A run, and new `trades` by netting set, with `times` that reach the end of both."""

    run: Run
    trades: dict[str, NettingSet]
    times: Any


def load_proposal(path: Path, new_trades: Path) -> Proposal:
    """Unless the run file sets `times`, they are those of the run once the trades are booked."""
    loader = _Loader(path)
    run = loader.load()
    context = loader.context(run.market, run.netting_sets)
    by_set = book_in(new_trades, context, loader.settings, own_sheet=False, new_sets=False).products
    trades = {name: NettingSet(products) for name, products in by_set.items() if products}
    for name in trades:
        if run.netting_sets[name].counterparty is None:
            raise InputError(
                f"{path}, netting_sets.{name}.counterparty: without it the set has no CVA. Add it."
            )
    if loader.file.times is not None:
        return Proposal(run, trades, run.times)
    booked = {
        name: NettingSet([*held.products, *(new.replace(id=None) for new in by_set.get(name, ()))])
        for name, held in run.netting_sets.items()
    }
    return Proposal(run, trades, default_times(booked.values()))


class _Loader:
    """Builds the parts of a run, and gathers their complaints under the keys they came from."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.file = schema.validate(read_toml(path), path)
        self.problems: list[str] = []
        self.left_out: tuple[LeftOut, ...] = ()
        self.credit_hedges = self.file.credit_hedges and path.parent / self.file.credit_hedges
        given = self.file.input.given()
        self.settings = self._build("input", Settings, today=self.file.valuation_date, **given)
        self._raise_problems()

    def load(self, trades: Source = None) -> Run:
        if trades is None and self.file.trades is None:
            self.problems.append("trades: this key is missing. Add it.")
        counterparties = self._each("counterparties", self._credit, self.file.counterparties)
        bank = self._bank()
        method = self._method()
        self._check_counterparty_names()
        quotes = self._quotes()
        self._raise_problems()

        market = self._build("market", Market, **quotes, correlation=self._correlation())
        self._raise_problems()
        netting_sets = self._netting_sets(market, trades)
        self._raise_problems()
        hedges = self._hedges(market, counterparties)

        with located(self.path):
            return Run(
                market,
                netting_sets=netting_sets,
                counterparties=counterparties,
                method=method,
                left_out=self.left_out,
                **bank,
                **hedges,
                **self.file.given("times", "pfe", "alpha"),
            )

    def context(self, market: Market, netting_sets: Collection[str]) -> Context:
        fixings = {}
        for name, given in self.file.market.fixings.items():
            if isinstance(given, str):
                given = fixings_in(
                    self.table(self.path.parent / given, FIXINGS), self.settings, True
                )
            fixings[name] = self._build(
                f"market.fixings.{name}", Fixings, given=given, of_spot=True
            )
        self._raise_problems()
        return Context(self.file.valuation_date, market._spots(), netting_sets, market, fixings)

    def table(self, path: Path, layout: Layout) -> Table:
        """A table other than the run's trades, for which `sheet` is first meant."""
        return read_table(path, layout, self.settings, own_sheet=False)

    def instruments(self, path: Path, market: Market) -> list[AbstractProduct]:
        book = book_in(path, self.context(market, ()), self.settings, own_sheet=False)
        return [product for products in book.products.values() for product in products]

    def _hedges(self, market: Market, counterparties: Collection[str]) -> dict[str, Any]:
        found: dict[str, Any] = {}
        if self.credit_hedges:
            table = self.table(self.credit_hedges, CREDIT_HEDGES)
            found["credit_hedges"] = credit_hedges_in(table, self.settings, counterparties, market)
        if self.file.market_hedges:
            found["market_hedges"] = self.instruments(
                self.path.parent / self.file.market_hedges, market
            )
        return found

    def _bank(self) -> dict[str, Any]:
        credit = self.file.bank.given() if self.file.bank else {}
        funding_spread = credit.pop("funding_spread", None)
        bank = self._build("bank", self._credit, **credit) if credit else None
        return {"bank": bank, "funding_spread": funding_spread}

    def _credit(self, convention: str = "plain", **quotes: Any) -> Counterparty:
        today = self.file.valuation_date if convention.lower() == "isda" else None
        return Counterparty(**quotes, convention=convention.lower(), valuation_date=today)

    def _quotes(self) -> dict[str, Any]:
        """The arguments of the market, but for its correlation."""
        section = self.file.market
        return {
            "rate": section.rate,
            "underlyings": self._underlyings(),
            "hull_white": self._model("market", section.hull_white),
            "currency": self.file.currency,
            "currencies": {code: self._currency(code, x) for code, x in section.currencies.items()},
            "indices": {name: self._index(name, x) for name, x in section.indices.items()},
        }

    def _model(self, key: str, section: schema.HullWhiteSection | None) -> HullWhite | None:
        return section and self._build(f"{key}.hull_white", HullWhite, **section.given())  # type: ignore[return-value]

    def _currency(self, code: str, section: schema.CurrencySection) -> Currency | None:
        key = f"market.currencies.{code}"
        fx = self._build(
            f"{key}.fx", functools.partial(self._spot, ExchangeRate), **section.fx.given()
        )
        model = self._model(key, section.hull_white)
        return fx and self._build(key, Currency, rate=section.rate, fx=fx, hull_white=model)  # type: ignore[no-any-return]

    def _index(self, name: str, section: schema.IndexSection) -> Index | None:
        given, trades = section.given(), self.file.trades
        unsaid = conventions_of(name).name.startswith("GBP-SONIA-") and "day_count" not in given
        if unsaid and trades and is_xml(self.path.parent / trades):
            given = {"day_count": "ACT/360", "fixing_days": 2} | given
            warnings.warn(
                f"{self.path}: {name} accrues ACT/360 and is fixed two days ahead, as in ORE. For "
                'the market\'s own terms, give it day_count = "ACT/365F".',
                stacklevel=2,
            )
        if isinstance(source := given.get("fixings"), str):
            given["fixings"] = fixings_in(
                self.table(self.path.parent / source, FIXINGS), self.settings
            )
        return self._build(f"market.indices.{name}", Index, **given)  # type: ignore[no-any-return]

    def _underlyings(self) -> dict[str, Underlying]:
        section = self.file.market
        if not (source := section.underlyings):
            if section.hull_white is None and not section.currencies:
                remedy = "Add one, or [market.hull_white] for swaps."
                self.problems.append(f"market.underlyings: none is defined. {remedy}")
            return {}
        if isinstance(source, str):
            layout = UNDERLYINGS if self.file.currency else UNDERLYINGS.without("currency")
            return underlyings_in(self.table(self.path.parent / source, layout), self.settings)
        for name in (name for name, each in source.items() if not each.given(*schema.VOLS)):
            self.problems.append(f"market.underlyings.{name}.vol: this key is missing. Add it.")
        quoted = {name: each for name, each in source.items() if each.given(*schema.VOLS)}
        return self._each("market.underlyings", functools.partial(self._spot, Underlying), quoted)

    def _spot(self, kind: Callable[..., Any], **given: Any) -> Any:
        """An underlying or an exchange rate, with any smile in place of its vol."""
        keys = [key for key in schema.VOLS if key in given]
        if len(keys) > 1 and keys != ["vol", "spot_vol"]:
            raise InputError(f"{' and '.join(keys)} each give its vol. Keep one.")
        if (file := given.pop("surface", None)) is not None:
            grid = grid_of(self.path.parent / file, SURFACE, self.settings.sheet, False)
            given["vol"] = surface_in(grid, self.settings, given["spot"])
        for key, smile in (("heston", Heston), ("sabr", SABR)):
            if key in given:
                with located(key):
                    given["vol"] = smile(**given.pop(key).given())
        return kind(**{"vol": None} | given)

    def _correlation(self) -> Any:
        source = self.file.market.correlation
        if not isinstance(source, str):
            return source
        return correlation_in(self.table(self.path.parent / source, MATRIX))

    def _check_counterparty_names(self) -> None:
        known = self.file.counterparties
        for name, section in self.file.netting_sets.items():
            if (wanted := section.counterparty) is not None and wanted not in known:
                self.problems.append(
                    f"netting_sets.{name}.counterparty: {wanted!r} is not under "
                    f"[counterparties]. {suggest(wanted, known)}"
                )

    def _netting_sets(self, market: Market, source: Source) -> dict[str, NettingSet]:
        sections = self.file.netting_sets
        if source is None:
            source = self.path.parent / str(self.file.trades)
        book = book_in(source, self.context(market, sections), self.settings)
        products, self.left_out, built = book.products, book.left_out, {}
        for name in sections:
            if name not in products:
                self.problems.append(
                    f"netting_sets.{name}: no trade in {book.place} is in this netting "
                    f"set. Remove it or correct its name. {suggest(name, products)}"
                )
        agreed = self._agreements(market, book)
        for name, trades in products.items():
            if not trades:
                continue
            own = sections[name].given() if name in sections else {}
            terms = agreed[name] | own
            if "collateral" in own:
                key, given = f"netting_sets.{name}.collateral", terms["collateral"].given()
                terms["collateral"] = self._build(key, Collateral, **given)
                if agreed[name].get("collateral"):
                    self.problems.append(f"{key}: {self.file.netting} gives it too. Keep one.")
                if given.get("mpor") and given.keys().isdisjoint(("threshold", "own_threshold")):
                    warnings.warn(
                        f"{self.path}, {key}: mpor has no effect, as neither side posts. Add "
                        "threshold = 0 or own_threshold = 0 for a side that posts in full.",
                        stacklevel=2,
                    )
            built[name] = self._build(f"netting_sets.{name}", NettingSet, trades=trades, **terms)
        return built

    def _agreements(self, market: Market, book: Book) -> dict[str, dict[str, Any]]:
        """What ORE's files say of each netting set."""
        found: dict[str, dict[str, Any]] = {
            x: {"netted": x not in book.apart} for x in book.products
        }
        live, sections = (
            {x for x, trades in book.products.items() if trades},
            self.file.netting_sets,
        )
        unnamed = {x for x in live if x not in sections or sections[x].counterparty is None}
        parties = {name: party for name, party in book.counterparties.items() if name in unnamed}
        for name, party in parties.items():
            found[name]["counterparty"] = party if party in self.file.counterparties else None
        if unknown := sorted({*parties.values()} - {*self.file.counterparties}):
            problem = (
                f"[counterparties] lacks {listed(unknown)}, whose trades have no CVA. Add them."
            )
            warnings.warn(f"{self.path}: {problem}", stacklevel=2)
        if self.file.netting is not None:
            from jaxccr.io.ore.netting import collateral_in

            agreed = collateral_in(path := self.path.parent / self.file.netting, market, live)
            for name, collateral in agreed.items():
                found[name]["collateral"] = collateral
            if lacking := sorted(live - agreed.keys() - book.apart):
                warnings.warn(f"{path} does not define {listed(lacking)}.", stacklevel=2)
        return found

    def _method(self) -> Any:
        settings = dict(self.file.method)
        if "quantizer" in settings:
            grid = self._build("method.quantizer", self._quantizer, file=settings["quantizer"])
            if grid is None:
                return None
            if len(settings) == 1:
                return self._build("method.quantizer", as_method, method=grid)
            settings["quantizer"] = grid
        name = str(settings.pop("name", "quantization" if "quantizer" in settings else "auto"))
        if name not in METHODS:
            self.problems.append(f"method.name: {name!r} is not known. {suggest(name, METHODS)}")
            return None
        for key in [key for key in settings if key not in _settings_of(name)]:
            del settings[key]
            if takers := [repr(other) for other in METHODS if key in _settings_of(other)]:
                problem = f"{name!r} has no {key}. Remove it, or set name to {' or '.join(takers)}."
            else:
                problem = schema.unknown_key(key, ["name", *_settings_of(name)])
            self.problems.append(f"method.{key}: {problem}")
        return self._build("method", METHODS[name], **settings)

    def _quantizer(self, file: Any) -> Any:
        if not isinstance(file, str):
            raise InputError(f'{file!r} is no file name. Give one in quotes, as in "grid.npz".')
        return load(self.path.parent / file)

    def _each(
        self, key: str, make: Callable[..., Any], sections: Mapping[str, schema.Section]
    ) -> dict[str, Any]:
        return {
            name: self._build(f"{key}.{name}", make, **section.given())
            for name, section in sections.items()
        }

    def _build(self, key: str, make: Callable[..., Any], **fields: Any) -> Any:
        try:
            return make(**fields)
        except InputError as error:
            self.problems.append(f"{key}: {error}")
            return None

    def _raise_problems(self) -> None:
        if self.problems:
            raise refusal(self.path, self.problems, len(self.problems))


def _settings_of(method: str) -> list[str]:
    return [field.name for field in dataclasses.fields(METHODS[method])]
