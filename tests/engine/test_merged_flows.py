"""Swaps whose flows fall on the same days are priced together, and still told apart."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxccr as ccr
from experiments import rate_books

BOOK = rate_books.swaps(300, seed=5)


def results(folder, book, times=(), greeks="none"):
    run = ccr.load_run(rate_books.write_book(folder, book, times))
    return ccr.evaluate(run, greeks)["netting_sets"]["NS"]


def test_cva_on_given_times_agrees_with_an_independent_reference(tmp_path):
    times = rate_books.AFTER_PAYMENTS[1::4]
    reference = rate_books.reference_cva(BOOK, times, draws=8)
    assert results(tmp_path, BOOK, times)["cva"] == pytest.approx(reference, rel=1e-4)


@pytest.mark.slow
def test_the_default_cva_is_within_its_stated_error_of_that_reference(tmp_path):
    found = results(tmp_path, BOOK)
    error = abs(found["cva"] - rate_books.reference_cva(BOOK, None))
    assert error < min(found["error"]["cva"], 2e-4 * found["cva"])


def test_each_trade_keeps_its_own_contribution(tmp_path):
    twin = BOOK[0]._replace(payer=not BOOK[0].payer, rate=0.03)
    book, times, step = [twin, *BOOK[:40]], [0.7, 2.1, 5.3], 1e-3
    shares = results(tmp_path, book, times, "first")["contributions"]

    def resized(at, by):
        moved = [x._replace(notional=x.notional * (1 + by * (x is book[at]))) for x in book]
        return results(tmp_path, moved, times)["ee"]

    for at in (0, 1, 17):
        slope = (resized(at, step) - resized(at, -step)) / (2 * step)
        assert_allclose(shares["ee"][at], slope, rtol=1e-3, atol=1e-4 * np.abs(slope).max())
