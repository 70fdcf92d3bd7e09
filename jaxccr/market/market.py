"""Today's market, as the user quotes it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxccr._core import limits
from jaxccr._core.checks import Numbers, is_traced, number
from jaxccr._core.errors import InputError
from jaxccr._core.pytree import Checked, brief
from jaxccr._core.tenors import label
from jaxccr.market.correlation import Correlation, as_correlation
from jaxccr.market.curves import Curve, as_quotes
from jaxccr.market.hull_white import RATES, HullWhite


class Underlying(Checked):
    """A stock, index or currency that follows Black-Scholes.

    `vol` is the implied volatility and `dividend` the continuous yield (for a currency, its
    interest rate); each is a number or a `Curve`. `drift` is the real-world growth of the spot,
    E[S(t)] = spot exp(drift t). It moves EE and PFE, and never prices or CVA.
    """

    spot: Numbers
    vol: Numbers | Curve
    dividend: Numbers | Curve = 0.0
    drift: Numbers | None = None

    def __post_init__(self) -> None:
        self._set(
            spot=number(self.spot, "spot", above=0),
            vol=as_quotes(self.vol, "vol", at_least=0),
            dividend=as_quotes(self.dividend, "dividend"),
            drift=None if self.drift is None else number(self.drift, "drift"),
        )
        if isinstance(self.vol, Curve) and not is_traced(self.vol):
            _check_variance_grows(self.vol)


def _check_variance_grows(vol: Curve) -> None:
    times = np.asarray(vol.times)
    variance = times * np.asarray(vol.values) ** 2
    for at in np.flatnonzero(variance[1:] < variance[:-1] * (1 - 1e-12)) + 1:
        raise InputError(
            f"vol at {label(times[at])} is {vol.values[at]:g}, so total variance falls after "
            f"{label(times[at - 1])}. Give at least {np.sqrt(variance[at - 1] / times[at]):.6g}."
        )


class Market(Checked):
    """The zero `rate` (continuously compounded; a number or a `Curve`) and named `underlyings`.

    `correlation` is one number for every pair or a `Correlation`, and is needed only where a
    netting set has several factors. Swaps need `hull_white`, which adds the factor `rates`.

    A pytree: `jax.grad` of a function of a Market is a Market of sensitivities.

    >>> ccr.Market({"1y": 0.03, "5y": 0.035}, {"ACME": ccr.Underlying(100, 0.25)}).underlyings
    {'ACME': Underlying(spot=100, vol=0.25, dividend=0)}
    """

    rate: Numbers | Curve = 0.0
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

    def underlying(self, name: str) -> Any:
        """The named underlying, checked again: `jax.tree.map` builds one without checks."""
        try:
            return self.underlyings[name].replace()
        except InputError as error:
            raise InputError(f"Underlying {name!r}: {error}") from None
