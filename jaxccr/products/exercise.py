"""Bermudan and American calls and puts."""

from typing import Any

import numpy as np

from jaxccr._core.checks import Numbers
from jaxccr._core.pytree import static
from jaxccr.market.paths import NEVER
from jaxccr.products.base import Labels, Terms
from jaxccr.products.options import PathOption
from jaxccr.products.schedule import as_dates, schedules
from jaxccr.products.stopping import DatedTerms

_EVEN = np.arange(1, 129) / 128
_AMERICAN_DATES = 0.1 * _EVEN + 0.45 * (1 - np.cos(np.pi * _EVEN))
"""Dense early, where the spot may be near the boundary, and late, where the boundary is steep."""


class Bermudan(PathOption):
    """Calls and puts that the holder may exercise on `dates` and at `maturity`, for cash.

    `dates` is a count n, meaning T/n, 2T/n, ... T, or a list of times. The holder exercises when
    that is best, and the trade is gone after the day of its payment.

    >>> Bermudan("put", strike=40, maturity=1, dates=50)
    Bermudan(1 trade)
    """

    kind: Labels = static()
    strike: Numbers
    maturity: Numbers
    dates: Any = static()
    quantity: Numbers = 1.0
    underlying: Labels = static(default=None)
    id: Labels = static(default=None)

    def __post_init__(self) -> None:
        self._set_option(dates=schedules(self.dates))

    def terms(self, factor: Any) -> Terms:
        return _exercisable(self, factor, as_dates(self.dates, self.maturity), anytime=0)


class American(PathOption):
    """Calls and puts that the holder may exercise for cash at any time up to `maturity`.

    `kind` is `call` or `put`, and `maturity` is years or a tenor. A negative `quantity` is sold.

    >>> American("put", strike=40, maturity="1y")
    American(1 trade)
    """

    kind: Labels = static()
    strike: Numbers
    maturity: Numbers
    quantity: Numbers = 1.0
    underlying: Labels = static(default=None)
    id: Labels = static(default=None)

    def __post_init__(self) -> None:
        self._set_option()

    def terms(self, factor: Any) -> Terms:
        return _exercisable(self, factor, self.maturity[:, None] * _AMERICAN_DATES, anytime=1)


def _exercisable(product: PathOption, factor: Any, dates: Any, anytime: int) -> DatedTerms:
    common, zero = product._common(factor, dates), np.zeros(len(product))
    beyond = -common["side"]
    fields: Any = {
        **dict.fromkeys(("vanilla", "cash", "rebate", "at_expiry"), zero),
        **dict.fromkeys(("option", "exercised"), zero + 1),
        "anytime": zero + anytime,
    }
    return DatedTerms(**common, **fields, barrier=beyond * NEVER, beyond=beyond)
