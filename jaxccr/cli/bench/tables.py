"""A benchmark, or a comparison of two, for the terminal."""

from collections.abc import Mapping, Sequence
from typing import Any

from rich.console import Console

from jaxccr.cli.bench.record import Record
from jaxccr.report.tables import Columns, print_note, print_table

Rows = Sequence[Mapping[str, Any]]


def print_record(content: Mapping[str, Any], console: Console) -> None:
    record, cases = Record.model_validate(content), content["cases"]
    sizes = {each.case: each for each in record.cases}
    words = [each.size_words for each in sizes.values()]
    units = [each.unit for each in sizes.values()]
    print_table(console, "Cases", {"Case": list(sizes), "Size": words, "Rate in": units}, names=3)
    memory = [each["program_bytes"] and each["program_bytes"] / 1e6 for each in cases]
    columns = {
        **_names(cases),
        "Compile": _seconds(cases, "compile"),
        "Warm": _seconds(cases, "median"),
        "Spread": [_spread(each["seconds"]) for each in cases],
        "Rate": [_number(each["throughput"], ".3g") for each in cases],
        "MB": [_number(each, ",.1f") for each in memory],
        "Error": _errors(cases),
    }
    print_table(console, f"Seconds on {record.machine.words}", columns, names=2)
    print_note(console, "Warm is the median, and Spread the slowest less the fastest, over it.")
    print_note(console, "MB is what the case's largest compiled program needs.")
    if peak := max(each.device_peak_bytes or 0 for each in record.cases):
        print_note(console, f"The device's memory peaked at {peak / 1e6:,.0f} MB.")


def print_comparison(comparison: Mapping[str, Any], console: Console) -> None:
    pairs = comparison["pairs"]
    a, b = ([pair[side] for pair in pairs] for side in "ab")
    columns = {
        **_names(a),
        "Warm A": _seconds(a, "median"),
        "Warm B": _seconds(b, "median"),
        "A/B": [_number(pair["warm_ratio"], ",.2f") for pair in pairs],
        "Compile A/B": [_number(pair["compile_ratio"], ",.2f") for pair in pairs],
        "Error A": _errors(a),
        "Error B": _errors(b),
    }
    print_table(console, "Seconds, and ratios: above 1, B is faster", columns, names=2)
    for side in "ab":
        file, machine, versions = (comparison[side][key] for key in ("file", "machine", "versions"))
        software = ", ".join(f"{name} {versions.get(name, '?')}" for name in ("jaxccr", "jax"))
        print_note(console, f"{side.upper()}: {file}, on {machine}; {software}.")
    if comparison["unmatched"]:
        print_note(console, f"In one file only: {'; '.join(comparison['unmatched'])}.")


def _names(cases: Rows) -> Columns:
    return {key.title(): [each[key] for each in cases] for key in ("case", "precision")}


def _seconds(cases: Rows, key: str) -> list[str]:
    return [_number(each["seconds"] and each["seconds"][key], "#.3g").rstrip(".") for each in cases]


def _spread(seconds: Mapping[str, float] | None) -> str:
    return (
        "-" if seconds is None else f"{(seconds['max'] - seconds['min']) / seconds['median']:.0%}"
    )


def _errors(cases: Rows) -> list[str]:
    return ["WRONG " * (not each["ok"]) + _number(each["error"], ".1e") for each in cases]


def _number(value: float | None, style: str) -> str:
    return "-" if value is None else format(value, style)
