"""One book's figures from jaxccr, beside the simulation's."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from experiments.validation import library, simulation, wrong_way
from experiments.validation.books import Book
from experiments.validation.dynamics import YEAR, Market, code_of

LEVELS = (0.95, 0.99)
TOTALS = {"epe": "EPE", "eepe": "Effective EPE", "cva": "CVA"}
_LEAST_SCALE = 1e-6
_OWN_BIAS = 2e-4
"""The simulation's allowance for its steps in time, its grids and its bumps."""


class Figure(NamedTuple):
    """jaxccr's `error` and its `stated` one, and the simulation's `noise`, over a scale."""

    name: str
    error: float
    stated: float
    noise: float

    @property
    def covered(self) -> bool:
        return abs(self.error) <= self.stated + self.noise


def figures(
    name: str, got: np.ndarray, error: np.ndarray, sample: np.ndarray, scale: float
) -> Iterator[Figure]:
    scale = max(scale, _LEAST_SCALE)
    noise = 3.5 * sample.std(axis=-1, ddof=1) / sample.shape[-1] ** 0.5 + _OWN_BIAS * scale
    shares = np.stack([got - sample.mean(axis=-1), error, noise]).reshape(3, -1) / scale
    return (Figure(name, *each) for each in shares.T.tolist())


def compared_given_default(book: Book, seed: int, paths: int) -> list[Figure]:
    """EE under random wrong-way terms, on days that the two read alike.

    The simulation decides and fixes before a day's jump, and margins a swaption that then lapses.
    """
    taken = {day for x in book.trades for day in (*x.dates, x.start, x.maturity)}
    taken |= {day for x in book.trades for day in range(x.start, x.maturity, x.period)}
    lag = book.terms.mpor if book.terms else 0
    taken |= {x.start + day for x in book.trades if x.kind == "swaption" for day in range(lag + 1)}
    free = sorted(set(range(1, book.life)) - taken)
    days = sorted({free[int(len(free) * share)] for share in (0.05, 0.25, 0.5, 0.8)})
    terms = wrong_way.random_wrong_way(book, seed, library.INVERTED)
    right, found = (
        wrong_way.given_default(book, terms, days, paths),
        library.given_default(book, terms, days),
    )
    key, peak = "ee_given_default", max(right.mean(axis=1).max(), found["ee"].max())
    return list(figures("EE given default", found[key], found["error"][key], right, peak))


def compared(book: Book, paths: int, order: int) -> tuple[list[Figure], list[str]]:
    """Its figures with greeks up to `order`, and jaxccr's warnings."""
    days = sorted({int(np.ceil(book.life * share)) for share in (0.05, 0.25, 0.5, 0.8, 1)})
    # The simulation exercises daily, which leaves an American's last day to pay at its maturity.
    days = [
        day - 3 * any(x.kind == "american" and x.maturity == day for x in book.trades)
        for day in days
    ]
    bumps = list(_bumps(book)) if order else []
    markets = [book.market, *(market for each in bumps for market in (each.up, each.down))]
    right, *bumped = simulation.totals(book, markets, paths)
    ee, pfe = simulation.profile(book, days, min(8 * paths, 2**18), LEVELS)
    found = library.evaluated(book, ("none", "first", "second")[order])
    on_days, stated = library.evaluated(book, "none", days=days, levels=LEVELS), found["error"]

    listed = []
    for key, name in TOTALS.items():
        sample = getattr(right, key)
        listed += figures(name, found[key], stated[key], sample, sample.mean())
    peak = max(ee.mean(axis=1).max(), right.eepe.mean(), right.epe.mean())
    listed += figures("EE", on_days["ee"], on_days["error"]["ee"], ee, peak)
    for at, level in enumerate(map(str, LEVELS)):
        sample = pfe[:, at]
        scale = max(sample.mean(axis=1).max(), peak)
        listed += figures(
            "PFE", on_days["pfe"][level], on_days["error"]["pfe"][level], sample, scale
        )

    cva, both = right.cva, [found["greeks"]["cva"], stated["cva_greeks"]] if order else []
    for (greek, name, size, *_), up, down in zip(bumps, bumped[::2], bumped[1::2], strict=True):
        own = lambda greek, name=name: (each[greek].get(name, 0.0) for each in both)
        # A greek that nearly cancels is judged against what such a bump would make of all of CVA.
        slope, usual = (up.cva - down.cva) / (2 * size), 0.01 * cva.mean() / size
        title, scale = f"CVA's {greek.partition('_')[0]}", max(abs(slope.mean()), usual)
        listed += figures(title, *own(greek), slope, scale)
        if greek == "delta" and order == 2:
            bend = (up.cva + down.cva - 2 * cva) / size**2
            listed += figures(
                "CVA's gamma", *own("gamma"), bend, max(abs(bend.mean()), 0.02 * scale / size)
            )
    return listed, found["warnings"] + on_days["warnings"]


def in_company(book: Book, company: int) -> float:
    """The largest relative change of a total, when so many other netting sets join the run."""
    alone, among = (library.evaluated(book, "none", each) for each in (0, company))
    return max(abs(among[key] - alone[key]) / (abs(alone[key]) + 1e-300) for key in TOTALS)


class _Bump(NamedTuple):
    """The markets in which what jaxccr's `greek` calls `name` is higher and lower by `size`."""

    greek: str
    name: str
    size: float
    up: Market
    down: Market


def _bumps(book: Book) -> Iterator[_Bump]:
    """In the first factor, or in every one of a book in several currencies."""
    market = book.market
    for name in book.factors if market.loadings else book.factors[:1]:
        if (rates := market.rates.get(name)) is not None:
            size = 0.04 * rates.vol
            moved = lambda rates=rates, name=name, **to: market._replace(
                rates=market.rates | {name: rates._replace(**to)}
            )
            # An index keeps its own curve as its currency's moves.
            curves = (moved(rate=rates.rate + x, basis=rates.basis - x) for x in (size, -size))
            yield _Bump("rho_by_currency", code_of(name), size, *curves)
            indices = {library.index_of(name, x.overnight) for x in book.trades if x.factor == name}
            if len(indices) == 1:
                curves = (moved(basis=rates.basis + x) for x in (size, -size))
                yield _Bump("rho_by_index", indices.pop(), size, *curves)
            vols = [moved(vol=rates.vol * share) for share in (1.02, 0.98)]
            vega = _Bump("vega", name, 0.02 * rates.vol, *vols)
        else:
            quoted, power = (library.INVERTED[name], -1) if name in library.INVERTED else (name, 1)
            spot, vol = market.spots[name] ** power, market.vols[name]
            size = 0.04 * vol * min(book.life / YEAR, 1) ** 0.5 * spot
            spots = (market.spots | {name: (spot + x) ** power} for x in (size, -size))
            yield _Bump("delta", quoted, size, *(market._replace(spots=x) for x in spots))
            vols = [market._replace(vols=market.vols | {name: vol * x}) for x in (1.02, 0.98)]
            vega = _Bump("vega", quoted, 0.02 * vol, *vols)
        if not book.implied:  # these bumps would move the implied vols, which vega holds
            yield vega
