"""Faults that once gave a wrong number with no warning and a stated error near 0."""

import warnings

import jax
import numpy as np
import pytest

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
