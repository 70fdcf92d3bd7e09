"""Exposure of European options on one stock by the Open Source Risk Engine, for comparison.

ORE prices every trade on every path and date, here on one thread.
"""

import datetime
import importlib.util
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

import numpy as np

MISSING = "ORE is not installed. Install it with: pip install open-source-risk-engine"
TODAY = datetime.date(2025, 1, 1)
# ORE's rates model wants these indices and a swaption vol, even with nothing to calibrate.
INDEX, SWAP_INDEX = "EUR-FLAT-1Y", "EUR-CMS-1Y"
CALENDAR, DAY_COUNT = "NullCalendar", "A365"
CLOCK = {"Calendar": CALENDAR, "DayCounter": DAY_COUNT}
QUOTES = {
    "rate": "ZERO/RATE/EUR/FLAT/A365/50Y",
    "spot": "EQUITY/PRICE/STOCK/EUR",
    "dividend": "EQUITY_DIVIDEND/RATE/STOCK/EUR/5Y",
    "vol": "EQUITY_OPTION/RATE_LNVOL/STOCK/EUR/5Y/ATMF",
    "swaption": "SWAPTION/RATE_NVOL/EUR/1Y/1Y/ATM",
}

Tree = dict[str, Any]
"""XML as a dict: a list repeats its tag, "@name" is an attribute and "#" is text."""


class Option(NamedTuple):
    """A `call` or `put` that expires in `days`. A negative `quantity` is sold."""

    kind: str
    strike: float
    days: int
    quantity: float = 1.0


class Simulation(NamedTuple):
    """Undiscounted EE by bucket, and the seconds that ORE ran."""

    ee: np.ndarray
    seconds: float


def installed() -> bool:
    return importlib.util.find_spec("ORE") is not None


def exposure(
    options: Sequence[Option],
    days: Sequence[int],
    paths: int,
    spot: float = 100.0,
    vol: float = 0.25,
    rate: float = 0.03,
) -> Simulation:
    """Simulate on Sobol `paths` to the buckets `days`. A payment due on a bucket counts."""
    if not installed():
        raise ModuleNotFoundError(MISSING)
    import ORE

    quotes = {"rate": rate, "spot": spot, "dividend": 0.0, "vol": vol, "swaption": 0.01}
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        lines = (f"{TODAY} {QUOTES[key]} {quote}\n" for key, quote in quotes.items())
        (folder / "market.txt").write_text("".join(lines))
        (folder / "fixings.txt").touch()
        for root, tree in {
            "ORE": _settings(folder),
            "Conventions": _conventions(),
            "CurveConfiguration": _curves(),
            "TodaysMarket": _market(),
            "PricingEngines": _engines(),
            "Simulation": _simulation(days, paths, vol),
            "Portfolio": {"Trade": [_trade(*each) for each in enumerate(options)]},
            "NettingSetDefinitions": {
                "NettingSet": {"NettingSetId": "NS", "ActiveCSAFlag": "false"}
            },
        }.items():
            ElementTree.ElementTree(_element(root, tree)).write(folder / f"{root}.xml")

        start = time.perf_counter()
        parameters = ORE.Parameters()
        parameters.fromFile(str(folder / "ORE.xml"))
        app = ORE.OREApp(parameters, False)
        try:
            app.run()
            seconds = time.perf_counter() - start
            # ORE drops a trade that it cannot build, and goes on.
            if app.getErrors() or "exposure_nettingset_NS" not in app.getReportNames():
                log = (folder / "log.txt").read_text()[-2000:]
                raise RuntimeError(f"ORE failed: {app.getErrors()}\n{log}")
            report = app.getReport("exposure_nettingset_NS")
            column = [report.header(at) for at in range(report.columns())].index("BaselEE")
            return Simulation(np.array(report.dataAsReal(column))[1:], seconds)
        finally:
            app.closeLog()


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


def _parameters(**values: object) -> Tree:
    return {"Parameter": [{"@name": name, "#": value} for name, value in values.items()]}


def _settings(folder: Path) -> Tree:
    common = {"active": "Y", "baseCurrency": "EUR"}
    simulation = _parameters(
        **common,
        simulationConfigFile="Simulation.xml",
        pricingEnginesFile="PricingEngines.xml",
        includeReferenceDateEvents="true",
        includeTodaysCashFlows="true",
    )
    aggregation = _parameters(
        **common,
        csaFile="NettingSetDefinitions.xml",
        exposureProfiles="Y",
        exposureProfilesByTrade="N",
        cva="N",
    )
    return {
        "Setup": _parameters(
            asofDate=TODAY,
            baseCurrency="EUR",
            inputPath=folder,
            outputPath=folder,
            logFile="log.txt",
            logMask=7,
            marketDataFile="market.txt",
            fixingDataFile="fixings.txt",
            implyTodaysFixings="Y",
            curveConfigFile="CurveConfiguration.xml",
            conventionsFile="Conventions.xml",
            marketConfigFile="TodaysMarket.xml",
            pricingEnginesFile="PricingEngines.xml",
            portfolioFile="Portfolio.xml",
            observationModel="Disable",
            nThreads=1,
        ),
        "Markets": _parameters(pricing="default", simulation="default"),
        "Analytics": {
            "Analytic": [{"@type": "simulation", **simulation}, {"@type": "xva", **aggregation}]
        },
    }


def _conventions() -> Tree:
    return {
        "Zero": {
            "Id": "ZERO",
            "TenorBased": "true",
            "DayCounter": DAY_COUNT,
            "Compounding": "Continuous",
            "TenorCalendar": CALENDAR,
        },
        "IborIndex": {
            "Id": INDEX,
            "FixingCalendar": CALENDAR,
            "DayCounter": DAY_COUNT,
            "SettlementDays": 0,
            "BusinessDayConvention": "U",
            "EndOfMonth": "false",
        },
        "Swap": {
            "Id": "SWAP",
            "FixedCalendar": CALENDAR,
            "FixedFrequency": "Annual",
            "FixedConvention": "U",
            "FixedDayCounter": DAY_COUNT,
            "Index": INDEX,
        },
        "SwapIndex": {"Id": SWAP_INDEX, "Conventions": "SWAP"},
    }


def _curves() -> Tree:
    def named(name: str, **fields: object) -> Tree:
        return {"CurveId": name, "CurveDescription": "", "Currency": "EUR", **CLOCK, **fields}

    zeros = {"Type": "Zero", "Quotes": {"Quote": QUOTES["rate"]}, "Conventions": "ZERO"}
    rates = named(
        "FLAT", DiscountCurve="", Segments={"Direct": zeros}, YieldCurveDayCounter=DAY_COUNT
    )
    swaptions = named(
        "FLAT",
        Dimension="ATM",
        VolatilityType="Normal",
        Extrapolation="Flat",
        BusinessDayConvention="U",
        OptionTenors="1Y",
        SwapTenors="1Y",
        ShortSwapIndexBase=SWAP_INDEX,
        SwapIndexBase=SWAP_INDEX,
    )
    stock = named(
        "STOCK",
        ForecastingCurve="FLAT",
        Type="DividendYield",
        SpotQuote=QUOTES["spot"],
        Quotes={"Quote": QUOTES["dividend"]},
    )
    return {
        "YieldCurves": {"YieldCurve": rates},
        "SwaptionVolatilities": {"SwaptionVolatility": swaptions},
        "EquityCurves": {"EquityCurve": stock},
        "EquityVolatilities": {"EquityVolatility": named("STOCK", Dimension="ATM", Expiries="5Y")},
    }


def _market() -> Tree:
    euro, stock, rates = {"@currency": "EUR"}, {"@name": "STOCK"}, {"#": "Yield/EUR/FLAT"}
    groups: Tree = {
        "Configuration": {},
        "DiscountingCurves": {"DiscountingCurve": euro | rates},
        "IndexForwardingCurves": {"Index": {"@name": INDEX} | rates},
        "SwapIndexCurves": {"SwapIndex": {"@name": SWAP_INDEX, "Discounting": INDEX}},
        "SwaptionVolatilities": {"SwaptionVolatility": euro | {"#": "SwaptionVolatility/EUR/FLAT"}},
        "EquityCurves": {"EquityCurve": stock | {"#": "Equity/EUR/STOCK"}},
        "EquityVolatilities": {"EquityVolatility": stock | {"#": "EquityVolatility/EUR/STOCK"}},
    }
    return {tag: {"@id": "default", **group} for tag, group in groups.items()}


def _engines() -> Tree:
    model = {"Model": "BlackScholesMerton", "ModelParameters": ""}
    engine = {"Engine": "AnalyticEuropeanEngine", "EngineParameters": ""}
    return {"Product": {"@type": "EquityOption", **model, **engine}}


def _simulation(days: Sequence[int], paths: int, vol: float) -> Tree:
    def constant(value: float, **more: str) -> Tree:
        return {
            "Calibrate": "N",
            "ParamType": "Constant",
            "TimeGrid": "",
            "InitialValue": value,
            **more,
        }

    # In days, because leap years would move tenors given in years.
    tenors = ",".join(f"{365 * year}D" for year in range(1, max(days) // 365 + 3))
    euro, stock = {"Currency": "EUR"}, {"Names": {"Name": "STOCK"}}
    still_rates = {
        "@ccy": "EUR",
        "CalibrationType": "None",
        "Volatility": constant(1e-9, VolatilityType="HullWhite"),
        "Reversion": constant(0.03, ReversionType="HullWhite"),
        "ParameterTransformation": {"ShiftHorizon": 0, "Scaling": 1},
    }
    lognormal = {
        "@name": "STOCK",
        **euro,
        "CalibrationType": "None",
        "Sigma": constant(vol),
        "CalibrationOptions": {"Expiries": "1Y", "Strikes": ""},
    }
    return {
        "Parameters": {
            "Grid": ",".join(f"{day}D" for day in days),
            **CLOCK,
            "Sequence": "SobolBrownianBridge",
            "Scenario": "Simple",
            "Seed": 42,
            "Samples": paths,
        },
        "CrossAssetModel": {
            "DomesticCcy": "EUR",
            "Currencies": euro,
            "Equities": {"Equity": "STOCK"},
            "BootstrapTolerance": 1e-4,
            "Discretization": "Exact",
            "InterestRateModels": {"LGM": still_rates},
            "EquityModels": {"CrossAssetLGM": lognormal},
            "InstantaneousCorrelations": "",
        },
        "Market": {
            "BaseCurrency": "EUR",
            "Currencies": euro,
            "YieldCurves": {
                "Configuration": {
                    "Tenors": tenors,
                    "Interpolation": "LogLinear",
                    "Extrapolation": "Y",
                }
            },
            "Indices": {"Index": INDEX},
            "Equities": {**stock, "DividendTenors": tenors},
            "EquityVolatilities": {
                **stock,
                "Simulate": "false",
                "ReactionToTimeDecay": "ForwardVariance",
                "Expiries": tenors,
            },
            "AggregationScenarioDataCurrencies": euro,
        },
    }


def _trade(index: int, option: Option) -> Tree:
    return {
        "@id": f"T{index}",
        "TradeType": "EquityOption",
        "Envelope": {"CounterParty": "CP", "NettingSetId": "NS", "AdditionalFields": ""},
        "EquityOptionData": {
            "OptionData": {
                "LongShort": "Long" if option.quantity > 0 else "Short",
                "OptionType": option.kind.title(),
                "Style": "European",
                "Settlement": "Cash",
                "PayOffAtExpiry": "false",
                "ExerciseDates": {"ExerciseDate": TODAY + datetime.timedelta(int(option.days))},
            },
            "Name": "STOCK",
            "Currency": "EUR",
            "Strike": option.strike,
            "Quantity": abs(option.quantity),
        },
    }
