"""Netting sets on several underlyings, against SciPy's Sobol points and closed forms."""

import itertools

import joint_oracle
import numpy as np
import oracle
import pytest
from books import BANK, near
from joint_oracle import TIMES, as_inputs, random_case
from scipy.special import ndtr

import jaxccr as ccr

CASE = random_case(0, factors=3)
PAIRS = list(itertools.combinations(range(3), 2))


def profile_of(case, method="auto"):
    return ccr.exposure(*as_inputs(case), TIMES, method)


def greeks_of(case):
    return ccr.greeks(*as_inputs(case), TIMES, order=2)["epe"]


def by_pair(table):
    return [table[CASE.names[row]][CASE.names[column]] for row, column in PAIRS]


def within(share, expected):
    """Each within `share` of the largest."""
    return near(expected, abs=share * np.max(np.abs(expected)))


@pytest.fixture(scope="module")
def ten_books():
    """Each book's relative EPE error, and the estimate of it."""
    rows = []
    for seed in range(10):
        case = random_case(seed, factors=3)
        profile, exact = profile_of(case), joint_oracle.epe(case, points=2**19)
        rows.append([abs(profile.epe / exact - 1), profile.epe_error / exact])
    return np.transpose(rows)


@pytest.fixture(scope="module")
def greeks():
    return greeks_of(CASE)


def test_epe_of_books_worth_nothing_today(ten_books):
    assert profile_of(CASE).mtm == near(0, abs=1e-9)
    assert ten_books[0].max() < 5e-4


def test_error_estimate_covers_the_error_and_is_not_far_above_it(ten_books):
    errors, estimates = ten_books
    assert np.sum(errors <= estimates) >= 9
    assert np.median(estimates / errors) < 10


def test_ene_and_pfe():
    profile, values = profile_of(CASE), [joint_oracle.values(CASE, t)[0] for t in TIMES]
    assert profile.ene == within(1e-3, np.maximum(np.negative(values), 0).mean(axis=1))
    assert profile.pfe(0.95) == within(5e-3, np.quantile(values, 0.95, axis=1))


def test_deltas_vegas_and_gammas(greeks):
    expected = joint_oracle.greeks(CASE, range(3))
    for greek, share in (("delta", 0.01), ("vega", 0.01), ("gamma", 0.05)):
        assert list(greeks[greek].values()) == within(share, expected[greek]), greek


def test_cross_gammas(greeks):
    def difference(first, second, step=0.25):
        return sum(
            a * b * joint_oracle.epe(CASE.moved(first, "spot", a).moved(second, "spot", b))
            for a, b in itertools.product((step, -step), repeat=2)
        ) / (4 * step**4)

    assert by_pair(greeks["cross_gamma"]) == within(0.05, [difference(*pair) for pair in PAIRS])


def test_slopes_in_correlation(greeks):
    def difference(row, column):
        bump = np.zeros((3, 3))
        bump[row, column] = bump[column, row] = 0.01
        up, down = (CASE._replace(correlation=CASE.correlation + by) for by in (bump, -bump))
        return (joint_oracle.epe(up) - joint_oracle.epe(down)) / 0.02

    expected = [difference(*pair) for pair in PAIRS]
    assert by_pair(greeks["correlation_by_pair"]) == within(0.01, expected)
    assert greeks["correlation"] == near(sum(expected), abs=0.01 * np.abs(expected).sum())


@pytest.mark.parametrize("matrix", [np.eye(3), np.ones((3, 3))], ids=["identity", "singular"])
def test_extreme_correlations_give_right_exposure_and_finite_greeks(matrix):
    case = CASE._replace(correlation=matrix)
    found, expected = greeks_of(case), joint_oracle.greeks(case, range(3), points=2**16)
    assert profile_of(case).epe == near(joint_oracle.epe(case), rel=5e-4)
    assert list(found["delta"].values()) == within(0.01, expected["delta"])
    assert np.isfinite([found["correlation"], *found["gamma"].values()]).all()


@pytest.mark.parametrize("correlation", [-1, -0.5, 0, 0.7, 1])
@pytest.mark.parametrize("late_vols", [(0.1, 0.4), (0.45, 0.1)], ids=["flat", "crossing"])
def test_opposite_forwards_give_margrabes_formula(correlation, late_vols):
    """The correlation is the Brownian motions', so unlike vol curves lower that of the spots."""
    early, late = np.array([0.1, 0.4]), np.array(late_vols)
    curves = [{0.5: a, 1.0: np.sqrt((a**2 + b**2) / 2)} for a, b in zip(early, late, strict=True)]
    underlyings = {"A": ccr.Underlying(100, curves[0]), "B": ccr.Underlying(95, curves[1])}
    trades = ccr.European("forward", 90, 1.0, quantity=[1, -1], underlying=["A", "B"])
    market = ccr.Market(0.03, underlyings, correlation=correlation)
    times = np.array([0.25, 0.5, 0.75, 1.0])

    rates = [vols @ vols - 2 * correlation * vols.prod() for vols in (early, late)]
    deviation = np.sqrt(rates[0] * np.minimum(times, 0.5) + rates[1] * np.maximum(times - 0.5, 0))
    d1 = np.log(100 / 95) / deviation + deviation / 2
    expected = np.exp(0.03 * times) * (100 * ndtr(d1) - 95 * ndtr(d1 - deviation))
    assert ccr.exposure(market, ccr.NettingSet(trades), times).ee == within(5e-4, expected)


def test_a_seed_fixes_the_result():
    first, again, other = (profile_of(CASE, ccr.Auto(seed=seed)) for seed in (1, 1, 2))
    assert first.epe == again.epe
    assert 0 < abs(first.epe - other.epe) < first.epe_error + other.epe_error


def test_a_tolerance_is_met():
    exact, default = joint_oracle.epe(CASE, points=2**20), profile_of(CASE)
    tolerance = 0.7 * float(default.epe_error / default.epe)
    profile = profile_of(CASE, ccr.Auto(tolerance=tolerance))
    assert profile.epe_error <= tolerance * profile.epe
    assert profile.epe == near(exact, rel=tolerance)


def test_trades_that_do_not_net_add_their_exposures_and_need_no_correlation():
    market, netting_set = as_inputs(CASE, netted=False)
    profile = ccr.exposure(market.replace(correlation=None), netting_set, TIMES)
    ee, ene = sum(
        oracle.exposure(market, [trade], TIMES)
        for market, book in zip(CASE.markets, CASE.books, strict=True)
        for trade in book
    )
    assert profile.ee == within(1e-5, ee)
    assert profile.ene == within(1e-5, ene)
    with pytest.raises(ccr.InputError, match="no PFE"):
        profile.pfe(0.95)


@pytest.fixture(scope="module")
def whole_run():
    parties = {"one": "A", "two": "A", "three": "B", "four": None}
    sets = {
        name: as_inputs(random_case(seed, factors=3), counterparty=party)[1]
        for seed, (name, party) in enumerate(parties.items())
    }
    run = ccr.Run(as_inputs(CASE)[0], sets, TIMES, {"A": BANK, "B": BANK})
    return run, ccr.evaluate(run, "none")


def test_a_run_gives_what_each_set_gives_alone(whole_run):
    run, results = whole_run
    for name, netting_set in run.netting_sets.items():
        alone, padded = ccr.exposure(run.market, netting_set, TIMES), results["netting_sets"][name]
        assert padded["ee"] == near(alone.ee, rel=1e-10)
        assert padded["pfe"]["0.95"] == near(alone.pfe(0.95), rel=1e-6)


def test_totals_add_the_netting_sets_and_leave_pfe_out(whole_run):
    results = whole_run[1]
    sets, parties, total = results["netting_sets"], results["counterparties"], results["total"]
    assert list(parties) == ["A", "B"]
    for measure in ("ee", "ene", "epe", "ead"):
        assert total[measure] == near(sum(each[measure] for each in sets.values()))
        assert parties["A"][measure] == near(sets["one"][measure] + sets["two"][measure])
    assert total["cva"] == near(sum(sets[name]["cva"] for name in ("one", "two", "three")))
    assert "pfe" not in total


def test_ee_less_ene_is_the_forward_value_however_deep_the_set_is():
    """One control variate then lives in a tail that no scenario reaches."""
    market, book = as_inputs(CASE)
    (trades,) = book.products
    forwards = trades.replace(kind="forward", maturity=2 * TIMES[-1])
    for scale, side in itertools.product(np.geomspace(0.1, 10, 25), (1, -1)):
        deep = forwards.replace(strike=scale * trades.strike, quantity=side * abs(trades.quantity))
        profile = ccr.exposure(market, ccr.NettingSet(deep), TIMES)
        gap = (profile.ee - profile.ene) * profile.discount - profile.mtm
        assert np.all(np.abs(gap) < 1e-3 * (profile.ee + profile.ene))
