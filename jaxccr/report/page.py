"""One self-contained HTML page, from the dictionary of `Results.to_dict()`."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any

import jinja2
from markupsafe import Markup

from jaxccr.io.output import inert
from jaxccr.report import contents
from jaxccr.report.charts import profile_chart
from jaxccr.report.tables import MOST_SETS_IN_DETAIL, TOTALS, Columns, amounts

MOST_SETS_ON_PAGE = 250
_MOST_ROWS_UNFOLDED = 15
_COLLATERAL = {
    "held": "held",
    "threshold": "their threshold",
    "own_threshold": "our threshold",
    "minimum_transfer": "minimum transfer",
}


def to_html(results: Mapping[str, Any]) -> str:
    sets = contents.ranked(results["netting_sets"])
    detailed = list(sets)[:MOST_SETS_ON_PAGE]
    return template("report.html").render(
        results=results,
        inputs=results["inputs"],
        total=results["total"],
        times=sets[detailed[0]]["times"],
        counterparties=contents.ranked(results["counterparties"]),
        sets=sets,
        anchors={name: f"set-{rank}" for rank, name in enumerate(detailed, 1)},
    )


@functools.cache
def template(name: str) -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("jaxccr.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=_shown,
    )
    environment.globals.update(
        contents=contents,
        profile_chart=profile_chart,
        total_columns=_total_columns,
        TOTALS=TOTALS,
        MOST_OPEN=MOST_SETS_IN_DETAIL,
        MOST_ROWS=_MOST_ROWS_UNFOLDED,
    )
    environment.filters.update(
        amount=lambda value: rounded([value])[0],
        counted=lambda count, one, many="": f"{count:,} {one if count == 1 else many or one + 's'}",
        rows=lambda columns: zip(*columns.values(), strict=True),
        quoted=_quoted,
        smile_words=contents.smile_words,
        terms=_terms,
    )
    return environment.get_template(name)


def _shown(value: Any) -> Any:
    return inert(value) if isinstance(value, str) and not isinstance(value, Markup) else value


def rounded(values: Sequence[float | None]) -> list[str]:
    """Large totals go without cents, so that a row of them fits the page."""
    large = any(abs(value) >= 100_000 for value in values if value)
    return amounts(values, fewest_decimals=0 if large else 2)


def _total_columns(reports: Mapping[str, Any]) -> Columns:
    found = {}
    for key, title in TOTALS.items():
        found[title] = [one[key] for one in reports.values()]
        found |= contents.independent_column(reports) if key == "cva" else {}
    return {
        "Trades": [f"{one['trades']:,}" for one in reports.values()],
        **{
            title: rounded(values)
            for title, values in found.items()
            if any(value is not None for value in values)
        },
    }


def _quoted(quotes: Any, unit: str = "") -> str:
    """A number or a curve, in `%`, in ` bp` or as it is."""
    if isinstance(quotes, Mapping):
        return ", ".join(f"{at}:\xa0{_quoted(quote, unit)}" for at, quote in quotes.items())
    scale = {"": 1, "%": 100, " bp": 10_000}[unit]
    return "-" if quotes is None else f"{scale * quotes:,.12g}{unit}".replace(" ", "\xa0")


def _terms(given: Mapping[str, Any]) -> str:
    """How a netting set nets, and its collateral."""
    if (collateral := given["collateral"]) is None:
        return "Netted, with no collateral." if given["netted"] else "Not netted, so it has no PFE."
    terms = [
        f"{words} {'unlimited' if collateral[key] is None else _quoted(collateral[key])}"
        for key, words in _COLLATERAL.items()
    ]
    lag = f"margin period of risk {365 * collateral['mpor']:.3g} days"
    if collateral.get("balance") is not None:
        terms.append(f"balance {_quoted(collateral['balance'])}")
    if (days := round(365 * collateral.get("call_frequency", 0))) > 1:
        terms.append(f"a call every {days} days")
    return f"Netted, with collateral: {', '.join(terms)}, {lag}."
