"""Warnings of terms that are out of all proportion to the market, each with its likely reading."""

import functools
import math
import warnings
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxccr.io.context import Columns, Context
from jaxccr.io.table import Table
from jaxccr.io.text import listed
from jaxccr.io.vocabulary import is_on_rates
from jaxccr.market.curves import Knots, Quotes
from jaxccr.market.market import Market
from jaxccr.market.spots import highest_vol, pair_of_currencies, quoted_vol, smile_of
from jaxccr.products.periods import years_to

_FAR_RATE, _FAR_SPOT = 0.08, math.log(8)


class _Doubt(NamedTuple):
    """The `kind` of doubt that rows share, and what is said of the first."""

    column: str
    kind: str
    words: str


class _Spot(NamedTuple):
    """`drift` is the log of the forward over the spot, a year."""

    level: float
    vol: float
    drift: float
    is_pair: bool


def check_units(table: Table, rows: Sequence[int], columns: Columns, context: Context) -> None:
    assert context.market is not None
    found: dict[tuple[str, str], list[tuple[int, str]]] = defaultdict(list)
    spot = functools.cache(functools.partial(_spot, context.market))
    rate = functools.cache(functools.partial(_rate, context.market))
    for row in rows:
        read: Any = lambda name, row=row: columns[name][row] if name in columns else None
        life = max(years_to(read("maturity"), context.today), 1e-3)
        if read("fixing") and years_to(read("start") or 0.0, context.today) > 0.02:
            words = "the trade has not begun, so its fixing is not used. Check its start."
            found["fixing", "early"].append((table.row_numbers[row], words))
        if read("kind") == "fx_swap":
            doubts = _of_spot(read, spot("".join(read("underlying"))), life)
        elif is_on_rates(read("kind")):
            doubts = _of_rates(read, rate(read("currency"), read("index"), round(life)))
        else:
            doubts = _of_spot(read, spot(read("underlying")), life)
        for column, kind, words in doubts:
            found[column, kind].append((table.row_numbers[row], words))
    for (column, _), each in found.items():
        (first, words), others = each[0], [number for number, _ in each[1:]]
        place = f"{table.place}, row {first}, column {table.labels.get(column, column)!r}"
        also = f" The same holds in row{'s' * (len(others) > 1)} {listed(others)}." * bool(others)
        warnings.warn(f"{place}: {words}{also}", stacklevel=2)


def _level(quotes: Quotes, time: float = 1.0) -> float:
    return float(Knots.of(quotes).accrued(0.0, np.array(time))) / time


def _vol(quotes: Any) -> float:
    return float(highest_vol(quotes)) if smile_of(quotes) else _level(quoted_vol(quotes))


def _rate(market: Market, currency: str | None, index: str | None, years: int) -> float:
    if index is not None:
        return _level(market._curve(market._index_currency(market._index(index)[1])), years + 1)
    return _level(market._curve(market._currency(currency)), years + 1)


def _spot(market: Market, name: str | None) -> _Spot | None:
    if name and name in market.underlyings:
        own = market.underlyings[name]
        drift = _level(market._curve(market._currency(own.currency))) - _level(own.dividend)
        return _Spot(float(own.spot), _vol(own), drift, bool(pair_of_currencies(name)))
    if (pair := market._pair(name or "")) is None:
        return None
    quotes = {code: market.currencies[code].fx for code in pair if code}
    price = lambda code, fx: float(fx.spot) ** (1 if fx.pair.upper().startswith(code) else -1)
    prices = {code: price(code, fx) for code, fx in quotes.items()}
    vol = max(_vol(fx) for fx in quotes.values())
    drift = _level(market._curve(pair[1])) - _level(market._curve(pair[0]))
    return _Spot(prices.get(pair[0], 1.0) / prices.get(pair[1], 1.0), vol, drift, True)


def _of_rates(read: Any, curve: float) -> Iterator[_Doubt]:
    for name in ("strike", "fixing"):
        rate = read(name) or 0.0
        gap, is_option = abs(rate - curve), read("kind") in ("cap", "floor", "collar")
        if gap > _FAR_RATE or (gap > 0.05 and abs(rate / 100 - curve) < gap / 10 and not is_option):
            words = (
                f"{rate:.2%} is far from the curve, at {curve:.2%}. If it means {rate:g}%, write "
            )
            yield _Doubt(
                name, "rate", f'{words}"{rate:g}%", or set rates = "percent" under [input].'
            )
        elif gap > 0.01 and abs(100 * rate - curve) < gap / 3 and not is_option:
            words = f"{rate:.3%} is far from the curve, at {curve:.2%}."
            yield _Doubt(name, "small", f'{words} If it means "{rate * 100:.2%}", write that.')
    if abs(spread := read("spread") or 0.0) >= 0.05:
        words = f'{1e4 * spread:g} bp is very wide. If it means {spread:g}%, write "{spread:g}%".'
        yield _Doubt("spread", "wide", words)
    premium, size = read("premium") or 0.0, abs(read("quantity"))
    if size > 1 and premium > 0.3 * size:
        words = f"{premium:,.6g} is {premium / size:.0%} of the notional. Check the units of both."
        yield _Doubt("premium", "large", words)
    elif 0 < premium < min(1e-5 * size, 100):
        words = f"{premium:g} is tiny beside the notional, so it may be a percentage of it."
        yield _Doubt("premium", "small", f"{words} Give the whole amount.")


def _of_spot(read: Any, spot: _Spot | None, life: float) -> Iterator[_Doubt]:
    if spot is None:
        return
    width, forward = spot.vol * life**0.5, math.log(spot.level) + spot.drift * life
    for name in ("strike", "barrier"):
        if not (level := read(name)):
            continue
        gap = min(abs(math.log(level) - x) for x in (forward, math.log(spot.level)))
        beside = f"{level:,.6g} is far from the spot, at {spot.level:,.6g}."
        inverse = min(abs(math.log(level) + x) for x in (forward, math.log(spot.level)))
        if spot.is_pair and gap > max(0.08, 1.5 * width, 4 * inverse):
            words = (
                f"It may be for the inverse pair. If so, write {1 / level:.6g}, and check the side."
            )
            yield _Doubt(name, "inverse", f"{beside} {words}")
        elif gap > max(_FAR_SPOT, 4 * width):
            kind, words = _reading(level, spot.level)
            yield _Doubt(name, kind, f"{beside} {words}")
    size, rebate, premium = abs(read("quantity")), read("rebate") or 0.0, read("premium") or 0.0
    if rebate > spot.level / 2 and size > 1:
        words = f"a rebate is for each unit, and {rebate:,.6g} is {rebate / spot.level:,.3g} times "
        yield _Doubt(
            "rebate", "whole", f"{words}the spot. If it is the whole, name it 'rebate_amount'."
        )
    most = size * (1.0 if read("kind").startswith("digital") else max(spot.level, read("strike")))
    if read("premium_currency") is None and premium > most > 0:
        words = f"{premium:,.6g} is more than the trade can be worth. Check it and the quantity."
        yield _Doubt("premium", "large", words)
    elif size >= 100 and 0 < premium < min(most / size, 2e-4 * most):
        words = (
            f"{premium:g} may be for each unit. If so, write {premium * size:,.10g} for the whole."
        )
        yield _Doubt("premium", "small", words)


def _reading(level: float, spot: float) -> tuple[str, str]:
    """The likeliest other unit, and what to write for it."""
    readings = {
        "in cents or pence": level / 100,
        "in whole units, and the spot in cents or pence": level * 100,
        "a percentage of the spot": level * spot / 100,
        "a fraction of the spot": level * spot,
    }
    kind, meant = min(readings.items(), key=lambda each: abs(math.log(each[1] / spot)))
    if not 0.5 < meant / spot < 2:
        return "far", "Check it and its underlying."
    return kind, f"It may be {kind}. If so, write {meant:,.6g}."
