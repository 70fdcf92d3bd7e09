"""Today's prices of early-exercise, barrier and Asian options."""

import itertools

import numpy as np
import pytest
import QuantLib as ql
from books import market, near
from scipy.special import ndtri
from scipy.stats import qmc

import jaxccr as ccr
from jaxccr.products.schedule import Schedule

TODAY = ql.Date(21, 12, 2026)
SIDES = {"call": ql.Option.Call, "put": ql.Option.Put}
# Longstaff and Schwartz (2001), by spot, then by vol and maturity.
PUTS = [4.478, 4.840, 7.101, 8.508, 2.314, 2.885, 5.312, 6.920, 1.110, 1.690, 3.948, 5.647]
# Haug (1998): calls struck at 90, 100 and 110, and a put at 100.
HAUG = {
    ("down-out", 95): [9.0246, 6.7924, 4.8759, 2.2947],
    ("up-out", 105): [2.6789, 2.3580, 2.3453, 5.4932],
    ("down-in", 95): [7.7627, 4.0109, 2.0576, 6.5677],
    ("up-in", 105): [14.1112, 8.4482, 4.5910, 3.3721],
}
# Kind, spot, vol, rate and dividend, for a strike of 100.
CASES = [
    ("put", 100.0, 0.25, 0.05, 0.0),
    ("put", 90.0, 0.2, 0.06, 0.0),
    ("put", 115.0, 0.4, 0.03, 0.01),
    ("call", 105.0, 0.3, 0.02, 0.07),
]
MARKET = market(100.0, 0.25, 0.08, dividend=0.04)


def price(trade, where=MARKET):
    return float(ccr.value(where, ccr.NettingSet(trade)))


def process(spot, vol, rate, dividend):
    ql.Settings.instance().evaluationDate = TODAY
    days = ql.Actual365Fixed()
    curves = (ql.YieldTermStructureHandle(ql.FlatForward(TODAY, r, days)) for r in (dividend, rate))
    vols = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(TODAY, ql.NullCalendar(), vol, days))
    return ql.BlackScholesMertonProcess(ql.QuoteHandle(ql.SimpleQuote(spot)), *curves, vols)


def priced_by(engine, option):
    option.setPricingEngine(engine)
    return option.NPV()


def test_the_longstaff_schwartz_table():
    found = [
        price(ccr.Bermudan("put", 40, years, 50 * years), market(spot, vol, 0.06))
        for spot, vol, years in itertools.product((36.0, 40.0, 44.0), (0.2, 0.4), (1, 2))
    ]
    assert found == near(PUTS, abs=0.01)


@pytest.mark.parametrize("case", CASES)
def test_a_bermudan_agrees_with_finite_differences(case):
    kind, spot, vol, rate, dividend = case
    days = [3, *range(10, 365, 7), 365]
    exercise = ql.BermudanExercise([TODAY + day for day in days])
    option = ql.VanillaOption(ql.PlainVanillaPayoff(SIDES[kind], 100), exercise)
    expected = priced_by(ql.FdBlackScholesVanillaEngine(process(*case[1:]), 730, 1000), option)
    trade = ccr.Bermudan(kind, 100, 1, np.array(days) / 365)
    assert price(trade, market(spot, vol, rate, dividend=dividend)) == near(expected, rel=1e-3)


@pytest.mark.parametrize("years", [1, 5])
@pytest.mark.parametrize("case", CASES)
def test_an_american_agrees_with_the_fixed_point_method(case, years):
    kind, spot, vol, rate, dividend = case
    exercise = ql.AmericanExercise(TODAY, TODAY + 365 * years)
    option = ql.VanillaOption(ql.PlainVanillaPayoff(SIDES[kind], 100), exercise)
    expected = priced_by(ql.QdFpAmericanEngine(process(*case[1:])), option)
    found = price(ccr.American(kind, 100, years), market(spot, vol, rate, dividend=dividend))
    assert found == near(expected, rel=1e-3)


@pytest.mark.parametrize(("spot", "exercised"), [(60.0, True), (100.0, False)])
def test_a_bermudan_may_be_exercised_today(spot, exercised):
    trade = ccr.Bermudan("put", 100, 1, Schedule(times=(0.0,)))
    held = price(ccr.European("put", 100, 1), market(spot))
    assert price(trade, market(spot)) == near(100 - spot if exercised else held, rel=1e-6)


@pytest.mark.quick
@pytest.mark.parametrize(("barrier_type", "level"), HAUG)
def test_haugs_barriers(barrier_type, level):
    options = ("call", 90), ("call", 100), ("call", 110), ("put", 100)
    found = [price(ccr.Barrier(*option, 0.5, level, barrier_type, 3)) for option in options]
    assert found == near(HAUG[barrier_type, level], abs=1e-4)


@pytest.mark.parametrize("dates", [None, 12, [0.1, 0.3]])
@pytest.mark.parametrize(("side", "level"), [("down", 90), ("up", 115)])
def test_in_and_out_make_the_plain_option_and_a_breach_leaves_one(side, level, dates):
    def pair(**more):
        ends = f"{side}-in", f"{side}-out"
        return [price(ccr.Barrier("put", 100, 0.5, level, e, dates=dates, **more)) for e in ends]

    plain = price(ccr.European("put", 100, 0.5))
    assert min(pair()) > 0
    assert sum(pair()) == near(plain, rel=1e-9)
    assert pair(breached=True, rebate=3) == near([plain, 0], abs=1e-9)


@pytest.mark.parametrize("dates", [None, Schedule(times=(0.0, 0.25))])
def test_a_barrier_that_is_hit_today_pays_its_rebate(dates):
    assert price(ccr.Barrier("call", 90, 0.5, 101, "down-out", 3, dates)) == near(3)


@pytest.mark.parametrize(("past", "average"), [(0, 0.0), (4, 92.0)])
@pytest.mark.parametrize("case", CASES)
def test_an_asian_agrees_with_chois_method(case, past, average):
    kind, spot, vol, rate, dividend = case
    days = np.arange(1, 9) * 45
    option = ql.DiscreteAveragingAsianOption(
        ql.Average.Arithmetic,
        past * average,
        past,
        [TODAY + int(day) for day in days],
        ql.PlainVanillaPayoff(SIDES[kind], 100),
        ql.EuropeanExercise(TODAY + 365),
    )
    expected = priced_by(ql.ChoiAsianEngine(process(*case[1:]), 10, 2**14), option)
    trade = ccr.Asian(kind, 100, 1, days / 365, past, average)
    assert price(trade, market(spot, vol, rate, dividend=dividend)) == near(expected, rel=1e-3)


def test_an_asian_fixes_today_at_the_spot():
    today = ccr.Asian("call", 100, 1, Schedule(times=(0.0, 0.5, 1.0)))
    assert price(today) == near(price(ccr.Asian("call", 100, 1, 2, 1, 100.0)), rel=1e-6)


def test_an_asian_with_every_fixing_past_is_cash():
    assert price(ccr.Asian("call", 100, 0.5, [], 4, 107.0)) == near(7 * np.exp(-0.04))


def test_without_vol_the_path_is_known():
    still, spots = market(100.0, 0.0, 0.08, dividend=0.04), 100 * np.exp([0.02, 0.04])
    expected = [
        (ccr.Asian("call", 100, 1, 2), np.exp(-0.08) * (spots.mean() - 100)),
        (ccr.Bermudan("put", 110, 1, 2), np.exp(-0.04) * (110 - spots[0])),
        (ccr.American("put", 110, 1), 10),
        (ccr.Barrier("call", 100, 1, 95, "down-out", 3), np.exp(-0.08) * (spots[1] - 100)),
        (ccr.Barrier("call", 100, 1, 101, "up-out", 3, 2), 3 * np.exp(-0.04)),
    ]
    found = [price(trade, still) for trade, _ in expected]
    assert found == near([value for _, value in expected], rel=1e-3)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ccr.Bermudan("put", 100, 1, [12]), "past its maturity"),
        (lambda: ccr.Bermudan("put", 100, 1, 0), "whole number"),
        (lambda: ccr.Barrier("put", 100, 1, 90, "down"), "barrier_type"),
        (lambda: ccr.Barrier("put", 100, 1, 90, "up-in", breached="no"), "True or False"),
        (lambda: ccr.Asian("put", 100, 1, 4, past_fixings=2), "their average"),
        (lambda: ccr.Asian("put", 100, 1, []), "at least one fixing"),
    ],
)
def test_bad_terms_are_refused(make, message):
    with pytest.raises(ccr.InputError, match=message):
        make()


@pytest.mark.parametrize("barrier", [1e-3, 5.0, 30.0, 60.0, 99.0])
def test_a_barrier_near_or_far_has_its_closed_form_under_a_level_curve(barrier):
    trade = ccr.NettingSet(ccr.Barrier("call", 110, 2, barrier, "down-out", rebate=1))
    flat, level = (
        ccr.value(ccr.Market(rate, {"A": ccr.Underlying(100, 0.25)}), trade)
        for rate in (0.01, {1: 0.01, 5: 0.01})
    )
    np.testing.assert_allclose(level, flat, atol=1e-4)


def test_a_near_barrier_sees_a_short_tenor_of_the_vol():
    trade = ccr.NettingSet(ccr.Barrier("call", 100, 10, 98, "down-out"))
    sloped = ccr.Market(0.05, {"A": ccr.Underlying(100, {0.1: 0.3, 1: 0.12, 5: 0.1})})
    # By Crank-Nicolson, on 3,000 spots and 1,500 steps.
    assert ccr.value(sloped, trade) == near(6.923, rel=3e-4)


def test_daily_dates_far_ahead_agree_with_exact_paths():
    dates = 10 - np.arange(20)[::-1] / 365
    steps = np.diff(dates, prepend=0)
    draws = ndtri(qmc.Sobol(20, seed=1).random(2**18))
    spots = 100 * np.exp(np.cumsum(-0.015 * steps + 0.3 * np.sqrt(steps) * draws, axis=1))
    paid = np.maximum(spots[:, -1] - 100, 0) * (spots < 121).all(axis=1)
    trade = ccr.NettingSet(ccr.Barrier("call", 100, 10, 121, "up-out", dates=dates))
    found = ccr.value(ccr.Market(0.03, {"A": ccr.Underlying(100, 0.3)}), trade)
    assert found == near(np.exp(-0.3) * paid.mean(), rel=5e-3)


def test_a_barrier_without_vol_follows_the_forward_and_warns():
    still = ccr.Market({1: 0.0, 5: 0.0}, {"A": ccr.Underlying(100, 0.0, dividend=0.05)})
    with pytest.warns(ccr.AccuracyWarning, match="drifts by many standard deviations"):
        found = ccr.value(still, ccr.NettingSet(ccr.Barrier("call", 13, 30, 26, "down-out")))
    assert found == near(0, abs=1e-9)
