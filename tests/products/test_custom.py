"""A user's own payoff or pricing function, against the built-in trades."""

import jax
import jax.numpy as jnp
import pytest
from books import TIMES, market, near
from jax.scipy.special import ndtr

import jaxccr as ccr

STRIKES, MATURITIES, SIZES = [95.0, 110.0], [1.0, 0.5], [1.0, -2.0]


def call_payoff(spot, strike):
    return jnp.maximum(spot - strike, 0)


def call_price(forward, variance, strike):
    score = jnp.log(forward / strike) / jnp.sqrt(variance) + jnp.sqrt(variance) / 2
    return forward * ndtr(score) - strike * ndtr(score - jnp.sqrt(variance))


def book(**function):
    terms = {"parameters": {"strike": STRIKES}, "quantity": SIZES}
    return ccr.NettingSet(ccr.Custom(MATURITIES, **function, **terms))


def built_in(kind):
    return ccr.NettingSet(ccr.European(kind, STRIKES, MATURITIES, SIZES))


@pytest.mark.parametrize("function", [{"payoff": call_payoff}, {"price": call_price}])
def test_a_call_has_the_exposure_of_the_built_in_one(function):
    found, expected = (
        ccr.exposure(market(), b, TIMES) for b in (book(**function), built_in("call"))
    )
    assert found.mtm == near(expected.mtm, rel=1e-5)
    assert found.ee == near(expected.ee, rel=1e-4)
    assert found.ene == near(expected.ene, abs=1e-4 * float(expected.ee.max()))


def test_a_payoff_that_jumps_has_the_value_and_greeks_of_a_digital():
    def measured(trades):
        value, slopes = jax.value_and_grad(ccr.value)(market(), trades)
        return [float(value), *map(float, jax.tree.leaves(slopes))]

    digitals = book(payoff=lambda spot, strike: spot > strike)
    # A jump is placed to half a sample, which is worth 1.2e-4 a unit, and three units are held.
    assert measured(digitals)[0] == near(measured(built_in("digital_call"))[0], abs=3.6e-4)
    assert measured(digitals)[1:] == near(measured(built_in("digital_call"))[1:], rel=5e-3)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({}, "needs one function"),
        ({"payoff": call_payoff, "price": call_price}, "not both"),
        ({"payoff": call_payoff}, "Match its arguments"),
        ({"payoff": lambda spot: max(spot - 100, 0)}, "jnp.where"),
        ({"payoff": lambda spot: jnp.stack([spot, spot])}, "Return one number"),
        ({"payoff": call_payoff, "parameters": [100]}, "need names"),
    ],
)
def test_a_function_that_cannot_serve_is_refused(terms, message):
    with pytest.raises(ccr.InputError, match=message):
        ccr.Custom(1.0, **terms)


def test_a_function_is_read_again_when_its_globals_have_changed():
    terms = {}
    payoff = lambda spot: call_payoff(spot, terms["strike"])
    for terms["strike"] in (100.0, 110.0, jnp.array([120.0]).sum()):
        found = ccr.value(market(), ccr.NettingSet(ccr.Custom(1.0, payoff)))
        call = ccr.European("call", terms["strike"], 1.0)
        assert found == pytest.approx(float(ccr.value(market(), ccr.NettingSet(call))), rel=1e-4)


@pytest.mark.slow
def test_a_function_may_close_over_a_traced_value():
    epe = lambda trades: ccr.exposure(market(), ccr.NettingSet(trades), [0.5]).epe
    own = lambda strike: epe(ccr.Custom(1.0, price=lambda f, v: call_price(f, v, strike)))
    call = lambda strike: epe(ccr.European("call", strike, 1.0))
    assert jax.grad(own)(100.0) == pytest.approx(float(jax.grad(call)(100.0)), rel=1e-5)
