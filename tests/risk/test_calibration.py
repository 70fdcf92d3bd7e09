"""Hull-White's vol from swaption quotes, against QuantLib and against differences."""

import jax
import numpy as np
import optax
import pytest
import QuantLib as ql
from books import near
from scipy.optimize import minimize_scalar

import jaxccr as ccr

RATE, REVERSION = 0.03, 0.05
SIDES, STRIKES = np.array([1, -1, 1]), np.array([0.03, 0.036, 0.04])
STARTS, ENDS, SIZES = [1, 2, 5], [3, 10, 15], np.array([1e6, -50.0, 1.0])
SWAPTIONS = ccr.Swaption(["payer", "receiver", "payer"], STRIKES, ENDS, SIZES, STARTS)
MARKET = ccr.Market(RATE, hull_white=ccr.HullWhite(0.09, REVERSION))
VOLS = np.array([0.011, 0.008, 0.0095])
ANNUITIES = np.array(
    [np.exp(-RATE * np.arange(a + 1, b + 1)).sum() for a, b in zip(STARTS, ENDS, strict=True)]
)


def fit(market=MARKET, swaptions=SWAPTIONS, **given):
    return ccr.calibrate_hull_white(market, swaptions, **given)


def bachelier(vols):
    rows = zip(SIDES.tolist(), STRIKES, vols * np.sqrt(STARTS), ANNUITIES, strict=True)
    return SIZES * [
        ql.bachelierBlackFormula(side, strike, np.expm1(RATE), deviation, annuity)
        for side, strike, deviation, annuity in rows
    ]


def jamshidian(vol):
    """QuantLib's prices, with a day count in which each year is exactly 1."""
    today, days, calendar = ql.Date(15, 1, 2030), ql.SimpleDayCounter(), ql.NullCalendar()
    year, prices = ql.Period("1y"), []
    with ql.SavedSettings():
        ql.Settings.instance().evaluationDate = today
        curve = ql.YieldTermStructureHandle(ql.FlatForward(today, RATE, days))
        rule = calendar, ql.Unadjusted, False, days
        index = ql.IborIndex("floating", year, 0, ql.EURCurrency(), *rule, curve)
        engine = ql.JamshidianSwaptionEngine(ql.HullWhite(curve, REVERSION, vol), curve)
        for side, strike, start, end in zip(SIDES.tolist(), STRIKES, STARTS, ENDS, strict=True):
            dates = ql.MakeSchedule(today + start * year, today + end * year, year)
            swap = ql.VanillaSwap(side, 1.0, dates, strike, days, dates, index, 0.0, days)
            swaption = ql.Swaption(swap, ql.EuropeanExercise(dates[0]))
            swaption.setPricingEngine(engine)
            prices.append(swaption.NPV())
    return SIZES * prices


@pytest.mark.parametrize("vol", [0.002, 0.01, 0.06])
def test_recovers_the_vol_of_quantlibs_prices(vol):
    prices = jamshidian(vol)
    found = fit(prices=prices)
    assert found.converged
    assert found.vol == found.market.hull_white.vol
    # QuantLib solves for Jamshidian's rate to 1e-8.
    assert float(found.vol) == near(vol, abs=1e-8)
    assert found.market.hull_white.reversion == REVERSION
    assert np.asarray(found.prices / SIZES) == near(prices / SIZES, abs=1e-7)


def test_market_without_a_model_gets_no_reversion():
    found = fit(ccr.Market(RATE), normal_vols=VOLS)
    assert found.market.hull_white.reversion == 0
    assert found.vol == fit(MARKET.replace(hull_white=ccr.HullWhite(0.05)), normal_vols=VOLS).vol


@pytest.mark.parametrize("weights", [[1, 1, 1], [5, 0, 0.5]])
def test_finds_the_minimum_that_scipy_finds_on_quantlibs_prices(weights):
    quotes, scale = bachelier(VOLS), SIZES * ANNUITIES * np.sqrt(STARTS)
    loss = lambda vol: np.dot(weights, ((jamshidian(vol) - quotes) / scale) ** 2)
    best = minimize_scalar(loss, bounds=(0.003, 0.03), options={"xatol": 1e-11}).x
    by_vols, by_prices = fit(normal_vols=VOLS, weights=weights), fit(prices=quotes, weights=weights)
    assert float(by_vols.vol) == near(best, rel=1e-5)
    assert float(by_prices.vol) == near(by_vols.vol, rel=1e-11)
    assert np.asarray(by_prices.errors) == near(by_prices.prices - quotes)
    assert bachelier(VOLS + np.asarray(by_vols.errors)) == near(by_vols.prices, rel=1e-10)


def test_warns_if_the_quotes_have_no_time_value():
    far = SWAPTIONS.replace(kind="payer", strike=0.05)
    with pytest.warns(ccr.AccuracyWarning, match="not converged"):
        assert not fit(swaptions=far, prices=[0, 0, 0]).converged


@pytest.mark.slow
def test_gradient_in_the_quotes_and_the_rate_matches_differences():
    def vol(inputs):
        return fit(MARKET.replace(rate=inputs[3]), normal_vols=inputs[:3]).market.hull_white.vol

    inputs = np.append(VOLS, RATE)
    differences = [
        (float(vol(inputs + h)) - float(vol(inputs - h))) / 2e-7 for h in 1e-7 * np.eye(4)
    ]
    assert np.asarray(jax.jit(jax.grad(vol))(inputs)) == near(differences, rel=1e-6)


@pytest.mark.slow
def test_batch_with_an_optax_optimiser_flags_each_fit_that_fails():
    def by_descent(prices):
        return fit(prices=prices, optimizer=optax.sgd(0.5), steps=100)

    good = bachelier(VOLS)
    found = jax.vmap(by_descent)(np.stack([good, 30 * good, -good]))
    assert found.converged.tolist() == [True, False, False]
    assert float(found.vol[0]) == near(fit(prices=good).vol, rel=1e-9)
    assert np.isfinite(found.errors).all()


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({}, "exactly one"),
        ({"prices": VOLS, "normal_vols": VOLS}, "exactly one"),
        ({"prices": [1.0, 2.0]}, "2 entries for 3 trades"),
        ({"normal_vols": [110, 80, 95]}, "0.01 is 100 bp"),
        ({"prices": [8000, -0.1, 0.02]}, r"prices\[1\].*intrinsic value"),
        ({"prices": 0.5 * SIZES}, "vol above 0.1"),
        ({"normal_vols": VOLS, "weights": [0, 0, 0]}, "all 0"),
        ({"normal_vols": VOLS, "weights": [1, -1, 1]}, r"weights\[1\]"),
        ({"normal_vols": VOLS, "optimizer": "adam"}, "optax.adam"),
        ({"normal_vols": VOLS, "steps": 0}, "steps"),
        ({"prices": 1.0, "swaptions": ccr.Swap("payer", 0.03, 5)}, "Give one Swaption"),
        ({"prices": VOLS, "swaptions": SWAPTIONS.replace(quantity=0)}, "quantity is 0"),
    ],
)
def test_bad_input(given, message):
    with pytest.raises(ccr.InputError, match=message):
        fit(**given)


@pytest.mark.slow
def test_a_curve_of_vols_is_recovered_in_another_currency():
    vols, fx = {1: 0.012, 3: 0.009, 6: 0.0075}, ccr.ExchangeRate("EURUSD", 1.1, 0.1)
    market = lambda vol: ccr.Market(
        0.02, currency="EUR", currencies={"USD": ccr.Currency(0.04, fx, ccr.HullWhite(vol, -0.02))}
    )
    quoted = ccr.Swaption("payer", 0.04, 10, start=list(vols), currency="USD")
    prices = [1.1 * ccr.value(market(vols), ccr.NettingSet(quoted.trade(at))) for at in range(3)]
    fit = ccr.calibrate_hull_white(market(0.01), quoted, prices=prices, tenors="expiries")
    found = fit.market.currencies["USD"].hull_white.vol
    assert found.times == (1, 3, 6)
    np.testing.assert_allclose(found.values, list(vols.values()), rtol=1e-6)
