import jax
import numpy as np
import pytest
import QuantLib as ql
from books import market
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import ndtr

import jaxccr as ccr
from jaxccr.pricers.black import black

pytestmark = pytest.mark.quick

PAYOFFS = {
    "call": lambda strike: ql.PlainVanillaPayoff(ql.Option.Call, strike),
    "put": lambda strike: ql.PlainVanillaPayoff(ql.Option.Put, strike),
    "digital_call": lambda strike: ql.CashOrNothingPayoff(ql.Option.Call, strike, 1.0),
    "digital_put": lambda strike: ql.CashOrNothingPayoff(ql.Option.Put, strike, 1.0),
}


@given(
    kind=st.sampled_from(sorted(PAYOFFS)),
    strike=st.floats(50, 200),
    vol=st.floats(0.05, 1),
    maturity=st.floats(0.01, 10),
    rate=st.floats(-0.02, 0.1),
    dividend=st.floats(0, 0.05),
)
def test_price_and_greeks_match_quantlib(kind, strike, vol, maturity, rate, dividend):
    forward = 100 * np.exp((rate - dividend) * maturity)
    reference = ql.BlackCalculator(
        PAYOFFS[kind](strike), forward, vol * np.sqrt(maturity), np.exp(-rate * maturity)
    )
    book = ccr.NettingSet(ccr.European(kind, strike, maturity))

    def price(point):
        return ccr.value(market(point[0], point[1], rate, dividend=dividend), book)

    point = np.array([100.0, vol])
    found = price(point), *jax.grad(price)(point), jax.hessian(price)(point)[0, 0]
    expected = reference.value(), reference.delta(100), reference.vega(maturity)
    np.testing.assert_allclose(found, [*expected, reference.gamma(100)], rtol=1e-8, atol=1e-10)


def test_a_forward_is_a_call_less_a_put():
    book = ccr.European(["forward", "call", "put"], 90, 2, [1, -1, 1])
    assert abs(ccr.value(market(dividend=0.02), ccr.NettingSet(book))) < 1e-12


def test_the_kernel_keeps_relative_accuracy_far_in_the_tail():
    d2 = np.linspace(-30, 5, 200)
    digital = black(d2 * 0.2 + 0.02, np.zeros(1), np.full(1, 0.2), 1.0, 0.0, 1.0)
    np.testing.assert_allclose(digital, ndtr(d2), rtol=1e-11)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"kind": ["call", "putt"]}, r"kind\[1\] is 'putt'. Did you mean 'put'"),
        ({"strike": [100, np.nan]}, r"strike\[1\] is nan"),
        ({"strike": -1}, "strike is -1. Give a finite number of at least 0"),
        ({"maturity": "soon"}, "maturity: 'soon' is not a time"),
        ({"strike": [1, 2], "quantity": [1, 2, 3]}, "strike has 2 entries for 3 trades"),
        ({"strike": [1, 2], "id": "a"}, "id has 1 entries for 2 trades"),
    ],
)
def test_bad_trades_are_named(arguments, message):
    with pytest.raises(ccr.InputError, match=message):
        ccr.European(**{"kind": "call", "strike": 100, "maturity": 1} | arguments)


def test_an_array_that_changes_after_its_check_changes_no_trade():
    strikes = np.array([90.0, 110.0])
    trades = ccr.European("call", strikes, 1)
    strikes[0] = -1
    assert trades.strike.tolist() == [90, 110]
