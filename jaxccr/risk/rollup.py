"""Totals over netting sets. PFE is left out, because quantiles do not add up."""

from collections.abc import Iterable, Mapping
from typing import Any

_ADDITIVE = ("trades", "mtm", "current_exposure", "ee", "ene", "epe", "eepe", "ead", "error")
_WRONG_WAY = ("ee_given_default", "cva_independent")
ADJUSTMENTS = ("cva", "dva", "fca", "fba")


def total(reports: Iterable[Mapping[str, Any]]) -> dict[str, Any]:
    """The sums of the measures, of their error estimates, and of the adjustments' greeks."""
    reports = list(reports)
    summed: dict[str, Any] = dict.fromkeys(_ADDITIVE + ADJUSTMENTS)
    for report in reports:
        errors = {key: error for key, error in report["error"].items() if key != "pfe"}
        _add(summed, {key: report[key] for key in _ADDITIVE + ADJUSTMENTS} | {"error": errors})
        if greeks := report.get("greeks"):
            _add(summed, {"greeks": {key: greeks[key] for key in ADJUSTMENTS if key in greeks}})
    for report in reports:
        _add(summed, {key: report[key] for key in _WRONG_WAY})
    return summed | {key: summed.get(key) for key in _WRONG_WAY}


def by_counterparty(reports: Mapping[str, Mapping[str, Any]]) -> dict[str, Any]:
    members: dict[str, list[str]] = {}
    for name, report in reports.items():
        if report["counterparty"] is not None:
            members.setdefault(report["counterparty"], []).append(name)
    return {
        counterparty: {"netting_sets": names, **total(reports[name] for name in names)}
        for counterparty, names in members.items()
    }


def _add(summed: dict[str, Any], more: Mapping[str, Any]) -> None:
    for key, amount in more.items():
        if isinstance(amount, dict):
            summed[key] = summed.get(key) or {}
            _add(summed[key], amount)
        elif amount is not None:
            summed[key] = amount if summed.get(key) is None else summed[key] + amount
