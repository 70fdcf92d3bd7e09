"""Calls and puts that depend on the path: Bermudan, American, barrier and Asian."""

from typing import Any, ClassVar

import numpy as np

from jaxccr._core.arrays import is_traced
from jaxccr._core.checks import Numbers, Times, nan_unless, numbers
from jaxccr._core.errors import InputError
from jaxccr._core.pytree import static
from jaxccr.market.market import Market
from jaxccr.products.base import Events, Labels, SpotProduct, labels
from jaxccr.products.schedule import Dates, as_dates, checked_maturity, schedules

BARRIER_TYPES = ("down-out", "down-in", "up-out", "up-in")


class PathOption(SpotProduct):
    kind: Labels = static()
    strike: Numbers
    maturity: Times

    sees_rates: ClassVar[bool] = False

    def _set_option(self, **more: Any) -> None:
        kind = labels(self.kind, "kind", ("call", "put"))
        self.set_terms(kind=kind, strike=numbers(self.strike, "strike", at_least=0), **more)
        self._set(maturity=checked_maturity(vars(self).get("dates") or (), self.maturity))

    def _with_dates(self, market: Market, share: float) -> Events:
        """The maturities, and each trade's dates, which together stop that `share` of it."""
        own, listed = super().events(market), vars(self)["dates"]
        if listed is None:
            return own
        dates = as_dates(listed, own.times)
        sizes = np.repeat(share * own.sizes / np.maximum(list(map(len, listed)), 1), dates.shape[1])
        return Events(np.append(own.times, dates), np.append(own.sizes, sizes))


class Bermudan(PathOption):
    """Options that the holder exercises for cash on the best of some dates, or at maturity.

    Args:
        kind: `call` or `put`.
        strike, maturity, quantity, underlying, id, premium, premium_date,
            premium_currency: As for `European`.
        dates: A count n, meaning T/n, 2T/n, ... T, or a list of years or tenors.

    >>> ccr.Bermudan("put", strike=40, maturity=1, dates=50)
    Bermudan(1 trade)
    """

    dates: Dates = static()
    quantity: Numbers = 1.0
    underlying: Labels = static(default=None)
    id: Labels = static(default=None)

    def __post_init__(self) -> None:
        self._set_option(dates=schedules(self.dates))

    def events(self, market: Market) -> Events:
        return self._with_dates(market, 0.5)


class American(PathOption):
    """Options that the holder may exercise for cash at any time up to maturity.

    Args:
        kind, strike, maturity, quantity, underlying, id, premium, premium_date,
            premium_currency: As for `Bermudan`.

    >>> ccr.American("put", strike=40, maturity="1y")
    American(1 trade)
    """

    quantity: Numbers = 1.0
    underlying: Labels = static(default=None)
    id: Labels = static(default=None)

    def __post_init__(self) -> None:
        self._set_option()


class Barrier(PathOption):
    """Options that end (`-out`) or start (`-in`) when the spot reaches a barrier.

    Args:
        kind, strike, maturity, quantity, underlying, id, premium, premium_date,
            premium_currency: As for `Bermudan`.
        barrier, barrier_type: A spot, and `down-out`, `down-in`, `up-out` or `up-in`.
        rebate: For each unit. A knock-out pays it when hit, and a knock-in at maturity if not.
        dates: When the barrier is watched, as for `Bermudan`. By default, all the time.
        breached: Whether the barrier was hit before today.

    >>> ccr.Barrier("call", strike=100, maturity="6m", barrier=95, barrier_type="down-out")
    Barrier(1 trade)
    """

    barrier: Numbers
    barrier_type: Labels = static()
    rebate: Numbers = 0.0
    dates: Dates = static(default=None)
    breached: Numbers = static(default=False)
    quantity: Numbers = 1.0
    underlying: Labels = static(default=None)
    id: Labels = static(default=None)

    def __post_init__(self) -> None:
        if is_traced(self.breached) or np.asarray(self.breached).dtype != bool:
            raise InputError(f"breached is {self.breached!r}. Give True or False.")
        self._set_option(
            dates=None if self.dates is None else schedules(self.dates),
            barrier=numbers(self.barrier, "barrier", above=1e-12, below=1e12),
            barrier_type=labels(self.barrier_type, "barrier_type", BARRIER_TYPES),
            rebate=numbers(self.rebate, "rebate", at_least=0),
            breached=tuple(np.ravel(self.breached).tolist()),
        )

    def events(self, market: Market) -> Events:
        return self._with_dates(market, 0.1)


class Asian(PathOption):
    """Options on the arithmetic average of the spot's fixings, paid at maturity.

    Args:
        kind, strike, maturity, quantity, underlying, id, premium, premium_date,
            premium_currency: As for `Bermudan`.
        dates: The fixings to come, given as for `Bermudan`. All fixings weigh the same.
        past_fixings, past_average: The number of earlier fixings, and their average.

    >>> ccr.Asian("call", strike=100, maturity=1, dates=12, past_fixings=3, past_average=98.5)
    Asian(1 trade)
    """

    dates: Dates = static()
    past_fixings: Numbers = 0
    past_average: Numbers = 0.0
    quantity: Numbers = 1.0
    underlying: Labels = static(default=None)
    id: Labels = static(default=None)

    def __post_init__(self) -> None:
        self._set_option(
            dates=schedules(self.dates),
            past_fixings=numbers(self.past_fixings, "past_fixings", at_least=0),
            past_average=numbers(self.past_average, "past_average", at_least=0),
        )
        counts, averages = self.past_fixings, self.past_average
        fixings = counts + np.array(list(map(len, self.dates)))
        good = ((counts > 0) == (averages > 0)) & (counts % 1 == 0) & (fixings > 0)
        if is_traced(good):
            self._set(strike=nan_unless(good, self.strike))
        else:
            for row in np.flatnonzero(~good):
                raise InputError(
                    f"Asian trade {row + 1} has {len(self.dates[row])} dates, past_fixings "
                    f"{counts[row]:g} and past_average {averages[row]:g}. Give at least one "
                    "fixing, and for past ones both their whole number and their average."
                )
