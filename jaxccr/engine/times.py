"""The times at which exposure is measured: the default buckets, and whether given ones reach."""

from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple, Self

import numpy as np

from jaxccr._core.arrays import Array, is_traced, on_host
from jaxccr._core.errors import InputError
from jaxccr._core.tenors import SAME_DATE
from jaxccr.engine.calls import Calls
from jaxccr.market.market import Market
from jaxccr.products.base import AbstractProduct, Events
from jaxccr.products.netting import NettingSet

_MOST_TRADE_DATES = 24
_MOST_PAYMENT_DATES = 120
_MOST_TOOTHED = 100
"""In a set of more trades, no one trade's payments show."""


class Buckets(NamedTuple):
    """The `times` at which one netting set of a run is measured.

    `shared` holds the place among them of each of the run's times, and `own` those of its life.
    """

    times: np.ndarray
    shared: np.ndarray
    own: np.ndarray

    @classmethod
    def of(cls, shared: np.ndarray, netting_set: NettingSet, own: bool) -> Self:
        """With the default times of its `own`, as if it were alone, or else with none."""
        last, places = last_maturity(netting_set.products), np.arange(len(shared))
        if not own or last <= SAME_DATE:
            return cls(shared, places, places[: np.searchsorted(shared, last - SAME_DATE) + 1])
        # Once the trades have ended and the last call has counted, exposure stays as it is.
        calls, alone = Calls.of(netting_set.collateral), default_times([netting_set])
        needed = np.searchsorted(shared, last + calls.lag + 2 * calls.period) + 1
        times = np.sort(np.append(alone, shared[:needed]))
        times = times[np.diff(times, prepend=0.0) > SAME_DATE]
        find = lambda wanted: np.searchsorted(times, wanted + SAME_DATE, side="right") - 1
        return cls(times, find(shared), find(alone))


def default_times(netting_sets: Collection[NettingSet]) -> np.ndarray:
    """Weeks, months to 1y, quarters to 5y, half years to 10y, years; and maturities, if few.

    Swaps add their payment dates and the day after each, and the shortest set adds its quarters.
    """
    products = [product for each in netting_sets for product in each.products]
    maturities = np.unique(np.concatenate([_known(product.ends()) for product in products]))
    last = maturities[-1]
    if last <= SAME_DATE:
        raise InputError("Every trade matures today, so no bucket follows. Give times.")
    lives = np.array([last_maturity(each.products) for each in netting_sets])
    shortest = lives[lives > SAME_DATE].min()
    times = np.concatenate(
        [
            np.array([1, 2]) / 52,
            np.arange(1, 13) / 12,
            np.arange(5, 21) / 4,
            np.arange(11, 21) / 2,
            np.arange(11, min(last, 200)),
            *(life * np.arange(1, 5) / 4 for life in {shortest, last} if life < 0.25),
            maturities if maturities.size <= _MOST_TRADE_DATES else [last],
            _teeth(
                [x for each in netting_sets if len(each) <= _MOST_TOOTHED for x in each.products]
            ),
        ]
    )
    times = np.sort(times[times <= last])
    return times[np.diff(times, prepend=0.0) > SAME_DATE]


def _teeth(products: Sequence[AbstractProduct]) -> np.ndarray:
    """Each side of the payments, from the largest trade down while they are few."""
    trades = [
        (-size, len(dates), dates)
        for product in products
        for size, dates in zip(product.notionals(), product.payments(), strict=False)
    ]
    chosen = np.zeros(0)
    for *_, dates in sorted(trades, key=lambda trade: trade[:2]):
        if (more := np.union1d(chosen, dates)).size <= _MOST_PAYMENT_DATES:
            chosen = more
    return np.append(chosen, chosen + 1 / 365)


def events_of(market: Market, products: Sequence[AbstractProduct]) -> Events:
    """In order, and each time once, with the root of the sum of its sizes' squares."""
    for product in products:
        _known(product.ends())
    events = [y for x in products for y in (on_host(x).events(market), x.premium_events(market))]
    times, sizes = map(np.concatenate, zip(*events, strict=True))
    order = np.argsort(times)
    first = np.diff(times[order], prepend=-1.0) > SAME_DATE
    squares = np.bincount(np.cumsum(first) - 1, sizes[order].astype(float) ** 2)
    return Events(times[order][first].astype(float), np.sqrt(squares))


def _known(maturities: Array) -> np.ndarray:
    if is_traced(maturities):
        raise InputError(
            "The maturities are traced, so no times can be chosen from them. Give times, or keep "
            "the trades out of the arguments of jit, vmap or grad."
        )
    return np.asarray(maturities)


def last_maturity(products: Sequence[AbstractProduct]) -> float:
    return max(float(on_host(product.ends()).max()) for product in products)


def left_out(times: Array, products: Sequence[AbstractProduct]) -> Iterator[str]:
    """A caution, if the trades are known to outlive the buckets."""
    if is_traced(times, [product.ends() for product in products]):
        return
    end, last = float(times[-1]), last_maturity(products)
    if end < last * (1 - 1e-6) - SAME_DATE:
        yield (
            f"The buckets end at {end:g} years, before the last maturity at {last:g}, so "
            "the measures leave the rest out. Add later times."
        )
