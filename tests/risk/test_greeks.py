"""Greeks against independent quadrature, and against differences of full revaluation."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxccr as ccr
from experiments import cases
from jaxccr.engine.sample import Sample
from tests import oracle
from tests.books import BANK, near
from tests.oracle import Market, Trade

# Every book has SIZE trades, every grid nine dates and every curve three tenors: one compilation.
SIZE = 12
TIMES = np.array([1 / 52, 1 / 12, 0.25, 0.5, 1, 1.5, 2, 2.5, 3])
TENORS = ["6m", "1y", "3y"]
PAPER = [Trade(kind, strike, 1.0, size) for kind, strike, size in cases.TRADES["portfolio"]]
TOLERANCES = {"delta": 2e-4, "vega": 2e-4, "gamma": 1e-3, "vanna": 1e-2, "volga": 1e-2}


def netting_set(book, age=0.0):
    filled = book + [book[0]._replace(quantity=0.0)] * (SIZE - len(book))
    kind, *numbers = zip(*filled, strict=True)
    strike, maturity, quantity = np.array(numbers, float)
    return ccr.NettingSet(ccr.European(list(kind), strike, maturity - age, quantity))


def translate(market):
    quotes = (market.vol, market.dividend, market.rate)
    vol, dividend, rate = (dict.fromkeys(TENORS, quote) for quote in quotes)
    return ccr.Market(rate, {"ACME": ccr.Underlying(market.spot, vol, dividend)})


def greeks(market, book, times=TIMES):
    return ccr.greeks(translate(market), netting_set(book), times, BANK, order=2)


def exact_epe_and_cva(market, book):
    return np.array([oracle.epe(market, book, TIMES), oracle.cva(market, book, TIMES)])


def errors(market, book):
    """The worse of EPE's and CVA's relative errors in delta, vega and gamma."""
    found = greeks(market, book)
    names = ("delta", "vega", "gamma")
    ours = np.array(
        [[found[measure][name]["ACME"] for measure in ("epe", "cva")] for name in names]
    )
    first, second = (
        each(exact_epe_and_cva, market, book) for each in (oracle.greeks, oracle.gamma)
    )
    return np.abs(ours / np.vstack([first, second]) - 1).max(axis=1)


@pytest.mark.parametrize("case", cases.exact_portfolio(), ids=map(str, cases.CASES))
def test_the_papers_netting_set(case):
    found = greeks(Market(case["spot"], case["vol"]), PAPER, cases.TIMES)
    for measure in ("epe", "cva"):
        for name, exact in case[f"{measure}_greeks"].items():
            assert_allclose(found[measure][name]["ACME"], exact, TOLERANCES[name], err_msg=name)


@pytest.mark.parametrize("seed", range(6))
def test_random_books_of_calls_puts_and_forwards(seed):
    np.testing.assert_array_less(errors(*oracle.random_case(seed, TIMES)), [5e-4, 5e-4, 2e-3])


def digitals_on_buckets(seed):
    """A random book whose digitals all expire on a bucket, with options beside them if odd."""
    market, book = oracle.random_case(seed, TIMES, oracle.DIGITALS, size=6)
    book = [trade._replace(maturity=TIMES[trade.maturity >= TIMES][-1]) for trade in book]
    return market, book + oracle.random_case(seed, TIMES, size=6 * (seed % 2))[1]


@pytest.mark.parametrize("seed", [0, 1, 2, 3, 5, 6])  # book 4 is never worth anything to us
def test_digitals_that_expire_on_a_bucket(seed):
    delta, _, gamma = errors(*digitals_on_buckets(seed))
    assert delta < 2e-3
    assert gamma < 1e-2


def test_a_digital_has_its_greeks_on_the_day_it_expires():
    market, digital = Market(100.0, 0.25), [Trade("digital_call", 103, TIMES[0])]
    found = greeks(market, digital)["ee"]

    def chance(market):
        return oracle.value(market, digital) * np.exp(market.rate * TIMES[0])

    assert_allclose(found["delta"]["ACME"][0], oracle.greeks(chance, market)[0], 2e-3)
    assert_allclose(found["gamma"]["ACME"][0], oracle.gamma(chance, market), 1e-2)


def exact_pfe_delta(market, book, times):
    step = 1e-3 * market.spot * market.vol
    down, up = (market._replace(spot=market.spot + move) for move in (-step, step))
    return (oracle.pfe(up, book, times, 0.95) - oracle.pfe(down, book, times, 0.95)) / (2 * step)


@pytest.mark.parametrize(
    ("market", "book", "times"),
    [
        *[(Market(spot, vol), PAPER, cases.TIMES) for spot, vol in cases.CASES[::4]],
        *[(*oracle.random_case(seed, TIMES), TIMES) for seed in range(3)],
    ],
)
def test_pfe_delta_is_a_difference_of_exact_quantiles(market, book, times):
    delta = greeks(market, book, times)["pfe"]["0.95"]["delta"]["ACME"]
    assert_allclose(delta, exact_pfe_delta(market, book, times), rtol=1e-2, atol=1e-9)


@pytest.mark.slow
def test_a_users_own_hessian_gives_the_same_numbers():
    def cva(point):
        return ccr.cva(ccr.exposure(cases.market(*point), netting_set(PAPER), cases.TIMES), BANK)

    (gamma, vanna), (vanna_again, volga) = jax.jit(jax.hessian(cva))(np.array([100.0, 0.25]))
    found = greeks(Market(100.0, 0.25), PAPER, cases.TIMES)["cva"]
    expected = [found[name]["ACME"] for name in ("gamma", "vanna", "vanna", "volga")]
    assert_allclose([gamma, vanna, vanna_again, volga], expected, rtol=1e-8)


# A market of curves, with each input under the name of its greek.
QUOTES = {
    "delta": 100.0,
    "vega": np.array([0.28, 0.25, 0.24]),
    "dividend": np.array([0.01, 0.015, 0.02]),
    "rho": np.array([0.02, 0.03, 0.035]),
    "cs01": np.array([0.008, 0.011, 0.016]),
    "recovery": 0.4,
    "theta": 0.0,
}
MIXED = [
    Trade("call", 95, 1, 2),
    Trade("put", 110, 2, 1),
    Trade("call", 120, 3, -1),
    Trade("put", 90, 0.8, -2),
    Trade("forward", 105, 1.7, 0.5),
    Trade("digital_call", 100, 2.5, 10),
]
MEASURES = ("mtm", "ee", "epe", "eepe", "cva", "pfe")


def inputs(**moves):
    quotes = {name: quote + moves.get(name, 0.0) for name, quote in QUOTES.items()}
    vol, dividend, rate, spreads = (
        ccr.Curve(TENORS, quotes[name]) for name in ("vega", "dividend", "rho", "cs01")
    )
    market = ccr.Market(rate, {"ACME": ccr.Underlying(quotes["delta"], vol, dividend)})
    credit = ccr.Counterparty(spreads=spreads, recovery=quotes["recovery"])
    return market, netting_set(MIXED, quotes["theta"]), TIMES - quotes["theta"], credit


def revalue(**moves):
    *arguments, credit = inputs(**moves)
    profile = ccr.exposure(*arguments)
    plain = {name: getattr(profile, name) for name in ("mtm", "ee", "epe", "eepe")}
    return plain | {"cva": cva(profile, credit), "pfe": pfe(profile)}


cva = jax.jit(ccr.cva)
pfe = jax.jit(lambda profile: profile.pfe(0.95))


@pytest.fixture(scope="module")
def on_curves():
    found = ccr.greeks(*inputs(), order=2)
    return found | {"pfe": found["pfe"]["0.95"]}


def of_acme(greek):
    return greek.get("ACME", greek) if isinstance(greek, dict) else greek


def assert_slopes(slopes, name, direction=1.0):
    """The difference is one-sided, because buckets lie on tenors, where theta has a kink."""
    # A smaller move of the dividend is lost in the quantile's own error.
    step = 1e-3 if name in ("delta", "dividend") else 1e-5
    here, near_by, further = (revalue(**{name: n * step * direction}) for n in range(3))
    for measure, slope in slopes.items():
        expected = (4 * near_by[measure] - 3 * here[measure] - further[measure]) / (2 * step)
        share = 1e-2 if measure == "pfe" else 2e-4
        allowed = share * np.abs(expected).max() + 1e-7
        assert_allclose(slope, expected, rtol=0, atol=allowed, err_msg=measure)


@pytest.mark.parametrize("name", ["delta", "vega", "dividend", "rho", "theta", "cs01", "recovery"])
def test_first_order_greeks_match_full_revaluation(on_curves, name):
    measures = ["cva"] if name in ("cs01", "recovery") else MEASURES
    assert_slopes({measure: of_acme(on_curves[measure][name]) for measure in measures}, name)


@pytest.mark.parametrize("name", ["vega", "dividend", "rho", "cs01"])
def test_greeks_by_tenor_match_full_revaluation_and_sum_to_the_parallel_one(on_curves, name):
    measures = ["cva"] if name == "cs01" else MEASURES
    curves = {measure: of_acme(on_curves[measure]["by_tenor"][name]) for measure in measures}
    for tenor, direction in zip(TENORS, np.eye(3), strict=True):
        assert_slopes({measure: curve[tenor] for measure, curve in curves.items()}, name, direction)
    for measure, curve in curves.items():
        assert_allclose(sum(curve.values()), of_acme(on_curves[measure][name]), 1e-10, 1e-12)


def test_the_cross_term_of_spot_and_spread(on_curves):
    spot, spread = 0.05, 1e-5
    corners = [
        up * wide * revalue(delta=up * spot, cs01=wide * spread)["cva"]
        for up in (-1, 1)
        for wide in (-1, 1)
    ]
    assert_allclose(
        on_curves["cva"]["spot_spread"]["ACME"], sum(corners) / (4 * spot * spread), 2e-4
    )


def test_jump_to_default_is_the_loss_less_the_reserve(on_curves):
    today = revalue()
    assert today["mtm"] > 0
    assert_allclose(on_curves["cva"]["jump_to_default"], 0.6 * today["mtm"] - today["cva"], 1e-10)


def test_contributions_sum_to_the_total():
    shares, total = ccr.contributions(*inputs()), revalue()
    for measure in ("ee", "epe", "cva"):
        assert np.sum(shares[measure], axis=0).tolist() == near(total[measure], rel=1e-10)


def test_a_contribution_is_the_effect_of_scaling_its_trade():
    market, book = oracle.random_case(0, TIMES, size=4)
    shares = ccr.contributions(translate(market), netting_set(book), TIMES, BANK)
    for row, trade in enumerate(book):
        down, up = (
            exact_epe_and_cva(market, [*book, trade._replace(quantity=share * trade.quantity)])
            for share in (-1e-5, 1e-5)
        )
        assert_allclose([shares["epe"][row], shares["cva"][row]], (up - down) / 2e-5, rtol=5e-4)


@pytest.mark.filterwarnings("ignore::jaxccr.AccuracyWarning")
@pytest.mark.parametrize("collateral", [None, ccr.Collateral(threshold=3.0, mpor="2w")])
def test_pfe_s_greeks_lose_nothing_by_skipping_distant_scenarios(collateral, monkeypatch):
    spots = {"A": ccr.Underlying(100, 0.25), "B": ccr.Underlying(50, 0.3)}
    trades = ccr.European(["call", "put"], [100, 55], 1, [1, -2], underlying=["A", "B"])
    held = ccr.NettingSet(trades, collateral=collateral)
    run = ccr.Run(ccr.Market(0.03, spots, 0.3), {"set": held}, [0.3, 0.8])
    greeks = lambda: jax.tree.leaves(ccr.evaluate(run)["netting_sets"]["set"]["greeks"]["pfe"])
    near, skipped = Sample.near, []

    def noted(law, *arguments):
        skipped.append((found := near(law, *arguments))[0] is not law)
        return found

    monkeypatch.setattr(Sample, "near", noted)
    ours = greeks()
    assert any(skipped)
    monkeypatch.setattr(Sample, "near", lambda law, *_: [law])
    np.testing.assert_allclose(ours, greeks(), rtol=1e-4, atol=1e-6)


def test_a_market_that_is_changed_in_place_is_read_again():
    market = ccr.Market(0.03, {"A": ccr.Underlying(100, 0.25)})
    held = ccr.NettingSet(ccr.European("call", 100, 1))
    before = ccr.exposure(market, held, [1.0]).epe
    market.underlyings["A"] = ccr.Underlying(110, 0.25)
    assert ccr.exposure(market, held, [1.0]).epe > before + 5
