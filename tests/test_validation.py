"""A small part of `python -m experiments.validation`, and checks of the validator itself."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.special import ndtr

import jaxccr as ccr
from experiments.validation import __main__ as study
from experiments.validation import library, prices, simulation
from experiments.validation.books import Book, Trade, random_book
from experiments.validation.comparison import Figure, compared, compared_given_default
from experiments.validation.currency_books import random_currency_book
from experiments.validation.dynamics import Market, Rates
from experiments.validation.smile_books import random_smile_book

MARKET = Market({"A": 100.0}, {"A": 0.25}, {"rates": Rates(0.05)})


def test_the_simulation_imports_neither_the_library_nor_jax():
    code = (
        "import sys, experiments.validation.simulation; print({'jax', 'jaxccr'} & {*sys.modules})"
    )
    root = Path(__file__).parents[1]
    assert subprocess.check_output([sys.executable, "-c", code], cwd=root, text=True) == "set()\n"


def test_the_simulation_has_a_forwards_closed_form():
    book = Book(MARKET, (Trade("forward", "A", 1, 100 * np.exp(0.05), 365, 1.0),))
    times = (np.arange(10_000) + 0.5) / 10_000
    ee = 100 * np.exp(0.05 * times) * (2 * ndtr(0.125 * np.sqrt(times)) - 1)
    assert simulation.totals(book, [MARKET], 2**13)[0].epe.mean() == pytest.approx(
        ee.mean(), rel=3e-3
    )


def test_a_figure_beyond_its_stated_error_is_not_covered():
    figures = [Figure("EE", 0.02, 0.01, 0.005), Figure("EE", -0.001, 0.01, 0.005)]
    assert study.row("EE", figures)[2:5] == ["2.00%", "1.50%", "50.0%"]


SLOW = [pytest.param(seed, marks=pytest.mark.slow) for seed in (12, 16, 29)]


@pytest.mark.parametrize("seed", [8, 36, *SLOW])
def test_a_random_book_lies_within_its_stated_errors(seed):
    figures, _ = compared(random_book(seed), 2**12, order=1)
    assert len(figures) > 15
    assert [figure for figure in figures if not figure.covered] == []


@pytest.mark.parametrize(
    ("seed", "order"),
    [(18, 0), *(pytest.param(*x, marks=pytest.mark.slow) for x in [(6, 1), (13, 0), (11, 0)])],
)
def test_a_random_book_in_several_currencies_agrees(seed, order):
    figures, _ = compared(random_currency_book(seed), 2**12, order)
    assert len(figures) > 15
    assert [x for x in figures if abs(x.error) > x.stated + x.noise + 2e-3] == []


@pytest.mark.parametrize("strike", [100.0, 115.0])
@pytest.mark.slow
def test_an_american_is_exercised_between_its_dates(strike):
    book, days = (
        Book(MARKET, (Trade("american", "A", -1, strike, 365, 1.0),)),
        [40, 107, 150, 200, 290],
    )
    right = simulation.profile(book, days, 2**16)[0].mean(axis=1)
    with pytest.warns(ccr.AccuracyWarning, match="buckets end"):
        profile = ccr.exposure(
            library.market_of(book), library.netting_set_of(book), np.array(days) / 365
        )
    assert profile.ee == pytest.approx(right, abs=3e-3 * right.max())


def test_an_american_that_is_best_exercised_at_once_leaves_no_later_exposure():
    book = Book(MARKET, (Trade("american", "A", -1, 136.0, 365, 1.0),))
    profile = ccr.exposure(library.market_of(book), library.netting_set_of(book), ["1d", "1y"])
    assert (profile.mtm, *profile.ee) == pytest.approx((36, 0, 0))


@pytest.mark.slow
def test_a_barrier_that_is_watched_daily_for_years_keeps_its_price():
    trade = Trade("barrier", "A", 1, 100.0, 1825, 1.0, tuple(range(1, 1826)), 150.0)
    book, price = Book(MARKET, (trade,)), simulation.priced(trade, MARKET)
    right = price.value(prices.State(0, np.log([100.0]), np.full(1, np.inf)), 0).item()
    profile = ccr.exposure(library.market_of(book), library.netting_set_of(book), [0.5, 3, 5])
    assert profile.ee * profile.discount == pytest.approx([right] * 3, rel=1e-3)


@pytest.mark.slow
def test_the_quick_study_writes_its_tables(tmp_path):
    assert "| CVA |" in study.run(tmp_path, quick=True) == (tmp_path / "validation.md").read_text()


@pytest.mark.slow
@pytest.mark.parametrize("seed", [7, 9])
def test_a_random_book_under_a_smile_agrees(seed):
    figures, _ = compared(random_smile_book(seed), 2**13, order=0)
    assert len(figures) > 15
    assert [x for x in figures if abs(x.error) > x.noise + 5e-3] == []


@pytest.mark.parametrize(
    ("kind", "seed"),
    [
        (random_currency_book, 7),
        *(pytest.param(random_currency_book, x, marks=pytest.mark.slow) for x in (5, 6, 9, 20)),
        *(pytest.param(random_book, x, marks=pytest.mark.slow) for x in (8, 11, 12)),
    ],
)
def test_exposure_given_default_agrees(kind, seed):
    figures = compared_given_default(kind(seed), seed, 2**16)
    assert len(figures) == 4
    assert [x for x in figures if not x.covered or abs(x.error) > 5e-3] == []
