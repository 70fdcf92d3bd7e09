"""Books of swaps and Bermudan swaptions in ORE's XML, their market, and a reference for swaps."""

import datetime
import json
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import QuantLib as ql

from experiments import _output, ore_app
from experiments.ore_app import Tree

TODAY = datetime.date(2025, 3, 28)
INDEX, PROJECTED = "EUR-EURIBOR-6M", 0.023
RATES = {"EUR": 0.02, "USD": 0.04}
HULL_WHITE = {"EUR": (0.008, 0.03), "USD": (0.011, 0.05)}
EURUSD, FX_VOL = 1.1, 0.1
BETWEEN_RATES, EUR_WITH_EURUSD, USD_WITH_EURUSD = 0.5, 0.2, -0.3
HAZARD, RECOVERY = 0.02, 0.4
QUARTERS = np.round(91.3125 * np.arange(1, 41)).astype(int)
"""The days of ORE's grid."""
AFTER_PAYMENTS = (QUARTERS + 0.01) / 365
"""The same as times at which, as in ORE, the day's payments have been made."""


class Swap(NamedTuple):
    """Yearly fixed coupons in a `currency` against EURIBOR, or a `bermudan` option on them."""

    start: datetime.date
    years: int
    notional: float
    rate: float
    payer: bool
    currency: str = "EUR"
    bermudan: bool = False

    def dates(self, months: int) -> list[ql.Date]:
        start, roll = ql.Date.from_date(self.start), ql.ModifiedFollowing
        ends = start, start + ql.Period(self.years, ql.Years), ql.Period(months, ql.Months)
        return list(ql.Schedule(*ends, ql.TARGET(), roll, roll, ql.DateGeneration.Forward, False))


def swaps(count: int, seed: int = 0) -> list[Swap]:
    """Of 1 to 9 years, which start on any day of the next year. Two in three pay fixed."""
    rng = np.random.default_rng(seed)
    return [
        Swap(
            TODAY + datetime.timedelta(int(rng.integers(7, 330))),
            int(rng.integers(1, 10)),
            1e6 * int(rng.integers(1, 6)),
            round(rng.uniform(0.019, 0.0285), 4),
            bool(rng.random() < 2 / 3),
        )
        for _ in range(count)
    ]


def cross_currency(count: int, seed: int = 0) -> list[Swap]:
    """Every other swap has its fixed leg in USD, and exchanges its principals."""
    in_dollars = lambda swap: swap._replace(currency="USD", rate=round(swap.rate + 0.017, 4))
    return [in_dollars(x) if at % 2 else x for at, x in enumerate(swaps(count, seed))]


def bermudans(count: int, seed: int = 0) -> list[Swap]:
    """Bought, exercised once a year and settled physically."""
    return [x._replace(years=max(x.years, 3), bermudan=True) for x in swaps(count, seed)]


def write_book(folder: Path, book: Sequence[Swap], times: Sequence[float] = ()) -> Path:
    """Write `Portfolio.xml`, and a run file that has any `times`. Return the run file."""
    folder.mkdir(parents=True, exist_ok=True)
    ore_app.write(folder, Portfolio={"Trade": [_trade(*each) for each in enumerate(book)]})
    model = lambda x: "hull_white = {{ vol = {}, reversion = {} }}".format(*HULL_WHITE[x])
    market = f"[market]\nrate = {RATES['EUR']}\n{model('EUR')}"
    if any(swap.currency == "USD" for swap in book):
        (folder / "correlation.csv").write_text(
            f",rates,rates.USD,EURUSD\nrates,1,{BETWEEN_RATES},{EUR_WITH_EURUSD}\n"
            f"rates.USD,{BETWEEN_RATES},1,{USD_WITH_EURUSD}\n"
            f"EURUSD,{EUR_WITH_EURUSD},{USD_WITH_EURUSD},1\n"
        )
        market += (
            f'\ncorrelation = "correlation.csv"\n\n[market.currencies.USD]\nrate = {RATES["USD"]}\n'
            f'fx = {{ pair = "EURUSD", spot = {EURUSD}, spot_vol = {FX_VOL} }}\n{model("USD")}'
        )
    run_file = folder / ("on_times.toml" if len(times) else "run.toml")
    _output.write(
        run_file,
        f'trades = "Portfolio.xml"\nvaluation_date = {TODAY}\ncurrency = "EUR"'
        + (f"\ntimes = {json.dumps(list(times))}" if len(times) else ""),
        market,
        f"[market.indices.{INDEX}]\nrate = {PROJECTED}",
        f"[counterparties.BANK]\nhazard = {HAZARD}\nrecovery = {RECOVERY}",
        '[netting_sets.NS]\ncounterparty = "BANK"',
    )
    return run_file


def _trade(number: int, swap: Swap) -> Tree:
    exchanged = str(swap.currency != "EUR").lower()
    end = ql.Date.from_date(swap.start) + ql.Period(swap.years, ql.Years)

    def leg(kind: str, currency: str, pays: bool, tenor: str, days: str, data: Tree) -> Tree:
        rules = {"StartDate": swap.start, "EndDate": end.ISO(), "Tenor": tenor, "Rule": "Forward"}
        rolls = {"Calendar": "TARGET", "Convention": "MF", "TermConvention": "MF"}
        notionals: Tree = {"Notional": round(swap.notional * (EURUSD if currency == "USD" else 1))}
        if swap.currency != "EUR":
            ends = "NotionalInitialExchange", "NotionalFinalExchange"
            notionals["Exchanges"] = dict.fromkeys(ends, exchanged)
        return {
            "LegType": kind,
            "Payer": str(pays).lower(),
            "Currency": currency,
            "Notionals": notionals,
            "DayCounter": days,
            "PaymentConvention": "MF",
            "ScheduleData": {"Rules": rules | rolls},
            f"{kind}LegData": data,
        }

    index = {"Index": INDEX, "Spreads": {"Spread": 0}, "IsInArrears": "false", "FixingDays": 2}
    legs = [
        leg("Fixed", swap.currency, swap.payer, "1Y", "30/360", {"Rates": {"Rate": swap.rate}}),
        leg("Floating", "EUR", not swap.payer, "6M", "A360", index),
    ]
    if not swap.bermudan:
        return ore_app.trade(f"T{number}", "Swap", {"LegData": legs})
    option = {
        "LongShort": "Long",
        "OptionType": "Call",
        "Style": "Bermudan",
        "Settlement": "Physical",
        "PayOffAtExpiry": "false",
        "ExerciseDates": {"ExerciseDate": [_fixed(x).ISO() for x in swap.dates(12)[:-1]]},
    }
    return ore_app.trade(f"T{number}", "Swaption", {"OptionData": option, "LegData": legs})


def _fixed(start: ql.Date) -> ql.Date:
    return ql.TARGET().advance(start, -2, ql.Days)


def reference_cva(book: Sequence[Swap], times: np.ndarray | None, draws: int = 1) -> float:
    """Of swaps in EUR, with none of jaxccr: a sum over the `times`, or else over every day.

    The short rate is integrated by the trapezoid rule. Given it, earlier fixings are simulated
    `draws` times at each of its points, in antithetic pairs.
    """
    known, floating = _flows(book)
    ends = np.arange(1, 365 * known[0].max() + 1) / 365 if times is None else times
    at = ends - 0.5 / 365 if times is None else times
    rng = np.random.default_rng(0)
    return cva_of([_discounted_ee(time, known, floating, draws, rng) for time in at], ends)


def cva_of(discounted_ee: Sequence[float], ends: np.ndarray) -> float:
    """From the exposure in each of the periods that have those `ends`."""
    return float((1 - RECOVERY) * -np.diff(np.exp(-HAZARD * np.append(0, ends))) @ discounted_ee)


def _flows(book: Sequence[Swap]) -> tuple[np.ndarray, np.ndarray]:
    """Rows of (pay, value today), and of (fix, start, pay, value today) for periods' growth."""
    today, bond_basis = ql.Date.from_date(TODAY), ql.Thirty360(ql.Thirty360.BondBasis)
    known, floating = dict[tuple, float](), dict[tuple, float]()

    def add(to: dict[tuple, float], amount: float, *dates: ql.Date) -> None:
        times = tuple((date - today) / 365 for date in dates)
        to[times] = to.get(times, 0.0) + amount * np.exp(-RATES["EUR"] * times[-1])

    for swap in book:
        size = swap.notional * (1 if swap.payer else -1)
        for start, end in zip(dates := swap.dates(12), dates[1:], strict=False):
            add(known, -size * swap.rate * bond_basis.yearFraction(start, end), end)
        for start, end in zip(dates := swap.dates(6), dates[1:], strict=False):
            add(known, -size, end)
            add(floating, size * np.exp(PROJECTED * (end - start) / 365), _fixed(start), start, end)
    table = lambda flows: np.array([(*times, x) for times, x in sorted(flows.items())]).T
    return table(known), table(floating)


def _discounted_ee(
    time: float, known: np.ndarray, floating: np.ndarray, draws: int, rng: np.random.Generator
) -> float:
    """Under the forward measure of `time`, each flow's value is log-normal round today's."""
    vol, reversion = HULL_WHITE["EUR"]
    duration = lambda span: -np.expm1(-reversion * span) / reversion
    variance = lambda span: vol**2 * -np.expm1(-2 * reversion * span) / (2 * reversion)
    scores, now = np.linspace(-7, 7, 1401), variance(time)
    states = now**0.5 * scores

    due, ahead = known[:, known[0] > time], floating[:, floating[0] >= time]
    slopes, amounts = duration(np.append(due[0], ahead[1]) - time), np.append(due[1], ahead[3])
    bonds = lambda x: np.exp(-np.outer(x, slopes) - slopes**2 * now / 2) @ amounts
    value = np.polynomial.Chebyshev.interpolate(bonds, 24, states[[0, -1]])(states)

    fix, start, pay, amounts = floating[:, (floating[0] < time) & (floating[2] > time)]
    growth, slopes = duration(pay - fix) - duration(start - fix), duration(pay - time)
    with_now = np.exp(-reversion * (time - fix)) * variance(fix)
    between = np.exp(-reversion * np.abs(fix[:, None] - fix)) * variance(np.minimum.outer(fix, fix))
    left, axes = np.linalg.eigh(between - np.outer(with_now, with_now) / now)
    noise = rng.standard_normal((draws, len(states), len(fix))) @ (axes * left.clip(0) ** 0.5).T
    spread = growth**2 * variance(fix) - 2 * growth * slopes * with_now + slopes**2 * now
    means = np.outer(states, growth * with_now / now - slopes) - spread / 2
    values = value + np.exp(means + growth * np.concatenate([noise, -noise])) @ amounts
    return np.average(np.maximum(values, 0).mean(axis=0), weights=np.exp(-(scores**2) / 2))
