"""The stated errors cover what is lost by taking past fixings as normal noise."""

import numpy as np
import pytest
from scipy.stats import norm, qmc

import jaxccr as ccr

RATE, YEARS, SHORT = 0.03, 10, 0.25
TIMES = np.array([2.4, 3.9, 7.1, 7.9, 9.9])
NORMALS = norm.ppf(qmc.Sobol(3, seed=1).random(2**17)).T


def sampled(vol, reversion, period, time):
    """A basis swap is worth its two running coupons, which depend on three Hull-White states."""
    duration = lambda span: -np.expm1(-reversion * span) / reversion
    variance = lambda end: -(vol**2) * np.expm1(-2 * reversion * end) / (2 * reversion)
    dates = np.array([time // period * period, time // SHORT * SHORT, time])
    decay = np.exp(-reversion * abs(dates[:, None] - dates))
    root = np.linalg.cholesky(variance(np.minimum.outer(dates, dates)) * decay + 1e-14 * np.eye(3))
    states = root @ NORMALS - (duration(time - dates) * variance(dates))[:, None]

    def bond(at, end):
        own = duration(span := end - dates[at])
        return np.exp(-RATE * span - own * states[at] - own**2 * variance(dates[at]) / 2)

    coupon = lambda at, length: bond(2, dates[at] + length) / bond(at, dates[at] + length)
    return coupon(0, period) - coupon(1, SHORT)


def basis_swap(period):
    legs = [ccr.Leg(1, YEARS, frequency=period), ccr.Leg(-1, YEARS, frequency=SHORT)]
    return ccr.LegSwap(legs)


@pytest.mark.filterwarnings("ignore::jaxccr.AccuracyWarning")
@pytest.mark.parametrize("period", [2, 0.5])
@pytest.mark.parametrize("model", [(0.01, 0.03), (0.03, -0.1)])
def test_a_basis_swap_is_within_its_stated_error_and_not_far_within(model, period):
    market = ccr.Market(RATE, hull_white=ccr.HullWhite(*model))
    profile = ccr.exposure(market, ccr.NettingSet(basis_swap(period)), TIMES)
    exact = np.array([sampled(*model, period, time).clip(0).mean() for time in TIMES])
    errors = abs(profile.ee - exact)
    assert (errors < profile.ee_error + 1e-5 * exact.max()).all()
    assert profile.ee_error.max() < 10 * errors.max()


@pytest.mark.filterwarnings("ignore::jaxccr.AccuracyWarning")
def test_so_it_is_over_scenarios():
    spots = {"ACME": ccr.Underlying(100, 0.2)}
    market = ccr.Market(RATE, spots, 0.0, ccr.HullWhite(0.01, 0.03))
    held = ccr.NettingSet([basis_swap(2), ccr.European("call", 100, YEARS, 1e-12)])
    profile = ccr.exposure(market, held, TIMES)
    exact = [sampled(0.01, 0.03, 2, time).clip(0).mean() for time in TIMES]
    assert (abs(profile.ee - np.array(exact)) < profile.ee_error).all()


def test_a_large_error_gets_a_warning_that_names_its_cause():
    market = ccr.Market(RATE, hull_white=ccr.HullWhite(0.03, -0.1))
    with pytest.warns(ccr.AccuracyWarning, match="rates already fixed"):
        ccr.exposure(market, ccr.NettingSet(basis_swap(2)), np.append(TIMES, YEARS))


@pytest.mark.filterwarnings("error::jaxccr.AccuracyWarning")
@pytest.mark.parametrize(("strike", "period"), [(0.03, "1y"), (0.04, "6m"), (0.04, "3m")])
@pytest.mark.parametrize("years", [3, 10])
def test_an_ordinary_swap_gets_no_warning(years, strike, period):
    market = ccr.Market(RATE, hull_white=ccr.HullWhite(0.01, 0.03))
    swap = ccr.Swap("payer", strike, years, 1e6, float_frequency=period)
    profile = ccr.exposure(market, ccr.NettingSet(swap), None)
    assert profile.ee_error.max() < 2e-3 * profile.ee.max()
