"""Exposure to swaps against swaptions, an exact simulation and published values."""

import datetime

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxccr as ccr
from tests import rates_oracle as oracle
from tests.books import BANK, near
from tests.rates_oracle import Equity, Market, Swap

# Every curve has five tenors and every grid nine dates, so that compilations are shared.
TENORS = [1, 2, 5, 10, 20]
FLAT = dict.fromkeys(TENORS, 0.03)
SLOPED = dict(zip(TENORS, [0.015, 0.021, 0.03, 0.037, 0.034], strict=True))
NEGATIVE = dict(zip(TENORS, [-0.008, -0.007, -0.004, -0.001, 0.002], strict=True))
MARKETS = {
    "flat": Market(FLAT),
    "sloped": Market(SLOPED),
    "negative": Market(NEGATIVE, 0.006, 0.3),
    "wide": Market(SLOPED, 0.02, 0.0),
}
# Between resets, on a payment, within a margin period after one, and in the last period.
TIMES = np.array([0.02, 0.6, 1.4, 2.0, 3.02, 4.9, 6.3, 8.55, 9.7])
JUST_AFTER = 1e-8
PAYER = Swap(100, 0.035, 10)
BOOKS = {
    "payer": [PAYER],
    "seasoned": [Swap(-100, 0.04, 9.8, -1.2, 1, 0.5, 0.002, 0.045)],
    "forward": [Swap(100, 0.04, 12, 2, 0.5, 1)],
    "offsetting": [
        PAYER,
        Swap(-120, 0.034, 7.25, 0.25, 1, 0.5),
        Swap(-60, 0.037, 9.8, -1.2, 0.5, 1, 0.002, 0.02),
        Swap(70, 0.03, 5, 0, 1, 0.25),
    ],
    # Little but the difference between their past fixings is at risk.
    "basis": [PAYER, Swap(-100, 0.035, 10, 0, 1, 0.5)],
}
EQUITIES = [Equity("forward", 115, 7, 0.2), Equity("call", 110, 9, -0.1)]


def translate(market):
    stock = {"ACME": ccr.Underlying(market.spot, None, spot_vol=market.stock_vol)}
    rates = ccr.HullWhite(market.vol, market.reversion)
    return ccr.Market(market.zeros, stock, market.correlation, rates)


def swaps(book, family=ccr.Swap):
    terms = dict(zip(Swap._fields, np.array(book, float).T, strict=True))
    notional = terms.pop("notional")
    if not (terms["start"] < 0).any():
        del terms["fixing"]
    return family(np.where(notional > 0, "payer", "receiver"), quantity=abs(notional), **terms)


def netting_set(book, equities=(), collateral=None):
    """Of four swaps. A seasoned one has a fixing and the others none, so each is a product."""
    filled = book + [PAYER._replace(notional=0)] * (4 - len(book))
    products = [swaps([swap]) for swap in filled]
    return ccr.NettingSet(products + [ccr.European(*each) for each in equities], None, collateral)


def assert_within(found, expected, share_of_peak):
    assert_allclose(found, expected, rtol=0, atol=share_of_peak * np.abs(expected).max())


@pytest.mark.parametrize("market", MARKETS.values(), ids=MARKETS)
@pytest.mark.parametrize("years", [10, 30])
@pytest.mark.parametrize("side", [1, -1])
def test_just_after_a_payment_exposure_is_a_swaption(market, years, side):
    swap = Swap(side, market.zeros[10], years)
    dates = np.round(np.linspace(1, years - 1, 9))
    profile = ccr.exposure(translate(market), netting_set([swap]), dates + JUST_AFTER)
    for found, sign in ((profile.ee, 1), (profile.ene, -1)):
        remaining = [swap._replace(notional=sign * side, start=date) for date in dates]
        expected = [oracle.swaption(market, each) for each in remaining]
        assert_within(profile.discount * found, expected, 2e-5)


def test_a_ten_year_swap_agrees_with_ore_and_quantlib():
    # The Open Source Risk Engine's simulation of this swap converges to these swaption prices.
    expected = [28670, 34781, 36356, 35224, 32194, 27716, 22081, 15473, 8080]
    today, *dates, end = (datetime.date(year, 1, 1) for year in range(2025, 2036))
    swap = ccr.Swap("payer", 0.03, end, [1e6, 0, 0, 0], start=today, valuation_date=today)
    times = [(date - today).days / 365 + JUST_AFTER for date in dates]
    profile = ccr.exposure(translate(Market(FLAT)), ccr.NettingSet(swap), times)
    assert float(profile.mtm) == near(3872.18, abs=0.005)
    assert_allclose(profile.discount * profile.ee, expected, rtol=0, atol=0.5 + 2e-5 * 36356)


@pytest.mark.parametrize("market", ["sloped", "wide"])
@pytest.mark.parametrize("book", BOOKS)
def test_between_resets_exposure_agrees_with_paths(market, book):
    market, book = MARKETS[market], BOOKS[book]
    found = ccr.exposure(translate(market), netting_set(book), TIMES).ee
    assert_within(found, oracle.ee(market, book, TIMES), 1e-2)


@pytest.mark.parametrize("book", ["payer", "seasoned", "offsetting"])
@pytest.mark.parametrize(("threshold", "lag"), [(0.0, 2 / 52), (1.0, 2 / 52), (0.2, 0.3), (1.0, 0)])
def test_margined_exposure_agrees_with_paths(book, threshold, lag):
    market, book = MARKETS["sloped"], BOOKS[book]
    margin = ccr.Collateral(threshold=threshold, own_threshold=threshold, mpor=lag)
    found = ccr.exposure(translate(market), netting_set(book, collateral=margin), TIMES).ee
    assert_within(found, oracle.ee(market, book, TIMES, threshold, lag), 1e-2)


@pytest.mark.parametrize("correlation", [-0.7, 0.5])
@pytest.mark.parametrize("threshold", [1e6, 1.0])
@pytest.mark.parametrize(("book", "reversion"), [("payer", 0.2), ("offsetting", 0.0)])
def test_swaps_net_with_correlated_equity_trades(book, reversion, threshold, correlation):
    market, book = Market(SLOPED, 0.015, reversion, correlation=correlation), BOOKS[book]
    margin = ccr.Collateral(threshold=threshold, own_threshold=threshold, mpor="2w")
    found = ccr.exposure(translate(market), netting_set(book, EQUITIES, margin), TIMES).ee
    expected = oracle.ee(market, book + EQUITIES, TIMES, threshold, 2 / 52)
    assert_within(found, expected, 1e-2)


def test_collapsed_flows_keep_the_value_and_the_exposure():
    rng, market = np.random.default_rng(1), MARKETS["wide"]
    starts, years = -rng.uniform(0.01, 0.49, 12), rng.integers(2, 31, 12)
    book = [
        Swap(rng.normal(), rng.uniform(0.02, 0.04), start + length, start, 1, 0.5, 0.001, 0.02)
        for start, length in zip(starts, years, strict=True)
    ]
    trades, times = ccr.NettingSet(swaps(book)), 3 * TIMES
    profile = ccr.exposure(translate(market), trades, times)
    exact = sum(swap.value(market, 0.0, 0.0, {("x", 0.0): 0.0}) for swap in book)
    assert float(ccr.value(translate(market), trades)) == near(exact, abs=1e-12)
    assert float(profile.mtm) == near(exact, abs=1e-8)
    assert_within(profile.ee, oracle.ee(market, book, times, size=2**12), 1e-2)


@pytest.mark.parametrize("market", MARKETS.values(), ids=MARKETS)
@pytest.mark.parametrize("side", [1, -1])
def test_a_bought_swaption_keeps_its_discounted_value_until_it_expires(market, side):
    swap = Swap(side, market.zeros[10], 20.3, start=TIMES[6])
    profile = ccr.exposure(translate(market), ccr.NettingSet(swaps([swap], ccr.Swaption)), TIMES)
    expected = oracle.swaption(market, swap) * (swap.start >= TIMES)
    assert_within(profile.discount * profile.ee, expected, 2e-4)


# Past fixings enter to first order, which shows where swaps leave little other risk.
@pytest.mark.parametrize(
    ("market", "book", "tolerance"),
    [("sloped", "payer", 1e-3), ("wide", "seasoned", 1e-3), ("sloped", "offsetting", 3e-3)],
)
def test_cva_sensitivities_agree_with_differences_of_paths(market, book, tolerance):
    market, book, step = MARKETS[market], BOOKS[book], 5e-5
    found = ccr.greeks(translate(market), netting_set(book), TIMES, BANK)["cva"]

    def slope(moved):
        up, down = (oracle.cva(moved(by), book, TIMES, 0.02, 0.4) for by in (step, -step))
        return (up - down) / (2 * step)

    def at_tenor(tenor):
        return lambda by: market._replace(zeros=market.zeros | {tenor: market.zeros[tenor] + by})

    rho = [slope(at_tenor(tenor)) for tenor in TENORS]
    assert_within(list(found["by_tenor"]["rho"].values()), rho, tolerance)
    assert_within(
        found["vega"]["rates"], slope(lambda by: market._replace(vol=market.vol + by)), 1e-3
    )


def test_a_swap_that_is_fixed_today_earns_interest_on_its_value():
    found = ccr.greeks(translate(Market(FLAT)), netting_set([PAYER]), TIMES, BANK)["mtm"]
    value = PAYER.value(Market(FLAT), 0.0, 0.0, {("x", 0.0): 0.0})
    assert float(found["theta"]) == near(0.03 * value, rel=1e-9)


def test_theta_runs_forwards_in_time_where_payments_fall_on_tenors():
    market, step = translate(MARKETS["sloped"]), 1e-6
    aged = lambda by: netting_set([Swap(100, 0.03, 5 - by, -0.25 - by, 0.75, 0.75, 0, 0.02)])
    found = ccr.greeks(market, aged(0), TIMES + 0.07)["ee"]["theta"]
    later, now = (ccr.exposure(market, aged(by), TIMES + 0.07 - by).ee for by in (step, 0))
    assert_within(found, (later - now) / step, 1e-4)


def test_greeks_are_finite_without_vol_or_reversion():
    market = translate(Market(SLOPED, 0.0, 0.0))
    found = ccr.greeks(market, netting_set(BOOKS["offsetting"]), TIMES, BANK)
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(found))
