"""What the terminal, the page and the plots all say about results."""

import heapq
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from jaxccr._core.tenors import label
from jaxccr.report.greeks import greek_columns
from jaxccr.report.tables import ADJUSTMENTS, TOTALS, Columns, amounts

MOST_CONTRIBUTORS = 10
PROFILES = {"ee": "EE", "eee": "Eff. EE", "ene": "ENE"}
GIVEN_DEFAULT = "EE given default"
_ERRORS = {"error": "Estimated numerical error", "standard_error": "Standard error"}
_GREEKS_OF = {"exposure": ("mtm", "epe", "eepe"), "valuation adjustments": tuple(ADJUSTMENTS)}


def ranked(reports: Mapping[str, Any], most: int | None = None) -> dict[str, Any]:
    """`reports` from the highest EPE down."""
    return dict(sorted(reports.items(), key=lambda item: -item[1]["epe"])[:most])


def largest_rows(values: Sequence[float], most: int) -> list[int]:
    return heapq.nlargest(most, range(len(values)), key=lambda row: abs(values[row]))


def pfe_title(level: str | float) -> str:
    return f"PFE {100 * float(level):.10g}%"


def own_life(one: Mapping[str, Any]) -> Mapping[str, Any]:
    """A netting set with the profiles of its own life, which results of 0.1.0 lack."""
    return {**one, **one.get("life", {})}


def time_label(time: float) -> str:
    """A tenor for any time: an exact one, or else rounded days or years."""
    months = int(12 * time + 1e-9)
    exact = [label(time), label(months / 12) + label(time - months / 12)]
    exact = exact[::-1] if time > 1 and exact[0][-1] == "d" else exact
    rounded = f"{365 * time:.3g}d" if time < 1 else f"{time:.4g}y"
    return next((tenor for tenor in exact if "." not in tenor and tenor[-1].isalpha()), rounded)


def is_wrong_way(one: Mapping[str, Any]) -> bool:
    """Whether the counterparty's default changes the exposure. Results of 0.1.0 do not tell."""
    return list(one.get("ee_given_default", one["ee"])) != list(one["ee"])


def independent_column(reports: Mapping[str, Any]) -> dict[str, list[float | None]]:
    """CVA without wrong-way risk, if any of them has that."""
    if not any(map(is_wrong_way, reports.values())):
        return {}
    return {"Indep. CVA": [one["cva_independent"] for one in reports.values()]}


def wrong_way_words(counterparty: Mapping[str, Any]) -> str:
    correlations, jumps = (
        counterparty.get(x) or {} for x in ("credit_correlation", "jump_at_default")
    )
    words = [f"correlation {to:g} with {name}" for name, to in correlations.items()]
    words += [f"{name} jumps by {100 * to:g}%" for name, to in jumps.items()]
    return ", ".join(words) or "-"


def profile_columns(one: Mapping[str, Any]) -> Columns:
    one = own_life(one)
    rounding = 1e-12 * max(max(one[key]) for key in PROFILES)
    shown = lambda values: amounts([value if value > rounding else 0.0 for value in values])
    return {
        "Time": list(map(time_label, one["times"])),
        "Years": [f"{time:.4f}" for time in one["times"]],
        PROFILES["ee"]: shown(one["ee"]),
        **({GIVEN_DEFAULT: shown(one["ee_given_default"])} if is_wrong_way(one) else {}),
        **{title: shown(one[key]) for key, title in PROFILES.items() if key != "ee"},
        **{pfe_title(level): shown(pfe) for level, pfe in one["pfe"].items()},
    }


def adjustment_columns(sets: Mapping[str, Any]) -> Columns:
    """Those of CVA, DVA and funding that the run asks for."""
    found = {title: [one.get(key) for one in sets.values()] for key, title in ADJUSTMENTS.items()}
    return {
        title: amounts(values)
        for title, values in found.items()
        if any(value is not None for value in values)
    }


def greek_tables(one: Mapping[str, Any]) -> dict[str, Columns]:
    greeks = one.get("greeks") or {}
    return {
        title: greek_columns(measures)
        for title, keys in _GREEKS_OF.items()
        if (measures := {TOTALS[key]: greeks[key] for key in keys if greeks.get(key)})
    }


def contribution_columns(shares: Mapping[str, Any]) -> Columns:
    """The trades that weigh most in CVA, or without it in EPE."""
    measures = [key for key in ("epe", "cva") if key in shares]
    rows = largest_rows(shares[measures[-1]], MOST_CONTRIBUTORS)
    return {
        "Trade": [shares["id"][row] for row in rows],
        **{TOTALS[key]: amounts([shares[key][row] for row in rows]) for key in measures},
    }


def error_notes(one: Mapping[str, Any]) -> Iterator[str]:
    for key, words in _ERRORS.items():
        errors = one.get(key) or {}
        if known := [measure for measure in TOTALS if errors.get(measure) is not None]:
            sizes = ", ".join(f"{TOTALS[measure]} {errors[measure]:.1e}" for measure in known)
            yield f"{words}: {sizes}."


def currency_words(results: Mapping[str, Any]) -> str:
    named = results.get("inputs", {}).get("market", {}).get("currency")
    return f"Amounts are in {named}." if named else "Amounts are in the trades' currency."


def time_words(results: Mapping[str, Any]) -> str:
    if results.get("inputs", {}).get("integrated"):
        return "EPE, EAD and the adjustments are integrals over each netting set's own life."
    return (
        "EPE, EAD and the adjustments are sums over the run's times, whose spacing no error covers."
    )


def method_words(results: Mapping[str, Any]) -> str:
    return ", ".join(
        str(value) if key == "name" else f"{key} {value}"
        for key, value in results["method"].items()
        if value is not None
    )


def machine_words(results: Mapping[str, Any]) -> str:
    several = f" x {count}" if (count := results["devices"]) > 1 else ""
    return f"{results['precision']} on {results['device']}{several}"


def smile_words(smile: Mapping[str, Any]) -> str:
    """A recorded smile, in a few words."""
    values = smile["values"]
    if smile["model"] == "Surface":
        lowest, highest = min(values.values()), max(values.values())
        return f"local, from {len(values):,} quotes of {100 * lowest:.4g}% to {100 * highest:.4g}%"
    return f"{smile['model']}: " + ", ".join(f"{name} {to:.6g}" for name, to in values.items())
