"""The moves for which greeks are quoted."""

import re
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from jaxccr.market.market import RATES


class Unit(NamedTuple):
    """A greek's name for people, and what its plain derivative is multiplied by."""

    name: str
    move: str
    scale: float


UNITS = {
    "delta": Unit("delta", "1 of spot", 1),
    "fx_delta": Unit("FX delta", "its amount", 1),
    "vega": Unit("vega", "vol point", 1e-2),
    "vega_by_quote": Unit("vega by quote", "vol point", 1e-2),
    "vega_by_parameter": Unit("smile", "0.01", 1e-2),
    "dividend": Unit("dividend", "bp", 1e-4),
    "rho": Unit("rho", "bp", 1e-4),
    "rho_by_currency": Unit("rho", "bp", 1e-4),
    "rho_by_index": Unit("rho", "bp", 1e-4),
    "correlation": Unit("correlation", "point", 1e-2),
    "correlation_by_pair": Unit("correlation", "point", 1e-2),
    "theta": Unit("theta", "day", 1 / 365),
    "cs01": Unit("CS01", "bp", 1e-4),
    "recovery": Unit("recovery", "point", 1e-2),
    "own_cs01": Unit("own CS01", "bp", 1e-4),
    "own_recovery": Unit("own recovery", "point", 1e-2),
    "credit_correlation": Unit("credit correlation", "point", 1e-2),
    "jump_at_default": Unit("jump at default", "1% of spot", 1e-2),
    "jump_to_default": Unit("jump to default", "default", 1),
    "gamma": Unit("gamma", "spot x spot", 1),
    "cross_gamma": Unit("cross gamma", "spot x spot", 1),
    "vanna": Unit("vanna", "spot x vol pt", 1e-2),
    "volga": Unit("volga", "vol pt x vol pt", 1e-4),
    "spot_spread": Unit("spot-spread", "spot x bp", 1e-4),
}
_OF_RATES = {
    "vega": Unit("vega", "bp of vol", 1e-4),
    "volga": Unit("volga", "bp x bp", 1e-8),
    "jump_at_default": Unit("jump at default", "bp", 1e-4),
}
_OF_PAIRS = ("correlation_by_pair", "cross_gamma")
_OF_SMILES = ("vega_by_quote", "vega_by_parameter")


def unit_of(greek: str, factor: str) -> Unit:
    """The vol and the jump of rates are absolute, so they are quoted in basis points."""
    is_rate = re.fullmatch(rf"{RATES}(\.[A-Z]{{3}})?", factor)
    return _OF_RATES.get(greek, UNITS[greek]) if is_rate else UNITS[greek]


def slopes_of(greeks: Mapping[str, Any], greek: str) -> Iterator[tuple[tuple[str, ...], str, Any]]:
    """One measure's `greek` as factors, tenor and slope: each parallel move, then its tenors."""
    totals, curves = greeks.get(greek, {}), greeks.get("by_tenor", {}).get(greek, {})
    if greek in _OF_PAIRS:
        yield from (((a, b), "", slope) for a, row in totals.items() for b, slope in row.items())
    elif greek in _OF_SMILES:
        yield from (((a,), b, slope) for a, row in totals.items() for b, slope in row.items())
    elif isinstance(totals, Mapping):
        for factor, total in totals.items():
            for tenor, slope in {"": total, **curves.get(factor, {})}.items():
                yield (factor,), tenor, slope
    else:
        yield from (((), tenor, slope) for tenor, slope in {"": totals, **curves}.items())
