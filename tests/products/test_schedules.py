"""Values on real calendars and conventions, against QuantLib."""

from datetime import date, timedelta

import numpy as np
import pytest
import QuantLib as ql

import jaxccr as ccr
from jaxccr.market import calendars
from jaxccr.market.indices import conventions_of

pytestmark = pytest.mark.quick

TODAY = date(2026, 3, 17)
ZEROS = {1: 0.021, 3: 0.024, 10: 0.029, 60: 0.031}
PROJECTED = {1: 0.024, 5: 0.029, 60: 0.034}
VOL, REVERSION = 0.011, 0.04
CALENDARS = {
    "TARGET": ql.TARGET(),
    "UK": ql.UnitedKingdom(),
    "US+JP": ql.JointCalendar(ql.UnitedStates(ql.UnitedStates.Settlement), ql.Japan()),
}
ROLLS = {"F": ql.Following, "MF": ql.ModifiedFollowing, "preceding": ql.Preceding}
DAY_COUNTS = {
    "A360": ql.Actual360(),
    "Actual/365 (Fixed)": ql.Actual365Fixed(),
    "30/360": ql.Thirty360(ql.Thirty360.BondBasis),
    "30E/360": ql.Thirty360(ql.Thirty360.European),
    "Act/Act (ISDA)": ql.ActualActual(ql.ActualActual.ISDA),
}
TERM_RATES = {
    "EUR-EURIBOR-3M": ql.Euribor3M,
    "EURIBOR6M": ql.Euribor6M,
    "JPY-TIBOR-6M": lambda curve: ql.Tibor(ql.Period("6M"), curve),
    "AUD-BBSW-3M": ql.Bbsw3M,
}
OVERNIGHT_RATES = {"USD-SOFR": ql.Sofr, "EUR-ESTER": ql.Estr, "GBP-SONIA": ql.Sonia}


@pytest.fixture(autouse=True)
def today():
    with ql.SavedSettings():
        ql.Settings.instance().evaluationDate = ql.Date.from_date(TODAY)
        yield
    ql.IndexManager.instance().clearHistories()


def curve(zeros):
    dates = [ql.Date.from_date(TODAY + timedelta(365 * years)) for years in (0, *zeros)]
    discounts = [1.0, *(np.exp(-years * rate) for years, rate in zeros.items())]
    return ql.YieldTermStructureHandle(ql.DiscountCurve(dates, discounts, ql.Actual365Fixed()))


def market_and_index(rng, name):
    """With random fixings on the index's business days of the last two years."""
    index, fixings = (TERM_RATES | OVERNIGHT_RATES)[name](curve(PROJECTED)), {}
    for day in (TODAY - timedelta(days) for days in range(rng.integers(2), 800)):
        if index.isValidFixingDate(ql.Date.from_date(day)):
            fixings[day] = rng.uniform(0.01, 0.04)
    index.addFixings(list(map(ql.Date.from_date, fixings)), list(fixings.values()))
    indices, model = {name: ccr.Index(PROJECTED, fixings)}, ccr.HullWhite(VOL, REVERSION)
    return ccr.Market(ZEROS, hull_white=model, indices=indices), index


def random_terms(rng, earliest=-700):
    start = TODAY + timedelta(int(rng.integers(earliest, 400)))
    start = (start + timedelta(31)).replace(day=1) - timedelta(1) if rng.random() < 0.3 else start
    return {
        "start": start,
        "maturity": start + timedelta(int(rng.integers(900, 5000))),
        "calendar": rng.choice(list(CALENDARS)),
        "roll": rng.choice(list(ROLLS)),
        "stub": rng.choice(["front", "back"]),
        "end_of_month": bool(rng.integers(2)),
        "day_count": rng.choice(list(DAY_COUNTS)),
        "frequency": rng.choice(["3m", "6m", "1y"]),
    }


def schedule(terms):
    ends, roll = (ql.Date.from_date(terms[x]) for x in ("start", "maturity")), ROLLS[terms["roll"]]
    rule = ql.DateGeneration.Backward if terms["stub"] == "front" else ql.DateGeneration.Forward
    rules = ql.Period(terms["frequency"]), CALENDARS[terms["calendar"]], roll, roll, rule
    return ql.Schedule(*ends, *rules, terms["end_of_month"])


def payments(terms, lag):
    calendar, roll = CALENDARS[terms["calendar"]], ROLLS[terms["roll"]]
    return {"paymentConvention": roll, "paymentCalendar": calendar, "paymentLag": lag}


def npv(leg):
    return ql.CashFlows.npv(leg, curve(ZEROS), False)


def value(market, trade):
    return float(ccr.value(market, ccr.NettingSet(trade)))


@pytest.mark.parametrize("seed", range(40))
def test_random_legs_agree_with_quantlib(seed):
    rng = np.random.default_rng(seed)
    name = rng.choice([*TERM_RATES, *OVERNIGHT_RATES])
    (market, index), terms, lag = market_and_index(rng, name), random_terms(rng), seed % 3
    if name in OVERNIGHT_RATES:  # QuantLib's versions differ on periods that end on its holidays
        terms["calendar"], CALENDARS[name] = name, index.fixingCalendar()
    dates, count = schedule(terms), DAY_COUNTS[terms["day_count"]]
    notionals, paid = [1.0, 0.8, 0.5][: len(dates) - 1], payments(terms, lag)
    floating = {"gearings": [1.3], "spreads": [0.002]} | paid
    if name in OVERNIGHT_RATES:
        terms |= {"calendar": conventions_of(name).calendar, "day_count": None}
        del CALENDARS[name]
        theirs = ql.OvernightLeg(notionals, dates, index, index.dayCounter(), **floating)
    else:
        theirs = ql.IborLeg(notionals, dates, index, count, **floating)
        fixed = ccr.Leg(notionals, rate=0.03, payment_lag=lag, **terms)
        paid["paymentAdjustment"] = paid.pop("paymentConvention")
        right = npv(ql.FixedRateLeg(dates, count, notionals, [0.03], **paid))
        assert value(market, ccr.LegSwap(fixed, 1, TODAY)) == pytest.approx(right, abs=1e-12)
    ours = ccr.Leg(notionals, index=name, gearing=1.3, spread=0.002, payment_lag=lag, **terms)
    assert value(market, ccr.LegSwap(ours, 1, TODAY)) == pytest.approx(npv(theirs), abs=1e-10)


@pytest.mark.parametrize("seed", range(6))
def test_random_caps_and_floors_agree_with_quantlib(seed):
    rng, kind = np.random.default_rng(seed), ("cap", "floor", "collar")[seed % 3]
    terms = random_terms(rng, 10) | {"calendar": "TARGET", "day_count": "A360"}
    # QuantLib's formula has one curve, and fixes each rate as its period starts.
    dates, zeros = schedule(terms), curve(ZEROS)
    plain = ql.EURCurrency(), ql.TARGET(), ql.Following, False, ql.Actual360(), zeros
    leg = ql.IborLeg([1.0], dates, ql.IborIndex("", dates.tenor(), 0, *plain))
    theirs = getattr(ql, kind.title())(leg, [0.028], *[[0.02]] * (kind == "collar"))
    theirs.setPricingEngine(ql.AnalyticCapFloorEngine(ql.HullWhite(zeros, REVERSION, VOL), zeros))
    ours = ccr.CapFloor(kind, 0.028, floor_strike=0.02, valuation_date=TODAY, **terms)
    market = ccr.Market(ZEROS, hull_white=ccr.HullWhite(VOL, REVERSION))
    assert value(market, ours) == pytest.approx(theirs.NPV(), abs=1e-10)


def test_a_capped_and_floored_coupon_at_one_rate_is_fixed():
    rng = np.random.default_rng(0)
    for name in ("EURIBOR6M", "USD-SOFR"):
        market, terms = market_and_index(rng, name)[0], random_terms(rng) | {"day_count": "A360"}
        terms["start"] = TODAY - timedelta(40)
        bounded = ccr.Leg(1, index=name, spread=0.003, gearing=1.5, cap=0.03, floor=0.03, **terms)
        both = ccr.LegSwap([bounded, ccr.Leg(-1, rate=0.03, **terms)], 1, TODAY)
        assert value(market, both) == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("start", [date(2026, 3, 18), date(2026, 9, 21)])
def test_a_fra_agrees_with_quantlib(start):
    market, index = market_and_index(np.random.default_rng(1), "EURIBOR6M")
    first = ql.Date.from_date(start)
    theirs = ql.ForwardRateAgreement(index, first, ql.Position.Long, 0.02, 1.0, curve(ZEROS))
    end = index.maturityDate(first).to_date()
    ours = ccr.FRA("payer", 0.02, start, end, index="EURIBOR6M", valuation_date=TODAY)
    assert value(market, ours) == pytest.approx(theirs.NPV(), abs=1e-12)


@pytest.mark.parametrize("name", [*TERM_RATES, *OVERNIGHT_RATES])
def test_an_index_has_quantlibs_conventions(name):
    ours, theirs = conventions_of(name), (TERM_RATES | OVERNIGHT_RATES)[name](curve(ZEROS))
    assert (ours.currency, ours.fixing_days) == (theirs.currency().code(), theirs.fixingDays())
    assert calendars.day_count_name(theirs.dayCounter().name()) == ours.day_count
    holidays = lambda calendar: calendar.holidayList(ql.Date(1, 1, 2020), ql.Date(1, 1, 2060))
    assert holidays(calendars.calendar(ours.calendar)) == holidays(theirs.fixingCalendar())


@pytest.mark.parametrize("name", ["JPY-OIS", "JPY-OIS-ON", "jpy 1d", "JPY-TONA-OIS-COMPOUND"])
def test_any_name_of_an_overnight_rate_keeps_its_currency(name):
    assert (conventions_of(name).currency, conventions_of(name).is_overnight) == ("JPY", True)


def test_a_swap_between_month_ends_rolls_on_them():
    # The value is QuantLib's, for a schedule with its end-of-month rule.
    dates = date(2029, 2, 28), 1e8, date(2025, 8, 31), "6m", "30/360", "6m", "ACT/360"
    swap = ccr.Swap("receiver", 0.04, *dates, fixing=0.02, valuation_date=date(2026, 8, 28))
    market = ccr.Market(0.03, hull_white=ccr.HullWhite(0.01))
    assert value(market, swap) == pytest.approx(3_350_955, abs=1)


@pytest.mark.parametrize(("name", "day"), [("EURIBOR6M", "2026-01-13"), ("USD-SOFR", "2026-01-15")])
def test_a_missing_fixing_is_named(name, day):
    market = ccr.Market(0.03, hull_white=ccr.HullWhite(0.01), indices={name: ccr.Index()})
    ends = {"start": date(2026, 1, 15), "maturity": date(2030, 1, 15), "valuation_date": TODAY}
    with pytest.raises(
        ccr.InputError, match=f"{conventions_of(name).name} lacks its fixing of {day}"
    ):
        value(market, ccr.Swap("payer", 0.03, index=name, **ends))
