"""Without given times, totals are integrals over each netting set's own life."""

import dataclasses
import itertools
import warnings

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import ndtr

import jaxccr as ccr
from jaxccr.engine.life import Life
from jaxccr.report.contents import profile_columns

RATE, VOL, HAZARD = 0.03, 0.25, 0.05
MARKET = ccr.Market(RATE, {"A": ccr.Underlying(100, VOL), "B": ccr.Underlying(50, 0.3)}, 0.4)
THEM = ccr.Counterparty(hazard=HAZARD)


def run_of(sets, **settings):
    sets = {name: ccr.NettingSet(trades, "C") for name, trades in sets.items()}
    return ccr.Run(MARKET, sets, counterparties={"C": THEM}, **settings)


def results(sets, greeks="none", **settings):
    return ccr.evaluate(run_of(sets, **settings), greeks)["netting_sets"]


def forward(life):
    return ccr.European("forward", 100 * np.exp(RATE * life), life, 1, "A")


def call_prices(maturities):
    spread = VOL * np.sqrt(maturities)
    d = RATE * maturities / spread + spread / 2
    return 100 * (ndtr(d) - np.exp(-RATE * maturities) * ndtr(d - spread))


def totals(times, steps, ee):
    effective = np.maximum.accumulate(ee)
    return {
        "epe": np.average(ee, weights=steps),
        "eepe": np.average(effective, weights=steps * (times < 1)),
        "cva": 0.6 * steps @ (ee * HAZARD * np.exp(-(RATE + HAZARD) * times)),
    }


def assert_covered(found, right, within):
    for key, value in right.items():
        assert abs(found[key] - value) <= found["error"][key] + 1e-7 * value, key
        assert found["error"][key] < within * value, key


@pytest.mark.parametrize("life", [3 / 365, 0.25, 1.5, 30])
def test_a_forward_has_its_closed_form_integrals(life):
    edges = np.union1d(life * np.linspace(0, 1, 20_001) ** 2, [min(life, 1)])
    times, steps = (edges[1:] + edges[:-1]) / 2, np.diff(edges)
    ee = 100 * np.exp(RATE * times) * (2 * ndtr(VOL * np.sqrt(times) / 2) - 1)
    assert_covered(results({"N": forward(life)})["N"], totals(times, steps, ee), 1e-4)


def test_bought_calls_of_a_thousand_maturities_have_their_closed_form_cva():
    maturities = np.random.default_rng(0).uniform(0.01, 10, 1000)
    profile = ccr.exposure(
        MARKET, ccr.NettingSet(ccr.European("call", 100, maturities, 1, "A")), None
    )
    right = 0.6 * call_prices(maturities) @ -np.expm1(-HAZARD * maturities)
    assert ccr.cva(profile, THEM) == pytest.approx(right, rel=1e-5)


@pytest.mark.parametrize("count", [300, pytest.param(4000, marks=pytest.mark.slow)])
def test_bought_and_sold_forwards_of_many_maturities(count):
    """Between maturities the set is one forward. Past 1,200, not every jump gets a period."""
    rng = np.random.default_rng(1)
    maturities, sizes = np.sort(rng.uniform(0, 12, count)), rng.normal(size=count)
    edges = np.union1d(12 * np.linspace(0, 1, 40_001) ** 2, [1, *maturities])
    edges = edges[edges <= maturities[-1]]
    times, steps = (edges[1:] + edges[:-1]) / 2, np.diff(edges)
    shares = np.cumsum(sizes[::-1])[::-1][np.searchsorted(maturities, times)]
    ee = np.abs(shares) * 100 * np.exp(RATE * times) * (2 * ndtr(VOL * np.sqrt(times) / 2) - 1)
    trades = ccr.European("forward", 100 * np.exp(RATE * maturities), maturities, sizes, "A")
    found, right = results({"N": trades}, pfe=())["N"], totals(times, steps, ee)
    assert {key: found[key] for key in right} == pytest.approx(right, rel=2e-3)
    assert abs(found["cva"] - right["cva"]) < found["error"]["cva"] + 1e-6 * right["cva"]


def test_trades_that_do_not_net_add_up_their_own_integrals():
    trades = [forward(0.3), forward(2.5), ccr.European("digital_put", 99, ["1d", "14m"], 9, "A")]
    alone = [each.trade(row) for each in trades for row in range(len(each))]
    found = ccr.greeks(MARKET, ccr.NettingSet(trades, netted=False), None, THEM)
    each = [ccr.greeks(MARKET, ccr.NettingSet(trade), None, THEM) for trade in alone]
    for measure, greek in itertools.product(("eepe", "cva"), ("rho", "theta")):
        right = sum(one[measure][greek] for one in each)
        assert found[measure][greek] == pytest.approx(right, rel=1e-3)


def test_effective_epe_keeps_a_peak_of_one_day():
    trades = ccr.European("call", 100, [100 / 365, 101 / 365, 1], [-1000, 1000, 1], "A")
    spike = np.exp(RATE * 101 / 365) * (1000 * call_prices(101 / 365) + call_prices(1.0))
    assert results({"N": trades})["N"]["eepe"] > 0.72 * spike


def test_a_kink_in_time_gets_more_dates():
    pegged = ccr.Market(RATE, {"A": ccr.Underlying(100, 0.003, RATE, drift=0.05)})
    profile = ccr.exposure(pegged, ccr.NettingSet(ccr.European("forward", 104, 5)), None)
    times = (np.arange(10_000) + 0.5) / 10_000
    spot, spread = 100 * np.exp(0.05 * times), 0.003 * np.sqrt(times)
    d = np.log(spot / 104) / spread + spread / 2
    ee = np.exp(-RATE * (5 - times)) * (spot * ndtr(d) - 104 * ndtr(d - spread))
    assert profile.eepe == pytest.approx(ee.mean(), rel=2e-3)


def test_cva_follows_a_hazard_curve_between_the_dates():
    credit = ccr.Counterparty(hazard={0.37: 0.01, 1.9: 0.3, 7: 0.02})
    profile = ccr.exposure(MARKET, ccr.NettingSet(ccr.European("call", 100, 6, 1, "A")), None)
    right = 0.6 * call_prices(6.0) * (1 - credit.survival(6))
    assert ccr.cva(profile, credit) == pytest.approx(float(right), rel=1e-5)


def test_totals_are_the_same_in_any_company_and_profiles_stay_aligned():
    own = {
        "short": ccr.European("call", 100, "3d", 1, "A"),
        "joint": ccr.European(["call", "forward"], [100, 52], [0.7, 0.4], [1, -2], ["A", "B"]),
    }
    others = {f"other {at}": forward(0.1 + at / 7) for at in range(32)}
    book = ccr.evaluate(run_of(own | others), "none")
    for name, trades in own.items():
        alone, among = results({name: trades})[name], book["netting_sets"][name]
        for key in ("epe", "eepe", "ead", "cva", "effective_maturity"):
            assert among[key] == pytest.approx(alone[key], rel=1e-12)
        assert among["life"]["times"].tolist() == alone["times"].tolist()
        assert among["life"]["ee"] == pytest.approx(alone["ee"], rel=2e-3)
        assert among["ee"][0] > 0 == among["ee"][-1]
    sets = book["netting_sets"].values()
    assert book["total"]["ee"] == pytest.approx(sum(one["ee"] for one in sets))
    assert {len(x) for one in sets for x in (one["times"], one["pfe"]["0.95"])} == {
        len(book["total"]["ee"])
    }
    shown = profile_columns(book.to_dict()["netting_sets"]["short"])
    assert shown["Time"] == ["0.75d", "1.5d", "2.25d", "3d"]


def test_given_times_keep_the_sums_and_a_copy_of_a_run_keeps_the_integrals():
    run = run_of({"N": forward(0.25)})
    epe = lambda run: ccr.evaluate(run, "none")["netting_sets"]["N"]["epe"]
    profile = ccr.exposure(MARKET, run.netting_sets["N"], run.times)
    summed = np.average(profile.ee, weights=np.diff(run.times, prepend=0))
    assert epe(run_of({"N": forward(0.25)}, times=run.times)) == pytest.approx(summed)
    assert epe(dataclasses.replace(run, alpha=1.2)) == epe(run) < 0.9 * summed


def test_greeks_ladders_and_proposals_are_those_of_the_integrals():
    def held(age=0.0):
        return ccr.NettingSet(
            ccr.European(["call", "put"], [95, 100], np.array([2.5, 0.6]) - age, [1, -2], "A")
        )

    def measured(spot=100.0, age=0.0):
        profile = ccr.exposure(ccr.Market(RATE, {"A": ccr.Underlying(spot, VOL)}), held(age), None)
        return np.array([profile.epe, profile.eepe, ccr.cva(profile, THEM)])

    found, keys = ccr.greeks(MARKET, held(), None, THEM), ("epe", "eepe", "cva")
    delta, theta = (
        (measured(100.01) - measured(99.99)) / 0.02,
        (measured(age=1e-4) - measured(age=-1e-4)) / 2e-4,
    )
    assert [found[key]["delta"]["A"] for key in keys] == pytest.approx(delta, rel=1e-4)
    assert [found[key]["theta"] for key in keys] == pytest.approx(theta, rel=5e-3)
    assert len(found["times"]) == len(found["ee"]["delta"]["A"])
    ladder = ccr.stress(MARKET, held(), None, THEM, spot=[0.1], vol=[0])
    assert [ladder[key].item() for key in keys] == pytest.approx(measured(110.0))
    calls = ccr.NettingSet(ccr.European("call", 100, 1, 1, "A"))
    added = ccr.incremental_cva(MARKET, calls, None, THEM, ccr.European("call", 100, 10, 1, "A"))
    assert added == pytest.approx(0.6 * call_prices(10.0) * -np.expm1(-10 * HAZARD), rel=1e-5)


@pytest.mark.slow
def test_jax_transforms_the_integrals_unless_maturities_are_traced():
    held = ccr.NettingSet(forward(2))
    profile = lambda spot: ccr.exposure(
        ccr.Market(RATE, {"A": ccr.Underlying(spot, VOL)}), held, None
    )
    batch, one = jax.vmap(profile)(np.array([90.0, 100.0])), profile(100.0)
    assert (batch.eepe[1], ccr.cva(batch, THEM)[1]) == pytest.approx(
        (float(one.eepe), float(ccr.cva(one, THEM)))
    )
    with pytest.raises(ccr.InputError, match="Give times"):
        jax.jit(lambda held: ccr.exposure(MARKET, held, None).epe)(held)


def test_a_method_that_is_tied_to_the_buckets_says_that_it_sums():
    with pytest.warns(ccr.AccuracyWarning, match="sums over those"):
        results({"N": forward(0.1)}, method=ccr.Quantization([200] * 7))


def test_a_tolerance_refines_the_time_grid_too():
    digitals = ccr.European(["digital_call"] * 3, [100, 103, 0], 1, [1, -1, -0.1], "A")
    methods = ccr.Auto(), ccr.Auto(tolerance=5e-7)
    with warnings.catch_warnings(action="ignore"):
        usual, fine = (ccr.exposure(MARKET, ccr.NettingSet(digitals), None, x) for x in methods)
    assert abs(usual.epe - fine.epe) < usual.epe_error
    assert fine.epe_error < usual.epe_error / 2


@given(
    st.lists(st.floats(1e-3, 40), min_size=1, max_size=40),
    st.sampled_from(
        [None, {"mpor": "14d"}, {"balance": 1}, {"mpor": "2w", "call_frequency": "3m"}]
    ),
)
def test_the_steps_integrate_the_root_of_time_up_to_each_maturity(maturities, terms):
    collateral = terms and ccr.Collateral(threshold=0, **terms)
    held = ccr.NettingSet(ccr.European("call", 100, maturities), collateral=collateral)
    dates, steps, *_ = Life.of(ccr.Market(), held, np.zeros(0), 0, 0, None)
    alive = (np.array(maturities) >= dates[:, None] - 1e-9).sum(axis=1)
    found = steps.lengths() @ steps.read(alive * np.sqrt(dates))
    assert found == pytest.approx(np.sum(np.array(maturities) ** 1.5) / 1.5, rel=1e-4)
