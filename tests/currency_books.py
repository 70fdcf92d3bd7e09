"""A market in euros and dollars, and six books in it.

Their results come from closed forms, a lattice and exact sampling, and the Open Source Risk Engine
agrees with each CVA to 0.2%. There a flow is gone on its payment date.
"""

from datetime import date

import numpy as np

import jaxccr as ccr

TODAY, START, END = date(2025, 3, 28), date(2025, 3, 31), date(2035, 3, 31)
EURIBOR = "EUR-EURIBOR-6M"
CORRELATION = ccr.Correlation(
    ["rates", "rates.USD", "EURUSD"], [[1, 0.5, 0.2], [0.5, 1, -0.3], [0.2, -0.3, 1]]
)
DOLLAR = ccr.Currency(
    0.04, ccr.ExchangeRate("EURUSD", 1.10, spot_vol=0.10), ccr.HullWhite(0.011, 0.05)
)
MARKET = ccr.Market(
    0.02,
    correlation=CORRELATION,
    hull_white=ccr.HullWhite(0.008, 0.03),
    currency="EUR",
    currencies={"USD": DOLLAR},
    indices={EURIBOR: ccr.Index(0.023, {"2025-03-27": 0.0228})},
)

_DATED = {"maturity": END, "start": START, "calendar": "TARGET", "stub": "back"}
_DATED |= {"end_of_month": False}
_SIZES = 2e6 * np.arange(10, 0, -1)
_EXERCISES = [364, 727, 1097, 1460, 1825, 2190, 2554, 2923, 3288]
FORWARD = ccr.European("forward", 1.34, 3654 / 365, 5e6, "EURUSD")
CROSS_CURRENCY = ccr.LegSwap(
    [
        ccr.Leg(11e6, rate=0.044, currency="USD", day_count="30/360", exchange=True, **_DATED),
        ccr.Leg(-10e6, index=EURIBOR, exchange=True, **_DATED),
    ],
    valuation_date=TODAY,
)
AMORTISING = ccr.LegSwap(
    [
        ccr.Leg(-_SIZES, rate=0.0225, day_count="30/360", **_DATED),
        ccr.Leg(np.repeat(_SIZES, 2), index=EURIBOR, **_DATED),
    ],
    valuation_date=TODAY,
)
CAP = ccr.CapFloor("cap", 0.025, quantity=1e7, index=EURIBOR, valuation_date=TODAY, **_DATED)
BERMUDAN = ccr.Swaption(
    "payer",
    0.024,
    quantity=1e7,
    day_count="30/360",
    index=EURIBOR,
    settlement="physical",
    dates=[day / 365 for day in _EXERCISES],
    valuation_date=TODAY,
    **_DATED | {"start": date(2026, 3, 31)},
)
DAYS = np.cumsum([
    3, 91, 88, 4, 92, 86, 4, 91, 90, 2, 92, 84, 6, 91, 90, 2, 92, 89, 2, 91, 89, 2, 91, 88, 2,
    92, 89, 2, 94, 86, 2, 91, 90, 4, 92, 86, 4, 91, 88, 4, 92, 85, 6, 91, 90, 2, 92, 88, 2, 91,
    90, 2, 91, 89, 2, 91, 89, 2, 91, 89, 2
])  # fmt: skip
"""CVA is a sum over these days from today."""
CHECKED = [5, 12, 23, 34, 46, 57]
# The trades, their value and their CVA, and discounted EE on the days that are checked.
BOOKS = {
    "forward": ([FORWARD], 11687.52, 33654.08, [152971, 212595, 293542, 349224, 405628, 453745]),
    "cross-currency": (
        [CROSS_CURRENCY],
        -15959.16,
        44060.6,
        [464371, 367119, 505023, 445929, 398072, 347746],
    ),
    "amortising": ([AMORTISING], 76458.58, 16678.04, [185519, 292944, 192767, 107214, 36202, 1445]),
    "cap": ([CAP], 437947.31, 30799.48, [437946, 407396, 353189, 259453, 150097, 30881]),
    "bermudan": ([BERMUDAN], 387695.11, 27829.76, [387691, 376827, 308486, 219036, 115095, 5519]),
    "netted": (
        [FORWARD, CROSS_CURRENCY, AMORTISING],
        72186.94,
        12814.83,
        [195467, 136002, 153503, 112715, 77308, 41880],
    ),
}
