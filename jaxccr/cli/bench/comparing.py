"""Two benchmarks side by side. Needs no JAX."""

import io
from pathlib import Path
from typing import Any

from jaxccr._core.errors import InputError
from jaxccr.cli.bench.record import FORMAT, Measurement, read_record
from jaxccr.report.tables import printable

_COLOURS = {"a": "#0072b2", "b": "#e69f00"}
_WRONG = "#c1121f"


def compare(first: Path, second: Path) -> dict[str, Any]:
    """The cases that both files hold, with A's times over B's."""
    records = read_record(first), read_record(second)
    a, b = ({each.label: each for each in record.cases} for record in records)
    shared = [label for label in a if label in b]
    if not shared:
        raise InputError(
            f"{first} and {second} have no case in common. Run both with the same --cases and "
            "--precision."
        )
    for label in shared:
        if a[label].size != b[label].size:
            raise InputError(
                f"The case {a[label].case!r} differs in size: {a[label].size_words} in {first}, "
                f"and {b[label].size_words} in {second}. Run both with --quick, or both without."
            )
    sides = {
        side: {"file": file.name, "machine": record.machine.words, "versions": record.versions}
        for side, file, record in zip("ab", (first, second), records, strict=True)
    }
    return {
        "format": FORMAT,
        **sides,
        "pairs": [_pair(a[label], b[label]) for label in shared],
        "unmatched": [label for label in a | b if label not in shared],
    }


def _pair(a: Measurement, b: Measurement) -> dict[str, Any]:
    """A wrong result gets no ratio, however fast it came."""
    ratios: dict[str, float | None] = {"warm_ratio": None, "compile_ratio": None}
    if a.ok and b.ok and a.seconds and b.seconds:
        ratios["warm_ratio"] = a.seconds.median / b.seconds.median
        if b.seconds.compile > 1e-6:
            ratios["compile_ratio"] = a.seconds.compile / b.seconds.compile
    return {"a": a.model_dump(), "b": b.model_dump(), **ratios}


def picture(comparison: dict[str, Any]) -> bytes:
    """A PNG with a row for each case: warm time, compile time and error."""
    from matplotlib.figure import Figure

    pairs = comparison["pairs"]
    figure = Figure((11, 1.8 + 0.34 * len(pairs)), dpi=130, layout="constrained")
    warm, compiling, errors = panels = figure.subplots(1, 3, sharey=True, width_ratios=[4, 2, 3])
    legend = {}
    for (side, colour), offset, marker in zip(_COLOURS.items(), (-0.16, 0.16), "os", strict=True):
        named = comparison[side]
        title = printable(f"{side.upper()}: {named['file'][:40]} ({named['machine'][:60]})")
        style = {"color": colour, "marker": marker, "markersize": 5, "linestyle": ""}
        legend[title] = warm.plot([], [], **style)[0]
        for row, pair in enumerate(pairs):
            one, at = pair[side], row + offset
            if seconds := one["seconds"]:
                warm.hlines(at, seconds["min"], seconds["max"], color=colour)
                warm.plot(seconds["median"], at, **style)
                compiling.barh(at, seconds["compile"], height=0.3, color=colour)
            if one["error"] is not None:
                errors.plot(max(one["error"], 1e-16), at, **style)
            errors.vlines(one["tolerance"], at - 0.16, at + 0.16, color="black")
    legend["Tolerance"] = errors.plot([], [], "|", color="black", markersize=10)[0]
    for row, pair in enumerate(pairs):
        wrong = " and ".join(side.upper() for side in "ab" if not pair[side]["ok"])
        words = f"{wrong} WRONG" if wrong else f"A/B {pair['warm_ratio']:,.2f}"
        place = warm.get_yaxis_transform()
        warm.text(1.02, row, words, va="center", color=_WRONG if wrong else "0.2", transform=place)
    labels = [printable(f"{pair['a']['case']}, {pair['a']['precision']}")[:40] for pair in pairs]
    warm.set_yticks(range(len(pairs)), labels, parse_math=False)
    warm.set(xscale="log", xlabel="Warm seconds: median and range", ylim=(len(pairs) - 0.5, -0.5))
    compiling.set(xlabel="Seconds to compile")
    errors.set(xscale="log", xlabel="Relative error")
    for panel in panels:
        panel.tick_params(axis="y", length=0)
        panel.spines[["top", "right"]].set_visible(False)
        for row in range(0, len(pairs), 2):
            panel.axhspan(row - 0.5, row + 0.5, color="0.95", zorder=0)
    key = figure.legend(legend.values(), legend, loc="outside upper left", frameon=False)
    for text in key.get_texts():
        text.set_parse_math(False)
    figure.savefig(png := io.BytesIO(), format="png")
    return png.getvalue()
