"""Faults that once gave a wrong number with no warning and a stated error near 0."""

import warnings

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import ndtr, ndtri

import jaxccr as ccr

MARKET, CREDIT = ccr.Market(0.03, {"X": ccr.Underlying(100, 0.25)}), ccr.Counterparty(hazard=0.02)
LONG, SHORT = (ccr.NettingSet(ccr.European("call", 100, years)) for years in (10, 1))


@pytest.mark.parametrize(
    "call",
    [
        lambda times: ccr.exposure(MARKET, LONG, times),
        lambda times: jax.eval_shape(lambda x: ccr.exposure(x, LONG, times).epe, MARKET),
        lambda times: ccr.greeks(MARKET, LONG, times),
        lambda times: ccr.contributions(MARKET, LONG, times),
        lambda times: ccr.stress(MARKET, LONG, times, spot=[0], vol=[0]),
        lambda times: ccr.incremental_cva(MARKET, SHORT, times, CREDIT, LONG.trades),
        lambda times: ccr.evaluate(ccr.Run(MARKET, {"A": LONG}, times), "none"),
    ],
)
def test_times_that_end_before_the_trades_get_a_warning(call):
    with pytest.warns(ccr.AccuracyWarning, match="end at 1 years, before the last maturity at 10"):
        call([0.5, 1])
    with warnings.catch_warnings(action="error"):
        call([0.5, 10])


@pytest.mark.filterwarnings("ignore::jaxccr.AccuracyWarning")
@pytest.mark.parametrize("size", [1e4, 3e6, 1e8])
@pytest.mark.parametrize("gap", [1e-4, 1e-3, 3e-2])
def test_float32_s_rounding_of_offsetting_trades_is_in_the_stated_error(size, gap):
    times, market = (
        np.array([1 / 365, 1 / 52, 0.25, 1]),
        MARKET.replace(underlyings={"FX": ccr.Underlying(1.1, 0.08, 0.02)}),
    )
    with jax.enable_x64(False):
        forwards = ccr.European("forward", [1.1, 1.1 + gap], 1, [size, -size])
        found = ccr.exposure(market, ccr.NettingSet(forwards), times)
        ee, stated = np.asarray(found.ee), np.asarray(found.ee_error)
    assert (abs(ee - size * gap * np.exp(-0.03 * (1 - times))) <= stated).all()
    assert stated.max() < 1e-6 * size


@pytest.mark.filterwarnings("ignore::jaxccr.AccuracyWarning")
def test_so_is_that_of_offsetting_swaptions():
    market = MARKET.replace(hull_white=ccr.HullWhite(0.01, 0.03))
    trades = ccr.NettingSet(ccr.Swaption("payer", [0.03, 0.030001], 10, [1e8, -1e8], 2))
    right = float(ccr.exposure(market, trades, [2]).epe)
    with jax.enable_x64(False):
        found = ccr.exposure(market, trades, [2])
        assert 1e-5 * right < abs(found.epe - right) < found.epe_error


@pytest.mark.parametrize(
    ("kind", "spot", "strike", "rate", "vol", "years"),
    [
        ("call", 100, 80, -0.05, 0.03, 3),
        ("put", 90, 100, 0.05, 0, 1),
        ("put", 50, 100, 0.1, 0.2, 5),
    ],
)
def test_an_american_that_is_exercised_at_once_is_worth_its_intrinsic_value(
    kind, spot, strike, rate, vol, years
):
    market = ccr.Market(rate, {"A": ccr.Underlying(spot, vol)})
    found = ccr.value(market, ccr.NettingSet(ccr.American(kind, strike, years)))
    assert found == pytest.approx(abs(spot - strike), rel=1e-12)


def test_ead_of_trades_that_do_not_net_is_the_sum_of_each_one_s_own():
    times = np.arange(1, 13) / 12
    ee = 1e6 * np.exp(0.03 * times) * (2 * ndtr(0.25 * np.sqrt(times) / 2) - 1)
    right = sum(1.4 * ee[:months].mean() for months in range(1, 13))
    held = ccr.NettingSet(ccr.European("forward", 100 * np.exp(0.03 * times), times, 1e4))
    held = held.replace(netted=False)
    found = ccr.evaluate(ccr.Run(MARKET, {"A": held}, times), "none")["netting_sets"]["A"]
    assert_allclose([found["ead"], ccr.exposure(MARKET, held, times).ead()], right, rtol=1e-7)


@pytest.mark.slow
def test_greeks_of_their_effective_epe_are_the_sums_of_each_one_s_own():
    trades, times = ccr.European(["forward", "put"], [90, 100], [0.5, 2], [1, 3]), [0.25, 0.5, 2]
    of = lambda held: ccr.greeks(MARKET, held, times, order=2)["eepe"]
    summed = jax.tree.map(np.add, *(of(ccr.NettingSet(trades.trade(row))) for row in (0, 1)))
    apart = ccr.NettingSet(trades, netted=False)
    jax.tree.map(lambda *pair: assert_allclose(*pair, rtol=1e-9), of(apart), summed)
    traced = jax.grad(lambda market: ccr.exposure(market, apart, times).eepe)(MARKET)
    assert_allclose(traced.underlyings["X"].spot, summed["delta"]["X"], rtol=1e-9)


@pytest.mark.parametrize(("side", "vol", "years"), [(1, 0.25, 2), (-1, 0.4, 10), (1, 0.1, 0.1)])
def test_second_order_greeks_of_an_option_s_pfe_match_its_closed_form(side, vol, years):
    times, levels = years * np.array([0.1, 0.3, 0.5, 0.8]), (0.9, 0.95, 0.99, 0.999)

    def pfe(level, up, wider):
        sigma, left = vol + 1e-4 * wider, years - times
        drift, shock = (0.03 - sigma**2 / 2) * times, side * sigma * times**0.5 * ndtri(level)
        spot, width = (100 + 0.01 * up) * np.exp(drift + shock), sigma * left**0.5
        d = (np.log(spot / 100) + 0.03 * left) / width + width / 2
        return side * (
            spot * ndtr(side * d) - 100 * np.exp(-0.03 * left) * ndtr(side * (d - width))
        )

    market = MARKET.replace(underlyings={"X": ccr.Underlying(100, vol)})
    option = ccr.NettingSet(ccr.European("call" if side > 0 else "put", 100, years))
    found = ccr.greeks(market, option, [*times, years], order=2, pfe=levels)["pfe"]
    for level in levels:
        at = lambda *moves, level=level: pfe(level, *moves)
        right = {
            "gamma": (at(1, 0) + at(-1, 0) - 2 * at(0, 0)) / 1e-4,
            "vanna": (at(1, 1) - at(1, -1) - at(-1, 1) + at(-1, -1)) / 4e-6,
            "volga": (at(0, 1) + at(0, -1) - 2 * at(0, 0)) / 1e-8,
        }
        for greek, values in right.items():
            gap = found[str(level)][greek]["X"][:-1] - values
            most = 0.03 if greek == "volga" else 0.01  # a short option has almost no volga
            assert np.abs(gap).max() < most * np.abs(values).max(), (level, greek)
