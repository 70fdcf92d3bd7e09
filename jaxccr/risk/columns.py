"""Results as tidy tables, whose columns are the same for every run."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

from jaxccr._core.errors import InputError, suggest
from jaxccr.risk.rollup import ADJUSTMENTS
from jaxccr.risk.units import UNITS, slopes_of, unit_of

_Report = Mapping[str, Any]
_Rows = Iterator[tuple[Any, ...]]

_MEASURES = ("mtm", "current_exposure", "epe", "eepe", "ead", "effective_maturity", *ADJUSTMENTS)
_ERRORS = {
    f"{measure}_{kind}": (kind, measure)
    for kind in ("error", "standard_error")
    for measure in ("epe", "cva")
}
_OWNER = ("counterparty", "netting_set")
HEADINGS = {
    "profiles": (*_OWNER, "measure", "level", "time", "value"),
    "totals": ("scope", *_OWNER, "trades", *_MEASURES, *_ERRORS, "cva_independent"),
    "greeks": (
        *(*_OWNER, "measure", "greek", "factor", "other_factor", "tenor"),
        *("value", "per", "derivative"),
    ),
    "contributions": (*_OWNER, "trade", "epe", "cva"),
}


def columns(results: _Report, table: str) -> dict[str, list[Any]]:
    """One table as lists of plain values, with None where a cell does not apply."""
    if table not in HEADINGS:
        raise InputError(f"table is {table!r}. {suggest(table, HEADINGS)}")
    if table == "totals":
        rows = list(_totals(results))
    else:
        rows = [
            (one["counterparty"], name, *row)
            for name, one in results["netting_sets"].items()
            for row in _OF_A_SET[table](one)
        ]
    return {heading: [row[at] for row in rows] for at, heading in enumerate(HEADINGS[table])}


def _number(value: Any) -> float | None:
    return None if value is None else float(value) + 0.0  # -0.0 reads as a sign


def _totals(results: _Report) -> _Rows:
    sets, parties = results["netting_sets"].items(), results["counterparties"].items()
    for *owner, one in (
        ("book", None, None, results["total"]),
        *(("counterparty", name, None, one) for name, one in parties),
        *(("netting_set", one["counterparty"], name, one) for name, one in sets),
    ):
        errors = [one.get(kind, {}).get(measure) for kind, measure in _ERRORS.values()]
        figures = [*map(one.get, _MEASURES), *errors, one.get("cva_independent", one["cva"])]
        yield *owner, int(one["trades"]), *map(_number, figures)


def _profiles(one: _Report) -> _Rows:
    given = one.get("ee_given_default", one["ee"])
    for measure, level, values in (
        *((key, None, one[key]) for key in ("ee", "eee", "ene")),
        *(("pfe", float(level), values) for level, values in one["pfe"].items()),
        *((f"ee_{key}", None, one[key]["ee"]) for key in ("error", "standard_error") if key in one),
        *(("ee_given_default", None, x) for x in [given] if list(x) != list(one["ee"])),
    ):
        for time, value in zip(one["times"], values, strict=True):
            yield measure, level, float(time), _number(value)


def _greeks(one: _Report) -> _Rows:
    for measure in (key for key in _MEASURES if key in one.get("greeks", {})):
        for greek in UNITS:
            for factors, tenor, slope in slopes_of(one["greeks"][measure], greek):
                factor, other = (*factors, None, None)[:2]
                unit = unit_of(greek, factor or "")
                value = _number(float(slope) * unit.scale)
                yield measure, greek, factor, other, tenor or None, value, unit.move, _number(slope)


def _contributions(one: _Report) -> _Rows:
    if shares := one.get("contributions"):
        cvas = shares.get("cva", [None] * len(shares["id"]))
        yield from zip(shares["id"], map(_number, shares["epe"]), map(_number, cvas), strict=True)


_OF_A_SET: dict[str, Callable[[_Report], _Rows]] = {
    "profiles": _profiles,
    "greeks": _greeks,
    "contributions": _contributions,
}
