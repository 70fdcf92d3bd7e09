"""Totals over netting sets. PFE is left out, because quantiles do not add up."""

import itertools
from collections.abc import Iterable, Mapping
from typing import Any

_ADDITIVE = ("trades", "mtm", "current_exposure", "ee", "ene", "epe", "eepe", "ead", "error")
ADJUSTMENTS = ("cva", "dva", "fca", "fba")
_SECOND_ORDER = ("gamma", "vanna", "volga", "cross_gamma", "spot_spread")


def total(reports: Iterable[Mapping[str, Any]]) -> dict[str, Any]:
    """The sums of the measures, of their error estimates, and of the adjustments' greeks."""
    summed: dict[str, Any] = dict.fromkeys(_ADDITIVE + ADJUSTMENTS)
    lacking: set[str] = set()
    for report in reports:
        _add(summed, {key: report[key] for key in _ADDITIVE + ADJUSTMENTS})
        if greeks := report.get("greeks"):
            _add(summed, {"greeks": {key: greeks[key] for key in ADJUSTMENTS if key in greeks}})
            lacking |= {key for key in ADJUSTMENTS if key in greeks and "gamma" not in greeks[key]}
    for key, greek in itertools.product(lacking, _SECOND_ORDER):
        summed["greeks"][key].pop(greek, None)
    return summed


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
