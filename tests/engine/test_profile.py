import numpy as np
import pytest
from books import BANK, BOOK, TIMES, market, near
from scipy.special import ndtri

import jaxccr as ccr

LONG = np.array([0.1, 0.2, 0.3, 0.5, 0.8, 1.5, 2.0, 3.0, 4.0])


def ten(kind, strike, maturity, quantity=0.1):
    """Ten trades, so that the shapes are those of the paper's book."""
    return ccr.NettingSet(ccr.European([kind] * 10, strike, maturity, quantity))


def test_basel_measures_follow_their_definitions():
    book = ten("call", 100, [0.25] * 8 + [4.0] * 2)
    profile = ccr.exposure(market(), book, LONG)
    ee, discount = np.asarray(profile.ee), np.exp(-0.03 * LONG)
    eee = np.maximum.accumulate(np.maximum(ee, profile.mtm))
    early, late = np.diff(np.minimum(LONG, 1), prepend=0), np.diff(np.maximum(LONG, 1), prepend=1)
    assert ee[2] < ee[1]
    np.testing.assert_allclose(profile.eee, eee)
    assert profile.epe == near(ee @ np.diff(LONG, prepend=0) / 4)
    assert profile.eepe == near(eee @ early)
    assert profile.ead() == near(1.4 * eee @ early)
    assert profile.effective_maturity == near(
        1 + (ee * discount) @ late / ((eee * discount) @ early)
    )


def test_effective_epe_stops_at_the_last_maturity_and_starts_from_today():
    growing = ccr.exposure(market(), ten("call", 100, 0.4), LONG)
    assert growing.eepe == near(0.25 * (growing.ee[:3].sum() + growing.ee[2]))
    assert growing.effective_maturity == 1
    shrinking = ccr.exposure(market(rate=-0.02), ten("call", 100, 4), LONG)
    np.testing.assert_allclose(shrinking.eee, shrinking.mtm)


def test_drift_moves_exposure_but_not_cva():
    shares = ten("forward", 0, 4)
    real, neutral = (ccr.exposure(market(drift=drift), shares, LONG) for drift in (0.1, None))
    np.testing.assert_allclose(real.ee, 100 * np.exp(0.1 * LONG), rtol=1e-8)
    quantile = 100 * np.exp((0.1 - 0.25**2 / 2) * LONG + 0.25 * np.sqrt(LONG) * ndtri(0.99))
    np.testing.assert_allclose(real.pfe(0.99), quantile, rtol=1e-5)
    assert ccr.cva(real, BANK) == near(ccr.cva(neutral, BANK), rel=1e-12)
    assert ccr.cva(real, BANK) == near(0.6 * 100 * (1 - np.exp(-0.02 * 4)), rel=1e-8)


@pytest.mark.parametrize("pathwise", [False, True])
def test_monte_carlo_standard_errors_match_its_scatter(pathwise):
    exact = ccr.exposure(market(), BOOK, TIMES)
    scores = []
    for seed in range(100):
        found = ccr.exposure(market(), BOOK, TIMES, ccr.MonteCarlo(1000, seed, pathwise))
        scores.append(
            [
                (found.epe - exact.epe) / found.epe_standard_error,
                (found.ee[4] - exact.ee[4]) / found.ee_standard_error[4],
            ]
        )
    np.testing.assert_allclose(np.std(scores, axis=0), 1, atol=0.2)


@pytest.mark.parametrize("method", ["quantization", "rectangle", "gauss-hermite", "sobol"])
def test_error_estimates_cover_the_error(method):
    for spot in (90, 100, 110):
        found, exact = (ccr.exposure(market(spot), BOOK, TIMES, m) for m in (method, "auto"))
        assert abs(found.epe - exact.epe) < found.epe_error < 0.2 * exact.epe


def test_each_bucket_can_have_its_own_size():
    sizes = [50] * 8 + [1000]
    mixed = ccr.exposure(market(), BOOK, TIMES, ccr.Quantization(sizes)).ee
    for bucket in (0, 8):
        alone = ccr.exposure(market(), BOOK, TIMES, ccr.Quantization(sizes[bucket])).ee
        assert mixed[bucket] == near(alone[bucket], rel=1e-12)


def test_a_law_too_wide_for_the_points_is_a_warning():
    with pytest.warns(ccr.AccuracyWarning, match="use the method 'auto'"):
        ccr.exposure(market(vol=1.0), ten("call", 100, 10), LONG * 2.5, "quantization")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: market(spot=-1), "spot is -1. Give a finite number above 0"),
        (lambda: market(vol=-0.1), "vol is -0.1"),
        (lambda: market(rate=np.nan), "rate is nan"),
        (lambda: ccr.Counterparty(0.02, recovery=40), "recovery is 40"),
        (lambda: ccr.exposure(market(), BOOK, [1, 0.5]), r"times\[1\] = 0.5 follows 1"),
        (lambda: ccr.exposure(market(), BOOK, []), "one or more times"),
        (lambda: ccr.exposure(market(), BOOK, TIMES, "sobel"), "Did you mean 'sobol'"),
        (lambda: ccr.exposure(market(), BOOK, TIMES, ccr.Quantization([5, 5])), "2 sizes for 9"),
        (lambda: ccr.exposure(market(), BOOK, TIMES).pfe(95), "PFE level is 95"),
        (lambda: ccr.exposure(market(vol=250), BOOK, TIMES), "0.25 for 25%"),
        (lambda: ccr.exposure(market(), BOOK.trades[0], TIMES), r"NettingSet\(trades\)"),
        (
            lambda: ccr.value(market(), ccr.NettingSet(ccr.European("put", 1, 1, 1, "ACNE"))),
            "'ACNE', which is not in the market. Did you mean 'ACME'",
        ),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ccr.InputError, match=message):
        call()


def test_exposure_without_collateral_has_no_ceiling():
    wide = ccr.Market(0.0, {"A": ccr.Underlying(100, 1.0)})
    calls = ccr.NettingSet(ccr.European("call", 100, 30, quantity=1e9))
    profile = ccr.exposure(wide, calls, [15, 30])
    np.testing.assert_allclose(profile.ee, profile.mtm, rtol=1e-4)
