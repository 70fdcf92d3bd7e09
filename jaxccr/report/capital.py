"""Capital in the terminal, as a page and as CSV tables, from the dictionary of `capital`."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from rich.console import Console

from jaxccr._core.files import write_files
from jaxccr.io.output import to_csv, to_json
from jaxccr.report.contents import currency_words, largest_rows
from jaxccr.report.page import MOST_SETS_ON_PAGE, rounded, template
from jaxccr.report.tables import (
    MOST_SETS_IN_DETAIL,
    Columns,
    amounts,
    print_left_out,
    print_note,
    print_table,
)

PAGE = "capital.html"
FILES = ("capital.json", "capital.csv", "sa_ccr.csv", "sa_cva.csv", PAGE)

_MOST_IN_TERMINAL, _MOST_ON_PAGE = 20, 200
EADS = {"sa_ccr": "SA-CCR", "imm": "IMM"}
_CLASSES = {"rates": "Rates", "fx": "FX", "credit": "Credit", "equity": "Equity"}
_STEPS = {
    "value": "Value",
    "collateral": "collateral",
    "replacement_cost": "replacement cost",
    "add_on": "add-on",
}
_SENSITIVITY = ("greek", "risk_class", "bucket", "name", "tenor", "risk_weight", "cva", "hedges")
_Found = Mapping[str, Any]


def charges(ba_cva: _Found, sa_cva: float) -> dict[str, float]:
    """The five figures, or any shares of them, by their titles."""
    basic = {
        f"BA {x}, {EADS[ead]}": y for ead in EADS for x, y in sorted(ba_cva[ead].items())[::-1]
    }
    return basic | {"SA-CVA": sa_cva}


def print_capital(found: _Found, console: Console) -> None:
    print_left_out(console, found)
    sets = _ranked(found, _MOST_IN_TERMINAL)
    print_table(console, "Exposure at default", _ead_columns(sets), names=2)
    print_note(console, f"{currency_words(found)} M is the maturity that BA-CVA uses.")
    for name, one in list(sets.items())[:MOST_SETS_IN_DETAIL]:
        columns = _trade_columns(one["sa_ccr"]["trades"], _MOST_IN_TERMINAL, whole=False)
        print_table(console, f"{name}: SA-CCR by trade", columns, names=2)
        print_note(console, " ".join(_step_words(one["sa_ccr"], _MOST_IN_TERMINAL)))
    print_table(console, "SA-CVA by risk class", _class_columns(found["sa_cva"]), names=1)
    print_table(console, "Capital for CVA, and its shares", _share_columns(found, sets), names=1)
    print_note(console, "A bank holds one of these five. Risk-weighted assets are 12.5 times it.")
    if (count := len(found["netting_sets"])) > MOST_SETS_IN_DETAIL:
        print_note(
            console, f"The largest of {count:,} sets by EAD. --json and --out give them all."
        )


def write_capital(found: _Found, folder: Path) -> None:
    """Write all of `FILES`, or none."""
    sets = found["netting_sets"].items()
    trades = [{"netting_set": x} | row for x, one in sets for row in one["sa_ccr"]["trades"]]
    tables = (
        _tidy(list(_set_rows(found))),
        _tidy(trades),
        {key: [row[key] for row in found["sa_cva"]["sensitivities"]] for key in _SENSITIVITY},
    )
    texts = to_json(found), *map(to_csv, tables), _page(found)
    write_files(folder, dict(zip(FILES, texts, strict=True)))


def _page(found: _Found) -> str:
    sets = _ranked(found, None)
    detailed = {name: one["sa_ccr"] for name, one in list(sets.items())[:MOST_SETS_ON_PAGE]}
    return template("capital.html").render(
        results=found,
        charges=charges(found["ba_cva"], found["sa_cva"]["total"]),
        eads=_ead_columns(sets),
        shares=_share_columns(found, sets),
        classes=_class_columns(found["sa_cva"]),
        sensitivities=_sensitivity_columns(found["sa_cva"]["sensitivities"]),
        detailed=detailed,
        trade_columns=lambda one: _trade_columns(one["trades"], _MOST_ON_PAGE, whole=True),
        add_on_columns=_add_on_columns,
        step_words=lambda one: " ".join(_step_words(one, _MOST_ON_PAGE)),
    )


def _ranked(found: _Found, most: int | None) -> dict[str, Any]:
    return dict(sorted(found["netting_sets"].items(), key=lambda x: -x[1]["sa_ccr"]["ead"])[:most])


def _fixed(values: Sequence[float | None], decimals: int) -> list[str]:
    return ["-" if value is None else f"{value:z,.{decimals}f}" for value in values]


def _ead_columns(sets: _Found) -> Columns:
    columns = {
        "Name": list(sets),
        "Counterparty": [x["counterparty"] or "-" for x in sets.values()],
    }
    for key, title in EADS.items():
        columns[f"{title} EAD"] = rounded([one[key]["ead"] for one in sets.values()])
        columns[f"{title} M"] = _fixed([one[key]["maturity"] for one in sets.values()], 2)
    return columns


def _share_columns(found: _Found, sets: _Found) -> Columns:
    shares = [(name, one["share"]) for name, one in sets.items()]
    rows = [(name, charges(**share)) for name, share in shares]
    if any((hedges := charges(**found["hedges"]["share"])).values()):
        rows.append(("(hedges)", hedges))
    rows.append(("Total", charges(found["ba_cva"], found["sa_cva"]["total"])))
    figures = {title: rounded([row[title] for _, row in rows]) for title in hedges}
    return {"Name": [name for name, _ in rows], **figures}


def _class_columns(sa_cva: _Found) -> Columns:
    classes = list(dict.fromkeys([*sa_cva["delta"], *sa_cva["vega"]]))
    figures = {
        x.title(): rounded([sa_cva[x].get(key) for key in classes]) for x in ("delta", "vega")
    }
    return {"Class": [_CLASSES.get(key, key.title()) for key in classes], **figures}


def _trade_columns(trades: Sequence[_Found], most: int, whole: bool) -> Columns:
    """Those with the largest add-ons of their own, in their order."""
    sizes = [row["effective_notional"] * row["supervisory_factor"] for row in trades]
    rows = [trades[at] for at in sorted(largest_rows(sizes, most))]
    each = lambda key: [row[key] for row in rows]
    place = lambda x: f"bucket {x['reference']}" if x["asset_class"] == "rates" else x["reference"]
    columns = {
        "Trade": each("id"),
        "Hedging set": [", ".join(dict.fromkeys([x["hedging_set"], place(x)])) for x in rows],
    }
    if whole:
        columns["Notional"] = rounded(each("notional"))
        times = {"S": "start", "E": "end", "M": "maturity", "T": "expiry"}
        columns |= {title: _fixed(each(key), 2) for title, key in times.items()}
        for title, key in (("P", "price"), ("K", "strike")):
            columns[title] = ["-" if x is None else f"{x:.5g}" for x in each(key)]
    return columns | {
        "Adjusted": rounded(each("adjusted_notional")),
        "Delta": _fixed(each("delta"), 4),
        "MF": _fixed(each("maturity_factor"), 4),
        "Effective": rounded(each("effective_notional")),
        "Factor": [f"{100 * factor:g}%" for factor in each("supervisory_factor")],
    }


def _step_words(one: _Found, most: int) -> Iterator[str]:
    figures = zip(_STEPS.values(), rounded([one[key] for key in _STEPS]), strict=True)
    yield f"{', '.join(map(' '.join, figures))}, multiplier {one['multiplier']:.4f}."
    if one["capped"]:
        yield "It is taken as unmargined, which gives the lower EAD."
    elif one["margin_period_days"]:
        yield f"Its margin period is {one['margin_period_days']} business days."
    if len(one["trades"]) > most:
        yield f"These are the {most} largest of {len(one['trades']):,} positions."


def _add_on_columns(one: _Found) -> Columns:
    rows = [(x, name, y) for x, by_set in one["add_ons"].items() for name, y in by_set.items()]
    return {
        "Class": [_CLASSES.get(row[0], row[0].title()) for row in rows],
        "Hedging set": [row[1] for row in rows],
        "Add-on": rounded([row[2] for row in rows]),
    }


def _sensitivity_columns(every: Sequence[_Found]) -> Columns:
    sizes = [row["risk_weight"] * max(abs(row["cva"]), abs(row["hedges"])) for row in every]
    rows = [
        every[at]
        for at in sorted(largest_rows(sizes, _MOST_ON_PAGE))
        if sizes[at] > 1e-9 * max(sizes)
    ]
    return {
        "Risk": [
            f"{_CLASSES.get(x['risk_class'], x['risk_class'].title())} {x['greek']}" for x in rows
        ],
        "Bucket": [str(row["bucket"]) for row in rows],
        "Factor": [" ".join(filter(None, (row["name"], row["tenor"]))) for row in rows],
        "Weight": [f"{100 * row['risk_weight']:.4g}%" for row in rows],
        "CVA": amounts([row["cva"] for row in rows]),
        "Hedges": amounts([row["hedges"] for row in rows]),
    }


def _set_rows(found: _Found) -> Iterator[dict[str, Any]]:
    def shares(ba_cva: _Found, sa_cva: float) -> dict[str, float]:
        basic = {f"ba_cva_{ead}_{x}": y for ead in EADS for x, y in ba_cva[ead].items()}
        return basic | {"sa_cva": sa_cva}

    for name, one in found["netting_sets"].items():
        scalar = lambda to: not isinstance(to, dict | list)
        eads = {f"{x}_{key}": to for x in EADS for key, to in one[x].items() if scalar(to)}
        own = {"scope": "netting_set", "netting_set": name, "counterparty": one["counterparty"]}
        yield own | eads | {"cva": one["cva"]} | shares(**one["share"])
    yield {"scope": "hedges"} | shares(**found["hedges"]["share"])
    yield {"scope": "book"} | shares(found["ba_cva"], found["sa_cva"]["total"])


def _tidy(rows: Sequence[_Found]) -> dict[str, list[Any]]:
    return {key: [row.get(key) for row in rows] for key in rows[0]}
