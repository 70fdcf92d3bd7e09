"""Exposure given default, against quadrature, closed forms and bumps."""

import jax
import numpy as np
import pytest
from scipy import integrate, stats

import jaxccr as ccr

slow = pytest.mark.slow
RATE, VOL, HAZARD, TIMES = 0.03, 0.25, 0.03, np.array([0.02, 0.3, 1.0, 1.7, 2.0])
MARKET = ccr.Market(
    RATE, {"A": ccr.Underlying(100, VOL), "B": ccr.Underlying(50, 0.3)}, correlation=0.6
)
TRADES = ccr.European(["call", "put", "forward"], [105, 90, 100], 2, [1, -2, -0.7], "A")
BOOK = ccr.NettingSet(TRADES, "X")
FORWARD = ccr.NettingSet(ccr.European("forward", 100, 2, -1, "A"), "X")
SCORES = np.linspace(-9, 9, 36_001)


def party(correlation=None, jump=None, **terms):
    terms = terms or {"hazard": HAZARD}
    return ccr.Counterparty(**terms, credit_correlation=correlation, jump_at_default=jump)


def given_default(book, name, market=MARKET, times=TIMES):
    return np.asarray(ccr.exposure(market, book, times, counterparty=name).ee_given_default)


def black(side, forward, strike, deviation):
    high = np.log(forward / strike) / (deviation + 1e-300) + deviation / 2
    return side * (
        forward * stats.norm.cdf(side * high) - strike * stats.norm.cdf(side * (high - deviation))
    )


def spots(time, correlation, jump, hazard=HAZARD):
    """At the `SCORES`, given default."""
    driver = correlation * stats.norm.ppf(-np.expm1(-hazard * time))
    driver = driver + (1 - correlation**2) ** 0.5 * SCORES
    growth = (RATE - VOL**2 / 2 - jump * hazard) * time + VOL * time**0.5 * driver
    return 100 * (1 + jump) * np.exp(growth)


def mean(values):
    return values @ stats.norm.pdf(SCORES) * (SCORES[1] - SCORES[0])


def right_ee(time, correlation, jump):
    left = 2 - time
    forwards, deviation = spots(time, correlation, jump) * np.exp(RATE * left), VOL * left**0.5
    value = black(1, forwards, 105, deviation) - 2 * black(-1, forwards, 90, deviation)
    return mean(np.maximum(value - 0.7 * (forwards - 100), 0)) * np.exp(-RATE * left)


@pytest.mark.parametrize(("c", "jump"), [(0.4, 0), (-0.95, 0), (0, -0.1), (-0.5, 0.3), (-1, 0.1)])
def test_one_factor_agrees_with_quadrature(c, jump):
    right = np.array([right_ee(time, c, jump) for time in TIMES])
    found = given_default(BOOK, party({"A": c}, {"A": jump}))
    assert found == pytest.approx(right, abs=1e-5 * right.max())


def test_default_settings_integrate_it_and_keep_the_independent_results():
    runs = (
        ccr.Run(MARKET, {"S": BOOK}, counterparties={"X": x})
        for x in (party({"A": -0.5}, {"A": 0.2}), party(), party({"A": 0.0}, {"A": 0.0}))
    )
    found, plain, zeros = (ccr.evaluate(run).to_dict()["netting_sets"]["S"] for run in runs)
    loss = lambda t: 0.6 * HAZARD * np.exp(-(RATE + HAZARD) * t) * right_ee(t, -0.5, 0.2)
    right = integrate.quad(loss, 0, 2, epsrel=1e-7)[0]
    assert abs(found["cva"] - right) < found["error"]["cva"] < 2e-3 * right
    assert found["cva_independent"] == plain["cva"] == plain["cva_independent"] == zeros["cva"]
    assert found["ee"] == plain["ee"] == plain["ee_given_default"] == zeros["ee_given_default"]
    assert sum(found["contributions"]["cva"]) == pytest.approx(found["cva"])
    assert zeros["greeks"]["cva"]["delta"] == plain["greeks"]["cva"]["delta"]
    assert zeros["greeks"]["cva"]["credit_correlation"]["A"] < 0
    value = float(ccr.value(MARKET.replace(underlyings={"A": ccr.Underlying(120, VOL)}), BOOK))
    assert found["greeks"]["cva"]["jump_to_default"] == pytest.approx(0.6 * value - found["cva"])


def test_a_factor_that_is_not_named_follows_one_that_is():
    right = given_default(BOOK, party({"A": -0.3}))
    assert given_default(BOOK, party({"B": -0.5})) == pytest.approx(right, rel=1e-8)
    beside = BOOK.replace(trades=[TRADES, ccr.European("forward", 50, 2, 1e-9, "B")])
    assert given_default(beside, party({"B": -0.5})) == pytest.approx(right, abs=1e-3 * right.max())


def test_trades_that_do_not_net_each_see_the_default():
    trades = ccr.European("forward", [100, 50], 2, [-1, 2], ["A", "B"])
    name = party({"B": 0.5}, {"A": -0.2})
    alone = sum(given_default(ccr.NettingSet(trades.trade(row)), name) for row in (0, 1))
    assert given_default(ccr.NettingSet(trades, netted=False), name) == pytest.approx(alone)


@pytest.mark.parametrize("mpor", [0, 14])
def test_collateral_does_not_cover_a_jump(mpor):
    margin = ccr.Collateral(threshold=0, own_threshold=0, mpor=mpor / 365)
    found = given_default(
        FORWARD.replace(collateral=margin), party(None, {"A": -0.2}), times=[1, 2]
    )
    # A sold forward gains what the spot loses since the call, and the interest on its strike.
    lag = mpor / 365
    called, grown = spots(1 - lag, 0, -0.2) / 0.8, 0.8 * np.exp((RATE + 0.2 * HAZARD) * lag)
    interest = 100 * np.exp(-RATE) * -np.expm1(-RATE * lag)
    right = mean(black(-1, called * grown, called + interest, VOL * lag**0.5))
    assert found[0] == pytest.approx(right, rel=3e-4)


def test_a_swap_sees_a_correlation_and_a_jump_of_rates():
    vol, reversion, time = 0.01, 0.05, 3 + 1e-7
    market = ccr.Market(RATE, hull_white=ccr.HullWhite(vol, reversion))
    book = ccr.NettingSet(ccr.Swap("payer", 0.03, 10, 100))
    found = given_default(book, party({"rates": -0.6}, {"rates": 0.01}), market, [time, 10])
    variance = vol**2 * -np.expm1(-2 * reversion * time) / (2 * reversion)
    driver = -0.6 * stats.norm.ppf(-np.expm1(-HAZARD * time)) + 0.8 * SCORES

    def bond(end, jump):
        duration = -np.expm1(-reversion * (end - time)) / reversion
        state = variance**0.5 * driver + jump
        return np.exp(-RATE * (end - time) - duration * (state + duration * variance / 2))

    # The running coupon was fixed just before the jump.
    floating = bond(4, 0.01) / bond(4, 0) - bond(10, 0.01)
    right = 100 * mean(np.maximum(floating - 0.03 * sum(bond(x, 0.01) for x in range(4, 11)), 0))
    assert found[0] == pytest.approx(right, rel=1e-5)


def test_a_barrier_is_hit_by_the_jump_but_its_past_is_not():
    time, jump, trade = 0.5, -0.15, ccr.Barrier("put", 100, 1, 70, "down-out", 3, underlying="A")
    found = given_default(ccr.NettingSet(trade), party({"A": 0.3}, {"A": jump}), times=[time, 1])
    after = spots(time, 0.3, jump)
    room = np.maximum(np.log(after / (1 + jump) / 70), 0)
    alive = -np.expm1(-2 * np.log(100 / 70) * room / (VOL**2 * time))
    nodes = np.linspace(70.001, 170, 200)
    later = ccr.NettingSet(trade.replace(maturity=0.5))
    price = lambda spot: ccr.value(ccr.Market(RATE, {"A": ccr.Underlying(spot, VOL)}), later)
    values = np.interp(after, nodes, [float(price(spot)) for spot in nodes])
    assert found[0] == pytest.approx(mean(alive * values), rel=2e-4)


def in_euros(pair, spot):
    dollars = ccr.Currency(0.04, ccr.ExchangeRate(pair, spot, 0.1))
    shares = {"A": ccr.Underlying(100, VOL, currency="USD")}
    return ccr.Market(0.02, shares, 0.0, currency="EUR", currencies={"USD": dollars})


@pytest.mark.parametrize(
    ("pair", "spot", "jump"), [("EURUSD", 1.25, -0.5), ("USDEUR", 0.8, 1.0)], ids=["inverse", "own"]
)
@pytest.mark.parametrize(("held", "growth"), [("USDEUR", 2.0), ("A", 2.0 * 0.7)])
def test_prices_in_the_reporting_currency_stay_martingales(pair, spot, jump, held, growth):
    market, name = in_euros(pair, spot), party(None, {pair: jump, "A": -0.3}, hazard=0.1)
    claim = ccr.NettingSet(ccr.European("forward", 0, 2, underlying=held))
    right = float(ccr.value(market, claim)) * growth * np.exp((0.02 - (growth - 1) * 0.1) * TIMES)
    assert given_default(claim, name, market) == pytest.approx(right, rel=1e-4)


def test_a_jump_cannot_make_a_currency_boundlessly_dear():
    claim = ccr.NettingSet(ccr.European("forward", 0, 2, underlying="USDEUR"))
    with pytest.raises(ccr.InputError, match=r"'EURUSD'.*-0\.8"):
        given_default(claim, party(None, {"EURUSD": -1}), in_euros("EURUSD", 1.25))


@pytest.mark.parametrize("index", ["EUR-EURIBOR-6M", "EUR-ESTER"])
def test_a_cap_less_its_floor_jumps_as_their_swap(index):
    model, name = ccr.HullWhite(0.01, 0.03), party({"rates": 0.3}, {"rates": 0.05})
    market = ccr.Market(RATE, hull_white=model, currency="EUR", indices={index: ccr.Index()})
    terms = {"start": 1, "index": index}
    collar = [ccr.CapFloor(x, 0, 2, quantity=y, **terms) for x, y in (("cap", 1), ("floor", -1))]
    found, right = (
        given_default(ccr.NettingSet(trades), name, market, [0.5, 1.1, 1.8, 2])
        for trades in (collar, ccr.Swap("payer", 0, 2, **terms))
    )
    assert found == pytest.approx(right, rel=1e-3)


def cva_of(book, times=TIMES, **moves):
    quotes = {"spot": 100, "vol": VOL, "rate": RATE, "spread": 0.02, "recovery": 0.4}
    quotes |= {"c": 0.4, "outside": -0.1, "jump": -0.1, "correlation": 0.5}
    q = {key: to + moves.get(key, 0) for key, to in quotes.items()}
    underlyings = {"A": ccr.Underlying(q["spot"], q["vol"]), "B": ccr.Underlying(50, 0.3)}
    market = ccr.Market(q["rate"], underlyings | {"C": underlyings["B"]}, q["correlation"])
    spreads = {"1y": q["spread"], "3y": q["spread"] + 0.01}
    terms = {"A": q["c"], "C": q["outside"]}, {"A": q["jump"]}
    name = party(*terms, spreads=spreads, recovery=q["recovery"])
    return ccr.cva(ccr.exposure(market, book, times, counterparty=name), name), market, name


@pytest.mark.parametrize("joint", [False, pytest.param(True, marks=slow)])
def test_greeks_agree_with_bumps(joint):
    trades = [*FORWARD.products, *[ccr.European("call", 50, 2, 1, "B")] * joint]
    book, rough = ccr.NettingSet(trades), 5e-3 if joint else 2e-4
    _, market, name = cva_of(book)
    greeks = ccr.greeks(market, book, TIMES, name, order=2)["cva"]
    at = lambda **moves: float(cva_of(book, **moves)[0])
    for key, size, found in [
        ("spot", 0.1, greeks["delta"]["A"]),
        ("vol", 1e-3, greeks["vega"]["A"]),
        ("rate", 1e-4, greeks["rho"]),
        ("spread", 1e-4, greeks["cs01"]),
        ("recovery", 1e-3, greeks["recovery"]),
        ("c", 1e-3, greeks["credit_correlation"]["A"]),
        ("outside", 1e-3, greeks["credit_correlation"]["C"]),
        ("jump", 1e-3, greeks["jump_at_default"]["A"]),
        ("correlation", 1e-3, greeks["correlation"]),
    ]:
        bumped = (at(**{key: size}) - at(**{key: -size})) / (2 * size)
        assert float(found) == pytest.approx(bumped, rel=rough, abs=1e-8), key
    gamma = at(spot=1) + at(spot=-1) - 2 * at()
    assert float(greeks["gamma"]["A"]) == pytest.approx(gamma, rel=20 * rough)
    cross = sum(x * y * at(spot=x, spread=y * 1e-4) for x in (1, -1) for y in (1, -1)) / 4e-4
    assert float(greeks["spot_spread"]["A"]) == pytest.approx(cross, rel=10 * rough)


@slow
def test_jax_differentiates_it_and_gives_nan_for_what_cannot_hold():
    def cva(name):
        return ccr.cva(ccr.exposure(MARKET, BOOK, TIMES, counterparty=name), name)

    name = party({"A": -0.4, "B": 0.1}, {"A": 0.1})
    value, slopes = (both := jax.jit(jax.value_and_grad(cva)))(name)
    greeks = ccr.greeks(MARKET, BOOK, TIMES, name)["cva"]
    assert float(value) == pytest.approx(float(cva(name)))
    for key in ("credit_correlation", "jump_at_default"):
        found = {factor: float(x) for factor, x in getattr(slopes, key).items()}
        assert found == pytest.approx({x: float(y) for x, y in greeks[key].items()})
    assert np.isnan(both(party({"A": -0.9, "B": 0.9}, {"A": 0.1}))[0])


@slow
@pytest.mark.filterwarnings("ignore::jaxccr.AccuracyWarning")
@pytest.mark.parametrize(
    ("trade", "correlation"),
    [
        (TRADES, None),
        (TRADES, {"A": -0.5}),
        (ccr.American("put", 105, 2, underlying="A"), {"A": 0.3}),
        (ccr.Barrier("put", 100, 2, 60, "down-out", 3, underlying="A"), None),
        (ccr.Asian("put", 100, 2, 24, underlying="A"), {"A": 0.3}),
    ],
)
def test_heston_without_a_vol_of_vol_is_black_scholes(trade, correlation):
    smile = ccr.Market(RATE, {"A": ccr.Underlying(100, ccr.Heston(VOL**2, 1, VOL**2, 0, -0.5))})
    book, name = ccr.NettingSet(trade), party(correlation, {"A": 0.2 if trade is TRADES else -0.2})
    right = given_default(book, name)
    assert given_default(book, name, smile) == pytest.approx(right, abs=5e-3 * right.max())


def test_what_cannot_be_used_is_named():
    run = lambda name, **more: ccr.Run(MARKET, {"S": BOOK}, counterparties={"X": name}, **more)
    for make, words in [
        (lambda: run(party({"A": 0.9, "B": -0.9})), "'X'.*'A' and 'B' cannot hold together"),
        (lambda: run(party({"a": 0.5})), "credit_correlation names 'a'.*'A'"),
        (lambda: run(party(None, {"rates": 0.01})), "jump_at_default names 'rates'"),
        (lambda: run(party(), bank=party({"A": 0.1})), "counterparties only"),
        (lambda: party({"A": 40}), "credit_correlation of 'A'"),
        (lambda: party(None, {"A": -10}), "jump_at_default of 'A'"),
        (lambda: party(0.4), "a number for each factor"),
        (lambda: ccr.cva(ccr.exposure(MARKET, BOOK, TIMES), party({"A": 0.5})), "counterparty="),
    ]:
        with pytest.raises(ccr.InputError, match=words):
            make()
    other = ccr.exposure(MARKET, BOOK, TIMES, counterparty=party({"A": 0.4}))
    with pytest.raises(ccr.InputError, match="counterparty="):
        ccr.cva(other, party({"A": 0.5}))
    with pytest.warns(ccr.AccuracyWarning, match="taken to be 0"):
        given_default(BOOK, party({"B": 0.5}), MARKET.replace(correlation=None))


def test_what_ifs_include_it():
    name, more = party({"A": 0.5}, {"A": -0.1}), ccr.European("put", 100, 2, 1, "A")
    cva = lambda book: float(ccr.cva(ccr.exposure(MARKET, book, TIMES, counterparty=name), name))
    added = cva(ccr.NettingSet([*FORWARD.products, more])) - cva(FORWARD)
    assert float(ccr.incremental_cva(MARKET, FORWARD, TIMES, name, more)) == pytest.approx(added)
    ladder = ccr.stress(MARKET, FORWARD, TIMES, name, spot=[0], vol=[0])
    assert ladder["cva"].item() == pytest.approx(cva(FORWARD))
