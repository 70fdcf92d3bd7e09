"""Write the input files of the Open Source Risk Engine (ORE), run it, and read its reports.

`python -m experiments.ore_app FOLDER REPORT COLUMN` runs it in a process that imports nothing else.
"""

import importlib.util
import json
import sys
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

MISSING = "ORE is not installed. Install it with: pip install open-source-risk-engine"
CALENDAR, DAY_COUNT = "NullCalendar", "A365"
CLOCK = {"Calendar": CALENDAR, "DayCounter": DAY_COUNT}
ZERO_RATES = {
    "Id": "ZERO",
    "TenorBased": "true",
    "DayCounter": DAY_COUNT,
    "Compounding": "Continuous",
    "TenorCalendar": CALENDAR,
}

Tree = dict[str, Any]
"""XML as a dict: a list repeats its tag, "@name" is an attribute and "#" is text."""


def installed() -> bool:
    return importlib.util.find_spec("ORE") is not None


def write(folder: Path, **documents: Tree) -> None:
    """Each document goes to a file that has the name of its root."""
    for root, tree in documents.items():
        ElementTree.indent(element := _element(root, tree))
        ElementTree.ElementTree(element).write(folder / f"{root}.xml")


def _element(tag: str, content: Any) -> ElementTree.Element:
    element = ElementTree.Element(tag)
    for key, value in (content if isinstance(content, dict) else {"#": content}).items():
        if key == "#":
            element.text = str(value)
        elif key.startswith("@"):
            element.set(key[1:], str(value))
        else:
            element.extend(
                _element(key, each) for each in (value if type(value) is list else [value])
            )
    return element


def parameters(**values: object) -> Tree:
    return {"Parameter": [{"@name": name, "#": value} for name, value in values.items()]}


def settings(folder: Path, analytics: dict[str, Tree], **setup: object) -> Tree:
    """The main file, for one thread and results in EUR."""
    files = {
        "inputPath": folder,
        "outputPath": folder,
        "logFile": "log.txt",
        "marketDataFile": "market.txt",
        "fixingDataFile": "fixings.txt",
        "curveConfigFile": "CurveConfiguration.xml",
        "conventionsFile": "Conventions.xml",
        "marketConfigFile": "TodaysMarket.xml",
        "pricingEnginesFile": "PricingEngines.xml",
        "portfolioFile": "Portfolio.xml",
    }
    active = [
        {"@type": kind, **parameters(active="Y", baseCurrency="EUR", **own)}
        for kind, own in analytics.items()
    ]
    return {
        "Setup": parameters(baseCurrency="EUR", logMask=7, nThreads=1, **files, **setup),
        "Markets": parameters(pricing="default", simulation="default"),
        "Analytics": {"Analytic": active},
    }


def constant(value: float, **more: str) -> Tree:
    """A model's parameter that is given, and the same at all times."""
    fixed = {"Calibrate": "N", "ParamType": "Constant", "TimeGrid": ""}
    return {**fixed, "InitialValue": value, **more}


def hull_white(currency: str, vol: float, reversion: float) -> Tree:
    return {
        "@ccy": currency,
        "CalibrationType": "None",
        "Volatility": constant(vol, VolatilityType="HullWhite"),
        "Reversion": constant(reversion, ReversionType="HullWhite"),
        "ParameterTransformation": {"ShiftHorizon": 0, "Scaling": 1},
    }


def trade(name: str, kind: str, data: Tree) -> Tree:
    envelope = {"CounterParty": "BANK", "NettingSetId": "NS", "AdditionalFields": ""}
    return {"@id": name, "TradeType": kind, "Envelope": envelope, f"{kind}Data": data}


def column(folder: Path, report: str, name: str) -> list[float]:
    """Run ORE on the files in the `folder`, and give one column of one report."""
    import ORE

    inputs = ORE.Parameters()
    inputs.fromFile(str(folder / "ORE.xml"))
    app = ORE.OREApp(inputs, False)
    try:
        app.run()
        # ORE drops a trade that it cannot build, and goes on.
        if app.getErrors() or report not in app.getReportNames():
            log = (folder / "log.txt").read_text()[-2000:]
            raise RuntimeError(f"ORE failed: {app.getErrors()}\n{log}")
        table = app.getReport(report)
        headers = [table.header(at) for at in range(table.columns())]
        return list(table.dataAsReal(headers.index(name)))
    finally:
        app.closeLog()


if __name__ == "__main__":
    print(json.dumps(column(Path(sys.argv[1]), *sys.argv[2:])))
