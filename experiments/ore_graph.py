"""The inputs of ORE's fastest engine, for the books of `rate_books`.

It regresses on a computation graph, and takes CVA's sensitivities by adjoints. It runs here on one
thread, with eight pillars to a curve and no results by trade, which are its quickest settings.
"""

import sys
from collections.abc import Iterable
from pathlib import Path

from experiments import ore_app
from experiments import rate_books as books
from experiments.ore_app import CALENDAR, CLOCK, DAY_COUNT, Tree

# The model wants each currency's index and vols, even with nothing to calibrate.
_INDICES = {"EUR": books.INDEX, "USD": "USD-FLAT-6M"}
_DISCOUNTED_ON = {"EUR": "EUR-ESTER", "USD": _INDICES["USD"]}
_CURVES = {"EUR": books.RATES["EUR"], "EUR6M": books.PROJECTED, "USD": books.RATES["USD"]}
_PILLARS = (91, 183, 365, 730, 1096, 1826, 2557, 3835)
_HAZARD, _RECOVERY = "HAZARD_RATE/RATE/BANK/SR/EUR/50Y", "RECOVERY_RATE/RATE/BANK/SR/EUR"
_STILL = {"Simulate": "false", "ReactionToTimeDecay": "ConstantVariance", "Expiries": "1Y"}


def command(folder: Path, paths: int, in_dollars: bool) -> list[str]:
    """Write all but the portfolio. The command prints discounted EE, from today on."""
    currencies = ["EUR", "USD"][: 1 + in_dollars]
    quotes = {_zero_rate(name): rate for name, rate in _CURVES.items()}
    quotes |= {f"SWAPTION/RATE_NVOL/{each}/1Y/1Y/ATM": 0.01 for each in _INDICES}
    quotes |= {"FX/RATE/EUR/USD": books.EURUSD, "FX_OPTION/RATE_LNVOL/EUR/USD/1Y/ATM": books.FX_VOL}
    quotes |= {_HAZARD: books.HAZARD, _RECOVERY: books.RECOVERY}
    (folder / "market.txt").write_text("".join(f"{books.TODAY} {x} {quotes[x]}\n" for x in quotes))
    (folder / "fixings.txt").touch()
    simulation = {
        "simulationConfigFile": "Simulation.xml",
        "pricingEnginesFile": "PricingEngines.xml",
        "amc": "Y",
        "amcCg": "Full",
        "amcTradeTypes": "Swap,Swaption",
        "amcPricingEnginesFile": "Graph.xml",
        "amcCgPricingEnginesFile": "Graph.xml",
        "xvaCgRegressionOrder": 4,
        "xvaCgTradeLevelBreakDown": "false",
        "xvaCgSensitivityConfigFile": "SensitivityAnalysis.xml",
        "xvaCgBumpSensis": "false",
    }
    ore_app.write(folder, PricingEngines=_engines(on_graph=True))
    (folder / "PricingEngines.xml").replace(folder / "Graph.xml")
    setup = {"asofDate": books.TODAY, "implyTodaysFixings": "N", "observationModel": "None"}
    ore_app.write(
        folder,
        ORE=ore_app.settings(folder, {"simulation": simulation}, **setup),
        Conventions=_conventions(),
        CurveConfiguration=_curves(),
        TodaysMarket=_market(),
        PricingEngines=_engines(on_graph=False),
        Simulation=_simulation(currencies, paths),
        SensitivityAnalysis=_shifts(currencies),
    )
    return [sys.executable, "-m", "experiments.ore_app", str(folder), "xvacg-exposure", "EPE"]


def _zero_rate(curve: str) -> str:
    return f"ZERO/RATE/{curve[:3]}/{curve}/{DAY_COUNT}/50Y"


def _days(days: Iterable[int]) -> str:
    return ",".join(f"{day}D" for day in days)


def _conventions() -> Tree:
    fixed = {"FixedCalendar": "TARGET", "FixedFrequency": "Annual", "FixedConvention": "MF"}
    return {
        "Zero": ore_app.ZERO_RATES,
        "FX": {
            "Id": "EUR-USD-FX",
            "SpotDays": 0,
            "SourceCurrency": "EUR",
            "TargetCurrency": "USD",
            "PointsFactor": 1,
            "AdvanceCalendar": CALENDAR,
        },
        "IborIndex": {
            "Id": _INDICES["USD"],
            "FixingCalendar": "TARGET",
            "DayCounter": "A360",
            "SettlementDays": 2,
            "BusinessDayConvention": "MF",
            "EndOfMonth": "false",
        },
        "Swap": [
            {"Id": f"{each}-SWAP", **fixed, "FixedDayCounter": "30/360", "Index": index}
            for each, index in _INDICES.items()
        ],
        "SwapIndex": [{"Id": f"{x}-CMS-1Y", "Conventions": f"{x}-SWAP"} for x in _INDICES],
        "CDS": {
            "Id": "CDS",
            "SettlementDays": 0,
            "Frequency": "Quarterly",
            "PaymentConvention": "U",
            "Rule": "Forward",
            "SettlesAccrual": "true",
            "PaysAtDefaultTime": "true",
            **CLOCK,
        },
    }


def _curves() -> Tree:
    def named(name: str, **fields: object) -> Tree:
        return {"CurveId": name, "CurveDescription": "", **CLOCK, **fields}

    def rates(name: str) -> Tree:
        zeros = {"Type": "Zero", "Quotes": {"Quote": _zero_rate(name)}, "Conventions": "ZERO"}
        own = {"Currency": name[:3], "DiscountCurve": "", "Segments": {"Direct": zeros}}
        return named(name, **own, YieldCurveDayCounter=DAY_COUNT)

    def swaptions(currency: str) -> Tree:
        bases = dict.fromkeys(["ShortSwapIndexBase", "SwapIndexBase"], f"{currency}-CMS-1Y")
        kind = {"Dimension": "ATM", "VolatilityType": "Normal", "Extrapolation": "Flat"}
        tenors = {"OptionTenors": "1Y", "SwapTenors": "1Y", "BusinessDayConvention": "U"}
        return named(currency, **kind, **tenors, **bases)

    credit = {"Currency": "EUR", "Type": "HazardRate", "DiscountCurve": "", "Conventions": "CDS"}
    credit = named("BANK", **credit, RecoveryRate=_RECOVERY, Quotes={"Quote": _HAZARD})
    pair = named("EURUSD", Dimension="ATM", Expiries="1Y", FXSpotID="FX/EUR/USD")
    return {
        "YieldCurves": {"YieldCurve": list(map(rates, _CURVES))},
        "DefaultCurves": {"DefaultCurve": credit},
        "SwaptionVolatilities": {"SwaptionVolatility": list(map(swaptions, _INDICES))},
        "FXVolatilities": {"FXVolatility": pair},
    }


def _market() -> Tree:
    def listed(tag: str, key: str, entries: dict[str, str]) -> Tree:
        return {tag: [{f"@{key}": name, "#": curve} for name, curve in entries.items()]}

    own = {each: f"Yield/{each}/{each}" for each in _INDICES}
    projected = {_DISCOUNTED_ON[each]: own[each] for each in own} | {books.INDEX: "Yield/EUR/EUR6M"}
    vols = {each: f"SwaptionVolatility/{each}/{each}" for each in own}
    swaps = [{"@name": f"{x}-CMS-1Y", "Discounting": _DISCOUNTED_ON[x]} for x in own]
    groups = {
        "Configuration": {},
        "DiscountingCurves": listed("DiscountingCurve", "currency", own),
        "IndexForwardingCurves": listed("Index", "name", projected),
        "SwapIndexCurves": {"SwapIndex": swaps},
        "FxSpots": listed("FxSpot", "pair", {"EURUSD": "FX/EUR/USD"}),
        "FxVolatilities": listed("FxVolatility", "pair", {"EURUSD": "FXVolatility/EUR/USD/EURUSD"}),
        "SwaptionVolatilities": listed("SwaptionVolatility", "currency", vols),
        "DefaultCurves": listed("DefaultCurve", "name", {"BANK": "Default/EUR/BANK"}),
    }
    return {tag: {"@id": "default", **group} for tag, group in groups.items()}


def _engines(on_graph: bool) -> Tree:
    vol, reversion = books.HULL_WHITE["EUR"]
    model = ore_app.parameters(
        Calibration="None",
        CalibrationStrategy="None",
        Volatility=vol,
        Reversion=reversion,
        VolatilityType="HullWhite",
        ReversionType="HullWhite",
        ShiftHorizon=0.5,
        Tolerance=1e-4,
    )
    lattice = ore_app.parameters(sy=3, ny=10, sx=3, nx=10)
    today = {
        "Swap": ("DiscountedCashflows", "", "DiscountingSwapEngine", ""),
        "CrossCurrencySwap": ("DiscountedCashflows", "", "DiscountingCrossCurrencySwapEngine", ""),
        "BermudanSwaption": ("LGM", model, "Grid", lattice),
    }
    graph = {x: ("LGM" if "Swaption" in x else "CrossAssetModel", "", "AMCCG", "") for x in today}
    tags = "Model", "ModelParameters", "Engine", "EngineParameters"
    engines = (graph if on_graph else today).items()
    return {"Product": [{"@type": x, **dict(zip(tags, own, strict=True))} for x, own in engines]}


def _simulation(currencies: list[str], paths: int) -> Tree:
    listed, pillars = {"Currency": currencies}, _days(_PILLARS)
    model = {
        "DomesticCcy": "EUR",
        "Currencies": listed,
        "BootstrapTolerance": 1e-4,
        "Discretization": "Euler",
        "InterestRateModels": {
            "LGM": [ore_app.hull_white(x, *books.HULL_WHITE[x]) for x in currencies]
        },
        "InstantaneousCorrelations": "",
    }
    swap_indices = [
        {"Name": f"{x}-CMS-1Y", "DiscountingIndex": _DISCOUNTED_ON[x]} for x in currencies
    ]
    curves = {"Tenors": pillars, "Interpolation": "LogLinear", "Extrapolation": "Y"}
    credit = {"Names": {"Name": "BANK"}, "Tenors": pillars, "SimulateSurvivalProbabilities": "true"}
    market = {
        "BaseCurrency": "EUR",
        "Currencies": listed,
        "YieldCurves": {"Configuration": curves},
        "Indices": {"Index": [books.INDEX, *(_DISCOUNTED_ON[x] for x in currencies)]},
        "SwapIndices": {"SwapIndex": swap_indices},
        "SwaptionVolatilities": _STILL | {"Currencies": listed, "Terms": "1Y"},
        "DefaultCurves": credit,
        "AggregationScenarioDataCurrencies": listed,
    }
    if "USD" in currencies:
        exchange = {"@foreignCcy": "USD", "DomesticCcy": "EUR", "CalibrationType": "None"}
        exchange |= {"Sigma": ore_app.constant(books.FX_VOL)}
        exchange |= {"CalibrationOptions": {"Expiries": "1Y", "Strikes": ""}}
        # ORE's factor is the price of a dollar, which falls as EURUSD rises.
        pairs = [
            {"@factor1": "IR:EUR", "@factor2": "IR:USD", "#": books.BETWEEN_RATES},
            {"@factor1": "IR:EUR", "@factor2": "FX:USDEUR", "#": -books.EUR_WITH_EURUSD},
            {"@factor1": "IR:USD", "@factor2": "FX:USDEUR", "#": -books.USD_WITH_EURUSD},
        ]
        model["ForeignExchangeModels"] = {"CrossCcyLGM": exchange}
        model["InstantaneousCorrelations"] = {"Correlation": pairs}
        market["FxRates"] = pair = {"CurrencyPairs": {"CurrencyPair": "USDEUR"}}
        market["FxVolatilities"] = _STILL | pair
    drawn = {"Sequence": "SobolBrownianBridge", "Scenario": "Simple", "Seed": 42}
    drawn |= {"Samples": paths, "Ordering": "Steps", "DirectionIntegers": "JoeKuoD7"}
    grid = {"Grid": _days(books.QUARTERS), **CLOCK}
    return {"Parameters": grid | drawn, "CrossAssetModel": model, "Market": market}


def _shifts(currencies: list[str]) -> Tree:
    shift = {"ShiftType": "Absolute", "ShiftSize": 1e-6, "ShiftTenors": _days(_PILLARS)}
    return {
        "DiscountCurves": {"DiscountCurve": [{"@ccy": each} | shift for each in currencies]},
        "IndexCurves": {"IndexCurve": {"@index": books.INDEX} | shift},
        "CreditCurves": {"CreditCurve": {"@name": "BANK", "Currency": "EUR"} | shift},
        "ComputeGamma": "false",
        "UseSpreadedTermStructures": "true",
    }
