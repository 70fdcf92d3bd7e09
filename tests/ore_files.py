"""Small portfolios in ORE's XML, and a market for them."""

import math
from datetime import date, timedelta

TODAY = date(2016, 2, 5)


def xml(tag, content):
    """A list repeats the tag, a dict nests, and a pair is attributes and text."""
    if isinstance(content, list):
        return "".join(xml(tag, each) for each in content)
    if isinstance(content, dict):
        return f"<{tag}>{''.join(xml(*each) for each in content.items())}</{tag}>"
    attributes, text = content if isinstance(content, tuple) else ("", content)
    return f"<{tag} {attributes}>{text}</{tag}>".replace(" >", ">")


def portfolio(trades, party="BANK", **more):
    envelope = xml("Envelope", {"CounterParty": party, "NettingSetId": "NS1"})
    rest = "".join(xml(*each) for each in more.items())
    rows = (
        f'<Trade id="{name}">{xml("TradeType", kind)}{envelope}{xml(kind + "Data", data)}{rest}'
        "</Trade>\n"
        for name, (kind, data) in trades.items()
    )
    return f'<?xml version="1.0"?>\n<Portfolio>\n{"".join(rows)}</Portfolio>\n'


def rules(start="2015-08-31", end="2022-02-28", tenor="6M", **more):
    usual = {"StartDate": start, "EndDate": end, "Tenor": tenor, "Calendar": "TARGET"}
    return {"Rules": usual | {"Convention": "MF"} | more}


def leg(kind, data, **more):
    usual = {"LegType": kind, "Payer": "false", "Currency": "EUR", "DayCounter": "A360"}
    usual |= {"Notionals": {"Notional": 1e7}, "PaymentConvention": "MF", "ScheduleData": rules()}
    return usual | more | {f"{kind}LegData": data}


def fixed(**more):
    return leg("Fixed", {"Rates": {"Rate": 0.03}}, **more)


def floating(data=(), index="EUR-EURIBOR-6M", **more):
    return leg("Floating", {"Index": index} | dict(data), **more)


def swap(*legs):
    return "Swap", {"LegData": list(legs)}


def overnight(**data):
    return swap(floating(data, "EUR-EONIA", PaymentLag=2))


def option(**more):
    usual = {"LongShort": "Short", "OptionType": "Put", "Style": "European", "Settlement": "Cash"}
    usual |= {"PayOffAtExpiry": "true", "ExerciseDates": {"ExerciseDate": "2017-03-01"}}
    return {"OptionData": usual | more}


def amortising(**data):
    notionals = {"Notional": 1e7, "Exchanges": EXCHANGES | {"NotionalAmortizingExchange": "true"}}
    return swap(fixed(Amortizations={"AmortizationData": data}, Notionals=notionals))


EXCHANGES = {"NotionalInitialExchange": "true", "NotionalFinalExchange": "true"}
PAIR = {"BoughtCurrency": "USD", "BoughtAmount": 1.15e6, "SoldCurrency": "EUR", "SoldAmount": 1e6}
SHARES = {"Name": "ACME", "Currency": "USD", "Strike": 105, "Quantity": 1000}
RESET = {"ForeignCurrency": "EUR", "ForeignAmount": 1e7, "FXIndex": "FX-ECB-EUR-USD"}
LATER = {"ScheduleData": rules("2017-03-03", "2022-03-03")}
TRADES = {
    "plain": swap(fixed(Payer="true", DayCounter="30/360"), floating()),
    "month ends": swap(fixed(ScheduleData=rules(EndOfMonth="true"), DayCounter="30E/360.ISDA")),
    "stubs": swap(
        fixed(ScheduleData=rules(FirstDate="2016-05-16", LastDate="2021-05-16"), DayCounter="ACT")
    ),
    "listed dates": swap(
        floating(
            ScheduleData={
                "Dates": {"Calendar": "TGT", "Dates": {"Date": ["20160305", "04/09/2016"]}}
            }
        )
    ),
    "steps": swap(
        floating(
            {
                "Gearings": {"Gearing": [1, 2, -1]},
                "Spreads": {"Spread": [0.001, ('startDate="2018-01-01"', 0.01)]},
            }
        )
    ),
    "compounded": overnight(Lookback="2D"),
    "averaged": overnight(IsAveraged="true", Lookback="2D"),
    "averaged earlier": overnight(IsAveraged="true", FixingDays=2),
    "in advance": overnight(IsInArrears="false"),
    "annuity": amortising(Type="Annuity", Value=8e5, StartDate="2016-08-31", Frequency="6M"),
    "yearly": amortising(Type="FixedAmount", Value=1e6, StartDate="2017-01-01", Frequency="1Y"),
    "linear": amortising(Type="LinearToMaturity", StartDate="2017-01-01"),
    "one exchange named": swap(
        fixed(Notionals={"Notional": 1e6, "Exchanges": {"NotionalFinalExchange": "true"}}, **LATER)
    ),
    "exercised": (
        "Swaption",
        option(
            Settlement="Physical",
            ExerciseDates={"ExerciseDate": "2015-08-27"},
            ExerciseData={"Date": "2015-08-27"},
        )
        | {"LegData": [fixed(), floating(Payer="true")]},
    ),
    "delivered late": (
        "FxForward",
        {"ValueDate": "2016-02-03", "SettlementData": {"Date": "2016-02-09"}} | PAIR,
    ),
    "reset": swap(
        floating(
            index="USD-LIBOR-3M",
            Currency="USD",
            ScheduleData=rules(tenor="3M"),
            Notionals={"FXReset": RESET | {"FixingDays": 0}, "Exchanges": EXCHANGES},
        ),
        fixed(Payer="true"),
    ),
    "collar": (
        "CapFloor",
        {"LongShort": "Short", "LegData": floating(), "Caps": {"Cap": 0.2}}
        | {"Floors": {"Floor": 0.12}},
    ),
    "swaption": ("Swaption", option() | {"LegData": [fixed(**LATER), floating(Payer=1, **LATER)]}),
    "fra": (
        "ForwardRateAgreement",
        {"StartDate": "2016-05-09", "EndDate": "2017-02-12", "Currency": "EUR", "Strike": 0.01}
        | {"Index": "EUR-EURIBOR-6M", "LongShort": "Short", "Notional": 1e7},
    ),
    "fx forward": ("FxForward", {"ValueDate": "01/03/2017"} | PAIR),
    "fx swap": (
        "FxSwap",
        {"NearDate": "2016-06-01", "FarDate": "2017-06-01", "NearBoughtCurrency": "EUR"}
        | {"NearBoughtAmount": 1e6, "NearSoldCurrency": "USD", "NearSoldAmount": 1.1e6}
        | {"FarBoughtAmount": 1.13e6, "FarSoldAmount": 1e6},
    ),
    "fx option": (
        "FxOption",
        option(Premiums={"Premium": {"Amount": 1e4, "Currency": "USD", "PayDate": "2016-06-01"}})
        | PAIR,
    ),
    "fx barrier": (
        "FxBarrierOption",
        option()
        | {"BarrierData": {"Type": "UpAndIn", "Levels": {"Level": 1}, "Rebate": 5e3}}
        | PAIR,
    ),
    "equity forward": ("EquityForward", {"LongShort": "Short", "Maturity": "2017-03-01"} | SHARES),
    "equity option": ("EquityOption", option(OptionType="Call", LongShort="Long") | SHARES),
    "digital": (
        "EquityDigitalOption",
        option()
        | {"Strike": 105, "PayoffCurrency": "USD", "PayoffAmount": 100}
        | {"Name": "ACME", "Quantity": 1000},
    ),
}


def _curve(first, step):
    days = 180, 730, 1825, 3650, 25000
    return f"{{ {', '.join(f'{day}d = {first + step * at}' for at, day in enumerate(days))} }}"


def _fixings(level=0.0, scale=1.0):
    days = (TODAY - timedelta(back) for back in range(1, 400))
    rate = lambda day: level + scale * round(0.02 + 0.005 * math.sin(day.toordinal() / 9), 6)
    return f"{{ {', '.join(f'{day} = {rate(day)}' for day in days)} }}"


RUN = f"""
trades = "portfolio.xml"
currency = "EUR"
valuation_date = {TODAY}
counterparties.BANK.hazard = 0.02

[market]
correlation = 0
rate = {_curve(0.02, 0.002)}
hull_white = {{ vol = 0.008, reversion = 0.03 }}
underlyings.ACME = {{ spot = 100, vol = 0.25, dividend = 0.01, currency = "USD" }}
indices.EUR-EONIA = {{ rate = {_curve(0.021, 0.0025)}, fixings = {_fixings()} }}
indices.EUR-EURIBOR-6M = {{ rate = {_curve(0.023, 0.0025)}, fixings = {_fixings()} }}
indices.USD-LIBOR-3M = {{ rate = {_curve(0.041, 0.0025)}, fixings = {_fixings()} }}
fixings.EURUSD = {_fixings(1, 5)}

[market.currencies.USD]
rate = {_curve(0.04, 0.002)}
hull_white = {{ vol = 0.008, reversion = 0.03 }}
fx = {{ pair = "EURUSD", spot = 1.1, vol = 0.12 }}
"""
