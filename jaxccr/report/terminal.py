"""Tables for the terminal, from the dictionary of `Results.to_dict()`."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from jaxccr._tenors import label

MOST_SETS_IN_DETAIL = 5

_SIGNIFICANT_DIGITS = 6
_MOST_DECIMALS = 10
_TOTALS = {"mtm": "Value", "epe": "EPE", "eepe": "Eff. EPE", "ead": "EAD", "cva": "CVA"}
_PROFILES = {"ee": "EE", "eee": "Eff. EE", "ene": "ENE"}
_GREEK_UNITS = {
    "delta": "per unit of spot",
    "vega": "per 1.00 of vol (100 points)",
    "gamma": "per unit of spot squared",
    "vanna": "per unit of spot and 1.00 of vol",
    "volga": "per 1.00 of vol squared",
}

Columns = dict[str, list[str]]


def printable(text: str) -> str:
    """`text` with control characters spelt out, so that a name cannot steer the terminal."""
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)


def print_results(results: Mapping[str, Any], console: Console) -> None:
    """Print every netting set's totals, then the profile and greeks of the largest."""
    sets = results["netting_sets"]
    largest = sorted(sets, key=lambda name: -sets[name]["epe"])[:MOST_SETS_IN_DETAIL]
    _print_table(console, "Netting sets", _totals(sets), names=2)
    _print_note(console, "Amounts are in the trades' currency. Only Value and CVA are discounted.")
    for name, one in sets.items():
        if name in largest:
            _print_detail(console, name, one)
    console.print()
    if len(sets) > len(largest):
        shown = f"Details are shown for the {len(largest)} largest of {len(sets):,} sets by EPE."
        _print_note(console, f"{shown} --json and --out give them all.")
    method = ", ".join(
        str(value) if key == "name" else f"{key} {value}"
        for key, value in results["method"].items()
    )
    _print_note(console, f"Method: {method}. {results['precision']} on {results['device']}.")


def _print_detail(console: Console, name: str, one: Mapping[str, Any]) -> None:
    _print_table(console, f"{name}: exposure profile", _profile(one), names=1)
    if (maturity := one.get("effective_maturity")) is not None:
        _print_note(console, f"Effective maturity: {maturity:.2f} years.")
    for key, words in (
        ("error", "Estimated numerical error"),
        ("standard_error", "Standard error"),
    ):
        errors = one.get(key) or {}
        known = [measure for measure in _TOTALS if errors.get(measure) is not None]
        if known:
            sizes = ", ".join(f"{_TOTALS[measure]} {errors[measure]:.1e}" for measure in known)
            _print_note(console, f"{words}: {sizes}.")
    if greeks := {key: found for key, found in (one.get("greeks") or {}).items() if found}:
        _print_table(console, f"{name}: greeks", _greeks(greeks), names=3)


def _totals(sets: Mapping[str, Any]) -> Columns:
    return {
        "Name": list(sets),
        "Counterparty": [one["counterparty"] or "-" for one in sets.values()],
        "Trades": [f"{one['trades']:,}" for one in sets.values()],
        **{title: _amounts([one[key] for one in sets.values()]) for key, title in _TOTALS.items()},
    }


def _profile(one: Mapping[str, Any]) -> Columns:
    tenors = [label(time) for time in one["times"]]
    return {
        "Time": [tenor if tenor[-1].isalpha() else "" for tenor in tenors],
        "Years": [f"{time:.4f}" for time in one["times"]],
        **{title: _amounts(one[key]) for key, title in _PROFILES.items()},
        **{f"PFE {100 * float(level):g}%": _amounts(pfe) for level, pfe in one["pfe"].items()},
    }


def _greeks(by_measure: Mapping[str, Any]) -> Columns:
    measures = {_TOTALS[key]: by_measure[key] for key in _TOTALS if key in by_measure}
    rows = dict.fromkeys(
        (greek, factor)
        for greek in _GREEK_UNITS
        for greeks in measures.values()
        for factor in greeks.get(greek, ())
    )
    return {
        "Greek": [greek for greek, _ in rows],
        "To": [factor for _, factor in rows],
        "Unit": [_GREEK_UNITS[greek] for greek, _ in rows],
        **{
            title: [_amounts([greeks.get(greek, {}).get(factor)])[0] for greek, factor in rows]
            for title, greeks in measures.items()
        },
    }


def _amounts(values: Sequence[float | None]) -> list[str]:
    """Numbers with one count of decimals, enough to show the largest in full."""
    largest = max((abs(value) for value in values if value), default=1.0)
    decimals = _SIGNIFICANT_DIGITS - 1 - math.floor(math.log10(largest))
    decimals = min(max(decimals, 2), _MOST_DECIMALS)
    return ["-" if value is None else f"{value:z,.{decimals}f}" for value in values]


def _print_table(console: Console, title: str, columns: Columns, names: int) -> None:
    """Print `columns`: the first `names` of them as text, and the rest as numbers."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for index, heading in enumerate(columns):
        table.add_column(heading, justify="left" if index < names else "right", no_wrap=True)
    for row in zip(*columns.values(), strict=True):
        table.add_row(*(Text(printable(cell)) for cell in row))
    # A narrow terminal may wrap a line, but must never cut digits off a number.
    table.width = console.measure(table, options=console.options.update_width(100_000)).maximum
    console.print()
    console.print(Text(printable(title), style="bold"), soft_wrap=True)
    console.print(table, crop=False)


def _print_note(console: Console, note: str) -> None:
    console.print(Text(printable(note), style="dim"), soft_wrap=True)
