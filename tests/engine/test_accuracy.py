"""The default method against independent quadrature, and each method's order of convergence."""

import warnings

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxccr as ccr
from experiments import convergence
from tests import oracle
from tests.oracle import HOUR, Market, Trade

# Every book has SIZE trades and every grid nine dates, so that they share their compilations.
SIZE = 12
TIMES = np.array([1 / 52, 1 / 12, 0.25, 0.5, 1, 1.5, 2, 2.5, 3])
COUNTERPARTY = ccr.Counterparty(hazard=0.02, recovery=0.4)
ALL_KINDS = oracle.VANILLAS + oracle.DIGITALS


def translate(market, book):
    """The oracle's market and book as jaxccr's, filled up with trades of no quantity."""
    filled = book + [book[0]._replace(quantity=0.0)] * (SIZE - len(book))
    kind, *numbers = zip(*filled, strict=True)
    strike, maturity, quantity = np.array(numbers, float)
    trades = ccr.European(kind=list(kind), strike=strike, maturity=maturity, quantity=quantity)
    underlying = ccr.Underlying(
        spot=market.spot, vol=market.vol, dividend=market.dividend, drift=market.drift
    )
    return ccr.Market(rate=market.rate, underlyings={"ACME": underlying}), ccr.NettingSet(trades)


def epe(market, book, times):
    return ccr.exposure(market, book, times).epe


def cva(market, book, times):
    return ccr.cva(ccr.exposure(market, book, times), COUNTERPARTY)


def greeks(measure, market, book, *arguments):
    slopes = jax.grad(measure)(*translate(market, book), *arguments)
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(slopes))
    return np.array([slopes.underlyings["ACME"].spot, slopes.underlyings["ACME"].vol])


def assert_within(share, actual, exact, floor=0.0):
    """Every error is at most `share` of the exact profile's peak."""
    assert_allclose(actual, exact, rtol=0, atol=share * np.max(exact) + floor, equal_nan=False)


def assert_profile(market, book, share, floor=0.0):
    profile = ccr.exposure(*translate(market, book), TIMES)
    ee, ene = oracle.exposure(market, book, TIMES)
    assert_within(share, profile.ee, ee, floor)
    assert_within(share, profile.ene, ene, floor + 1e-12)  # a bought-only book's is rounding
    return profile


@pytest.mark.parametrize("seed", range(30))
def test_random_books_of_calls_puts_and_forwards(seed):
    market, book = oracle.random_case(seed, TIMES)
    profile = assert_profile(market, book, 2e-5)
    for level in (0.95, 0.99):
        assert_within(1e-3, profile.pfe(level), oracle.pfe(market, book, TIMES, level))
    for ours, exact in [(epe, oracle.epe), (cva, oracle.cva)]:
        expected = oracle.greeks(exact, market, book, TIMES)
        assert_allclose(greeks(ours, market, book, TIMES), expected, rtol=5e-4)


@pytest.mark.parametrize("kinds", [ALL_KINDS, oracle.DIGITALS], ids=["mixed", "alone"])
@pytest.mark.parametrize("seed", range(20))
def test_random_books_with_digitals(seed, kinds):
    assert_profile(*oracle.random_case(seed, TIMES, kinds), 2e-4)


@pytest.mark.parametrize("drift", [-0.1, 0.12])
def test_real_world_drift_moves_exposure_and_not_cva(drift):
    market, book = oracle.random_case(0, TIMES)
    market = market._replace(drift=drift)
    profile = assert_profile(market, book, 2e-5)
    assert_within(1e-3, profile.pfe(0.95), oracle.pfe(market, book, TIMES, 0.95))
    assert_allclose(ccr.cva(profile, COUNTERPARTY), oracle.cva(market, book, TIMES), rtol=2e-5)


USUAL = Market(100.0, 0.25)
MIXED = [
    Trade("call", 95, 1, 2),
    Trade("put", 110, 2, 1),
    Trade("call", 120, 3, -1),
    Trade("forward", 105, 1.7, 0.5),
]
EDGE_CASES = {
    "bucket on a maturity": (USUAL, [Trade("call", 100, 1)]),
    "bucket an hour before a maturity": (USUAL, [Trade("put", 100, 1 + HOUR)]),
    "bucket an hour after a maturity": (USUAL, [Trade("put", 100, 1 - HOUR)]),
    "every bucket after the maturity": (USUAL, [Trade("call", 100, 0.01)]),
    "digital on its expiry": (USUAL, [Trade("digital_call", 103, TIMES[0])]),
    "zero vol": (Market(100.0, 0.0), MIXED),
    "zero vol, only the forward in the money": (Market(100.0, 0.0), [Trade("call", 102, 2)]),
    "spot 0.001, far from the strikes": (Market(0.001, 0.25), MIXED),
    "spot 0.001, at the money": (Market(0.001, 0.25), [Trade("call", 0.001, 2)]),
    "spot 1e6, far from the strikes": (Market(1e6, 0.25), MIXED),
    "spot 1e6, at the money": (Market(1e6, 0.25), [Trade("put", 1e6, 2)]),
    "negative rates": (Market(100.0, 0.25, rate=-0.02, dividend=-0.005), MIXED),
    "sold only": (USUAL, [Trade("call", 100, 2, -1), Trade("put", 90, 1, -3)]),
    "vol 60% for three years": (Market(100.0, 0.6), [Trade("call", 150, 3)]),
}


@pytest.mark.parametrize(("market", "book"), EDGE_CASES.values(), ids=EDGE_CASES)
def test_edge_cases_have_the_right_values_and_greeks(market, book):
    size = max(market.spot, *(trade.strike for trade in book))
    has_digitals = any(trade.kind in oracle.DIGITALS for trade in book)
    profile = assert_profile(market, book, 2e-4 if has_digitals else 2e-5, floor=1e-12 * size)
    assert_within(1e-3, profile.pfe(0.95), oracle.pfe(market, book, TIMES, 0.95), 1e-12 * size)
    assert_allclose(ccr.value(*translate(market, book)), oracle.value(market, book), rtol=1e-10)
    assert np.isfinite([profile.eepe, profile.ead(), profile.effective_maturity]).all()

    # Where a greek is zero, a relative error means nothing: allow for the bumps' own noise.
    noise = np.array([1e-8, 1e-6 * size])
    for ours, exact, arguments in [
        (ccr.value, oracle.value, ()),
        (epe, oracle.epe, (TIMES,)),
        (cva, oracle.cva, (TIMES,)),
    ]:
        expected = oracle.greeks(exact, market, book, *arguments)
        actual = greeks(ours, market, book, *arguments)
        assert_allclose(actual / noise, expected / noise, rtol=5e-4, atol=1, err_msg=ours.__name__)


def test_half_a_day_to_expiry_at_almost_no_vol():
    half_a_day = 12 * HOUR
    case = Market(111.205, 1e-5, rate=0.0), [Trade("call", 111, half_a_day)]
    times = np.linspace(0, half_a_day, len(TIMES) + 1)[1:]
    assert_allclose(ccr.value(*translate(*case)), 0.205, rtol=1e-10)
    assert_allclose(ccr.exposure(*translate(*case), times).ee, 0.205, rtol=2e-5)
    assert_allclose(greeks(ccr.value, *case), [1, 0], atol=1e-9)
    assert_allclose(greeks(epe, *case, times), [1, 0], atol=5e-4)


@pytest.mark.parametrize(
    "book",
    [
        [Trade("call", 100, 2), Trade("call", 100, 2, -1)],
        [Trade("call", 100, 2), Trade("put", 100, 2, -1), Trade("forward", 100, 2, -1)],
    ],
    ids=["back to back", "put-call parity"],
)
def test_a_book_that_nets_to_zero_has_no_exposure_and_no_greeks(book):
    profile = ccr.exposure(*translate(USUAL, book), TIMES)
    assert_allclose([profile.ee, profile.ene, profile.pfe(0.99)], 0, atol=1e-10)
    assert np.isfinite(profile.effective_maturity)
    for measure in (epe, cva):
        assert_allclose(greeks(measure, USUAL, book, TIMES), 0, atol=1e-9)


def test_vol_of_100_percent_over_ten_years_is_right_or_warns():
    market, book = Market(100.0, 1.0), [Trade("call", 100, 10)]
    times = np.linspace(2, 10, len(TIMES))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        ee = ccr.exposure(*translate(market, book), times).ee
        slopes = greeks(epe, market, book, times)
    assert np.isfinite(ee).all()
    if not any(issubclass(warning.category, ccr.AccuracyWarning) for warning in caught):
        assert_allclose(ee, oracle.value(market, book) * np.exp(market.rate * times), rtol=1e-4)
        assert_allclose(slopes, oracle.greeks(oracle.epe, market, book, times), rtol=5e-4)


@pytest.mark.parametrize(
    ("name", "sizes", "lowest", "highest"),
    [
        ("Quantization", [64, 1000], 1.8, 2.2),
        ("Sobol", [64, 4096], 0.75, 1.5),
        ("Monte Carlo", [64, 4096], 0.35, 0.65),
        ("Monte Carlo, path-wise", [64, 4096], 0.35, 0.65),
    ],
)
@pytest.mark.slow
def test_order_of_convergence(name, sizes, lowest, highest):
    sweep = convergence.SWEEPS[name]._replace(sizes=sizes)
    assert lowest < convergence.measure(sweep, seeds=16).order < highest
