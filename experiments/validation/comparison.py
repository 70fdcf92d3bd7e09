"""One book's figures from jaxccr, beside the simulation's."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from experiments.validation import library, simulation
from experiments.validation.books import RATES, YEAR, Book, Market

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


def compared(book: Book, paths: int, order: int) -> tuple[list[Figure], list[str]]:
    """Its figures with greeks up to `order`, and jaxccr's warnings."""
    days = sorted({int(np.ceil(book.life * share)) for share in (0.05, 0.25, 0.5, 0.8, 1)})
    # The simulation exercises daily, which leaves an American's last day to pay at its maturity.
    days = [
        day - 3 * any(x.kind == "american" and x.maturity == day for x in book.trades)
        for day in days
    ]
    bumps = _bumps(book) if order else {}
    markets = [book.market, *(market for _, *pair in bumps.values() for market in pair)]
    right, *bumped = simulation.totals(book, markets, paths)
    ee, pfe = simulation.profile(book, days, min(8 * paths, 2**18), LEVELS)
    found = library.evaluated(book, ("none", "first", "second")[order])
    on_days, stated = library.evaluated(book, "none", days=days, levels=LEVELS), found["error"]

    def figures(
        name: str, got: np.ndarray, error: np.ndarray, sample: np.ndarray, scale: float
    ) -> Iterator[Figure]:
        scale = max(scale, _LEAST_SCALE)
        noise = 3.5 * sample.std(axis=-1, ddof=1) / sample.shape[-1] ** 0.5 + _OWN_BIAS * scale
        shares = np.stack([got - sample.mean(axis=-1), error, noise]).reshape(3, -1) / scale
        return (Figure(name, *each) for each in shares.T.tolist())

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

    factor, cva = book.factors[0], right.cva
    own = lambda greek: (
        x if greek == "rho" else x[factor]
        for x in (found["greeks"]["cva"][greek], stated["cva_greeks"][greek])
    )
    for (greek, (size, *_)), up, down in zip(bumps.items(), bumped[::2], bumped[1::2], strict=True):
        # A greek that nearly cancels is judged against what such a bump would make of all of CVA.
        slope, usual = (up.cva - down.cva) / (2 * size), 0.01 * cva.mean() / size
        listed += figures(
            f"CVA's {greek}", *own(greek), slope, scale := max(abs(slope.mean()), usual)
        )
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


def _bumps(book: Book) -> dict[str, tuple[float, Market, Market]]:
    """For each greek in the first factor, a bump and the markets above and below."""
    market, name = book.market, book.factors[0]
    if name == RATES:
        sizes = {
            "rho": ("rate", 0.04 * market.rate_vol),
            "vega": ("rate_vol", 0.02 * market.rate_vol),
        }
        moved = lambda field, by: market._replace(**{field: getattr(market, field) + by})
    else:
        spread = market.vols[name] * min(book.life / YEAR, 1) ** 0.5
        sizes = {
            "delta": ("spots", 0.04 * spread * market.spots[name]),
            "vega": ("vols", 0.02 * market.vols[name]),
        }
        moved = lambda field, by: market._replace(
            **{field: getattr(market, field) | {name: getattr(market, field)[name] + by}}
        )
    return {
        greek: (by, moved(field, by), moved(field, -by)) for greek, (field, by) in sizes.items()
    }
