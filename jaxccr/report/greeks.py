"""Greeks scaled to the moves that people quote."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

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
    "theta": Unit("theta", "day", 1 / 365),
    "cs01": Unit("CS01", "bp", 1e-4),
    "recovery": Unit("recovery", "point", 1e-2),
    "own_cs01": Unit("own CS01", "bp", 1e-4),
    "own_recovery": Unit("own recovery", "point", 1e-2),
    "jump_to_default": Unit("jump to default", "default", 1),
    "gamma": Unit("gamma", "spot x spot", 1),
    "vanna": Unit("vanna", "spot x vol pt", 1e-2),
    "volga": Unit("volga", "vol pt x vol pt", 1e-4),
    "spot_spread": Unit("spot-spread", "spot x bp", 1e-4),
}


def greek_columns(by_measure: Mapping[str, Mapping[str, Any]]) -> Columns:
    """A row for each greek, factor and tenor, and a column for each measure."""
    columns: Columns = {heading: [] for heading in ("Greek", "To", "Per", *by_measure)}
    for greek, unit in UNITS.items():
        slopes = {title: dict(_slopes(greeks, greek)) for title, greeks in by_measure.items()}
        places = dict.fromkeys(place for found in slopes.values() for place in found)
        columns["Greek"] += [unit.name] * len(places)
        columns["To"] += [f"  {tenor}" if tenor else factor for factor, tenor in places]
        columns["Per"] += [unit.move] * len(places)
        for title, found in slopes.items():
            columns[title] += amounts(
                [found[at] * unit.scale if at in found else None for at in places]
            )
    return columns


def _slopes(greeks: Mapping[str, Any], greek: str) -> Iterator[tuple[tuple[str, str], float]]:
    """Each factor's parallel greek, followed by its tenors'."""
    totals, curves = greeks.get(greek, {}), greeks.get("by_tenor", {}).get(greek, {})
    if not isinstance(totals, Mapping):
        totals, curves = {"": totals}, {"": curves}
    for factor, total in totals.items():
        for tenor, slope in {"": total, **curves.get(factor, {})}.items():
            yield (factor, tenor), slope
