"""The keys of a run file and their types. Bounds belong to the classes that they describe."""

import contextlib
import datetime
import typing
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any

import pydantic
from pydantic import PlainValidator, ValidationInfo, WrapValidator

from jaxccr._core.errors import InputError, located, suggest
from jaxccr.io import cells
from jaxccr.io.text import refusal
from jaxccr.market.curves import Curve
from jaxccr.market.spots import ASSET_CLASSES

FORMAT = 1
"""The newest run file format that this version reads."""
BLANK = "?"
"""What stands in a new run file where the user must give a value."""


def _time(value: Any, info: ValidationInfo) -> float:
    return cells.time(str(value), typing.cast(dict[str, Any], info.context)["today"])


def _period(value: Any) -> float:
    with contextlib.suppress(InputError):
        if (period := cells.time(str(value), None)) < 1:
            return period
    raise InputError(f'{value} is not a period of under a year. Write days like "14d".')


def _number(parse: Callable[[str], float], value: Any) -> float:
    if isinstance(value, str) and cells.is_scaled(value):
        return parse(value)
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise InputError(f"{value!r} is not a number. Write it like 0.03, without quotes.")
    return parse(str(value))


def _number_or_curve(parse: Callable[[str], float]) -> PlainValidator:
    def one(value: Any) -> float:
        if isinstance(value, dict):
            raise InputError('a key with a dot needs quotes. Write { "0.5" = 0.03 }.')
        return _number(parse, value)

    def validate(value: Any, info: ValidationInfo) -> float | Curve:
        if not isinstance(value, dict):
            return one(value)
        if not value:
            raise InputError('the curve is empty. Write it like { "1y" = 0.03, "5y" = 0.035 }.')
        values = [one(point) for point in value.values()]
        points = sorted(zip([_time(tenor, info) for tenor in value], values, strict=True))
        return Curve([time for time, _ in points], [point for _, point in points])

    return PlainValidator(validate)


def _by_factor(value: Any, stem: str = "") -> Iterator[tuple[str, float]]:
    """TOML reads `rates.USD` without quotes as a table, which is joined again."""
    if not isinstance(value, dict):
        raise InputError(f"{value!r} names no factor. Write it like {{ ACME = -0.1 }}.")
    for name, each in value.items():
        if isinstance(each, dict):
            yield from _by_factor(each, f"{stem}{name}.")
        else:
            yield stem + name, _number(cells.fraction, each)


Time = Annotated[float, PlainValidator(_time)]
Fraction = Annotated[Any, PlainValidator(lambda value: _number(cells.fraction, value))]
Rate = Annotated[Any, PlainValidator(lambda value: _number(cells.bare_below(1), value))]
Fixing = Annotated[
    Any,
    PlainValidator(
        lambda value: _number(cells.bare_below(0.25, highest=cells.HIGHEST_RATE), value)
    ),
]
Rates = Annotated[Any, _number_or_curve(cells.bare_below(1))]
Fractions = Annotated[Any, _number_or_curve(cells.fraction)]
Vols = Annotated[Any, _number_or_curve(cells.volatility)]
Spreads = Annotated[Any, _number_or_curve(cells.bare_below(0.5, "bp", cells.HIGHEST_SPREAD))]
ByFactor = Annotated[Any, PlainValidator(lambda value: dict(_by_factor(value)))]
OR_FILE_NAME = WrapValidator(lambda value, check: value if isinstance(value, str) else check(value))


class Section(pydantic.BaseModel):
    """A TOML table. A key that is left out is None, and takes the default of the library."""

    model_config = pydantic.ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)

    def given(self, *keys: str) -> dict[str, Any]:
        """The keys that the file sets, out of `keys` or else of all."""
        return {key: value for key, value in self if value is not None and key in (keys or [key])}


class HestonSection(Section):
    v0: Fraction
    kappa: float
    theta: Fraction
    sigma: Fraction
    rho: Fraction


class SABRSection(Section):
    alpha: Fraction
    beta: Fraction
    nu: Fraction
    rho: Fraction


VOLS = ("vol", "spot_vol", "surface", "heston", "sabr")
"""A spot has one of these keys."""


class SpotSection(Section):
    spot: float
    vol: Vols = None
    spot_vol: Vols = None
    surface: str | None = None
    heston: HestonSection | None = None
    sabr: SABRSection | None = None


class UnderlyingSection(SpotSection):
    dividend: Rates = None
    drift: Rate = None
    currency: str | None = None
    asset_class: Annotated[
        str | None, PlainValidator(lambda value: cells.keyword_in(ASSET_CLASSES)(str(value)))
    ] = None
    cva_bucket: int | None = None


class HullWhiteSection(Section):
    vol: Fractions
    reversion: Fraction = None


class ExchangeRateSection(SpotSection):
    pair: str


class CurrencySection(Section):
    rate: Rates
    fx: ExchangeRateSection
    hull_white: HullWhiteSection | None = None


class IndexSection(Section):
    rate: Rates = None
    fixings: Annotated[dict[str, Fixing] | None, OR_FILE_NAME] = None
    currency: str | None = None
    tenor: str | None = None
    day_count: str | None = None
    calendar: str | None = None
    fixing_days: int | None = None


class MarketSection(Section):
    rate: Rates
    underlyings: Annotated[dict[str, UnderlyingSection], OR_FILE_NAME] = {}
    hull_white: HullWhiteSection | None = None
    correlation: Annotated[float | None, OR_FILE_NAME] = None
    currencies: dict[str, CurrencySection] = {}
    indices: dict[str, IndexSection] = {}
    fixings: dict[str, Annotated[dict[str, float], OR_FILE_NAME]] = {}


class CreditSection(Section):
    hazard: Fractions = None
    spreads: Spreads = None
    recovery: Fraction = None
    convention: str | None = None


class CounterpartySection(CreditSection):
    credit_correlation: ByFactor = None
    jump_at_default: ByFactor = None
    sector: str | None = None
    grade: str | None = None


class BankSection(CreditSection):
    funding_spread: Spreads = None


class CollateralSection(Section):
    held: float | None = None
    threshold: float | None = None
    own_threshold: float | None = None
    minimum_transfer: float | None = None
    mpor: Annotated[float | None, PlainValidator(_period)] = None
    balance: float | None = None
    call_frequency: Annotated[float | None, PlainValidator(_period)] = None


class NettingSetSection(Section):
    counterparty: str | None = None
    collateral: CollateralSection | None = None
    netted: bool | None = None


class InputSection(Section):
    decimal: str | None = None
    dates: str | None = None
    vols: str | None = None
    date_serials: bool | None = None
    sheet: str | None = None
    rates: str | None = None
    ignore: list[str] | None = None
    skip_unsupported: bool | None = None


class RunFile(Section):
    format: int = FORMAT
    trades: str | None = None
    netting: str | None = None
    credit_hedges: str | None = None
    market_hedges: str | None = None
    currency: str | None = None
    input: InputSection = InputSection()
    valuation_date: Annotated[datetime.date | None, PlainValidator(lambda v: _date(v))] = None
    times: list[Time] | None = None
    pfe: list[float] | None = None
    alpha: float | None = None
    market: MarketSection
    counterparties: dict[str, CounterpartySection] = {}
    bank: BankSection | None = None
    netting_sets: dict[str, NettingSetSection] = {}
    method: dict[str, Any] = {}


def validate(document: dict[str, Any], path: Path) -> RunFile:
    """The checked form of a parsed TOML document, or one error for all its problems."""
    version = document.get("format", FORMAT)
    if version != FORMAT:
        newer = isinstance(version, int) and version > FORMAT
        remedy = "Upgrade jaxccr." if newer else f"Write format = {FORMAT}."
        raise InputError(
            f"{path}, format: this jaxccr reads format {FORMAT}, not {version!r}. {remedy}"
        )
    if blanks := list(_blanks(document, "")):
        heading = f'{path} has blanks to fill in. Replace each "{BLANK}" with its value:'
        raise InputError("\n  ".join([heading, *blanks]))
    with located(f"{path}, valuation_date"):
        today = _date(document["valuation_date"]) if "valuation_date" in document else None
    try:
        return RunFile.model_validate(document, context={"today": today})
    except pydantic.ValidationError as error:
        problems = (f"{_key(found['loc'])}: {_explain(found)}" for found in error.errors())
        raise refusal(path, problems, error.error_count()) from None


def _blanks(table: dict[str, Any], place: str) -> Iterator[str]:
    """Every one, in a line for each table."""
    if own := [key for key, value in table.items() if value == BLANK]:
        yield f"{place or 'at the top'}: {', '.join(own)}"
    for key, value in table.items():
        if isinstance(value, dict):
            yield from _blanks(value, f"{place}.{key}" if place else key)


def _date(value: Any) -> datetime.date:
    return cells.date(str(value))


_WANTED = {
    "float_type": "a number, without quotes",
    "finite_number": "a finite number",
    "bool_type": "true or false, without quotes",
    "int_type": "a whole number",
    "string_type": "text in quotes",
    "list_type": "a list in square brackets",
    "dict_type": "a table of keys",
    "model_type": "a table of keys",
}


def _key(location: tuple[int | str, ...]) -> str:
    return "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in location)[1:]


def _explain(problem: Mapping[str, Any]) -> str:
    kind, (*parents, key) = problem["type"], problem["loc"]
    if kind == "extra_forbidden":
        return unknown_key(key, list(_section_at(parents).model_fields))
    if kind == "missing":
        return "this key is missing. Add it."
    if kind == "value_error":
        return str(problem["ctx"]["error"])
    remedy = f"Give {_WANTED[kind]}" if kind in _WANTED else problem["msg"]
    return f"{problem['input']!r} cannot be used. {remedy}."


def unknown_key(key: str, known: list[str]) -> str:
    """What to say of a key that its table does not have."""
    if key in RunFile.model_fields:
        return "this key does not belong in a table. Move it to the top of the file."
    if key in InputSection.model_fields:
        return "this key belongs under [input]. Move it there."
    return f"unknown key. {suggest(key, known)}"


def _section_at(location: list[str]) -> type[Section]:
    section: type[Section] = RunFile
    parts = iter(location)
    for part in parts:
        annotation = section.model_fields[part].annotation
        if typing.get_origin(annotation) is dict:
            next(parts)  # a name that the user chose
        section = next(_sections_in(annotation))
    return section


def _sections_in(annotation: Any) -> Iterator[type[Section]]:
    for inner in typing.get_args(annotation):
        yield from _sections_in(inner)
    if isinstance(annotation, type) and issubclass(annotation, Section):
        yield annotation
