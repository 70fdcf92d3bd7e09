"""The times at which exposure is measured: the default ones, and whether given ones reach."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from jaxccr._core.arrays import Array, is_traced, on_host
from jaxccr._core.errors import InputError
from jaxccr._core.tenors import SAME_DATE
from jaxccr.products.base import AbstractProduct
from jaxccr.products.netting import NettingSet

_MOST_TRADE_DATES = 24
_MOST_PAYMENT_DATES = 120


def default_times(netting_sets: Mapping[str, NettingSet]) -> np.ndarray:
    """Weeks, months to 1y, quarters to 5y, half years to 10y, years; and maturities, if few.

    Swaps add their payment dates and the day after each.
    """
    products = [product for each in netting_sets.values() for product in each.products]
    maturities = np.unique(np.concatenate([product.maturities() for product in products]))
    last = maturities[-1]
    if last <= SAME_DATE:
        raise InputError("Every trade matures today, so no bucket follows. Give times.")
    times = np.concatenate(
        [
            np.array([1, 2]) / 52,
            np.arange(1, 13) / 12,
            np.arange(5, 21) / 4,
            np.arange(11, 21) / 2,
            np.arange(11, min(last, 200)),
            last * np.arange(1, 4) / 4 if last < 0.25 else [],
            maturities if maturities.size <= _MOST_TRADE_DATES else [last],
            _teeth(products),
        ]
    )
    times = np.sort(times[times <= last])
    return times[np.diff(times, prepend=0.0) > SAME_DATE]


def _teeth(products: Sequence[AbstractProduct]) -> np.ndarray:
    """Each side of the payments, from the largest trade down while they are few."""
    trades = [
        (-abs(size), len(dates), dates)
        for product in products
        for size, dates in zip(vars(product)["quantity"], product.payments(), strict=False)
    ]
    chosen = np.zeros(0)
    for *_, dates in sorted(trades, key=lambda trade: trade[:2]):
        if (more := np.union1d(chosen, dates)).size <= _MOST_PAYMENT_DATES:
            chosen = more
    return np.append(chosen, chosen + 1 / 365)


def last_maturity(products: Sequence[AbstractProduct]) -> float:
    return max(float(on_host(product.maturities()).max()) for product in products)


def left_out(times: Array, products: Sequence[AbstractProduct]) -> Iterator[str]:
    """A caution, if the trades are known to outlive the buckets."""
    if is_traced(times, [product.maturities() for product in products]):
        return
    end, last = float(times[-1]), last_maturity(products)
    if end < last * (1 - 1e-6) - SAME_DATE:
        yield (
            f"The buckets end at {end:g} years, before the last maturity at {last:g}, so "
            "the measures leave the rest out. Add later times."
        )
