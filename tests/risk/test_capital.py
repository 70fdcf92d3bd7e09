"""Capital, against Basel's worked examples, ORE's published figures, and Basel's own shifts."""

import dataclasses
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import jaxccr as ccr
from jaxccr.risk.basel import parameters, sa_ccr
from jaxccr.risk.basel.ba_cva import basic_charges
from jaxccr.risk.basel.rate_positions import shifts_of, with_delta
from jaxccr.risk.basel.sa_cva import Aggregation, Factor

BANK = ccr.Counterparty(hazard=0.02, sector="financial", grade="investment")
MODEL = ccr.HullWhite(0.01, 0.03)
# The euro's forward swap rates are 6%, and each commodity's trades have notionals of their size.
MARKET = ccr.Market(
    0.03,
    {
        "CRUDE": ccr.Underlying(1, 0.3, asset_class="commodity"),
        "SILVER": ccr.Underlying(1, 0.3, asset_class="commodity"),
        "X": ccr.Underlying(100, 0.3, 0.03),
        "Y": ccr.Underlying(50, 0.3, 0.03),
        "INDEX": ccr.Underlying(4000, 0.2, 0.03, asset_class="equity_index"),
    },
    0.2,
    MODEL,
    "USD",
    {
        "EUR": ccr.Currency(math.log(1.06), ccr.ExchangeRate("EURUSD", 1.0, 0.1), MODEL),
        "GBP": ccr.Currency(0.03, ccr.ExchangeRate("USDGBP", 0.8, 0.1), MODEL),
    },
    {"USD-SOFR": ccr.Index(), "USD-TERM-3M": ccr.Index()},
)
RATES = [
    ccr.Swap(["payer", "receiver"], 0.03, [10, 4], 10_000),
    ccr.Swaption("receiver", 0.05, 11, 5000, start=1, currency="EUR", settlement="physical"),
]
COMMODITIES = ccr.European(
    "forward", 1, [0.75, 2, 5], [10_000, -20_000, 10_000], ["CRUDE", "CRUDE", "SILVER"]
)


def standard(trades, value=0.0, market=MARKET, **terms):
    book = ccr.NettingSet(trades, **terms)
    positions = sa_ccr.positions_of(market, book)
    positions = [with_delta(each, shifts_of(positions)) for each in positions]
    return sa_ccr.exposure_at_default(book, positions, np.atleast_1d(value).tolist())[0]


def column(found, key):
    return [row[key] for row in found["trades"]]


def test_basels_first_example():
    found = standard(RATES, 60)
    assert column(found, "effective_notional") == pytest.approx([78693.868, -36253.849, -10082.914])
    assert (found["add_on"], found["ead"]) == pytest.approx((346.76439, 569.47014), rel=1e-7)
    assert found["maturity"] == pytest.approx(7.8)


def test_basels_third_example_with_and_without_buckets():
    buckets = {"CRUDE": 2, "SILVER": 7}
    named = {x: MARKET.underlyings[x].replace(cva_bucket=at) for x, at in buckets.items()}
    for market in (MARKET, MARKET.replace(underlyings=named)):
        assert standard(COMMODITIES, 20, market)["ead"] == pytest.approx(5405.61598, rel=1e-8)
    together = {x: each.replace(cva_bucket=2) for x, each in named.items()}
    square = (0.4 * (1800 - 2041.15427)) ** 2 + 0.84 * (1800**2 + 2041.15427**2)
    found = standard(COMMODITIES, 20, MARKET.replace(underlyings=together))
    assert found["add_ons"] == {"commodity": {"energy": pytest.approx(square**0.5)}}


def test_basels_fifth_example_has_weekly_margin():
    terms = ccr.Collateral(150, 0, 0, 5, "14d", balance=50, call_frequency="7d")
    found = standard([*RATES, COMMODITIES], 80, collateral=terms)
    assert (found["margin_period_days"], found["replacement_cost"]) == (14, 0)
    assert (found["multiplier"], found["ead"]) == pytest.approx((0.958123, 1879.21263), rel=1e-6)


def test_margin_is_capped_and_counts_only_if_they_post():
    plain = standard(RATES, 60)["ead"]
    capped = standard(RATES, 60, collateral=ccr.Collateral(threshold=1e6, mpor="14d"))
    assert (capped["ead"], capped["capped"]) == (plain, True)
    assert standard(RATES, 60, collateral=ccr.Collateral(own_threshold=0))["ead"] == plain


def test_equities_and_currencies():
    terms = [105, 50, 3800], [0.5, 2, 2], [1000, -1000, 50], ["X", "Y", "INDEX"]
    found = standard(ccr.European(["call", "forward", "put"], *terms), -5000)
    assert (found["add_on"], found["ead"]) == pytest.approx((22160.267, 27724.202), rel=1e-7)
    pairs = ["EURUSD", "USDEUR", "GBPUSD"]
    forwards = ccr.European("forward", [1, 1, 1.25], [10, 4, 11], [10_000, 20_000, -4000], pairs)
    assert standard(forwards, 60)["ead"] == pytest.approx(924)


def test_an_option_on_a_pair_is_the_same_either_way_round():
    call = ccr.European("call", 0.9, 2, 100, "EURUSD")
    put = ccr.European("put", 1 / 0.9, 2, 90, "USDEUR")
    one, other = column(standard([call, put]), "effective_notional")
    assert one == pytest.approx(other)


def test_what_basel_reads_from_options_on_spots():
    own = {"quantity": 2, "underlying": "X"}
    delta = lambda strike, price=100: stats.norm.cdf(np.log(price / strike) / 1.2 + 0.6)
    trades = [
        ccr.American("call", 110, 1, **own),
        ccr.Barrier("call", 110, 1, 150, "up-out", **own),
        ccr.Barrier("call", 110, 1, 150, "up-out", breached=True, **own),
        ccr.Asian("call", 110, 1, 3, 1, 60, **own),
        ccr.European("digital_put", 110, 1, **own),
        ccr.Custom(1, lambda spot: (spot > 110) * (spot - 110), **own),
    ]
    digital = (delta(115.5) - delta(104.5)) / 11
    right = 200 * np.array([delta(110), delta(110), 0, delta(110, 90), digital, delta(110)])
    assert column(standard(trades), "effective_notional") == pytest.approx(right, rel=1e-3)
    near = standard(ccr.European("digital_call", 1, 0.001, 7, "SILVER"), collateral=None)
    assert near["add_on"] <= 7


def test_what_basel_reads_from_trades_on_rates():
    duration = lambda start, end: (np.exp(-0.05 * start) - np.exp(-0.05 * end)) / 0.05
    read = lambda trade, *keys: [column(standard(trade), key) for key in keys]
    amortising = ccr.LegSwap([ccr.Leg([30, 20, 10], 3, rate=0.03), ccr.Leg([-30, -20, -10], 3)])
    assert read(amortising, "effective_notional") == [pytest.approx([-20 * duration(0, 3)])]
    basis = ccr.LegSwap(
        [ccr.Leg(9, 3, 1, index="USD-SOFR"), ccr.Leg(-9, 3, 1, index="USD-TERM-3M")]
    )
    assert standard(basis)["add_on"] == pytest.approx(0.0025 * 9 * duration(1, 3))
    fra = ccr.FRA("payer", 0.03, 0.5, 1)
    assert read(fra, "maturity", "start", "end") == [[0.5], [0.5], [1]]
    bermudan = ccr.Swaption("payer", 0.03, 10, -1, start=1, style="bermudan", settlement="physical")
    assert read(bermudan, "maturity", "start", "end", "expiry") == [[10], [1], [10], [9]]
    assert -1 < read(bermudan, "delta")[0][0] < 0
    floor = ccr.CapFloor("floor", 0.04, 3, start=1)
    times, score = np.array([1, 2]), np.log(np.expm1(0.03) / 0.04)
    deltas = -stats.norm.cdf(-(score / (0.5 * times**0.5) + 0.25 * times**0.5))
    assert read(floor, "effective_notional") == [pytest.approx(deltas * duration(times, times + 1))]
    exchange = [ccr.Leg(80, 5, rate=0.03, currency="GBP"), ccr.Leg(-90, 5, currency="EUR")]
    assert read(ccr.LegSwap(exchange), "hedging_set", "effective_notional") == [["EURGBP"], [-100]]
    amounts = [(10, 0.25, "EUR"), (-10, 0.25, "USD"), (-10, 1, "EUR"), (10, 1, "USD")]
    fx_swap = ccr.LegSwap([ccr.Payment(*each) for each in amounts])
    assert read(fx_swap, "effective_notional") == [[5, -10]]


def test_negative_rates_shift_every_option_of_their_currency():
    trades = ccr.Swaption("payer", [-0.004, 0.01], 5, start=1)
    found = standard(trades, market=MARKET.replace(rate=math.log(0.998)))
    right = stats.norm.cdf(np.log(0.003 / np.array([0.001, 0.015])) / 0.5 + 0.25)
    assert column(found, "delta") == pytest.approx(right)


def test_ba_cva_has_ores_figure_and_the_hedged_ones():
    exposure = 1690482.5549 * sa_ccr.discounted_years(10.907723)
    found = basic_charges({"A": exposure}, {"A": BANK}, [])
    assert (found["reduced"].total, found["full"].total) == pytest.approx([329943.97] * 2, rel=1e-7)
    eads = np.array([569.47014, 381.23832, 5405.61598])
    exposures = dict(
        zip("ABC", eads * sa_ccr.discounted_years(np.array([7.8, 14 / 3, 2.4375])), strict=True)
    )
    others = BANK.replace(sector="industrial", grade="high_yield"), BANK.replace(sector="sovereign")
    names, size = dict(zip("ABC", (BANK, *others), strict=True)), 131.36 / 0.05 / 4.42398
    for hedge, right in [
        (ccr.CreditHedge(size, 5, "A"), 79.36),
        (ccr.CreditHedge(size, 5, "A", relation="sector"), 116.86),
        (ccr.CreditHedge(2000, 5, relation="index", risk_weight=0.05, grade="investment"), 142.08),
    ]:
        found = basic_charges(exposures, names, [hedge])
        assert (found["reduced"].total, found["full"].total) == pytest.approx(
            (122.28, right), abs=0.006
        )


def rate_factor(code):
    tenors = tuple(parameters.RATE_WEIGHTS)
    return Factor("delta", "rates", code, tuple(parameters.RATE_WEIGHTS.values()), tenors)


def charges(cva, hedges):
    aggregation = Aggregation([cva, hedges])
    return aggregation.by_class(aggregation.joined([cva]), aggregation.joined([hedges]))


def test_sa_cva_has_ores_figures():
    fx = {
        Factor("delta", "fx", "USD", (0.11,)): 39736.3901,
        Factor("vega", "fx", "USD", (1,)): -308.3222,
    }
    credit = Factor("delta", "credit", 2, (0.05,) * 5, parameters.CREDIT_TENORS, "A")
    cva = fx | {
        rate_factor("EUR"): [-1140670.2587, 0, 5192479.0114, 0, 0],
        rate_factor("USD"): [-1091313.5240, 0, 5796813.3075, 0, 0],
        Factor("vega", "rates", "EUR", (1,)): 25500.5655,
        Factor("vega", "rates", "USD", (1,)): 30751.5227,
        credit: [0, -662884.3556, 0, 10733028.5962, 0],
    }
    assert sum(charges(cva, fx).values()) == pytest.approx(610759.4118, abs=2e-4)
    hedged = charges(
        {rate_factor("USD"): [65.48, -197.08, -149.13, 43.46, -47.01]},
        {rate_factor("USD"): [45.84, -137.96, -104.39, 30.42, -32.91]},
    )
    assert hedged["delta", "rates"] == pytest.approx(0.675865227993, rel=1e-10)


def test_sa_cva_has_the_published_equity_figures():
    factors = [
        Factor(greek, "equity", bucket, (weight,))
        for bucket, both in parameters.EQUITY_WEIGHTS.items()
        for greek, weight in zip(("delta", "vega"), both, strict=True)
    ]
    found = charges(dict.fromkeys(factors, 4000), dict.fromkeys(factors, -3000))
    assert list(found.values()) == pytest.approx([19987.36351, 40222.93082], rel=1e-9)


@given(st.lists(st.floats(-1e3, 1e3).map(round), min_size=20, max_size=20))
def test_the_slopes_of_sa_cva_add_up_to_it(amounts):
    aggregation = Aggregation([dict.fromkeys(map(rate_factor, ("EUR", "USD")))])
    cva, hedges = np.reshape(amounts, (2, 10)).astype(float)
    total, in_cva, in_hedges = aggregation.slopes(cva, hedges)
    assert cva @ in_cva + hedges @ in_hedges == pytest.approx(total)


TENORS, CREDIT = [1, 2, 5, 10, 30], [0.5, 1, 3, 5, 10]


def desk(rates=0.0, dollars=0.0, spreads=0.0, fx=1.0, spot=1.0, vols=(1, 1, 1), **hedges):
    """Its curves are flat, and each shift is quoted on Basel's tenors."""
    curve = lambda level, times, by: ccr.Curve(times, level + by) if np.ndim(by) else level
    pair = ccr.ExchangeRate("EURUSD", 1.1 / fx, 0.1 * vols[1])
    market = ccr.Market(
        curve(0.03, TENORS, rates),
        {"A": ccr.Underlying(100 * spot, {1: 0.25 * vols[2], 3: 0.22 * vols[2]}, cva_bucket=6)},
        0.2,
        ccr.HullWhite(0.01 * vols[0], 0.03),
        "EUR",
        {"USD": ccr.Currency(curve(0.04, TENORS, dollars), pair)},
    )
    party = BANK.replace(hazard=None, spreads=curve(0.02, CREDIT, spreads))
    trades = [
        ccr.Swap("payer", 0.03, 7, 1000),
        ccr.European(["call", "forward"], [100, 1.15], 3, [1, -150], ["A", "EURUSD"]),
    ]
    sets = {"S": ccr.NettingSet(trades, "X")}
    return ccr.Run(market, sets, [0.5, 1.5, 2.5, 4.5, 6.5, 7], {"X": party}, **hedges)


@pytest.mark.slow
def test_sensitivities_agree_with_basels_shifts():
    found = ccr.capital(desk())
    cva = lambda **shift: ccr.evaluate(desk(**shift), "none")["total"]["cva"]
    base, rows = cva(), found["sa_cva"]["sensitivities"]
    by_tenor = lambda key: [(cva(**{key: 1e-4 * unit}) - base) / 1e-4 for unit in np.eye(5)]

    def relative(key, which=1):
        """Both ways, since a whole per cent shows the second derivative of a small greek."""
        up, down = (cva(**{key: 1 + by * np.array(which)}) for by in (0.01, -0.01))
        return [(up - down) / 0.02]

    for place, right in {
        ("delta", "rates", "EUR"): by_tenor("rates"),
        ("delta", "rates", "USD"): by_tenor("dollars"),
        ("delta", "credit", 2): by_tenor("spreads"),
        ("delta", "fx", "USD"): relative("fx"),
        ("delta", "equity", 6): relative("spot"),
        ("vega", "rates", "EUR"): relative("vols", (1, 0, 0)),
        ("vega", "fx", "USD"): relative("vols", (0, 1, 0)),
        ("vega", "equity", 6): relative("vols", (0, 0, 1)),
    }.items():
        own = [x["cva"] for x in rows if (x["greek"], x["risk_class"], x["bucket"]) == place]
        vegas = [x["cva"] for x in rows if x["greek"] == "vega"]
        largest = np.abs(vegas if place[0] == "vega" else right).max()
        assert own == pytest.approx(right, abs=0.01 * largest), place
    assert found["netting_sets"]["S"]["imm"]["ead"] == pytest.approx(
        ccr.evaluate(desk(), "none")["total"]["ead"]
    )


def options(**more):
    market = ccr.Market(0.03, {"A": ccr.Underlying(100, 0.25)})
    fund = BANK.replace(sector="consumer", grade="unrated", credit_correlation={"A": -0.3})
    sets = {
        "ONE": ccr.NettingSet(ccr.European("call", 100, 8, 100), "X"),
        "TWO": ccr.NettingSet(ccr.European("forward", [100, 90], 2, [-50, 20]), "Y", netted=False),
    }
    return ccr.Run(market, sets, counterparties={"X": BANK, "Y": fund}, **more)


def test_shares_add_up_and_the_internal_maturity_is_not_capped():
    index = ccr.CreditHedge(500, 5, relation="index", sector="consumer", grade="investment")
    hedges = [
        ccr.CreditHedge(2000, 5, "X"),
        ccr.CreditHedge(100, 3, "Y", relation="related"),
        index,
    ]
    found = ccr.capital(
        options(credit_hedges=hedges, market_hedges=ccr.European("call", 100, 8, 5))
    )
    shares = [one["share"] for one in (*found["netting_sets"].values(), found["hedges"])]
    assert sum(x["sa_cva"] for x in shares) == pytest.approx(found["sa_cva"]["total"])
    for ead, both in found["ba_cva"].items():
        assert both["full"] < both["reduced"]
        assert {x: sum(y["ba_cva"][ead][x] for y in shares) for x in both} == pytest.approx(both)
    assert found["sa_cva"]["total"] < ccr.capital(options())["sa_cva"]["total"]
    # A bought option's discounted EE is its price, at all times.
    assert found["netting_sets"]["ONE"]["imm"]["maturity"] == pytest.approx(8, rel=1e-4)
    apart = options().netting_sets["TWO"].products[0]
    alone = (
        standard(x, float(ccr.value(options().market, ccr.NettingSet(x))), options().market)
        for x in map(apart.trade, (0, 1))
    )
    assert found["netting_sets"]["TWO"]["sa_ccr"]["ead"] == pytest.approx(
        sum(x["ead"] for x in alone)
    )


def test_the_hedge_of_least_capital_is_a_minimum_of_capital_itself():
    run = dataclasses.replace(options(), times=[1, 2, 4, 8])
    call = ccr.European("call", 100, 8)
    found = ccr.hedge(run, underlyings="A", trades=call, cds={"X": [5], "Y": [1]}, capital=True)
    shares, lots, *notionals = (each["quantity"] for each in found["instruments"])
    assert found["capital"]["before"] == pytest.approx(ccr.capital(run)["sa_cva"]["total"])

    def held(scales):
        sizes = scales * np.array([shares, lots, *notionals])
        swaps = map(ccr.CreditHedge, sizes[2:], (5, 1), "XY")
        trades = ccr.European(["forward", "call"], [0, 100], [1e-9, 8], sizes[:2])
        hedged = dataclasses.replace(run, credit_hedges=list(swaps), market_hedges=trades)
        return ccr.capital(hedged)["sa_cva"]["total"]

    least = held(np.ones(4))
    assert least == pytest.approx(found["capital"]["after"])
    assert all(held(1 + 0.02 * step) > least for step in (*np.eye(4), *-np.eye(4)))


@pytest.mark.parametrize("quoted", ["spreads", "hazard"])
def test_credit_deltas_do_not_depend_on_the_tenors_that_are_quoted(quoted):
    def deltas(tenors, *hedges):
        party = BANK.replace(**{"hazard": None, quoted: dict.fromkeys(tenors, 0.01)})
        sets = {"S": ccr.NettingSet(ccr.European("call", 100, 30), "X")}
        run = ccr.Run(options().market, sets, [2, 8, 15, 30], {"X": party}, credit_hedges=hedges)
        rows = ccr.capital(run)["sa_cva"]["sensitivities"]
        return np.array([(x["cva"], x["hedges"]) for x in rows if x["risk_class"] == "credit"])

    hedge = ccr.CreditHedge(20, 7, "X")
    right = deltas(CREDIT, hedge)
    sold = deltas([2, 5, 7, 15, 30], dataclasses.replace(hedge, position="sell"))
    assert sold * [1, -1] == pytest.approx(right, abs=2e-3 * np.abs(right).max())


def test_trades_that_do_not_net_are_charged_as_sets_of_their_own():
    trades = ccr.European(["forward", "call"], [130, 100], [10, 0.1], [1, 100])
    together = {"S": ccr.NettingSet(trades, "X", netted=False)}
    apart = {name: ccr.NettingSet(trades.trade(at), "X") for at, name in enumerate("ST")}
    found, right = (
        ccr.capital(ccr.Run(options().market, sets, counterparties={"X": BANK}))["ba_cva"]
        for sets in (together, apart)
    )
    for ead in ("sa_ccr", "imm"):
        assert found[ead] == pytest.approx(right[ead], rel=1e-3)


def test_what_capital_lacks_is_named_and_a_short_margin_period_gets_a_warning():
    run = options()
    bare = dataclasses.replace(run, counterparties=dict.fromkeys("XY", ccr.Counterparty(0.02)))
    with pytest.raises(ccr.InputError, match=r"sector of 'X', 'Y'.*sovereign(.|\n)*high_yield"):
        ccr.capital(bare)
    with pytest.raises(ccr.InputError, match=r"sector is 'bank'\. Choose"):
        BANK.replace(sector="bank")
    with pytest.raises(ccr.InputError, match="index needs its grade"):
        ccr.CreditHedge(1, 5, relation="index")
    stranger = ccr.CreditHedge(1, 5, "X", relation="sector", sector="health")
    with pytest.raises(ccr.InputError, match="in health and 'X' in financial"):
        ccr.capital(dataclasses.replace(run, credit_hedges=[stranger]))
    short = run.netting_sets["ONE"].replace(collateral=ccr.Collateral(threshold=0, mpor="10d"))
    with pytest.warns(ccr.AccuracyWarning, match='7 business days.*floor of 10.*"14d"'):
        found = ccr.capital(dataclasses.replace(run, netting_sets={"S": short}, times=[1, 8]))
    assert found["netting_sets"]["S"]["sa_ccr"]["margin_period_days"] == 10
