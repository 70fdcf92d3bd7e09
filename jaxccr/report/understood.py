"""What `jaxccr check` prints."""

import itertools
from collections.abc import Mapping
from typing import Any

from rich.console import Console

from jaxccr._core.tenors import label
from jaxccr.report.contents import method_words, smile_words
from jaxccr.report.tables import print_left_out, print_note, print_table

_SAID_AT_ZERO = ("notional", "rate", "gearing", "cap", "floor", "fixing", "fixing_days")
_MOST_ROWS = 20
_MAIN_TERMS = ("id", "product", "kind", "underlying", "quantity", "strike", "maturity")


def print_understood(found: Mapping[str, Any], console: Console) -> None:
    inputs, sets, times = found["inputs"], found["netting_sets"], found["times"]
    market = dict(inputs["market"])
    _print_rows(console, "Underlyings", market.pop("underlyings"))
    _print_rows(console, "Currencies", market.pop("currencies"))
    _print_rows(console, "Indices", market.pop("indices"))
    ours = {key: inputs[key] for key in ("bank", "funding_spread", "alpha")}
    settings = {key: {"value": to} for key, to in (market | ours).items() if to is not None}
    _print_rows(console, "Market and settings", settings | {"pfe": {"value": found["pfe"]}})
    _print_rows(console, "Counterparties", inputs["counterparties"])
    counted = {
        name: {**one, "trades": len(one["trades"]), **inputs["netting_sets"][name]}
        for name, one in sets.items()
    }
    _print_rows(console, "Netting sets", counted)
    trades = [(name, trade) for name, one in sets.items() for trade in one["trades"]]
    shown = trades[:_MOST_ROWS]
    rows = [{"set": name} | {key: trade.get(key) for key in _MAIN_TERMS} for name, trade in shown]
    _print_columns(console, "Trades", rows, len(trades))
    for _, trade in shown:
        if others := {key: term for key, term in trade.items() if key not in _MAIN_TERMS and term}:
            print_note(console, f"{trade['id']}: {_text(others)}.")
    print_note(console, "A negative quantity is sold. Times are in years.")
    console.print()
    print_note(console, f"{len(times):,} buckets: {_text(list(map(label, times)))}.")
    if inputs["integrated"]:
        print_note(console, "EPE, EAD and CVA will be integrals over each netting set's own life.")
    for name, fit in found.get("surfaces", {}).items():
        most = 100 * fit["largest_error"]
        print_note(
            console,
            f"The local vol of {name} is within {most:.3f} vol points of its quotes.",
        )
    print_note(console, f"Method: {method_words(found)}.")
    print_left_out(console, found)
    print_note(console, "The run is valid.")


def _print_rows(console: Console, title: str, named: Mapping[str, Mapping[str, Any]]) -> None:
    rows = [{"name": name, **row} for name, row in itertools.islice(named.items(), _MOST_ROWS)]
    _print_columns(console, title, rows, len(named))


def _print_columns(console: Console, title: str, rows: list[dict[str, Any]], total: int) -> None:
    if not rows:
        return
    columns = {
        key.replace("_", " ").capitalize(): [_text(row.get(key)) for row in rows]
        for key in dict.fromkeys(key for row in rows for key in row)
        if any(row.get(key) is not None for row in rows)
    }
    print_table(console, title, columns, names=len(columns))
    if total > len(rows):
        print_note(console, f"The first {len(rows)} of {total:,}. --json gives them all.")


def _text(value: Any) -> str:
    if isinstance(value, Mapping) and value.keys() == {"model", "values"}:
        return smile_words(value)
    if isinstance(value, Mapping):
        return ", ".join(f"{key} {_text(item)}" for key, item in value.items() if item is not None)
    if isinstance(value, list) and value and isinstance(value[0], Mapping):
        said = lambda leg: {x: to for x, to in leg.items() if to or x in _SAID_AT_ZERO}
        return " and ".join(f"({_text(said(leg))})" for leg in value)
    if isinstance(value, list):
        shown = [*value[:4], "...", value[-1]] if len(value) > 6 else value
        return ", ".join(map(_text, shown))
    if isinstance(value, bool):
        return "yes" if value else "no"
    return "-" if value is None else f"{value:.10g}" if isinstance(value, float) else str(value)
