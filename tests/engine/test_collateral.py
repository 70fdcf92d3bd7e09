"""Collateral on one underlying, against two-dimensional quadrature."""

import books
import numpy as np
import oracle
import pytest
from books import near
from joint_oracle import collateralised

import jaxccr as ccr

TIMES = [1 / 52, 0.25, 0.5, 1.0]
LAG = 14 / 365  # longer than the first bucket
MARKET = oracle.Market(spot=100.0, vol=0.25)
BOOK = [
    oracle.Trade("call", 100, 1.0, 2),
    oracle.Trade("put", 95, 1.0, -1.5),
    oracle.Trade("call", 115, 0.75, -2.5),
    oracle.Trade("put", 105, 0.49, -1),  # paid inside the lag before the third bucket
    oracle.Trade("forward", 102, 0.25, 0.5),
]
TWO_WAY = {"held": 1, "threshold": 4, "own_threshold": 2}
AGREEMENTS = {
    "they post": {"threshold": 3},
    "we post": {"own_threshold": 3},
    "both post": {"threshold": 5, "own_threshold": 2},
    "zero thresholds": {"threshold": 0, "own_threshold": 0},
    "held": {"held": 4},
    "posted": {"held": -4, "threshold": 6, "own_threshold": 1},
    "everything": TWO_WAY,
}


def netting_set(**terms):
    trades = ccr.European(*map(list, zip(*BOOK, strict=True)))
    return ccr.NettingSet(trades, collateral=ccr.Collateral(**terms))


def profile_of(**terms):
    return ccr.exposure(books.market(), netting_set(**terms), TIMES)


@pytest.mark.parametrize("mpor", [0, LAG, 0.3])
@pytest.mark.parametrize("terms", AGREEMENTS.values(), ids=AGREEMENTS)
def test_exposure_matches_quadrature(terms, mpor):
    profile = profile_of(**terms, mpor=mpor)
    ee, ene = collateralised(MARKET, BOOK, TIMES, **terms, mpor=mpor)
    if ee.max() < 1e-4:  # nothing is left but the error of the reference's tables
        ee, ene = np.zeros((2, len(TIMES)))
    assert profile.ee == near(ee, abs=1e-3 * ee.max() + 1e-12)
    assert profile.ene == near(ene, abs=1e-3 * max(ee.max(), ene.max()) + 1e-12)


@pytest.mark.parametrize("mpor", [0, LAG])
def test_a_huge_threshold_is_no_collateral(mpor):
    profile = profile_of(threshold=1e12, own_threshold=1e12, mpor=mpor)
    ee, ene = oracle.exposure(MARKET, BOOK, TIMES)
    assert profile.ee == near(ee, abs=1e-5 * ee.max())
    assert profile.ene == near(ene, abs=1e-5 * ene.max())


def test_zero_thresholds_with_no_lag_leave_nothing():
    profile = profile_of(threshold=0, own_threshold=0)
    assert not np.any([profile.ee, profile.ene, profile.pfe(0.99), profile.eee])


def test_delta_and_vega_with_a_lag():
    def epe(market):
        ee = collateralised(market, BOOK, TIMES, **TWO_WAY, mpor=LAG)[0]
        return ee @ np.diff(TIMES, prepend=0)

    def slope(**steps):
        ((field, step),) = steps.items()
        up, down = (MARKET._replace(**{field: getattr(MARKET, field) + by}) for by in (step, -step))
        return (epe(up) - epe(down)) / (2 * step)

    found = ccr.greeks(books.market(), netting_set(**TWO_WAY, mpor=LAG), TIMES)["epe"]
    assert found["delta"]["ACME"] == near(slope(spot=0.25), rel=0.01)
    assert found["vega"]["ACME"] == near(slope(vol=0.005), rel=0.01)


@pytest.mark.parametrize("more", [{}, {"minimum_transfer": 2, "balance": 1}], ids=str)
def test_contributions_add_up_with_a_row_for_the_collateral(more):
    shares = ccr.contributions(books.market(), netting_set(**TWO_WAY, **more, mpor=LAG), TIMES)
    profile = profile_of(**TWO_WAY, **more, mpor=LAG)
    assert shares["id"][len(BOOK) :] == ["(collateral)"]
    assert shares["ee"].sum(axis=0) == near(profile.ee, rel=1e-8)
    assert shares["epe"].sum() == near(profile.epe, rel=1e-8)


@pytest.mark.parametrize(
    "field", ["threshold", "own_threshold", "minimum_transfer", "mpor", "call_frequency"]
)
def test_negative_terms_are_refused(field):
    with pytest.raises(ccr.InputError, match=field):
        ccr.Collateral(**{field: -1})


def test_collateral_needs_netting():
    with pytest.raises(ccr.InputError, match="net the trades"):
        ccr.NettingSet(books.PAPER, collateral=ccr.Collateral(held=1), netted=False)


def test_a_method_of_one_dimension_refuses_a_lag():
    with pytest.raises(ccr.InputError, match="margin period of risk"):
        ccr.exposure(books.market(), netting_set(threshold=0, mpor=LAG), TIMES, "quantization")
