"""Basel's parameters, each with its paragraph in the consolidated framework."""

from typing import NamedTuple

# SA-CCR

ALPHA = 1.4  # CRE52.1, and MAR50.15
MULTIPLIER_FLOOR = 0.05  # CRE52.23
DISCOUNT_RATE = 0.05  # CRE52.34, and MAR50.15
BUSINESS_DAYS = 250  # CRE52.49
SHORTEST = 10 / BUSINESS_DAYS  # CRE52.34 and 52.48
DIGITAL_STRIKES = 0.95, 1.05  # CRE52.42
BASIS_SHARE = 0.5  # CRE52.46
MARGIN_PERIOD, MARGIN_PERIOD_IF_LARGE = 10, 20  # CRE52.50 and 52.51, and CRE53.24 and 53.25
LARGE_NETTING_SET = 5000  # CRE52.51, and CRE53.24
MARGINED_SCALE = 1.5  # CRE52.52
MATURITY_BUCKETS = 1.0, 5.0  # CRE52.57
BETWEEN_MATURITIES = (1, 0.7, 0.3), (0.7, 1, 0.7), (0.3, 0.7, 1)  # CRE52.57
LOWEST_SHIFTED_RATE = 0.001  # CRE52.40 leaves it open. This is the rule of 12 CFR 217.132


class Supervisory(NamedTuple):
    factor: float
    correlation: float
    vol: float


SUPERVISORY = {  # CRE52.72
    "rates": Supervisory(0.005, 1.0, 0.5),
    "fx": Supervisory(0.04, 1.0, 0.15),
    "equity": Supervisory(0.32, 0.5, 1.2),
    "equity_index": Supervisory(0.2, 0.8, 0.75),
    "commodity": Supervisory(0.18, 0.4, 0.7),
    "electricity": Supervisory(0.4, 0.4, 1.5),
}

# BA-CVA

DISCOUNT_SCALAR = 0.65  # MAR50.14
SYSTEMATIC = 0.5  # MAR50.14
SHORTEST_MATURITY = 1.0  # MAR50.15, by way of CRE32.46
UNHEDGED_SHARE = 0.25  # MAR50.20
INDEX_DIVERSIFICATION = 0.7  # MAR50.24
HEDGE_CORRELATIONS = {"direct": 1.0, "related": 0.8, "sector": 0.5}  # MAR50.26


class Sector(NamedTuple):
    """Its bucket in SA-CVA, and its risk weights by grade."""

    bucket: int
    investment: float
    others: float

    def weight(self, grade: str) -> float:
        return self.investment if grade == "investment" else self.others


SECTORS = {  # MAR50.16, 50.63 and 50.65
    "sovereign": Sector(1, 0.005, 0.02),
    "local_government": Sector(1, 0.01, 0.04),
    "financial": Sector(2, 0.05, 0.12),
    "industrial": Sector(3, 0.03, 0.07),
    "consumer": Sector(4, 0.03, 0.085),
    "technology": Sector(5, 0.02, 0.055),
    "health": Sector(6, 0.015, 0.05),
    "other": Sector(7, 0.05, 0.12),
}
QUALIFIED_INDEX = Sector(8, 0.015, 0.05)  # MAR50.65

# SA-CVA

DISALLOWANCE = 0.01  # MAR50.53
VEGA_WEIGHT = 1.0  # MAR50.58, 50.62 and 50.77

BETWEEN_CURRENCIES = {"rates": 0.5, "fx": 0.6}  # MAR50.55 and 50.60
SPECIFIED_CURRENCIES = "USD", "EUR", "GBP", "AUD", "CAD", "SEK", "JPY"  # MAR50.56
RATE_WEIGHTS = {1.0: 0.0111, 2.0: 0.0093, 5.0: 0.0074, 10.0: 0.0074, 30.0: 0.0074}  # MAR50.56
BETWEEN_RATE_TENORS = (  # MAR50.56
    (1.00, 0.91, 0.72, 0.55, 0.31),
    (0.91, 1.00, 0.87, 0.72, 0.45),
    (0.72, 0.87, 1.00, 0.91, 0.68),
    (0.55, 0.72, 0.91, 1.00, 0.83),
    (0.31, 0.45, 0.68, 0.83, 1.00),
)
PARALLEL_RATE_WEIGHT = 0.0158  # MAR50.57
FX_WEIGHT = 0.11  # MAR50.61

BETWEEN_SECTORS = (  # MAR50.64
    (1.00, 0.10, 0.20, 0.25, 0.20, 0.15, 0.00, 0.45),
    (0.10, 1.00, 0.05, 0.15, 0.20, 0.05, 0.00, 0.45),
    (0.20, 0.05, 1.00, 0.20, 0.25, 0.05, 0.00, 0.45),
    (0.25, 0.15, 0.20, 1.00, 0.25, 0.05, 0.00, 0.45),
    (0.20, 0.20, 0.25, 0.25, 1.00, 0.05, 0.00, 0.45),
    (0.15, 0.05, 0.05, 0.05, 0.05, 1.00, 0.00, 0.45),
    (0.00, 0.00, 0.00, 0.00, 0.00, 0.00, 1.00, 0.00),
    (0.45, 0.45, 0.45, 0.45, 0.45, 0.45, 0.00, 1.00),
)
CREDIT_TENORS = 0.5, 1.0, 3.0, 5.0, 10.0  # MAR50.65
BETWEEN_CREDIT_TENORS, BETWEEN_GRADES = 0.9, 0.8  # MAR50.65
BETWEEN_RELATED_NAMES, BETWEEN_NAMES, BETWEEN_INDICES = 0.9, 0.5, 0.8  # MAR50.65

OTHER_BUCKET, OTHER_INDEX_BUCKET = 11, 13  # MAR50.70 and 50.74
BETWEEN_EQUITIES, EQUITY_WITH_INDEX, BETWEEN_EQUITY_INDICES = 0.15, 0.45, 0.75  # MAR50.71
EQUITY_WEIGHTS = {  # MAR50.72 for delta, and 50.73 for vega
    1: (0.55, 0.78),
    2: (0.60, 0.78),
    3: (0.45, 0.78),
    4: (0.55, 0.78),
    5: (0.30, 0.78),
    6: (0.35, 0.78),
    7: (0.40, 0.78),
    8: (0.50, 0.78),
    9: (0.70, 1.00),
    10: (0.50, 1.00),
    11: (0.70, 1.00),
    12: (0.15, 0.78),
    13: (0.25, 1.00),
}

BETWEEN_COMMODITIES = 0.2  # MAR50.75
ELECTRICITY_BUCKET = 3  # MAR50.74
COMMODITIES = {  # MAR50.76 for delta's weight, and CRE52.45 for the hedging set
    1: (0.30, "energy"),
    2: (0.35, "energy"),
    3: (0.60, "energy"),
    4: (0.80, "other"),
    5: (0.40, "metals"),
    6: (0.45, "energy"),
    7: (0.20, "metals"),
    8: (0.35, "agriculture"),
    9: (0.25, "agriculture"),
    10: (0.35, "agriculture"),
    11: (0.50, "other"),
}
