"""Tables for the terminal, from the dictionary of `Results.to_dict()`."""

from collections.abc import Callable, Mapping
from typing import Any

from rich.console import Console

from jaxccr.report.contents import (
    adjustment_columns,
    contribution_columns,
    currency_words,
    error_notes,
    greek_tables,
    independent_column,
    machine_words,
    method_words,
    profile_columns,
    ranked,
    time_words,
)
from jaxccr.report.tables import (
    MOST_SETS_IN_DETAIL,
    TOTALS,
    amounts,
    left_out_words,
    print_left_out,
    print_note,
    print_table,
)

_MOST_TOTALS = 20
_BASIS = "Value and its adjustments, such as CVA, are discounted; exposures are not."


def print_results(results: Mapping[str, Any], console: Console) -> None:
    """Print the netting sets' totals, the details of the largest, and the sums over them."""
    sets = results["netting_sets"]
    print_left_out(console, results)
    largest = _largest(sets, MOST_SETS_IN_DETAIL)
    _print_totals(console, "Netting sets", sets, "Counterparty", _counterparty)
    print_note(console, f"{currency_words(results)} {_BASIS} {time_words(results)}")
    for name, one in sets.items():
        if name in largest:
            _print_detail(console, name, one)
    if len(sets) > 1:
        _print_book(console, results)
    console.print()
    if len(sets) > len(largest):
        shown = f"Details are shown for the {len(largest)} largest of {len(sets):,} sets by EPE."
        print_note(console, f"{shown} --json and --out give them all.")
    print_note(console, f"Method: {method_words(results)}. {machine_words(results)}.")
    if count := len(results.get("left_out", ())):
        print_note(console, left_out_words(count))


def _largest(reports: Mapping[str, Any], most: int) -> dict[str, Any]:
    """All `reports` in their order if they are few, or else the `most` with the highest EPE."""
    if len(reports) <= most:
        return dict(reports)
    return ranked(reports, most)


def _counterparty(one: Mapping[str, Any]) -> str:
    return one["counterparty"] or "-"


def _set_count(one: Mapping[str, Any]) -> str:
    return f"{len(one['netting_sets']):,}"


def _print_book(console: Console, results: Mapping[str, Any]) -> None:
    total = {**results["total"], "netting_sets": results["netting_sets"]}
    _print_greeks(console, "Book", total)
    if counterparties := results["counterparties"]:
        _print_totals(console, "Counterparties", counterparties, "Sets", _set_count)
    _print_totals(console, "Book", {"Total": total}, "Sets", _set_count)
    print_note(console, "Sums over netting sets. PFE does not add up, so it is left out.")
    _print_errors(console, total)


def _print_detail(console: Console, name: str, one: Mapping[str, Any]) -> None:
    print_table(console, f"{name}: exposure profile", profile_columns(one), names=1)
    if (maturity := one.get("effective_maturity")) is not None:
        print_note(console, f"Effective maturity: {maturity:.2f} years.")
    _print_errors(console, one)
    _print_greeks(console, name, one)
    if shares := one.get("contributions"):
        _print_contributions(console, name, shares)


def _print_errors(console: Console, one: Mapping[str, Any]) -> None:
    for note in error_notes(one):
        print_note(console, note)


def _print_greeks(console: Console, name: str, one: Mapping[str, Any]) -> None:
    for title, columns in greek_tables(one).items():
        print_table(console, f"{name}: greeks of {title}", columns, names=3)


def _print_totals(
    console: Console,
    title: str,
    reports: Mapping[str, Any],
    heading: str,
    describe: Callable[[Mapping[str, Any]], str],
) -> None:
    shown = _largest(reports, _MOST_TOTALS)
    columns = {
        "Name": list(shown),
        heading: [describe(one) for one in shown.values()],
        "Trades": [f"{one['trades']:,}" for one in shown.values()],
        **{
            TOTALS[key]: amounts([one[key] for one in shown.values()])
            for key in ("mtm", "epe", "eepe", "ead", "cva")
        },
        **{title: amounts(values) for title, values in independent_column(shown).items()},
    }
    print_table(console, title, columns, names=2)
    if len(shown) < len(reports):
        print_note(console, f"The {len(shown)} largest of {len(reports):,} by EPE.")
    if (adjustments := adjustment_columns(shown)).keys() - {"CVA"}:
        columns = {"Name": list(shown), **adjustments}
        print_table(console, f"{title}: valuation adjustments", columns, names=1)
        print_note(
            console, "Discounted. CVA and FCA (funding) are costs; DVA and FBA are benefits."
        )


def _print_contributions(console: Console, name: str, shares: Mapping[str, Any]) -> None:
    columns = contribution_columns(shares)
    print_table(console, f"{name}: largest contributions", columns, names=1)
    if (shown := len(columns["Trade"])) < (count := len(shares["id"])):
        print_note(console, f"{shown} of {count:,} trades. --json and --out give them all.")
