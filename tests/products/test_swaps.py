"""Prices of swaps and swaptions against QuantLib, and their bad input."""

import datetime

import jax
import numpy as np
import pytest
import QuantLib as ql

import jaxccr as ccr
from tests import rates_oracle as oracle
from tests.books import near

date = datetime.date
TODAY = date(2025, 1, 15)
TENORS = [1, 2, 5, 10, 20]
CURVES = {
    "flat": [0.03] * 5,
    "sloped": [0.015, 0.021, 0.03, 0.037, 0.034],
    "negative": [-0.008, -0.007, -0.004, -0.001, 0.002],
}
DAY_COUNTS = {
    "ACT/365F": ql.Actual365Fixed(),
    "ACT/360": ql.Actual360(),
    "30/360": ql.Thirty360(ql.Thirty360.BondBasis),
}
USUAL = {
    "strike": 0.03,
    "start": TODAY,
    "maturity": date(2035, 1, 15),
    "frequency": "1y",
    "float_frequency": "6m",
    "day_count": "30/360",
    "float_day_count": "ACT/360",
    "spread": 0.0,
    "stub": "front",
}
SWAPS = {
    "spot": {},
    "forward": {"start": date(2027, 1, 15)},
    "thirty years": {"maturity": date(2055, 1, 15), "float_frequency": "1y"},
    "seasoned": {"start": date(2022, 3, 10), "maturity": date(2032, 3, 10), "fixing": 0.041},
    "seasoned in its stub": {"start": date(2024, 12, 2), "maturity": date(2030, 3, 10)}
    | {"fixing": -0.002, "spread": 0.003},
    "in its last period": {"start": date(2020, 3, 10), "maturity": date(2025, 3, 10)}
    | {"fixing": 0.05},
    "paid today": {"start": date(2023, 1, 15)},
    "fixed today": {"fixing": 0.045},
    "ACT/365F": {"day_count": "ACT/365F", "float_day_count": "ACT/365F"},
    "ACT/360": {"day_count": "ACT/360", "float_day_count": "30/360", "spread": 0.01},
    "fixed more often": {"frequency": "3m", "float_frequency": "1y"},
    "weeks": {"maturity": date(2025, 12, 1), "frequency": "4w", "float_frequency": "2w"},
    "spread": {"spread": -0.0035},
    "front stub": {"maturity": date(2033, 5, 2), "spread": 0.002},
    "back stub": {"maturity": date(2033, 5, 2), "spread": 0.002, "stub": "back"},
    "stub of a day": {"maturity": date(2033, 1, 16)},
    "month ends": {"start": date(2025, 1, 31), "maturity": date(2027, 8, 31), "frequency": "1m"},
    "month ends forwards": {"start": date(2025, 1, 31), "maturity": date(2028, 2, 29)}
    | {"frequency": "3m", "stub": "back"},
    "leap day": {"start": date(2025, 2, 28), "maturity": date(2032, 2, 29)},
    "negative strike": {"strike": -0.005},
}
SWAPTIONS = {
    "two into eight": {"start": date(2027, 1, 15)},
    "a week": {"start": date(2025, 1, 22)},
    "one period": {"start": date(2034, 1, 15)},
    "ten into twenty": {"start": date(2035, 1, 15), "maturity": date(2055, 1, 15)}
    | {"float_frequency": "1y"},
    "back stub": {"start": date(2026, 8, 31), "stub": "back", "day_count": "ACT/360"},
    "front stub": {"start": date(2026, 8, 31), "frequency": "6m", "day_count": "ACT/365F"},
    **{
        f"strike {strike}": {"start": date(2027, 1, 15), "strike": strike}
        for strike in (-0.05, -0.005, 0.0, 0.08, 0.3)
    },
}


def market(curve="sloped", vol=0.01, reversion=0.03):
    return ccr.Market(ccr.Curve(TENORS, CURVES[curve]), hull_white=ccr.HullWhite(vol, reversion))


def price(market, trades):
    return float(ccr.value(market, ccr.NettingSet(trades)))


@pytest.fixture(autouse=True)
def quantlib_today():
    settings = ql.Settings.instance()
    before, settings.evaluationDate = settings.evaluationDate, ql.Date.from_date(TODAY)
    yield
    settings.evaluationDate = before
    ql.IndexManager.instance().clearHistories()


def quantlib_curve(curve):
    years, rates = np.array([0, *TENORS, 60]), np.array([0, *CURVES[curve], CURVES[curve][-1]])
    dates = [ql.Date.from_date(TODAY) + 365 * int(year) for year in years]
    discounts = ql.DiscountCurve(dates, np.exp(-years * rates).tolist(), ql.Actual365Fixed())
    return ql.YieldTermStructureHandle(discounts)


def quantlib_swap(curve, kind, terms):
    plain = ql.NullCalendar(), ql.Unadjusted
    rule = ql.DateGeneration.Backward if terms["stub"] == "front" else ql.DateGeneration.Forward
    ends = [ql.Date.from_date(terms[name]) for name in ("start", "maturity")]
    fixed, floating = (
        ql.Schedule(*ends, ql.Period(terms[leg]), *plain, ql.Unadjusted, rule, False)
        for leg in ("frequency", "float_frequency")
    )
    basis = DAY_COUNTS[terms["float_day_count"]]
    index = ql.IborIndex("", floating.tenor(), 0, ql.EURCurrency(), *plain, False, basis, curve)
    index.clearFixings()
    if "fixing" in terms:
        index.addFixing(max(day for day in floating if day.to_date() <= TODAY), terms["fixing"])
    side = ql.Swap.Payer if kind == "payer" else ql.Swap.Receiver
    fixed_leg = fixed, terms["strike"], DAY_COUNTS[terms["day_count"]]
    swap = ql.VanillaSwap(side, 1.0, *fixed_leg, floating, index, terms["spread"], basis)
    swap.setPricingEngine(ql.DiscountingSwapEngine(curve))
    return swap


@pytest.mark.parametrize("name", SWAPS)
def test_swaps_agree_with_quantlib(name):
    terms = USUAL | SWAPS[name]
    for curve, kind in zip(CURVES, ("payer", "receiver", "payer"), strict=True):
        expected = quantlib_swap(quantlib_curve(curve), kind, terms).NPV()
        found = price(market(curve), ccr.Swap(kind, valuation_date=TODAY, **terms))
        assert found == near(expected, abs=1e-12)


@pytest.mark.parametrize("name", SWAPTIONS)
@pytest.mark.parametrize(
    ("curve", "vol", "reversion"),
    [("flat", 0.01, 0.03), ("sloped", 0.02, 0.0), ("negative", 0.006, 0.3)],
)
def test_swaptions_agree_with_quantlib(name, curve, vol, reversion):
    terms, handle = USUAL | SWAPTIONS[name], quantlib_curve(curve)
    exercise = ql.EuropeanExercise(ql.Date.from_date(terms["start"]))
    model = ql.HullWhite(handle, max(reversion, 1e-12), vol)
    for kind in ("payer", "receiver"):
        option = ql.Swaption(quantlib_swap(handle, kind, terms), exercise)
        option.setPricingEngine(ql.JamshidianSwaptionEngine(model, handle))
        found = price(
            market(curve, vol, reversion), ccr.Swaption(kind, valuation_date=TODAY, **terms)
        )
        # QuantLib's root search leaves nearly all of this.
        assert found == near(option.NPV(), abs=1e-8)


@pytest.mark.parametrize("spread", [-0.02, 0.004, 0.05])
@pytest.mark.parametrize("strike", [-0.01, 0.03, 0.07])
def test_swaptions_with_a_spread_agree_with_quadrature(strike, spread):
    # QuantLib's engine takes no spread. With one, the flows change sign many times.
    terms = {"strike": strike, "maturity": 15, "start": 5, "float_frequency": 0.5, "spread": spread}
    exact = oracle.Market(dict(zip(TENORS, CURVES["sloped"], strict=True)), 0.015)
    for kind, side in (("payer", 1), ("receiver", -1)):
        expected = oracle.swaption(exact, oracle.Swap(side, **terms))
        assert price(market(vol=0.015), ccr.Swaption(kind, **terms)) == near(expected, abs=1e-10)


@pytest.mark.parametrize("strike", [0.0, 0.03, 0.06])
def test_without_vol_a_swaption_is_worth_its_swap_or_nothing(strike):
    for kind in ("payer", "receiver"):
        swap, option = (
            price(market(vol=0.0), family(kind, strike, 10, start=2))
            for family in (ccr.Swap, ccr.Swaption)
        )
        assert option == near(max(swap, 0), abs=1e-12)


def test_gradients_hold_at_zero_reversion_and_zero_vol():
    option = ccr.Swaption("payer", 0.03, 10, start=2)
    gradient = jax.grad(lambda market: ccr.value(market, ccr.NettingSet(option)))
    for vol in (0.0, 0.01):
        slopes = gradient(market(vol=vol, reversion=0.0))
        assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(slopes))
        moved, here = (price(market(vol=vol, reversion=at), option) for at in (1e-7, 0.0))
        assert float(slopes.hull_white.reversion) == near((moved - here) / 1e-7, abs=1e-6)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"kind": "pay"}, "kind.*'pay'.*payer"),
        ({"strike": 3}, "0.03 is 3%"),
        ({"strike": np.nan}, "strike"),
        ({"spread": 25}, "0.001 is 10 bp"),
        ({"fixing": 4.1}, "fixing"),
        ({"maturity": "soon"}, "maturity.*not a time"),
        ({"maturity": np.nan}, "maturity"),
        ({"maturity": 2035}, "within 100 years"),
        ({"maturity": [5, 1], "start": 2, "id": ["A", "B"]}, "'B'.*maturity after"),
        ({"maturity": -1, "start": -5, "fixing": 0.03}, "maturity after"),
        ({"maturity": date(2035, 1, 15)}, "Give valuation_date"),
        ({"maturity": date(2035, 1, 15), "valuation_date": "2025-01-15"}, "Give valuation_date"),
        ({"maturity": 9.75, "start": -0.25}, "91 days ago.*fixing"),
        ({"frequency": 0}, "frequency"),
        ({"float_frequency": "1d"}, "longer frequency"),
        ({"day_count": "BUS/252"}, "day_count.*ACT/360"),
        ({"float_day_count": "30/365"}, "float_day_count"),
        ({"stub": "middle"}, "stub.*front"),
        ({"strike": [0.01, 0.02], "maturity": [1, 2, 3]}, "2 entries for 3 trades"),
    ],
)
def test_bad_swaps_are_refused(terms, message):
    with pytest.raises(ccr.InputError, match=message):
        ccr.Swap(**{"kind": "payer", "strike": 0.03, "maturity": 10} | terms)


SWAP = ccr.Swap("payer", 0.03, 10)
STOCK = ccr.Underlying(100, 0.25)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: ccr.Swaption("payer", 0.03, 10), "start after today"),
        (lambda: ccr.Swaption("payer", 0.03, 10, start=1, fixing=0.03), "no fixing"),
        (lambda: ccr.HullWhite(0.2), "0.01 is 100 bp"),
        (lambda: ccr.HullWhite(-0.01), "vol"),
        (lambda: ccr.HullWhite(0.01, -0.5), "reversion"),
        (lambda: ccr.Market(0.03, hull_white=0.01), "Give HullWhite"),
        (lambda: ccr.Market(0.03, {"rates": STOCK}, 0.0, ccr.HullWhite(0.01)), "Rename"),
        (lambda: price(ccr.Market(0.03), SWAP), "hull_white"),
        (lambda: jax.grad(lambda end: ccr.Swap("payer", 0.03, end).strike[0])(5.0), "traced"),
    ],
)
def test_bad_swaptions_and_models_are_refused(attempt, message):
    with pytest.raises(ccr.InputError, match=message):
        attempt()
