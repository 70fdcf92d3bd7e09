"""Tables for the terminal, from the dictionary of `Results.to_dict()`."""

from collections.abc import Callable, Mapping
from typing import Any

from rich.console import Console

from jaxccr._tenors import label
from jaxccr.report.greeks import greek_columns
from jaxccr.report.tables import (
    ADJUSTMENTS,
    MOST_SETS_IN_DETAIL,
    TOTALS,
    Columns,
    amounts,
    print_note,
    print_table,
)

_MOST_CONTRIBUTORS = 10
_MOST_TOTALS = 20
_PROFILES = {"ee": "EE", "eee": "Eff. EE", "ene": "ENE"}


def print_results(results: Mapping[str, Any], console: Console) -> None:
    """Print the netting sets' totals, the details of the largest, and the sums over them."""
    sets = results["netting_sets"]
    largest = _largest(sets, MOST_SETS_IN_DETAIL)
    _print_totals(console, "Netting sets", sets, "Counterparty", _counterparty)
    print_note(console, "Amounts are in the trades' currency. Only Value and CVA are discounted.")
    for name, one in sets.items():
        if name in largest:
            _print_detail(console, name, one)
    if len(sets) > 1:
        _print_book(console, results)
    console.print()
    if len(sets) > len(largest):
        shown = f"Details are shown for the {len(largest)} largest of {len(sets):,} sets by EPE."
        print_note(console, f"{shown} --json and --out give them all.")
    method = ", ".join(
        str(value) if key == "name" else f"{key} {value}"
        for key, value in results["method"].items()
        if value is not None
    )
    device = results["device"] + (f" x {count}" if (count := results["devices"]) > 1 else "")
    print_note(console, f"Method: {method}. {results['precision']} on {device}.")


def _largest(reports: Mapping[str, Any], most: int) -> dict[str, Any]:
    """All `reports` in their order if they are few, or else the `most` with the highest EPE."""
    if len(reports) <= most:
        return dict(reports)
    return dict(sorted(reports.items(), key=lambda item: -item[1]["epe"])[:most])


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
    print_table(console, f"{name}: exposure profile", _profile(one), names=1)
    if (maturity := one.get("effective_maturity")) is not None:
        print_note(console, f"Effective maturity: {maturity:.2f} years.")
    _print_errors(console, one)
    _print_greeks(console, name, one)
    if shares := one.get("contributions"):
        _print_contributions(console, name, shares)


def _print_errors(console: Console, one: Mapping[str, Any]) -> None:
    for key, words in (
        ("error", "Estimated numerical error"),
        ("standard_error", "Standard error"),
    ):
        errors = one.get(key) or {}
        known = [measure for measure in TOTALS if errors.get(measure) is not None]
        if known:
            sizes = ", ".join(f"{TOTALS[measure]} {errors[measure]:.1e}" for measure in known)
            print_note(console, f"{words}: {sizes}.")


def _print_greeks(console: Console, name: str, one: Mapping[str, Any]) -> None:
    greeks = one.get("greeks") or {}
    for title, keys in (
        ("exposure", ("mtm", "epe", "eepe")),
        ("valuation adjustments", ADJUSTMENTS),
    ):
        if measures := {TOTALS[key]: greeks[key] for key in keys if greeks.get(key)}:
            print_table(console, f"{name}: greeks of {title}", greek_columns(measures), names=3)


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
    }
    print_table(console, title, columns, names=2)
    if len(shown) < len(reports):
        print_note(console, f"The {len(shown)} largest of {len(reports):,} by EPE.")
    if (adjustments := _adjustments(shown)).keys() - {"CVA"}:
        columns = {"Name": list(shown), **adjustments}
        print_table(console, f"{title}: valuation adjustments", columns, names=1)
        print_note(
            console, "Discounted. CVA and FCA (funding) are costs; DVA and FBA are benefits."
        )


def _profile(one: Mapping[str, Any]) -> Columns:
    tenors = [label(time) for time in one["times"]]
    return {
        "Time": [tenor if tenor[-1].isalpha() else "" for tenor in tenors],
        "Years": [f"{time:.4f}" for time in one["times"]],
        **{title: amounts(one[key]) for key, title in _PROFILES.items()},
        **{f"PFE {100 * float(level):g}%": amounts(pfe) for level, pfe in one["pfe"].items()},
    }


def _adjustments(sets: Mapping[str, Any]) -> Columns:
    """Those of CVA, DVA and funding that the run asks for."""
    found = {title: [one.get(key) for one in sets.values()] for key, title in ADJUSTMENTS.items()}
    return {
        title: amounts(values)
        for title, values in found.items()
        if any(value is not None for value in values)
    }


def _print_contributions(console: Console, name: str, shares: Mapping[str, Any]) -> None:
    measures, ids = [key for key in ("epe", "cva") if key in shares], shares["id"]
    ranked = sorted(range(len(ids)), key=lambda row: -abs(shares[measures[-1]][row]))
    rows = ranked[:_MOST_CONTRIBUTORS]
    columns = {
        "Trade": [ids[row] for row in rows],
        **{TOTALS[key]: amounts([shares[key][row] for row in rows]) for key in measures},
    }
    print_table(console, f"{name}: largest contributions", columns, names=1)
    if len(rows) < len(ids):
        print_note(console, f"{len(rows)} of {len(ids):,} trades. --json and --out give them all.")
