"""Which correlations are taken, and what is said of the rest."""

import re

import numpy as np
import pytest

import jaxccr as ccr

NAMES = ["A", "B", "C"]
IMPOSSIBLE = np.array([[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]])


def run_with(correlation):
    market = ccr.Market(
        0.03, dict.fromkeys(NAMES, ccr.Underlying(100, 0.2)), correlation=correlation
    )
    return ccr.Run(market, {"NS": ccr.NettingSet(ccr.European("call", 100, 1, underlying=NAMES))})


@pytest.mark.parametrize(
    ("names", "matrix", "cause"),
    [
        (NAMES[:2], [[1, 0.3], [0.5, 1]], "'A' with 'B' is 0.3.*symmetric"),
        (NAMES[:2], [[1, 40], [40, 1]], r"'A' with 'B' is 40.*outside \[-1, 1\]"),
        (NAMES[:2], [[1, 0], [0, 0.9]], "'B' with 'B'.*diagonal"),
        (NAMES[:2], [[1, np.nan], [np.nan, 1]], "correlation"),
        (NAMES, IMPOSSIBLE, "not positive semi-definite"),
        (NAMES, np.eye(2), "for 3 names"),
        (["A", "A"], np.eye(2), "'A' twice"),
    ],
)
def test_a_bad_matrix_is_refused_with_its_cause(names, matrix, cause):
    with pytest.raises(ccr.InputError, match=cause):
        ccr.Correlation(names, matrix)


def test_the_suggested_repair_is_accepted():
    with pytest.raises(ccr.InputError) as refusal:
        ccr.Correlation(NAMES, IMPOSSIBLE)
    factor = float(re.search(r"diagonal by (0\.\d+)", str(refusal.value))[1])
    repaired = ccr.Correlation(NAMES, factor * IMPOSSIBLE + (1 - factor) * np.eye(3))
    assert 0 <= np.linalg.eigvalsh(repaired.matrix)[0] < 1e-5


@pytest.mark.parametrize("pairs", [0, 1, -0.5])
def test_identity_and_singular_matrices_are_kept_as_given(pairs):
    matrix = pairs + (1 - pairs) * np.eye(3)
    assert np.array_equal(
        run_with(ccr.Correlation(NAMES, matrix)).market.correlation.matrix, matrix
    )


@pytest.mark.parametrize(
    ("correlation", "cause"),
    [
        (None, "no correlation"),
        (1.2, "correlation.*1.2"),
        (-0.6, "at least -0.5"),
        (np.eye(3), "needs names"),
        (ccr.Correlation(NAMES[:2], np.eye(2)), "lacks 'C'"),
    ],
)
def test_a_correlation_that_does_not_fit_the_trades_is_refused(correlation, cause):
    with pytest.raises(ccr.InputError, match=cause):
        run_with(correlation)
