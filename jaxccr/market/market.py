"""Today's market, as the user quotes it."""

from collections.abc import Mapping

import numpy as np

from jaxccr._core import limits
from jaxccr._core.arrays import is_traced, on_host
from jaxccr._core.checks import Numbers, nan_unless, number
from jaxccr._core.errors import InputError, located
from jaxccr._core.math import epsilon
from jaxccr._core.pytree import Checked, brief
from jaxccr._core.tenors import label
from jaxccr.market.correlation import Correlation, as_correlation
from jaxccr.market.curves import Curve, Quotes, as_quotes

RATES = "rates"
"""The name of Hull-White's factor, in the correlation matrix and in greeks."""


class Underlying(Checked):
    """A stock, index or currency that follows Black-Scholes.

    Args:
        spot: Today's price, in the trades' currency.
        vol: The implied volatility, as a decimal a year: a number or a `Curve`.
        dividend: The continuous yield, likewise. For a currency, it is its interest rate.
        drift: The real-world growth of the spot, E[S(t)] = spot exp(drift t). It moves EE and PFE,
            and never prices or CVA.

    >>> ccr.Underlying(100, 0.25, dividend=0.01)
    Underlying(spot=100, vol=0.25, dividend=0.01)
    """

    spot: Numbers
    vol: Quotes
    dividend: Quotes = 0.0
    drift: Numbers | None = None

    def __post_init__(self) -> None:
        self._set(
            spot=number(self.spot, "spot", above=0),
            vol=as_quotes(self.vol, "vol", at_least=0),
            dividend=as_quotes(self.dividend, "dividend"),
            drift=None if self.drift is None else number(self.drift, "drift"),
        )
        if isinstance(self.vol, Curve):
            self._set(vol=_with_growing_variance(self.vol))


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


class HullWhite(Checked):
    """Rates that follow dr = (θ(t) - a r) dt + σ dW, where θ fits today's zero curve.

    Args:
        vol: σ, which is absolute: 0.01 is 100 basis points a year.
        reversion: a, a rate a year. It may be 0.

    >>> ccr.HullWhite(vol=0.01, reversion=0.03)
    HullWhite(vol=0.01, reversion=0.03)
    """

    vol: Numbers
    reversion: Numbers = 0.0

    def __post_init__(self) -> None:
        self._set(
            vol=number(self.vol, "Hull-White vol (0.01 is 100 bp)", at_least=0, at_most=0.1),
            reversion=number(self.reversion, "reversion", at_least=0, at_most=2),
        )


class Market(Checked):
    """Today's quotes. It is a pytree: `jax.grad` of a function of it is a Market of sensitivities.

    Args:
        rate: The zero rate, continuously compounded, as a decimal: a number or a `Curve`.
        underlyings: Each `Underlying`, by name.
        correlation: One number for every pair or a `Correlation`. Only a netting set with several
            factors needs it.
        hull_white: The model of the short rate, which swaps need. It adds the factor `rates`.

    >>> ccr.Market({"1y": 0.03, "5y": 0.035}, {"ACME": ccr.Underlying(100, 0.25)}).underlyings
    {'ACME': Underlying(spot=100, vol=0.25, dividend=0)}
    """

    rate: Quotes = 0.0
    underlyings: Mapping[str, Underlying] = None  # type: ignore[assignment]
    correlation: Numbers | Correlation | None = None
    hull_white: HullWhite | None = None

    def __post_init__(self) -> None:
        underlyings = {} if self.underlyings is None else self.underlyings
        if not isinstance(underlyings, Mapping) or not all(
            isinstance(name, str) and isinstance(underlying, Underlying)
            for name, underlying in underlyings.items()
        ):
            raise InputError(
                "Market underlyings must map names to Underlying objects, such as "
                "{'ACME': Underlying(spot=100, vol=0.25)}."
            )
        limits.within(len(underlyings), limits.UNDERLYINGS, "underlyings", "Split the run.")
        if not isinstance(self.hull_white, HullWhite | None):
            raise InputError(f"hull_white is {self.hull_white!r}. Give HullWhite(vol, reversion).")
        if self.hull_white is not None and RATES in underlyings:
            raise InputError(f"{RATES!r} names the Hull-White factor. Rename that underlying.")
        self._set(
            rate=as_quotes(self.rate, "rate"),
            underlyings=dict(underlyings),
            correlation=as_correlation(self.correlation),
        )

    def __repr__(self) -> str:
        if len(self.underlyings) < 2:
            return super().__repr__()
        return f"Market(rate={brief(self.rate)}, underlyings={brief(list(self.underlyings))})"

    def underlying(self, name: str) -> Underlying:
        """The named underlying, checked again: `jax.tree.map` builds one without checks."""
        with located(f"Underlying {name!r}"):
            return self.underlyings[name].replace()

    def _factor(self, name: str) -> Underlying | HullWhite:
        return self.underlying(name) if name in self.underlyings else self.hull_white.replace()  # type: ignore[union-attr]
