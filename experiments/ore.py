"""Exposure of European options on one stock by the Open Source Risk Engine, for comparison.

ORE prices every trade on every path and date, here on one thread.
"""

import datetime
import importlib
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from experiments import ore_app
from experiments.ore_app import CALENDAR, CLOCK, DAY_COUNT, MISSING, Tree, installed

TODAY = datetime.date(2025, 1, 1)
# ORE's rates model wants these indices and a swaption vol, even with nothing to calibrate.
INDEX, SWAP_INDEX = "EUR-FLAT-1Y", "EUR-CMS-1Y"
QUOTES = {
    "rate": "ZERO/RATE/EUR/FLAT/A365/50Y",
    "spot": "EQUITY/PRICE/STOCK/EUR",
    "dividend": "EQUITY_DIVIDEND/RATE/STOCK/EUR/5Y",
    "vol": "EQUITY_OPTION/RATE_LNVOL/STOCK/EUR/5Y/ATMF",
    "swaption": "SWAPTION/RATE_NVOL/EUR/1Y/1Y/ATM",
}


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
    quotes = {"rate": rate, "spot": spot, "dividend": 0.0, "vol": vol, "swaption": 0.01}
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        lines = (f"{TODAY} {QUOTES[key]} {quote}\n" for key, quote in quotes.items())
        (folder / "market.txt").write_text("".join(lines))
        (folder / "fixings.txt").touch()
        ore_app.write(
            folder,
            ORE=_settings(folder),
            Conventions=_conventions(),
            CurveConfiguration=_curves(),
            TodaysMarket=_market(),
            PricingEngines=_engines(),
            Simulation=_simulation(days, paths, vol),
            Portfolio={"Trade": [_trade(*each) for each in enumerate(options)]},
            NettingSetDefinitions={"NettingSet": {"NettingSetId": "NS", "ActiveCSAFlag": "false"}},
        )
        importlib.import_module("ORE")  # which is not timed
        start = time.perf_counter()
        ee = ore_app.column(folder, "exposure_nettingset_NS", "BaselEE")
        return Simulation(np.array(ee)[1:], time.perf_counter() - start)


def _settings(folder: Path) -> Tree:
    simulation = {
        "simulationConfigFile": "Simulation.xml",
        "pricingEnginesFile": "PricingEngines.xml",
        "includeReferenceDateEvents": "true",
        "includeTodaysCashFlows": "true",
    }
    aggregation = {
        "csaFile": "NettingSetDefinitions.xml",
        "exposureProfiles": "Y",
        "exposureProfilesByTrade": "N",
        "cva": "N",
    }
    setup = {"asofDate": TODAY, "implyTodaysFixings": "Y", "observationModel": "Disable"}
    return ore_app.settings(folder, {"simulation": simulation, "xva": aggregation}, **setup)


def _conventions() -> Tree:
    return {
        "Zero": ore_app.ZERO_RATES,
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
    # In days, because leap years would move tenors given in years.
    tenors = ",".join(f"{365 * year}D" for year in range(1, max(days) // 365 + 3))
    euro, stock = {"Currency": "EUR"}, {"Names": {"Name": "STOCK"}}
    lognormal = {
        "@name": "STOCK",
        **euro,
        "CalibrationType": "None",
        "Sigma": ore_app.constant(vol),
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
            "InterestRateModels": {"LGM": ore_app.hull_white("EUR", 1e-9, 0.03)},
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
    terms = {
        "LongShort": "Long" if option.quantity > 0 else "Short",
        "OptionType": option.kind.title(),
        "Style": "European",
        "Settlement": "Cash",
        "PayOffAtExpiry": "false",
        "ExerciseDates": {"ExerciseDate": TODAY + datetime.timedelta(int(option.days))},
    }
    stock = {"Name": "STOCK", "Currency": "EUR", "Strike": option.strike}
    data = {"OptionData": terms, **stock, "Quantity": abs(option.quantity)}
    return ore_app.trade(f"T{index}", "EquityOption", data)
