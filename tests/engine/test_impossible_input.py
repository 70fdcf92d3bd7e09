"""Where impossible input cannot raise it gives NaN, in its own element of a batch alone."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxccr as ccr

NAN, INF = np.nan, np.inf
GOOD = {
    "spot": 100.0,
    "vol": 0.25,
    "late_vol": 0.25,
    "rate": 0.03,
    "strike": 100.0,
    "maturity": 1.0,
    "quantity": 1.0,
    "threshold": 20.0,
    "time": 0.5,
}
BAD = {
    "spot": [NAN, -100, 0, INF],
    "vol": [NAN, -0.25],
    "late_vol": [0.1],  # total variance falls
    "rate": [NAN],
    "strike": [NAN, -1],
    "maturity": [NAN, -1],
    "quantity": [NAN, INF],
    "threshold": [NAN, -1],
    "time": [NAN, -1, 2],
}
MARKET = ccr.Market(0.03, {"X": ccr.Underlying(100, 0.25)})
CALL, CREDIT = ccr.NettingSet(ccr.European("call", 100, 1)), ccr.Counterparty(hazard=0.02)


def measures(spot, vol, late_vol, rate, strike, maturity, quantity, threshold, time):
    market = ccr.Market(rate, {"X": ccr.Underlying(spot, {0.5: vol, 1: late_vol})})
    call = ccr.European("call", strike, maturity, quantity)
    held = ccr.NettingSet(call, collateral=ccr.Collateral(threshold=threshold))
    found = ccr.exposure(market, held, [time, 1.0], ccr.Auto(16))
    totals = [found.mtm, found.epe, found.ead(), found.effective_maturity, found.epe_error]
    return jnp.hstack([*totals, ccr.cva(found, CREDIT), found.pfe(), found.ee, found.ene])


@pytest.mark.slow
def test_each_impossible_number_spoils_all_of_its_own_results_and_no_others():
    good = [GOOD, GOOD | {"threshold": INF}, GOOD | {"vol": 0.0}, GOOD | {"maturity": 0.0}]
    cases = good + [GOOD | {name: value} for name in BAD for value in BAD[name]]
    found = jax.vmap(measures)(**{x: jnp.array([1.0 * case[x] for case in cases]) for x in GOOD})
    assert np.isnan(found[len(good) :]).all()
    assert_allclose(found[: len(good)], [measures(**case) for case in good], rtol=1e-8, atol=1e-9)


def test_every_derivative_is_spoilt_too():
    slopes = jax.grad(ccr.value)(jax.tree.map(lambda x: -100.0 if x == 100 else x, MARKET), CALL)
    assert np.isnan(jax.tree.leaves(slopes)).all()


@pytest.mark.parametrize("named", [False, True])
def test_a_correlation_must_be_one(named):
    def epe(rho):
        matrix = rho * (1 - np.eye(3)) + np.eye(3)
        underlyings = dict.fromkeys("ABC", MARKET.underlyings["X"])
        market = ccr.Market(0.03, underlyings, ccr.Correlation("ABC", matrix) if named else rho)
        held = ccr.NettingSet(ccr.European("forward", 100, 1, 1, list("ABC")))
        return ccr.exposure(market, held, [1.0], ccr.Sobol(64)).epe

    found = jax.vmap(epe)(jnp.array([-0.6, -0.5, 0.5, 1.0, 1.01]))
    assert np.isnan(found).tolist() == [True, False, False, False, True]


@pytest.mark.parametrize(
    ("measure", "good", "bad"),
    [
        (lambda p, x: ccr.cva(p, ccr.Counterparty(hazard=x)), 0.02, -0.02),
        (lambda p, x: ccr.cva(p, ccr.Counterparty(hazard=0.02, recovery=x)), 1.0, 1.1),
        (lambda p, x: ccr.cva(p, ccr.Counterparty(spreads={1: 0.05, 2: x})), 0.05, 0.001),
        (lambda p, x: p.pfe(x)[0], 0.95, 95.0),
        (lambda p, x: p.ead(x), 1.4, -1.0),
        (lambda p, x: ccr.stress(MARKET, CALL, [1], spot=[0], vol=[x])["epe"].sum(), -0.1, -0.3),
    ],
)
def test_other_arguments_are_held_to_their_bounds(measure, good, bad):
    profile = ccr.exposure(MARKET, CALL, [0.5, 1])
    found = jax.vmap(lambda x: measure(profile, x))(jnp.array([good, bad]))
    assert_allclose(found, [measure(profile, good), NAN], rtol=1e-8)


@pytest.mark.slow
def test_adjustments_of_a_batch_of_profiles_read_each_one_s_own_curve():
    credit, spread = ccr.Counterparty(spreads=0.03), {1: 0.01, 2: 0.02}
    profile = lambda rate: ccr.exposure(MARKET.replace(rate=rate), CALL, [0.5, 1], ccr.Auto(16))
    rates = np.linspace(0, 0.1, 20)  # as many as the CDS has quarters
    batch = jax.vmap(profile)(rates)
    for adjustment in (lambda x: ccr.cva(x, credit), lambda x: ccr.fca(x, spread, credit)):
        assert_allclose(adjustment(batch), [adjustment(profile(x)) for x in rates], rtol=1e-9)
