"""Exposure of trades that depend on the path, netted on the joint state."""

import jax
import numpy as np
import path_oracle as oracle
import pytest
from books import market, near

import jaxccr as ccr

# Buckets between dates, on a date, on a maturity and after one.
TIMES = [0.06, 0.3, 0.5, 0.77, 1.0, 1.1]
MONTHS = tuple(month / 12 for month in range(1, 13))
ACME, BOLT = oracle.Asset(), oracle.Asset(spot=90.0, vol=0.35, dividend=0.0)
MARKET = market(dividend=ACME.dividend)
# The same law. A drift turns off the Asian's control variate, which is its price.
UNCONTROLLED = market(dividend=ACME.dividend, drift=ACME.rate - ACME.dividend)
# Each trade, its twin in the oracle, and the forwards and calls against which it is netted.
CASES = {
    "watched": (
        ccr.Barrier("call", 100, 1, 88, "down-out", 2, underlying="ACME"),
        lambda asset: oracle.DownOutCall(asset, 1, 100, 1, (), 88, 2),
        [-0.3, -0.4],
    ),
    "dated": (
        ccr.Barrier("call", 95, 1, 135, "up-out", 2, 12, underlying="ACME"),
        lambda asset: oracle.UpOutCall(asset, 1, 95, 1, MONTHS, 135, 2),
        [0.2, -0.3],
    ),
    "bermudan": (
        ccr.Bermudan("put", 105, 1, 12, underlying="ACME"),
        lambda asset: oracle.BermudanPut(asset, 1, 105, 1, MONTHS),
        [0.4, -0.5],
    ),
    "asian": (
        ccr.Asian("call", 98, 1, 12, underlying="ACME"),
        lambda asset: oracle.AsianCall(asset, 1, 98, 1, MONTHS),
        [-0.2, -0.3],
    ),
}


def europeans(sizes):
    return ccr.European(["forward", "call"], [100, 105], [1.2, 0.9], sizes, "ACME")


def twins(sizes, asset=ACME):
    return [oracle.Forward(asset, sizes[0], 100, 1.2), oracle.Call(asset, sizes[1], 105, 0.9)]


def netted(name):
    return ccr.NettingSet([CASES[name][0], europeans(CASES[name][2])])


def reference(name, asset=ACME):
    _, twin, sizes = CASES[name]
    if name == "asian":
        return oracle.on_paths([twin(asset), *twins(sizes, asset)], TIMES)
    return oracle.on_grid(twin(asset), twins(sizes, asset), TIMES)


def assert_close(profile, expected, share_of_peak):
    for found, wanted in zip((profile.ee, profile.ene), expected, strict=True):
        assert found == near(wanted, abs=share_of_peak * wanted.max())


@pytest.mark.parametrize(("name", "share"), [("dated", 5e-4), ("bermudan", 3e-3), ("asian", 3e-3)])
@pytest.mark.slow
def test_one_trade_netted_against_forwards_and_options(name, share):
    where = UNCONTROLLED if name == "asian" else MARKET
    assert_close(ccr.exposure(where, netted(name), TIMES), reference(name), share)


@pytest.mark.slow
def test_exposure_delta_and_vega_of_a_netted_barrier():
    def epe(where):
        profile = ccr.exposure(where, netted("watched"), TIMES)
        return profile.epe, profile

    found, profile = jax.grad(epe, has_aux=True)(MARKET)
    assert_close(profile, reference("watched"), 5e-4)
    weights = np.diff(TIMES, prepend=0) / TIMES[-1]
    expected = oracle.slopes(lambda asset: reference("watched", asset)[0] @ weights, ACME)
    slopes = found.underlyings["ACME"]
    assert [float(slopes.spot), float(slopes.vol)] == near(expected, rel=1e-2)


@pytest.mark.parametrize(
    ("trade", "where"),
    [
        (ccr.Barrier("put", 100, 1, 80, "down-out", dates=12), MARKET),
        (ccr.Barrier("call", 100, 1, 120, "up-in", dates=[0.2, 0.5, 0.9]), MARKET),
        (ccr.Barrier("call", 100, 1, 88, "down-in", dates=12, breached=True), MARKET),
        (ccr.Asian("call", 100, 1, 12), UNCONTROLLED),
        (ccr.Asian("put", 100, 1, 12, 3, 95.0), UNCONTROLLED),
    ],
)
def test_discounted_exposure_of_a_bought_trade_is_its_price(trade, where):
    # The empty trades give these sets the shapes that are already compiled.
    profile = ccr.exposure(where, ccr.NettingSet([trade, europeans([0.0, 0.0])]), TIMES)
    discounted = profile.ee * np.exp(-ACME.rate * np.array(TIMES))
    assert discounted == near([float(profile.mtm)] * 5 + [0], rel=1e-3)


def several():
    """A market, trades of every kind on its two underlyings, and their twins."""
    bolt = {"BOLT": ccr.Underlying(BOLT.spot, BOLT.vol)}
    where = ccr.Market(ACME.rate, {**MARKET.underlyings, **bolt}, correlation=0.5)
    trades = [
        CASES["watched"][0],
        CASES["bermudan"][0],
        CASES["dated"][0].replace(underlying="BOLT"),
        CASES["asian"][0].replace(underlying="BOLT", quantity=-1.0),
        europeans([0.2, -0.6]),
    ]
    others = [CASES["dated"][1](BOLT), oracle.AsianCall(BOLT, -1, 98, 1, MONTHS)]
    first = [CASES[name][1](ACME) for name in ("watched", "bermudan")]
    return where, trades, first + others + twins([0.2, -0.6])


@pytest.mark.slow
def test_several_trades_on_two_underlyings_under_a_margin_lag():
    where, trades, same = several()
    collateral = ccr.Collateral(threshold=2, own_threshold=2, mpor=0.04)
    profile = ccr.exposure(where, ccr.NettingSet(trades, collateral=collateral), TIMES)
    assert_close(profile, oracle.on_paths(same, TIMES, 0.5, lag=0.04, threshold=2), 1e-2)


def test_jax_refuses_a_second_derivative_and_says_what_to_use():
    with pytest.raises(ccr.InputError, match="order=2"):
        jax.eval_shape(jax.hessian(lambda m: ccr.exposure(m, netted("watched"), TIMES).epe), MARKET)


@pytest.mark.parametrize(
    "trade", [ccr.Bermudan("put", 100, 1, 4), ccr.Barrier("call", 100, 1, 130, "up-out")], ids=repr
)
@pytest.mark.slow
def test_jax_differentiates_a_lone_trade_that_stops_as_greeks_does(trade):
    market, held = ccr.Market(0.03, {"A": ccr.Underlying(100, 0.25)}), ccr.NettingSet(trade)
    found = jax.grad(lambda market: ccr.exposure(market, held, [0.3, 1]).epe)(market)
    delta = ccr.greeks(market, held, [0.3, 1])["epe"]["delta"]["A"]
    assert found.underlyings["A"].spot == pytest.approx(delta, rel=1e-6, abs=1e-9)
