"""Terminal tables of a hedge, of proposed trades and of stress ladders."""

from collections.abc import Mapping
from typing import Any

from rich.console import Console

from jaxccr.report.capital import EADS, charges
from jaxccr.report.tables import MOST_SETS_IN_DETAIL, TOTALS, amounts, print_note, print_table
from jaxccr.risk.units import unit_of

_QUANTITY_UNITS = {"underlying": "units", "trade": "lots", "cds": "notional"}


def print_hedge(hedge: Mapping[str, Any], console: Console) -> None:
    """Print what to trade, and the risks before and after."""
    held, risks = hedge["instruments"], hedge["risks"]
    trades = {
        "Instrument": [each["name"] for each in held],
        "In": [_QUANTITY_UNITS[each["kind"]] for each in held],
        "Quantity": [amounts([each["quantity"]])[0] for each in held],
        "Price": [amounts([each["price"]])[0] for each in held],
    }
    print_table(console, f"Hedge of a CVA of {amounts([hedge['cva']])[0]}", trades, names=2)
    print_note(console, "Buy a positive quantity; for a CDS, buy protection at the par spread.")
    units = [unit_of(risk["greek"], risk["to"]) for risk in risks]
    pairs = [
        amounts([risk[when] * unit.scale for when in ("before", "after")])
        for risk, unit in zip(risks, units, strict=True)
    ]
    left = {
        "Greek": [unit.name for unit in units],
        "To": [f"{risk['to']} {risk['tenor'] or ''}".rstrip() for risk in risks],
        "Per": [unit.move for unit in units],
        "Before": [before for before, _ in pairs],
        "After": [after for _, after in pairs],
        "": ["open" if risk["open"] else "" for risk in risks],
    }
    print_table(console, "Greeks of CVA, less those of the hedge", left, names=3)
    if charge := hedge.get("capital"):
        both = {when.capitalize(): amounts([charge[when]]) for when in ("before", "after")}
        print_table(console, "SA-CVA capital", both, names=0)
    console.print()
    for note in hedge["notes"]:
        print_note(console, note)


def print_incremental(found: Mapping[str, Any], console: Console) -> None:
    """Print each netting set's CVA without and with its new trades."""
    sets = found["netting_sets"]
    columns = {
        "Name": list(sets),
        "Counterparty": [one["counterparty"] for one in sets.values()],
        "New trades": [f"{one['new_trades']:,}" for one in sets.values()],
        **{
            key.capitalize(): amounts([one[key] for one in sets.values()])
            for key in ("before", "after", "incremental")
        },
    }
    print_table(console, "CVA before and after the new trades", columns, names=2)
    print_note(console, f"Together they change CVA by {amounts([found['incremental']])[0]}.")
    times = found["times"]
    summed = f"sums over {len(times)} buckets, out to {times[-1]:g} years"
    print_note(console, f"Both are {'integrals over time' if found['integrated'] else summed}.")
    if capital := found.get("capital"):
        _print_added_capital(capital, console)


def _print_added_capital(capital: Mapping[str, Any], console: Console) -> None:
    figures = {
        when.capitalize(): {
            **{f"{x}: {EADS[key]} EAD": own[key] for x, own in one["ead"].items() for key in EADS},
            **charges(one["ba_cva"], one["sa_cva"]),
        }
        for when, one in capital.items()
    }
    titles = list(figures["Before"])
    columns = {when: amounts([each[x] for x in titles]) for when, each in figures.items()}
    print_table(console, "Capital before and after the new trades", {"": titles} | columns, names=1)


def print_stress(found: Mapping[str, Any], console: Console) -> None:
    """Print the total CVA's ladder, then each measure's for the largest netting sets."""
    sets = found["netting_sets"]
    largest = sorted(sets, key=lambda name: -max(map(max, sets[name]["epe"])))[:MOST_SETS_IN_DETAIL]
    ladders = {"All netting sets: CVA": found["cva"]} if len(sets) > 1 else {}
    for name in (name for name in sets if name in largest):
        ladders |= {f"{name}: {TOTALS[key]}": ladder for key, ladder in sets[name].items()}
    for title, ladder in ladders.items():
        if ladder is not None:
            cells, width = amounts([cell for row in ladder for cell in row]), len(found["vol"])
            columns = {
                "Spot": [f"{100 * shift:+g}%" for shift in found["spot"]],
                **{f"Vol {100 * by:+g}": cells[at::width] for at, by in enumerate(found["vol"])},
            }
            print_table(console, title, columns, names=0)
    console.print()
    moved = found["underlying"] or "every underlying together"
    print_note(console, f"Levels after moving {moved}. Vol shifts are in points, at every tenor.")
    if len(sets) > len(largest):
        print_note(
            console,
            f"The {len(largest)} largest of {len(sets):,} sets by EPE. --json gives them all.",
        )
