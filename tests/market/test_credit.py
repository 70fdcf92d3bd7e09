import datetime

import jax
import numpy as np
import pytest
import QuantLib as ql
from books import market, near
from hypothesis import given
from hypothesis import strategies as st

import jaxccr as ccr

YEARS = [1, 3, 5, 10]


def quoted(spreads, recovery=0.4):
    return ccr.Counterparty(spreads=ccr.Curve(YEARS, spreads), recovery=recovery)


def test_the_bootstrap_matches_quantlib():
    spreads, today = [0.008, 0.012, 0.02, 0.025], ql.Date(15, 1, 2026)
    ql.Settings.instance().evaluationDate = today
    count = ql.Thirty360(ql.Thirty360.BondBasis)
    discount = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.03, count))
    terms = 0, ql.NullCalendar(), ql.Quarterly, ql.Unadjusted, ql.DateGeneration.Forward, count
    helpers = [
        ql.SpreadCdsHelper(spread, ql.Period(years, ql.Years), *terms, 0.4, discount)
        for years, spread in zip(YEARS, spreads, strict=True)
    ]
    curve = ql.PiecewiseFlatHazardRate(today, helpers, count)
    times = [0.5, 1, 2, 3, 5, 7, 10]
    expected = np.array([1 - curve.survivalProbability(float(time)) for time in times])
    # QuantLib rebates one day of premium, which is 0.3% of the first year's.
    np.testing.assert_allclose(1 - quoted(spreads).survival(times, 0.03), expected, atol=6e-5)


@given(st.lists(st.floats(0, 0.4), min_size=4, max_size=4), st.floats(0, 0.8))
def test_the_bootstrap_recovers_any_hazards(hazards, recovery):
    name = ccr.Counterparty(ccr.Curve(YEARS, hazards), recovery)
    again = quoted(name.par_spreads(YEARS, 0.03), recovery)
    np.testing.assert_allclose(again.survival(YEARS, 0.03), name.survival(YEARS), atol=1e-10)


def test_par_spreads_have_the_derivatives_of_the_identity():
    spreads = np.array([0.008, 0.012, 0.02, 0.025])
    slopes = jax.jit(jax.jacrev(lambda quotes: quoted(quotes).par_spreads(YEARS, 0.03)))(spreads)
    np.testing.assert_allclose(slopes, np.eye(4), atol=1e-10)


def test_a_par_swap_is_worth_nothing():
    name = quoted([0.008, 0.012, 0.02, 0.025])
    assert name.cds_value("5y", 0.02, 0.03) == near(0, abs=1e-12)
    assert name.cds_value("5y", 0.01, 0.03) > 0.04


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: quoted([0.05, 0.05, 0.01, 0.05]).survival(1), "at 5y .* a negative hazard"),
        (lambda: quoted([0.001, 0.001, 0.001, 0.9]).survival(1), "at 10y .* no finite hazard"),
        (lambda: quoted([0.01, -0.01, 0.01, 0.01]), "spreads at 3y is -0.01"),
        (lambda: ccr.Counterparty(), "either hazard or spreads"),
        (lambda: market(vol={"1y": 0.4, "2y": 0.2}), "vol at 2y is 0.2, so total variance falls"),
    ],
)
def test_impossible_curves_name_the_tenor(call, message):
    with pytest.raises(ccr.InputError, match=message):
        call()


@pytest.mark.parametrize(
    ("days", "quote", "hazard", "upfront"),
    [
        (395, 0.001, 0.00168656, -97_776.12),
        (395, 0.1, 0.16869869, 894_985.63),
        (760, 0.001, 0.00168705, -186_839.81),
        (760, 0.1, 0.16874336, 1_579_803.63),
    ],
)
def test_isda_quotes_give_markits_upfronts(days, quote, hazard, upfront):
    # Markit's values for 10 million at a coupon of 100 bp, as QuantLib's test suite quotes them.
    rate = {32 / 365: 0.00312, 187 / 365: 0.0124, 396 / 365: -np.log(0.98391431) * 365 / 396}
    rate[760 / 365] = -np.log(0.97464871) * 365 / 760
    terms = {"convention": "isda", "valuation_date": datetime.date(2009, 5, 21)}
    name = ccr.Counterparty(spreads={days / 365: quote}, **terms)
    assert -np.log(float(name.survival(1, rate))) == pytest.approx(hazard, rel=1e-4)
    assert 1e7 * float(name.cds_value(days / 365, 0.01, rate)) == pytest.approx(upfront, rel=5e-4)
