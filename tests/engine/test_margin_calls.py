"""Minimum transfers, balances and sparse calls, against margin that is called day by day."""

import jax
import numpy as np
import pytest

import jaxccr as ccr
from experiments.validation import library, simulation
from experiments.validation.books import Book, Terms, Trade
from experiments.validation.dynamics import RATES, Market, Rates

MARKET = Market({"A": 100.0, "B": 50.0}, {"A": 0.25, "B": 0.35}, {RATES: Rates(vol=0.01)}, 0.0, 0.3)
FORWARD, CALL = Trade("forward", "A", 1, 130.0, 150, 6.0), Trade("option", "A", 1, 100.0, 150, 10.0)
PUT, SWAP = (
    Trade("option", "B", -1, 50.0, 70, -15.0),
    Trade("swap", RATES, 1, 0.03, 1460, 4e3, period=73),
)
DAYS = [10, 15, 40, 90, 150]
BOOKS = {
    "two ways": ([FORWARD], Terms(minimum_transfer=30)),
    "they post": ([CALL], Terms(90, np.inf, 20)),
    "a balance": ([FORWARD], Terms(minimum_transfer=40, balance=-200.0, held=3.0)),
    "a balance alone": ([FORWARD], Terms(mpor=0, balance=-200.0)),
    "never reached": ([FORWARD], Terms(minimum_transfer=2000)),
    "no lag": ([CALL], Terms(minimum_transfer=15, mpor=0)),
    "weekly": ([CALL], Terms(call_frequency=7)),
    "two names": ([CALL, PUT], Terms(20, 20, 15, 10, 7)),
    "a swap": ([SWAP], Terms(minimum_transfer=10)),
}


@pytest.mark.filterwarnings("ignore::jaxccr.AccuracyWarning")
@pytest.mark.parametrize("name", BOOKS)
def test_exposure_matches_daily_margining(name):
    trades, terms = BOOKS[name]
    book = Book(MARKET, tuple(trades), terms)
    profile = ccr.exposure(
        library.market_of(book), library.netting_set_of(book), np.array(DAYS) / 365
    )
    ee = simulation.profile(book, DAYS, 2**15)[0]
    gaps, noise = np.abs(profile.ee - ee.mean(axis=1)), 1.5 * ee.std(axis=1)
    assert gaps.max() <= 0.03 * ee.mean(axis=1).max()
    assert (gaps <= profile.ee_error + noise + 1e-9).all()


def margined(**terms):
    collateral = ccr.Collateral(threshold=0, own_threshold=0, **terms)
    return ccr.NettingSet(ccr.European("forward", 90, 1, 4, "A"), collateral=collateral)


QUOTES = ccr.Market(0.03, {"A": ccr.Underlying(100, 0.25)})


def test_a_balance_sets_todays_exposure_until_a_call_replaces_it():
    times = ["14d", "15d", "6m", "1y"]
    plain, short = (
        ccr.exposure(QUOTES, margined(mpor="14d", balance=x), times) for x in (None, 20)
    )
    assert (plain.current_exposure, short.current_exposure) == (0, pytest.approx(short.mtm - 20))
    assert short.ee[0] > 3 * plain.ee[0]
    assert short.ee[1:] == pytest.approx(plain.ee[1:])


@pytest.mark.filterwarnings("ignore::jaxccr.AccuracyWarning")
def test_with_no_lag_a_time_within_a_day_is_a_whole_day_after_the_call_before():
    """A minimum far below a day's move leaves M² φ(0) / 2 over that move, on average."""
    profile = ccr.exposure(QUOTES, margined(minimum_transfer=1), None)
    right = 1 / (2 * (2 * np.pi) ** 0.5 * 100 * 365**-0.5)
    assert [profile.epe, profile.eepe, profile.ee[0]] == pytest.approx([right] * 3, rel=0.1)


def test_a_balance_needs_a_threshold():
    with pytest.raises(ccr.InputError, match="as held"):
        ccr.Collateral(balance=5)


@pytest.mark.slow
def test_jax_batches_and_differentiates_the_minimum_transfer():
    epe = lambda least: (
        ccr.exposure(QUOTES, margined(mpor="7d", minimum_transfer=least), [0.5, 1]).epe
    )
    values, slopes = jax.vmap(jax.value_and_grad(epe))(np.array([0.0, 30.0]))
    none, low, middle, high = (float(epe(least)) for least in (0.0, 24.0, 30.0, 36.0))
    assert values.tolist() == pytest.approx([none, middle], rel=5e-3)
    # The slope is about a fifth too low, as docs/collateral.md says.
    assert slopes.tolist() == pytest.approx([0, (high - low) / 12], rel=0.25, abs=1e-9)
