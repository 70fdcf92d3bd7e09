"""A table of implied vols, and the arbitrage that its quotes allow."""

import itertools
from collections import Counter
from collections.abc import Iterator
from typing import ClassVar, NamedTuple

import numpy as np

from jaxccr._core import limits
from jaxccr._core.arrays import Array, column, gather, is_traced, xp
from jaxccr._core.checks import Numbers, Times, in_years, numbers
from jaxccr._core.errors import InputError
from jaxccr._core.math import at_least, between, epsilon, normal, safe_divide
from jaxccr._core.pytree import static
from jaxccr._core.tenors import SAME_DATE, label
from jaxccr.market.smiles import AbstractSmileQuotes

_ROUNDING = 1e-4
"""An arbitrage that this change of vol would close is taken for rounding."""


class Slices(NamedTuple):
    """The quotes by `expiry` and by increasing strike, as arrays (expiries, most strikes).

    Each has its `place` among all the quotes. Copies of the last pad a row, and are not `used`.
    """

    expiries: Array
    strikes: Array
    places: Array
    used: Array


class Surface(AbstractSmileQuotes):
    """Implied Black vols, to which a local vol is fitted. Give it in place of a `vol`.

    Args:
        maturities, strikes: Of each quote, in years or as tenors, and in the units of the spot.
        vols: One for each quote, as a decimal a year. Or else a grid, with a row for each of the
            maturities and a column for each of the strikes.

    >>> ccr.Surface(["6m", "1y"], [90, 110], [[0.27, 0.23], [0.26, 0.24]])
    Surface(4 quotes at 2 maturities)
    """

    greek: ClassVar[str] = "vega_by_quote"
    maturities: Times = static()
    strikes: Numbers = static()
    vols: Numbers

    def __post_init__(self) -> None:
        if is_traced(self.maturities, self.strikes):
            raise InputError("A surface's maturities or strikes are traced. Give plain numbers.")
        given = self.maturities.tolist() if hasattr(self.maturities, "tolist") else self.maturities
        times = numbers(in_years(given, "maturities"), "maturities", above=SAME_DATE).ravel()
        strikes = numbers(self.strikes, "strikes", above=0).ravel()
        vols = numbers(self.vols, "vols (0.25 is 25%)", above=0, at_most=5, max_ndim=2)
        listed = vols.shape == times.shape == strikes.shape
        if not vols.size or not (listed or vols.shape == (times.size, strikes.size)):
            raise InputError(
                f"A Surface has {times.size} maturities, {strikes.size} strikes and vols of shape "
                f"{vols.shape}. Give one of each for a quote, or a row of vols for each maturity."
            )
        self._set(maturities=tuple(times.tolist()), strikes=tuple(strikes.tolist()), vols=vols)
        limits.within(vols.size, limits.QUOTES, "quotes in a surface", "Give fewer.")
        limits.within(len(set(times)), limits.EXPIRIES, "maturities in a surface", "Give fewer.")
        for name in (name for name, uses in Counter(self._labels()).items() if uses > 1):
            raise InputError(f"The surface quotes {name} twice. Keep one.")

    def _terms(self) -> np.ndarray:
        """Each quote's maturity and strike, (2, quotes)."""
        pairs = itertools.product if np.ndim(self.vols) == 2 else zip
        return np.array(list(pairs(self.maturities, self.strikes))).T

    def _labels(self) -> list[str]:
        return [f"{label(time)} at {strike:.10g}" for time, strike in self._terms().T]

    def _slices(self) -> Slices:
        times, strikes = self._terms()
        order, (expiries, counts) = (
            np.lexsort((strikes, times)),
            np.unique(times, return_counts=True),
        )
        ranks = np.arange(counts.max())
        places = order[column(np.cumsum(counts) - counts) + np.minimum(ranks, column(counts) - 1)]
        return Slices(expiries, strikes[places], places, ranks < column(counts))

    def _check_against(self, spot: Array) -> None:
        if is_traced(self, spot):
            return
        times, strikes = self._terms()
        apart = np.abs(np.log(strikes / spot))
        if (apart > np.maximum(5 * self._values() * np.sqrt(times), 0.7)).all():
            raise InputError(
                f"The surface's strikes run from {strikes.min():g} to {strikes.max():g}, far "
                f"from the spot of {spot:g}. Give them in the units of the spot."
            )

    def _typical_vol(self, spot: Array) -> Array:
        times, strikes = self._terms()
        nearest = xp.argmin(xp.abs(xp.log(strikes / spot)) + np.abs(np.log(times)))
        return gather(self._values(), nearest)

    def __repr__(self) -> str:
        return f"Surface({np.size(self.vols)} quotes at {len(set(self.maturities))} maturities)"


def time_values(strikes: Array, deviations: Array) -> tuple[Array, Array]:
    """Of options on a forward of 1, and their slopes in the log's standard `deviations`."""
    side, score = xp.where(strikes > 1, 1.0, -1.0), deviations / 2 - xp.log(strikes) / deviations
    (asset, density), cash = normal(side * score), normal(side * (score - deviations))[0]
    return side * (asset - strikes * cash), density


def vol_errors(found: Array, strikes: Array, vols: Array, time: Array) -> tuple[Array, Array]:
    """About how far time values that were `found` are from the `vols`, and how much each counts.

    Errors in the log of a price stay nearly straight in the wings. A price near 0 does not count.
    """
    wanted, slopes = time_values(strikes, vols * xp.sqrt(time))
    least = max(1e-7, 30 * epsilon())
    share, ratio = (
        wanted / (wanted + least),
        (at_least(found, -least / 2) + least) / (wanted + least),
    )
    return xp.log(ratio) * wanted * share / (slopes * xp.sqrt(time) + least / 100), share


def implied_errors(found: Array, strikes: Array, vols: Array, time: Array) -> tuple[Array, Array]:
    """The same errors in full, by Newton's method, and which quotes count."""
    implied = vols
    for _ in range(6):
        implied = implied + between(
            vol_errors(found, strikes, implied, time)[0], -implied / 2, implied
        )
    return implied - vols, vol_errors(found, strikes, vols, time)[1] > 0.9


def butterflies(slices: Slices, strikes: Array, vols: Array) -> Array:
    """Which calls cost more than the chord of their neighbours, or than one of a lower strike.

    The `strikes` are over the forwards, and like the `vols` are arrays (expiries, strikes).
    """
    calls, slack = _calls(slices, strikes, vols)
    ones = np.ones((len(calls), 1))
    before = lambda x, first: xp.concatenate([first * ones, x[:, :-1]], axis=1)
    after = lambda x: xp.concatenate([x[:, 1:], x[:, -1:]], axis=1)
    inner = after(strikes) > strikes
    share = safe_divide(strikes - before(strikes, 0), after(strikes) - before(strikes, 0))
    chord = before(calls, 1) + inner * share * (after(calls) - before(calls, 1))
    return slices.used & (calls > chord + slack)


def trust(slices: Slices, strikes: Array, vols: Array) -> Array:
    """The weight of each quote in a fit, which must not chase an arbitrage.

    Of the quotes that make one, that furthest from the line through its neighbours is to blame.
    """
    beside = lambda x, by: xp.pad(x, ((0, 0), (2, 2)))[:, 2 + by : 2 + by + x.shape[1]]
    flagged, (below, above) = (
        butterflies(slices, strikes, vols),
        (beside(strikes, x) for x in (-1, 1)),
    )
    inner, share = (below > 0) & (above > strikes), safe_divide(strikes - below, above - below)
    bends = inner * xp.abs(vols - (1 - share) * beside(vols, -1) - share * beside(vols, 1))
    # A bad quote at an end bends only the line through its one neighbour.
    alone = (beside(bends, x) * (beside(bends, 2 * x) < beside(bends, x) / 4) for x in (-1, 1))
    bends = xp.where(inner, bends, 2 * sum(alone))
    suspect = flagged | beside(flagged, -1) | beside(flagged, 1)
    blamed = suspect & (bends >= xp.maximum(beside(bends, -1), beside(bends, 1)))
    return slices.used * xp.where(blamed, 1e-4, xp.where(suspect, 0.2, 1.0))


def arbitrage(surface: Surface, forwards: Array) -> Iterator[str]:
    """Each in words, given the `forwards` for its maturities in order."""
    slices = surface._slices()
    strikes, vols = slices.strikes / column(forwards), np.ravel(surface.vols)[slices.places]
    calls, slack = _calls(slices, strikes, vols)
    listed = lambda row, own: ", ".join(
        f"{x:.10g}" for x in slices.strikes[row][slices.used[row]][own]
    )
    for row, at in np.argwhere(butterflies(slices, strikes, vols)):
        kind = "butterfly" if at + 1 < slices.used[row].sum() and at else "spread"
        near = listed(row, slice(max(at - 1, 0), at + 2))
        yield f"a {kind} at {label(float(slices.expiries[row]))} on the strikes {near}"
    for row, later in itertools.combinations(range(len(calls)), 2):
        most = np.interp(strikes[row], np.append(0, strikes[later]), np.append(1, calls[later]))
        if (dear := (calls[row] > most + slack[row])[slices.used[row]]).any():
            dates = " to ".join(label(float(slices.expiries[x])) for x in (row, later))
            yield f"a calendar spread from {dates} on the strikes {listed(row, dear)}"


def _calls(slices: Slices, strikes: Array, vols: Array) -> tuple[Array, Array]:
    """Their prices, and how far rounding may move those."""
    roots = column(xp.sqrt(slices.expiries))
    values, slopes = time_values(strikes, vols * roots)
    return values + xp.maximum(1 - strikes, 0), _ROUNDING * roots * slopes + 1e-9 + 8 * epsilon()
