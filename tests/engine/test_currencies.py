"""Several currencies: reference books, closed forms, and what must not depend on the quoting."""

import warnings

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import ndtr

import jaxccr as ccr
from experiments.validation import library
from experiments.validation.currency_books import random_currency_book
from tests.books import BANK, near
from tests.currency_books import BOOKS, CHECKED, CORRELATION, DAYS, DOLLAR, MARKET

TIMES = [0.4, 1.3, 2.9, 5.0]
YEN = ccr.Currency(0.005, ccr.ExchangeRate("EURJPY", 160, {2: 0.12, 9: 0.14}), ccr.HullWhite(0.005))
QUOTED = MARKET.replace(
    underlyings={"SONY": ccr.Underlying(3000, 0.3, 0.01, currency="JPY")},
    correlation=0.25,
    currencies={"USD": DOLLAR.replace(fx=ccr.ExchangeRate("EURUSD", 1.1, 0.11)), "JPY": YEN},
)
MIXED = [
    ccr.European(["forward", "put"], [1.2, 1.15], [5, 3], [60, 90], "EURUSD"),
    ccr.Swap("receiver", 0.04, 5, 300, currency="USD", float_frequency="6m"),
    ccr.CapFloor("cap", 0.025, 4, 400),
    ccr.Swaption("payer", 0.04, 5, 300, 2, currency="USD", settlement="physical"),
]


def black(forward, strike, variance):
    score = np.log(forward / strike) / variance**0.5 + variance**0.5 / 2
    return forward * ndtr(score) - strike * ndtr(score - variance**0.5)


def discounted_ee(market, trades, times=TIMES, **more):
    profile = ccr.exposure(market, ccr.NettingSet(trades, **more), times)
    return np.asarray(profile.discount * profile.ee)


def cva_of(market, trades=MIXED):
    return ccr.cva(ccr.exposure(market, ccr.NettingSet(trades), TIMES), BANK)


@pytest.mark.filterwarnings("ignore:The buckets end")
@pytest.mark.parametrize("name", BOOKS)
def test_a_reference_book_has_its_results(name):
    trades, value, cva, ee = BOOKS[name]
    profile = ccr.exposure(MARKET, ccr.NettingSet(trades), DAYS / 365 + 1e-7)
    loose = name == "bermudan"
    assert float(profile.mtm) == near(value, abs=5 if loose else 0.02)
    assert float(ccr.cva(profile, BANK)) == near(cva, rel=1e-3 if loose else 1e-4)
    found = np.asarray(profile.discount * profile.ee)[CHECKED]
    assert_allclose(found, ee, atol=(2e-3 if loose else 2e-4) * max(ee))


@pytest.mark.parametrize(
    ("name", "forward", "vol", "in_euros"),
    [
        ("EURUSD", 1.1 * np.exp(0.02 * 5), 0.11, np.exp(-0.04 * 5) / 1.1),
        ("USDEUR", np.exp(-0.02 * 5) / 1.1, 0.11, np.exp(-0.02 * 5)),
        ("SONY", 3000 * np.exp(-0.005 * 5), 0.3, np.exp(-0.005 * 5) / 160),
    ],
)
def test_an_option_reprices_its_implied_vol_and_keeps_that_value(name, forward, vol, in_euros):
    option = ccr.European("call", 1.1 * forward, 5, underlying=name)
    price = in_euros * black(forward, 1.1 * forward, 5 * vol**2)
    assert float(ccr.value(QUOTED, ccr.NettingSet(option))) == near(price, rel=1e-10)
    assert_allclose(discounted_ee(QUOTED, option), price, rtol=3e-4)


def test_a_cross_pair_follows_from_the_two_quoted_ones():
    option = ccr.European("call", 125, 5, 100, "USDJPY")
    inverse = ccr.European("put", 1 / 125, 5, 100 * 125, "JPYUSD")
    price = float(ccr.value(QUOTED, ccr.NettingSet(option)))
    assert_allclose(discounted_ee(QUOTED, option), price, rtol=3e-4)
    assert_allclose(discounted_ee(QUOTED, inverse), price, rtol=3e-4)


def test_results_convert_at_spot_from_one_reporting_currency_to_the_other():
    euro = ccr.Currency(0.02, DOLLAR.fx, MARKET.hull_white)
    correlation = ccr.Correlation(["rates.EUR", "rates", "EURUSD"], CORRELATION.matrix)
    in_dollars = ccr.Market(0.04, None, correlation, DOLLAR.hull_white, "USD", {"EUR": euro})
    trades = [*MIXED[:2], MIXED[2].replace(currency="EUR"), MIXED[3]]
    found = discounted_ee(in_dollars, trades)
    assert_allclose(found, 1.1 * discounted_ee(MARKET, trades), atol=1e-3 * found.max())


def test_without_models_of_rates_a_forward_has_blacks_exposure():
    market = MARKET.replace(hull_white=None, currencies={"USD": DOLLAR.replace(hull_white=None)})
    legs = ccr.LegSwap([ccr.Payment(1.2, 5, "USD"), ccr.Payment(-1, 5)])
    right = np.exp(-0.02 * 5) * black(1.2 / 1.1 * np.exp(-0.1), 1, 0.01 * np.array(TIMES))
    for trade in (legs, ccr.European("forward", 1.2, 5, -1, "EURUSD")):
        assert_allclose(discounted_ee(market, trade), right, rtol=2e-4)


def test_trades_that_do_not_net_add_their_exposures():
    alone = [product.trade(row) for product in MIXED for row in range(len(product))]
    with pytest.warns(ccr.AccuracyWarning, match="buckets end"):
        each = sum(discounted_ee(MARKET, trade, TIMES[:3]) for trade in alone)
        assert_allclose(discounted_ee(MARKET, MIXED, TIMES[:3], netted=False), each, rtol=1e-3)


def test_a_premium_is_paid_in_the_trades_currency():
    option = ccr.European("call", 1.2, 5, 100, "EURUSD")
    owing = option.replace(premium=7.0, premium_date="1y")
    values = [float(ccr.value(MARKET, ccr.NettingSet(each))) for each in (option, owing)]
    assert values[0] - values[1] == near(7 * np.exp(-0.04) / 1.1)
    assert_allclose(discounted_ee(MARKET, owing)[1:], values[0], rtol=3e-4)


def test_a_delivered_swaption_keeps_its_exposure():
    # 200,000 simulated paths give a CVA of about 26,600, and 3,252 if it is settled in cash.
    market = ccr.Market(0.03, hull_white=ccr.HullWhite(0.01, 0.03))
    for settlement, right in (("physical", 26_600), ("cash", 3_252)):
        trade = ccr.Swaption("receiver", 0.03, 11, 1e7, 1, settlement=settlement)
        profile = ccr.exposure(market, ccr.NettingSet(trade), None)
        assert float(ccr.cva(profile, BANK)) == near(right, rel=6e-3)


@pytest.mark.slow
def test_greeks_by_currency_agree_with_differences():
    found = ccr.greeks(MARKET, ccr.NettingSet(MIXED), TIMES, BANK)["cva"]
    dollar = lambda **to: MARKET.replace(currencies={"USD": DOLLAR.replace(**to)})
    fx, model = DOLLAR.fx.replace, DOLLAR.hull_white.replace
    bumps = [
        (found["rho_by_currency"]["USD"], lambda by: dollar(rate=0.04 + by)),
        (found["rho_by_currency"]["EUR"], lambda by: MARKET.replace(rate=0.02 + by)),
        (found["vega"]["rates.USD"], lambda by: dollar(hull_white=model(vol=0.011 + by))),
        (found["vega"]["EURUSD"], lambda by: dollar(fx=fx(spot_vol=0.1 + by))),
        (found["delta"]["EURUSD"], lambda by: dollar(fx=fx(spot=1.1 + by))),
        (found["fx_delta"]["USD"], lambda by: dollar(fx=fx(spot=1 / (1 / 1.1 + by)))),
    ]
    for greek, moved in bumps:
        slope = float(cva_of(moved(1e-4)) - cva_of(moved(-1e-4))) / 2e-4
        # The trades' rhos in euros, of 9 or so, all but cancel.
        assert float(greek) == near(slope, rel=3e-3, abs=0.02 * (abs(slope) < 0.1))


def test_a_hedge_closes_the_currency_and_both_curves():
    run = ccr.Run(MARKET, {"NS": ccr.NettingSet(MIXED, "BANK")}, TIMES, {"BANK": BANK})
    swaps = ccr.Swap("payer", 0.03, 5, 100, currency=["EUR", "USD"])
    bermudan = ccr.Swaption("payer", 0.04, 5, 100, 1, currency="USD", style="bermudan")
    found = ccr.hedge(
        run, underlyings=["EURUSD"], trades=[swaps, bermudan], neutralise=["delta", "rho"]
    )
    closed = {(x["greek"], x["to"]) for x in found["risks"] if x["before"] and not x["open"]}
    assert closed == {("delta", "EURUSD"), ("rho", "EUR"), ("rho", "USD")}


def test_a_ladder_moves_the_exchange_rate():
    found = ccr.stress(MARKET, ccr.NettingSet(MIXED), TIMES, BANK, spot=[0.1], vol=[0.02])["cva"]
    moved = DOLLAR.replace(fx=ccr.ExchangeRate("EURUSD", 1.21, spot_vol=0.12))
    assert found.item() == near(cva_of(MARKET.replace(currencies={"USD": moved})), rel=1e-9)


def test_fx_delta_is_the_amount_of_the_currency_that_is_held():
    trade = ccr.LegSwap([ccr.Payment(1e6, 5, "USD"), ccr.Payment(-9e7, 5, "JPY")])
    found = ccr.greeks(QUOTED, ccr.NettingSet(trade), TIMES)["mtm"]["fx_delta"]
    assert found == pytest.approx({"USD": 1e6 * np.exp(-0.2), "JPY": -9e7 * np.exp(-0.025)})


@pytest.mark.slow
def test_jax_gives_the_same_greeks():
    value, slopes = jax.jit(jax.value_and_grad(cva_of))(MARKET)
    found = ccr.greeks(MARKET, ccr.NettingSet(MIXED), TIMES, BANK)["cva"]
    assert float(value) == near(cva_of(MARKET), rel=1e-5)
    assert float(slopes.currencies["USD"].rate) == near(found["rho_by_currency"]["USD"], rel=1e-3)
    assert float(slopes.currencies["USD"].fx.spot) == near(found["delta"]["EURUSD"], rel=1e-3)


def test_float32_keeps_four_digits():
    right = float(cva_of(MARKET))
    with jax.enable_x64(False):
        assert float(cva_of(jax.tree.map(np.array, MARKET))) == near(right, rel=1e-4)


def test_an_implied_vol_below_what_rates_give_is_warned_of():
    market = MARKET.replace(
        currencies={"USD": DOLLAR.replace(fx=ccr.ExchangeRate("EURUSD", 1.1, 0.01))}
    )
    with pytest.warns(ccr.AccuracyWarning, match="No spot vol gives the implied vol of 'EURUSD'"):
        assert np.isfinite(discounted_ee(market, MIXED[0])).all()


@pytest.mark.slow
def test_a_path_dependent_trade_warns_where_rates_would_matter():
    asian = lambda years: ccr.Asian("call", 1.2, years, 4, 1, 1.1, underlying="EURUSD")
    with pytest.warns(ccr.AccuracyWarning, match="keep today's forward rates"):
        found = discounted_ee(MARKET, asian(5))
    assert_allclose(found, ccr.value(MARKET, ccr.NettingSet(asian(5))), rtol=3e-3)
    with warnings.catch_warnings(action="error"):
        discounted_ee(MARKET, asian(0.1), [0.05, 0.1])


def test_the_papers_methods_warn_that_they_leave_rates_out():
    plain = ccr.Market(0.03, {"ACME": ccr.Underlying(100, 0.25)})
    held = ccr.NettingSet(ccr.European("forward", 100, 5)), TIMES, ccr.Quantization(200)
    with pytest.warns(ccr.AccuracyWarning, match="no dimension for rates"):
        found = ccr.exposure(plain.replace(hull_white=ccr.HullWhite(0.01)), *held)
    assert_allclose(found.ee, ccr.exposure(plain, *held).ee)


@pytest.mark.parametrize(
    ("trade", "said"),
    [
        (ccr.Swap("payer", 0.03, 5, currency="GBP"), r"lacks GBP(?s:.*)\[market.currencies.GBP\]"),
        (ccr.European("call", 1, 1, underlying="GBPUSD"), r"\[market.currencies.GBP\]"),
        (ccr.Swap("payer", 0.03, 5, index="USD-SOFR"), r'\[market.indices."USD-SOFR"\]'),
        (ccr.Swap("payer", 0.03, 5, index="EURIBOR6M", currency="USD"), "quanto"),
    ],
)
def test_what_the_market_lacks_is_refused_with_the_lines_to_add(trade, said):
    with pytest.raises(ccr.InputError, match=said):
        ccr.value(MARKET, ccr.NettingSet(trade))


def test_pairs_that_are_quoted_as_underlyings_are_not_added_in_silence():
    pairs = {"EURUSD": ccr.Underlying(1.1, 0.08), "USDJPY": ccr.Underlying(150, 0.1)}
    trades = ccr.NettingSet(ccr.European("forward", [1.05, 140], 1, underlying=list(pairs)))
    with pytest.warns(ccr.AccuracyWarning, match="USDJPY pays in JPY"):
        ccr.value(ccr.Market(0.03, pairs), trades)
    with pytest.raises(ccr.InputError, match="pays in JPY, but would be added to amounts in USD"):
        ccr.value(ccr.Market(0.03, pairs, currency="USD"), trades)


@pytest.mark.filterwarnings("ignore:The buckets end")
def test_overnight_interest_accrues_within_a_margin_lag():
    """Under Ho-Lee, a term leg less an overnight one moves by a normal amount in the lag."""
    indices = {"USD-SOFR": ccr.Index(day_count="ACT/365F")}
    market = ccr.Market(0.0, hull_white=ccr.HullWhite(0.01), currency="USD", indices=indices)
    legs = [ccr.Leg(1e8, 1, frequency="3m", index="SOFR"), ccr.Leg(-1e8, 1, frequency="3m")]
    margin = ccr.Collateral(threshold=0, own_threshold=0, mpor=(lag := 14 / 365))
    times = np.array([0.1, 0.2, 0.4])
    found = ccr.exposure(market, ccr.NettingSet(ccr.LegSwap(legs), collateral=margin), times).ee
    left = -times % 0.25
    assert_allclose(found, 1e6 * np.sqrt(((left + lag) ** 3 - left**3) / (6 * np.pi)), rtol=3e-3)


def test_a_resetting_swap_keeps_its_exposure_on_its_last_day():
    """Only its past fixings move then, so the control variates hold nothing but rounding."""
    book = random_currency_book(14)
    book = book._replace(trades=book.trades[:1], terms=None)
    before, last = library.evaluated(book, "none", days=[book.life - 1, book.life])["ee"]
    assert last == near(before, rel=1e-2)
