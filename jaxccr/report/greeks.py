"""Greeks scaled to the moves that people quote."""

import heapq
from collections.abc import Collection, Iterator, Mapping
from typing import Any

from jaxccr.report.tables import Columns, amounts
from jaxccr.risk.units import UNITS, slopes_of, unit_of

_MOST_FACTORS, _MOST_QUOTES = 5, 8

Place = tuple[str, str]
"""A factor or a pair of them, and a tenor or nothing."""


def greek_columns(by_measure: Mapping[str, Mapping[str, Any]]) -> Columns:
    """A row for each greek, factor and tenor, and a column for each measure.

    Of many factors, only the largest are listed, and a row says how many are left out.
    """
    columns: Columns = {heading: [] for heading in ("Greek", "To", "Per", *by_measure)}
    by_measure = {title: _each_once(greeks) for title, greeks in by_measure.items()}
    for greek, unit in UNITS.items():
        slopes = {title: dict(_slopes(greeks, greek)) for title, greeks in by_measure.items()}
        places = _largest(slopes.values())
        if greek == "vega_by_quote" and len(places) > _MOST_QUOTES:
            size = lambda at, slopes=slopes: max(abs(x.get(at, 0.0)) for x in slopes.values())
            kept = set(heapq.nlargest(_MOST_QUOTES, places, key=size))
            places = [
                *(x for x in places if x in kept),
                (f"({len(places) - len(kept):,} smaller)", ""),
            ]
        columns["Greek"] += [unit.name] * len(places)
        columns["To"] += [_named(place, places) for place in places]
        columns["Per"] += [unit_of(greek, factor).move for factor, _ in places]
        for title, found in slopes.items():
            columns[title] += amounts(
                [found[at] * unit_of(greek, at[0]).scale if at in found else None for at in places]
            )
    return columns


def _named(place: Place, places: Collection[Place]) -> str:
    """A tenor stands under its factor's own row, where there is one."""
    factor, tenor = place
    return f"  {tenor}" if tenor and (factor, "") in places else f"{factor} {tenor}".strip()


def _each_once(greeks: Mapping[str, Any]) -> Mapping[str, Any]:
    """Without the rho and the deltas that are also given by currency."""
    shown = {
        key: to for key, to in greeks.items() if key != "rho" or "rho_by_currency" not in greeks
    }
    pairs = [pair for pair in greeks.get("delta", {}) if pair not in greeks.get("dividend", {})]
    if "fx_delta" in greeks:
        shown["delta"] = {name: to for name, to in greeks["delta"].items() if name not in pairs}
    if "rho_by_currency" in greeks:
        shown["by_tenor"] = {key: to for key, to in greeks["by_tenor"].items() if key != "rho"}
    return shown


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
    for factors, tenor, slope in slopes_of(greeks, greek):
        yield (", ".join(factors), tenor), slope
