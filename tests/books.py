"""Small books that many tests share, so that they share their compilations too."""

import numpy as np
import pytest

import jaxccr as ccr

TIMES = [1 / 52, 2 / 52, 3 / 52, 4 / 52, 2 / 12, 3 / 12, 6 / 12, 9 / 12, 1.0]
PAPER = ccr.European(
    kind=["call"] * 5 + ["put"] * 5,
    strike=[125, 100, 80, 95, 105, 80, 100, 110, 90, 120],
    maturity=1.0,
    quantity=[1, -1, 1, -1, 1, -1, -1, 1, 1, -1],
)
BOOK = ccr.NettingSet(PAPER)
BANK = ccr.Counterparty(hazard=0.02, recovery=0.4)


def market(spot=100.0, vol=0.25, rate=0.03, **more):
    return ccr.Market(rate, {"ACME": ccr.Underlying(spot, vol, **more)})


def near(expected, **tolerance):
    """`pytest.approx`, which does not take JAX arrays."""
    return pytest.approx(np.asarray(expected).tolist(), **tolerance)
