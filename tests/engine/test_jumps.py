"""Jumps, kinks and tails over scenarios, against integrals in one dimension."""

import jax
import numpy as np
import pytest
from scipy.special import ndtr, ndtri
from scipy.stats import qmc

import jaxccr as ccr

RATE, TIMES, THEM = 0.03, np.array([0.3, 1.0]), ccr.Counterparty(hazard=0.02)
LOSSES = 0.6 * np.exp(-RATE * TIMES) * -np.diff(np.exp(-0.02 * TIMES), prepend=1)
Z = np.linspace(-8, 8, 100_000)
WEIGHTS = np.exp(-(Z**2) / 2) / np.exp(-(Z**2) / 2).sum()


def market(correlation=0.0, spot=100.0):
    return ccr.Market(
        RATE, {"A": ccr.Underlying(spot, 0.25), "B": ccr.Underlying(100, 0.2)}, correlation
    )


def spots(spot, vol, time, scores=Z):
    return spot * np.exp((RATE - vol**2 / 2) * time + vol * time**0.5 * scores)


def black(forward, strike, spread):
    d = np.log(forward / np.maximum(strike, 1e-12)) / spread + spread / 2
    return forward * ndtr(d) - strike * ndtr(d - spread)


def with_forward(value, time, scores, correlation, strike, size):
    """The mean of (`value` + `size` forwards on B)⁺, given A's `scores`."""
    spread = 0.2 * time**0.5
    forward = 100 * np.exp(RATE * time + correlation * spread * (scores - correlation * spread / 2))
    hurdle = strike * np.exp(-RATE * (1 - time)) - value / size
    return size * black(forward, hurdle, spread * (1 - correlation**2) ** 0.5)


def slopes(ee, bump=0.2):
    cva = lambda spot, vol: LOSSES @ ee(100 + spot, 0.25 + vol)
    up, down = cva(bump, 0), cva(-bump, 0)
    vega = (cva(0, 2e-3) - cva(0, -2e-3)) / 4e-3
    return {
        "delta": (up - down) / (2 * bump),
        "vega": vega,
        "gamma": (up + down - 2 * cva(0, 0)) / bump**2,
    }


def assert_matches(found, ee, greeks, within):
    right, stated = ee(100, 0.25), found["error"]
    assert np.abs(found["ee"] - right).max() < 3e-3 * right.max()
    assert (np.abs(found["ee"] - right) <= stated["ee"] + 1e-6 * right).all()
    right = slopes(ee)
    for greek in greeks:
        error = abs(found["greeks"]["cva"][greek]["A"] - right[greek])
        assert error < min(
            within * abs(right[greek]), stated["cva_greeks"][greek]["A"] + 3e-3 * abs(right[greek])
        )


def evaluated(quotes, trades, greeks, collateral=None):
    run = ccr.Run(quotes, {"N": ccr.NettingSet(trades, "C", collateral)}, TIMES, {"C": THEM}, ())
    return ccr.evaluate(run, greeks)["netting_sets"]["N"]


def digital_spread(correlation, low=108.0):
    def ee(spot, vol):
        left = vol * 0.7**0.5
        paid = lambda strike: ndtr(
            (np.log(spots(spot, vol, 0.3) / strike) + RATE * 0.7) / left - left / 2
        )
        early = with_forward(
            100 * np.exp(-RATE * 0.7) * (paid(low) - paid(111)), 0.3, Z, correlation, 140, 1
        )
        ends = (np.log(np.array([low, 111]) / spot) - RATE + vol**2 / 2) / vol
        inside = np.interp(np.linspace(0.0005, 0.9995, 1000), [0, 1], ends)
        gain = np.subtract(*(with_forward(x, 1, inside, correlation, 140, 1) for x in (100, 0)))
        late = np.mean(gain * np.exp(-(inside**2) / 2)) * np.ptp(ends) / (2 * np.pi) ** 0.5
        return np.array(
            [WEIGHTS @ early, WEIGHTS @ with_forward(0, 1, Z, correlation, 140, 1) + late]
        )

    kinds = ["digital_call", "digital_call", "forward"]
    return ee, ccr.European(kinds, [low, 111, 140], 1, [100, -100, 1], ["A", "A", "B"])


@pytest.mark.parametrize("correlation", [0.0, -0.6])
def test_a_narrow_spread_of_digitals_in_a_joint_set(correlation):
    ee, trades = digital_spread(correlation)
    assert_matches(
        evaluated(market(correlation), trades, "second"), ee, ["delta", "vega", "gamma"], 0.02
    )


@pytest.mark.slow
def test_jax_differentiates_the_strike_of_a_digital_that_expires_on_a_bucket():
    def cva(strikes):
        trades = digital_spread(0.5)[1].replace(strike=strikes)
        return ccr.cva(ccr.exposure(market(0.5), ccr.NettingSet(trades), TIMES), THEM)

    up, down = (LOSSES @ digital_spread(0.5, 108 + by)[0](100, 0.25) for by in (0.1, -0.1))
    assert jax.grad(cva)(np.array([108.0, 111, 140]))[0] == pytest.approx(
        (up - down) / 0.2, rel=0.01
    )


def margined_forward(spot, vol, lag=14 / 365):
    def at(time):
        before = spots(spot, vol, time - lag)
        value = before - 104 * np.exp(-RATE * (1 - time + lag))
        hurdle = 104 * np.exp(-RATE * (1 - time)) + value - np.clip(value, -5, 5)
        return WEIGHTS @ black(before * np.exp(RATE * lag), hurdle, vol * lag**0.5)

    return np.array(list(map(at, TIMES)))


MARGIN = ccr.Collateral(threshold=5, own_threshold=5, mpor="14d")


@pytest.mark.parametrize("names", [["A"], ["A", "B"]], ids=len)
def test_gamma_under_thresholds_and_a_lag(names):
    trades = ccr.European("forward", 104, 1, [1, 1e-9][: len(names)], names)
    found = evaluated(market(0.5), trades, "second", MARGIN)
    assert_matches(found, margined_forward, ["delta", "vega", "gamma"], 0.03)


@pytest.mark.slow
def test_jax_finds_that_gamma_too():
    held = ccr.NettingSet(ccr.European("forward", 104, 1, 1, "A"), collateral=MARGIN)
    gamma = jax.hessian(lambda spot: ccr.cva(ccr.exposure(market(0, spot), held, TIMES), THEM))(
        100.0
    )
    assert gamma == pytest.approx(slopes(margined_forward)["gamma"], rel=0.03)


def barrier_spread(low, high, size):
    def ee(spot, vol):
        def at(time):
            now, left = spots(spot, vol, time), max(1 - time, 1e-20)
            call = lambda x: black(x, 100 * np.exp(-RATE * left), vol * left**0.5)
            image = lambda x, level: (level / x) ** (2 * RATE / vol**2 - 1) * call(level**2 / x)
            out = lambda level: (now > level) * (call(now) - image(now, level))
            room = lambda level: np.log(spot / level) * np.maximum(np.log(now / level), 0)
            chances = np.diff(
                [
                    0 * now,
                    *(-np.expm1(-2 * room(x) / (vol**2 * time)) for x in (high, low)),
                    1 + 0 * now,
                ],
                axis=0,
            )
            values = np.array([out(low) - out(high), out(low), 0 * now])
            return WEIGHTS @ np.sum(chances * with_forward(values, time, Z, 0, 110, size), axis=0)

        return np.array(list(map(at, TIMES)))

    barriers = ccr.Barrier(
        "call", 100, 1, [low, high], "down-out", quantity=[1, -1], underlying="A"
    )
    return ee, [barriers, ccr.European("forward", 110, 1, size, "B")]


@pytest.mark.parametrize(("low", "size"), [(89.5, 1e-7), (86, 0.1)])
@pytest.mark.slow
def test_a_spread_of_barriers(low, size):
    ee, trades = barrier_spread(low, 90, size)
    found = evaluated(market(), trades, "first")
    right = slopes(ee)
    assert found["ee"] == pytest.approx(ee(100, 0.25), abs=3e-3 * found["ee"].max())
    for greek in ("delta", "vega"):
        assert found["greeks"]["cva"][greek]["A"] == pytest.approx(right[greek], rel=0.02)


@pytest.mark.parametrize("joint", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_second_order_greeks_of_a_barrier(joint):
    """A bought knock-out's CVA is in proportion to its price."""
    barriers, forward = barrier_spread(80, 90, 1e-9)[1]
    trades = [barriers.trade(0), *[forward] * joint]
    cva = lambda spot: (
        ccr.value(market(0, spot), ccr.NettingSet(trades[0])) * LOSSES @ np.exp(RATE * TIMES)
    )
    gamma = evaluated(market(), trades, "second")["greeks"]["cva"]["gamma"]["A"]
    assert gamma == pytest.approx(float(cva(100.1) + cva(99.9) - 2 * cva(100.0)) / 0.01, rel=0.01)


def test_the_far_tail_of_twenty_factors_and_its_stated_error():
    names, sizes = [f"U{at:02}" for at in range(20)], np.random.default_rng(3).normal(size=(3, 20))
    quotes = ccr.Market(RATE, {name: ccr.Underlying(100, 0.35) for name in names}, 0.5)
    scores = ndtri(qmc.Sobol(21, seed=1).random_base2(20) + 2.0**-31)
    values = spots(100, 0.35, 1, 0.5**0.5 * (scores[:, :1] + scores[:, 1:])) - 103
    for own in sizes:
        profile = ccr.exposure(
            quotes, ccr.NettingSet(ccr.European("forward", 103, 1, own, names)), [1]
        )
        for level in (0.95, 0.999):
            right, error = np.quantile(values @ own, level), profile.pfe_error(level)[0]
            assert abs(profile.pfe(level)[0] - right) < min(0.01 * right, error + 4e-3 * right)
            assert error < 0.02 * right


def test_the_stated_error_of_pfe_on_one_factor():
    profile = ccr.exposure(market(), ccr.NettingSet(ccr.European("put", 100, 2, 1, "A")), [2])
    right = 100 - spots(100, 0.25, 2, ndtri(0.01))
    assert abs(profile.pfe(0.99)[-1] - right) < profile.pfe_error(0.99)[-1] < 1e-4 * right


def test_a_large_error_of_pfe_gets_a_warning_with_its_remedy():
    trades = ccr.NettingSet(ccr.European("call", 100, 1, 1, "A"))
    with pytest.warns(ccr.AccuracyWarning, match=r"PFE at 0\.99 .*size"):
        ccr.evaluate(
            ccr.Run(market(), {"N": trades}, [1], pfe=[0.99], method=ccr.GaussHermite(60)), "none"
        )
