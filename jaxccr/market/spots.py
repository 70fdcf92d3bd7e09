"""Quotes of spots: stocks, indices and exchange rates."""

import re

import numpy as np

from jaxccr._core.arrays import Array, is_traced, on_host, xp
from jaxccr._core.checks import Numbers, count, nan_unless, number
from jaxccr._core.errors import InputError
from jaxccr._core.math import epsilon
from jaxccr._core.pytree import Checked, static
from jaxccr._core.tenors import label
from jaxccr.market.curves import Curve, Knots, Quotes, as_quotes
from jaxccr.market.indices import currency_code
from jaxccr.market.smiles import AbstractSmileQuotes

ASSET_CLASSES = ("equity", "equity_index", "fx", "commodity")
_CODES = frozenset(
    re.findall(
        "...", "USDEURJPYGBPCHFAUDCADNZDSEKNOKDKKCNYCNHHKDSGDKRWINRMXNBRLZARTRYPLNCZKHUFILSTWDTHB"
    )
)


class Underlying(Checked):
    """A stock, an index or anything else that has a spot price.

    Args:
        spot: Today's price, in its currency.
        vol: The implied Black volatility, as a decimal a year: a number or a `Curve`. Or else a
            smile: a `Surface`, `Heston`, `SABR`, or an `AbstractSmile` of your own.
        dividend: The continuous yield, as a number or a `Curve`.
        drift: The real-world growth of the spot, E[S(t)] = spot exp(drift t). It moves EE and PFE,
            and never prices or CVA.
        currency: That of its price and its trades, by default the reporting currency.
        spot_vol: With a `vol` of None, the spot's own instantaneous vol, which is constant up to
            each tenor. Where rates move at random, the two differ.
        asset_class, cva_bucket: Basel's, for `capital`: `equity`, `equity_index`, `fx` or
            `commodity`, and the number of its bucket in SA-CVA.

    >>> ccr.Underlying(100, 0.25, dividend=0.01)
    Underlying(spot=100, vol=0.25, dividend=0.01)
    """

    spot: Numbers
    vol: Quotes
    dividend: Quotes = 0.0
    drift: Numbers | None = None
    currency: str | None = static(default=None)
    spot_vol: Quotes | None = None
    asset_class: str | None = static(default=None, kw_only=True)
    cva_bucket: int | None = static(default=None, kw_only=True)

    def __post_init__(self) -> None:
        if self.cva_bucket is not None:
            most = 11 if self.asset_class == "commodity" else 13
            self._set(cva_bucket=count(self.cva_bucket, "cva_bucket", at_most=most))
        self._set(
            spot=number(self.spot, "spot", above=0),
            **_checked_vols(self),
            dividend=as_quotes(self.dividend, "dividend"),
            drift=None if self.drift is None else number(self.drift, "drift"),
            currency=None if self.currency is None else currency_code(self.currency),
        )


class ExchangeRate(Checked):
    """A currency against the reporting one. Give either `vol` or `spot_vol`.

    Args:
        pair, spot: The two currencies in either order, and today's rate. EURUSD is dollars per
            euro. The pair as written is the name of the factor.
        vol, spot_vol: As for `Underlying`.

    >>> ccr.ExchangeRate("EURUSD", 1.10, vol=0.10)
    ExchangeRate(pair='EURUSD', spot=1.1, vol=0.1)
    """

    pair: str = static()
    spot: Numbers
    vol: Quotes | None = None
    spot_vol: Quotes | None = None

    def __post_init__(self) -> None:
        if currencies_of(str(self.pair)) is None:
            raise InputError(f"pair is {self.pair!r}. Give two currencies, such as EURUSD.")
        self._set(spot=number(self.spot, "spot", above=0), **_checked_vols(self))


def currencies_of(pair: str) -> tuple[str, str] | None:
    """The base and the quote currency of a name such as EURUSD or EUR/USD."""
    found = re.fullmatch(r"([A-Z]{3})[/ _.-]?([A-Z]{3})", pair.upper())
    return (found[1], found[2]) if found and found[1] != found[2] else None


def pair_of_currencies(name: str) -> tuple[str, str] | None:
    """The same, if both are well-known currencies. Six letters may also be a ticker."""
    pair = currencies_of(name)
    return pair if pair and {*pair} <= _CODES else None


def quoted_vol(quotes: Checked) -> Quotes:
    """Whichever of `vol` and `spot_vol` was given."""
    return vars(quotes)["spot_vol" if vars(quotes)["vol"] is None else "vol"]


def smile_of(quotes: Checked | None) -> AbstractSmileQuotes | None:
    smile = getattr(quotes, "vol", None)
    return smile if isinstance(smile, AbstractSmileQuotes) else None


def highest_vol(quotes: Checked) -> Array:
    """Of a curve, or the typical one of a smile."""
    if (smile := smile_of(quotes)) is not None:
        return smile._typical_vol(vars(quotes)["spot"])
    return xp.max(Knots.of(quoted_vol(quotes)).values)


def _checked_vols(quotes: Underlying | ExchangeRate) -> dict[str, Quotes]:
    if (quotes.vol is None) == (quotes.spot_vol is None):
        raise InputError("Give either vol, the implied volatility, or spot_vol, and not both.")
    if quotes.vol is None:
        return {"spot_vol": as_quotes(quotes.spot_vol, "spot_vol", at_least=0)}
    if (smile := smile_of(quotes)) is not None:
        (smile := smile.replace())._check_against(number(quotes.spot, "spot", above=0))
        return {"vol": smile}
    vol = as_quotes(quotes.vol, "vol", at_least=0)
    return {"vol": _with_growing_variance(vol) if isinstance(vol, Curve) else vol}


def _with_growing_variance(vol: Curve) -> Curve:
    times, traced = np.asarray(vol.times), is_traced(vol)
    variance = times * on_host(vol.values) ** 2
    falls = variance[1:] < variance[:-1] * (1 - max(1e-12, 8 * epsilon() * traced))
    if traced:
        return vol.replace(values=nan_unless(~falls.any(), vol.values))
    for at in np.flatnonzero(falls) + 1:
        raise InputError(
            f"vol at {label(times[at])} is {vol.values[at]:g}, so total variance falls after "
            f"{label(times[at - 1])}. Give at least {np.sqrt(variance[at - 1] / times[at]):.6g}."
        )
    return vol
