"""Greeks scaled to the moves that people quote."""

import heapq
from collections.abc import Collection, Iterator, Mapping
from typing import Any, NamedTuple

from jaxccr.market.hull_white import RATES
from jaxccr.report.tables import Columns, amounts


class Unit(NamedTuple):
    """A greek's name for people, and what its plain derivative is multiplied by."""

    name: str
    move: str
    scale: float


UNITS = {
    "delta": Unit("delta", "1 of spot", 1),
    "vega": Unit("vega", "vol point", 1e-2),
    "dividend": Unit("dividend", "bp", 1e-4),
    "rho": Unit("rho", "bp", 1e-4),
    "correlation": Unit("correlation", "point", 1e-2),
    "correlation_by_pair": Unit("correlation", "point", 1e-2),
    "theta": Unit("theta", "day", 1 / 365),
    "cs01": Unit("CS01", "bp", 1e-4),
    "recovery": Unit("recovery", "point", 1e-2),
    "own_cs01": Unit("own CS01", "bp", 1e-4),
    "own_recovery": Unit("own recovery", "point", 1e-2),
    "jump_to_default": Unit("jump to default", "default", 1),
    "gamma": Unit("gamma", "spot x spot", 1),
    "cross_gamma": Unit("cross gamma", "spot x spot", 1),
    "vanna": Unit("vanna", "spot x vol pt", 1e-2),
    "volga": Unit("volga", "vol pt x vol pt", 1e-4),
    "spot_spread": Unit("spot-spread", "spot x bp", 1e-4),
}
_OF_RATE_VOL = {"vega": Unit("vega", "bp of vol", 1e-4), "volga": Unit("volga", "bp x bp", 1e-8)}
_OF_PAIRS = ("correlation_by_pair", "cross_gamma")
_MOST_FACTORS = 5

Place = tuple[str, str]
"""A factor or a pair of them, and a tenor or nothing."""


def unit_of(greek: str, factor: str) -> Unit:
    """The vol of rates is absolute, so it is quoted in basis points."""
    return _OF_RATE_VOL.get(greek, UNITS[greek]) if factor == RATES else UNITS[greek]


def greek_columns(by_measure: Mapping[str, Mapping[str, Any]]) -> Columns:
    """A row for each greek, factor and tenor, and a column for each measure.

    Of many factors, only the largest are listed, and a row says how many are left out.
    """
    columns: Columns = {heading: [] for heading in ("Greek", "To", "Per", *by_measure)}
    for greek, unit in UNITS.items():
        slopes = {title: dict(_slopes(greeks, greek)) for title, greeks in by_measure.items()}
        places = _largest(slopes.values())
        columns["Greek"] += [unit.name] * len(places)
        columns["To"] += [f"  {tenor}" if tenor else factor for factor, tenor in places]
        columns["Per"] += [unit_of(greek, factor).move for factor, _ in places]
        for title, found in slopes.items():
            columns[title] += amounts(
                [found[at] * unit_of(greek, at[0]).scale if at in found else None for at in places]
            )
    return columns


def _largest(measures: Collection[Mapping[Place, float]]) -> list[Place]:
    """The places of the factors that weigh most in any one measure."""
    places = list(dict.fromkeys(place for slopes in measures for place in slopes))
    weights = {factor: 0.0 for factor, _ in places}
    if len(weights) <= _MOST_FACTORS + 1:
        return places
    for slopes in measures:
        peak = max(map(abs, slopes.values()), default=0.0) or 1.0
        for (factor, _), slope in slopes.items():
            weights[factor] = max(weights[factor], abs(slope) / peak)
    kept = heapq.nlargest(_MOST_FACTORS, weights, key=weights.__getitem__)
    rest = f"({len(weights) - len(kept):,} smaller)", ""
    return [*(place for factor in kept for place in places if place[0] == factor), rest]


def _slopes(greeks: Mapping[str, Any], greek: str) -> Iterator[tuple[Place, float]]:
    """Each factor's parallel greek, followed by its tenors'."""
    totals, curves = greeks.get(greek, {}), greeks.get("by_tenor", {}).get(greek, {})
    if greek in _OF_PAIRS:
        totals = {f"{a}, {b}": slope for a, row in totals.items() for b, slope in row.items()}
    if not isinstance(totals, Mapping):
        totals, curves = {"": totals}, {"": curves}
    for factor, total in totals.items():
        for tenor, slope in {"": total, **curves.get(factor, {})}.items():
            yield (factor, tenor), slope
