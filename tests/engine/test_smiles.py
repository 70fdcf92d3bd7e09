"""Spots with a smile, against published prices, QuantLib, closed forms and Black-Scholes."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import QuantLib as ql
from scipy import optimize, stats

import jaxccr as ccr

slow = pytest.mark.slow
CREDIT = ccr.Counterparty(hazard=0.02)
LEWIS, ANDERSEN = (0.04, 4, 0.25, 1, -0.5), (0.04, 0.5, 0.04, 1, -0.9)
FANG, USUAL = (0.0175, 1.5768, 0.0398, 0.5751, -0.5711), (0.04, 1.5, 0.05, 0.5, -0.7)
FLAT, TIMES = ccr.Heston(0.0625, 1, 0.0625, 0, -0.5), [0.1, 0.5, 0.75, 1]
OPTIONS = ccr.European(
    ["call", "put", "digital_call"], [100, 95, 105], [1, 0.75, 1], [1, -1, 10], underlying="A"
)
TODAY = ql.Date(1, 1, 2026)


def market(vol, rate=0.05, dividend=0.02, spot=100, **more):
    return ccr.Market(rate, {"A": ccr.Underlying(spot, vol, dividend, **more)})


def value(market, *trades):
    return float(ccr.value(market, ccr.NettingSet(list(trades))))


def floats(tree):
    return jax.tree.map(float, tree)


def quantlib_heston(parameters, rate=0.0, dividend=0.0):
    ql.Settings.instance().evaluationDate = TODAY
    curve = lambda x: ql.YieldTermStructureHandle(ql.FlatForward(TODAY, x, ql.Actual365Fixed()))
    spot = ql.QuoteHandle(ql.SimpleQuote(100))
    return ql.HestonModel(ql.HestonProcess(curve(rate), curve(dividend), spot, *parameters))


def heston_call(parameters, days, strike, *rates):
    option = ql.VanillaOption(ql.PlainVanillaPayoff(1, strike), ql.EuropeanExercise(TODAY + days))
    option.setPricingEngine(
        ql.AnalyticHestonEngine(quantlib_heston(parameters, *rates), 1e-9, 10**6)
    )
    return option.NPV()


@pytest.mark.parametrize(
    ("parameters", "rates", "years", "strike", "right"),
    [
        (LEWIS, (0.01, 0.02), 1, 80, 26.774758743999),
        (LEWIS, (0.01, 0.02), 1, 120, 9.024913483458),
        (FANG, (0, 0), 10, 100, 22.318945791),
        (ANDERSEN, (0, 0), 10, 100, 13.08467014),
        (ANDERSEN, (0, 0), 10, 140, 0.29577444),
    ],
)
def test_heston_has_its_published_prices(parameters, rates, years, strike, right):
    found = value(market(ccr.Heston(*parameters), *rates), ccr.European("call", strike, years))
    assert found == pytest.approx(right, abs=1e-5)


@slow
@pytest.mark.parametrize("years", [2, 10])
@pytest.mark.parametrize("parameters", [LEWIS, FANG, ANDERSEN, (0.04, 0.3, 0.04, 0.9, 0.3)])
def test_the_exposure_of_a_heston_forward_is_a_call(parameters, years):
    days = years * np.array([3, 36, 146, 365])
    book = ccr.NettingSet(ccr.European("forward", 105, years))
    profile = ccr.exposure(market(ccr.Heston(*parameters), 0, 0), book, days / 365)
    right = np.array([heston_call(parameters, int(day), 105) for day in days])
    assert profile.ee == pytest.approx(right, abs=3e-3 * right.max())
    assert (np.abs(profile.ee - right) < profile.ee_error).all()


@slow
def test_sabr_has_its_published_prices():
    benchop = market(ccr.SABR(0.5, 0.5, 0.4, 0), 0, 0, 0.5)
    assert value(benchop, ccr.European("call", 0.5, 2)) == pytest.approx(0.1938366894, abs=5e-5)
    antonov = market(ccr.SABR(0.25, 0.6, 0.3, -0.5), 0, 0, 1)
    for strike, vol in [(0.5, 0.3159), (1, 0.2361), (1.5, 0.2011)]:
        price = value(antonov, ccr.European("call", strike, 10))
        assert ql.blackFormulaImpliedStdDev(1, strike, 1, price) / 10**0.5 == pytest.approx(
            vol, abs=3e-4
        )


@slow
def test_an_american_and_a_barrier_under_heston():
    for spot, right in [(8, 2.0), (9, 1.10763), (10, 0.520038), (12, 0.082046)]:  # Ikonen, Toivanen
        own = market(ccr.Heston(0.0625, 5, 0.16, 0.9, 0.1), 0.1, 0, spot)
        assert value(own, ccr.American("put", 10, 0.25)) == pytest.approx(right, abs=2e-4)
    payoff, exercise = ql.PlainVanillaPayoff(1, 100), ql.EuropeanExercise(TODAY + 365)
    option = ql.BarrierOption(ql.Barrier.DownOut, 90, 0, payoff, exercise)
    option.setPricingEngine(
        ql.FdHestonBarrierEngine(quantlib_heston(USUAL, 0.05, 0.02), 200, 400, 100)
    )
    found = value(market(ccr.Heston(*USUAL)), ccr.Barrier("call", 100, 1, 90, "down-out"))
    assert found == pytest.approx(option.NPV(), abs=1e-2)


@slow
@pytest.mark.parametrize(
    "trade",
    [
        ccr.Barrier("put", 100, 5, 99, "down-in", dates=["1d"]),
        ccr.Barrier("call", 100, 2, 99, "down-out", dates=list(1 / 365 + np.arange(24) / 12)),
        ccr.Barrier("call", 100, 1, 101, "down-out", dates=252),
    ],
    ids=["tomorrow", "monthly from tomorrow", "daily"],
)
def test_a_barrier_beside_the_spot_that_is_watched_soon(trade):
    flat = ccr.SABR(0.25, 1, 0, 0)
    assert value(market(flat), trade) == pytest.approx(value(market(0.25), trade), rel=2e-3)


@slow
def test_the_pfe_of_a_heston_forward_is_within_its_stated_error():
    skewed, book = (0.04, 1, 0.04, 1, -0.9), ccr.NettingSet(ccr.European("forward", 100, 1))
    profile = ccr.exposure(market(ccr.Heston(*skewed), 0, 0), book, [0.1, 0.4, 0.7, 1])
    above = lambda x: (heston_call(skewed, 365, x - 0.01) - heston_call(skewed, 365, x + 0.01)) * 50
    for level in (0.95, 0.99, 0.999):
        right = optimize.brentq(lambda x, tail: above(x) - tail, 100, 200, (1 - level,)) - 100
        assert abs(profile.pfe(level)[-1] - right) < profile.pfe_error(level)[-1] < 1e-2 * right


def pair(name):
    fx = lambda vol: {"USD": ccr.Currency(0.05, ccr.ExchangeRate(name, 1.1, vol))}
    return lambda vol: ccr.Market(0.03, currency="EUR", currencies=fx(vol))


def three(vol):
    spots = {"A": (100, vol, 0.02), "B": (50, vol), "C": (50, 0.3)}
    return ccr.Market(0.03, {x: ccr.Underlying(*y) for x, y in spots.items()}, correlation=0.6)


def foreign(vol):
    spots = {"A": ccr.Underlying(100, vol, 0.02, currency="USD")}
    return pair("EURUSD")(0.1).replace(underlyings=spots, correlation=-0.4)


ON_PAIR = lambda name: ccr.European(["call", "forward"], [1.1, 1.05], 1, [1, -0.5], underlying=name)
LAG = {"collateral": ccr.Collateral(threshold=1, own_threshold=0, mpor="14d")}
SOLD = ccr.European("forward", 100, 1, -0.5, underlying="A")
STRADDLE = ccr.Custom(
    1, lambda spot, at: jnp.abs(spot - at), parameters={"at": 100}, premium=20, premium_date=0.6
)
BOOKS = {
    "options": (market, [OPTIONS, SOLD], {}),
    "a drift": (lambda vol: market(vol, drift=0.15), OPTIONS, {}),
    "no netting": (market, OPTIONS, {"netted": False}),
    "a margin lag": (market, OPTIONS, LAG),
    "a minimum transfer": (
        market,
        SOLD,
        {"collateral": LAG["collateral"].replace(minimum_transfer=2)},
    ),
    "a payoff and a premium": (market, STRADDLE, {}),
    "three spots": (three, [OPTIONS, ccr.European("forward", 50, 1, [-1, -0.5], ["B", "C"])], {}),
    "a foreign spot": (foreign, OPTIONS, {}),
    "a pair": (pair("USDEUR"), ON_PAIR("USDEUR"), {}),
    "an inverse pair": (pair("EURUSD"), ON_PAIR("EURUSD"), {}),
    "a barrier on that": (pair("EURUSD"), ccr.Barrier("put", 1.1, 1, 1.3, "up-out"), {}),
    "an American": (market, ccr.American("put", 105, 1), {}),
    "an American with two boundaries": (
        lambda vol: market(vol, -0.01, -0.03),
        ccr.American("put", 100, 5),
        {},
    ),
    "a Bermudan": (market, ccr.Bermudan("put", 105, 1, 4), {}),
    "a rebate": (market, ccr.Barrier("call", 100, 1, 130, "up-out", 2), {}),
    "a knock-in": (market, ccr.Barrier("put", 100, 1, 85, "down-in", 1, dates=12), {}),
    "an Asian": (market, [ccr.Asian("call", 100, 1, 52, 10, 95), SOLD], {}),
}


@slow
@pytest.mark.filterwarnings("ignore::jaxccr.AccuracyWarning")
@pytest.mark.parametrize("name", BOOKS)
def test_heston_without_a_vol_of_vol_is_black_scholes(name):
    build, trades, terms = BOOKS[name]
    book = ccr.NettingSet(trades, **terms)
    times = np.multiply(TIMES, 5 if "two boundaries" in name else 1)
    found, right = (ccr.exposure(build(vol), book, times) for vol in (FLAT, 0.25))
    peak, share = float(right.ee.max()), 2e-2 if name == "a minimum transfer" else 5e-3
    assert float(found.mtm) == pytest.approx(float(right.mtm), abs=1e-3 * peak)
    # A knock-out that pays most at its barrier has over 0.5% of sampling noise at maturity.
    allowed = found.ee_error if name == "a rebate" else share * peak
    assert (np.abs(found.ee - right.ee) < allowed).all()


@slow
def test_its_greeks_are_those_of_black_scholes_too():
    book = ccr.NettingSet(OPTIONS)
    found, right = (
        ccr.greeks(market(x), book, TIMES, CREDIT, order=2)["cva"] for x in (FLAT, 0.25)
    )
    for greek in ("delta", "vega", "dividend", "rho", "theta"):
        assert floats(found[greek]) == pytest.approx(floats(right[greek]), rel=1e-3)
    assert floats(found["gamma"]) == pytest.approx(floats(right["gamma"]), rel=1e-2)


@slow
def test_greeks_by_parameter_agree_with_bumps_and_with_jax():
    book, quoted = ccr.NettingSet(OPTIONS), market(ccr.Heston(*USUAL))
    cva = lambda market: ccr.cva(ccr.exposure(market, book, TIMES), CREDIT)
    found = ccr.greeks(quoted, book, TIMES, CREDIT)["cva"]["vega_by_parameter"]["A"]
    for at, slope in enumerate(found.values()):
        up, down = (market(ccr.Heston(*USUAL + by * np.eye(5)[at])) for by in (1e-3, -1e-3))
        # A bump also moves the nodes, which puts noise of 0.1% of the largest vega into it.
        bumped = float(cva(up) - cva(down)) / 2e-3
        assert slope == pytest.approx(bumped, abs=2e-3 * float(found["v0"]))
    batch = jax.tree.map(lambda x: np.stack([x, x]), quoted)
    traced = jax.jit(jax.vmap(jax.grad(cva)))(batch).underlyings["A"].vol
    assert {x: float(y[1]) for x, y in vars(traced).items()} == pytest.approx(
        floats(found), rel=1e-6
    )


class Displaced:
    """The spot over its forward, plus 1, is log-normal with a vol of 12.5%."""

    forward = staticmethod(lambda time: 100 * np.exp(0.03 * time))

    @staticmethod
    def black(forward, strike, deviation):
        score = np.log(forward / strike) / deviation + deviation / 2
        return forward * stats.norm.cdf(score) - strike * stats.norm.cdf(score - deviation)

    @classmethod
    def implied(cls, price, time, strike):
        gap = lambda vol: cls.black(cls.forward(time), strike, vol * time**0.5) - price
        return optimize.brentq(gap, 0.01, 2)

    @classmethod
    def surface(cls):
        times, strikes, vols = [0.25, 1, 2], np.arange(70, 141, 10), []
        for time in times:
            prices = cls.black(
                2 * cls.forward(time), strikes + cls.forward(time), 0.125 * time**0.5
            )
            vols.append([cls.implied(x, time, y) for x, y in zip(prices, strikes, strict=True)])
        return ccr.Surface(times, strikes, vols)


SKEW = ccr.NettingSet(ccr.European(["call", "call"], [100, 125], 2, [1, -1.8]))


@slow
def test_local_vol_reprices_its_quotes_and_has_a_displaced_diffusions_exposure():
    quoted, times = market(surface := Displaced.surface()), np.array([0.1, 0.6, 1.5, 2])
    for row, column in [(0, 0), (0, 6), (1, 3), (2, 7)]:
        time, strike = surface.maturities[row], surface.strikes[column]
        price = value(quoted, ccr.European("call", strike, time)) * np.exp(0.05 * time)
        assert Displaced.implied(price, time, strike) == pytest.approx(
            surface.vols[row, column], abs=2e-4
        )
    scores, last = stats.norm.ppf((np.arange(10**5) + 0.5) / 10**5)[:, None], Displaced.forward(2)
    shifted = 2 * last * np.exp(0.125 * times**0.5 * scores - 0.125**2 * times / 2)
    call = lambda strike: Displaced.black(
        shifted, strike + last, 0.125 * (2 + 1e-12 - times) ** 0.5
    )
    right = np.exp(0.05 * (times - 2)) * np.maximum(call(100) - 1.8 * call(125), 0).mean(axis=0)
    for method in ("auto", ccr.Sobol(2**14)):
        assert ccr.exposure(quoted, SKEW, times, method).ee == pytest.approx(
            right, abs=1e-3 * right.max()
        )


@slow
def test_delta_holds_the_quotes_by_strike_and_vega_is_by_quote():
    surface, times = Displaced.surface(), [0.5, 1, 2]

    def cva(vols, spot):
        quoted = market(surface.replace(vols=vols), spot=spot)
        return float(ccr.cva(ccr.exposure(quoted, SKEW, times), CREDIT))

    found = ccr.greeks(market(surface), SKEW, times, CREDIT)["cva"]
    assert found["delta"]["A"] == pytest.approx(
        cva(surface.vols, 100.5) - cva(surface.vols, 99.5), rel=1e-2
    )
    bump, quotes = np.zeros((3, 8)), found["vega_by_quote"]["A"]
    bump[2, 3] = 1e-4
    slope = (cva(surface.vols + bump, 100) - cva(surface.vols - bump, 100)) / 2e-4
    assert quotes["2y at 100"] == pytest.approx(slope, rel=1e-2)
    assert sum(quotes.values()) == pytest.approx(found["vega"]["A"])


@slow
@pytest.mark.parametrize(("column", "error"), [(3, 0.03), (3, -0.06), (7, 0.08)])
def test_a_bad_quote_is_named_and_the_others_are_still_fitted(column, error):
    vols = (surface := Displaced.surface()).vols.copy()
    vols[1, column] += error
    fit = ccr.calibrate_smile(quoted := market(surface.replace(vols=vols)), "A")
    assert fit.errors[1, column] == pytest.approx(-error, abs=2e-3)
    assert np.abs(np.delete(fit.errors, 8 + column)).max() < 5e-4
    with pytest.warns(ccr.AccuracyWarning) as said:
        value(quoted, ccr.European("call", 100, 1))
    assert "allows arbitrage: a " in str(said[0].message)
    assert f"1y at {surface.strikes[column]:g} by" in str(said[1].message)


@slow
def test_falling_total_variance_is_named_as_a_calendar_spread():
    surface = Displaced.surface()
    fit = ccr.calibrate_smile(market(surface.replace(vols=surface.vols * [[1], [1], [0.6]])), "A")
    assert any("calendar spread from 1y to 2y" in each for each in fit.arbitrage)
    assert np.abs(fit.errors[:2]).max() < 5e-4 < fit.errors[2].min()


@slow
def test_heston_and_sabr_are_recovered_from_their_implied_vols():
    days, strikes = [91, 365, 730], [80, 90, 100, 110, 120]
    implied = lambda day, k: ql.blackFormulaImpliedStdDev(
        1, k, 100, heston_call(USUAL, day, k), 1, 0, 0.2, 1e-12
    )
    vols = [[implied(x, k) / (x / 365) ** 0.5 for k in strikes] for x in days]
    quoted = market(ccr.Surface(np.array(days) / 365, strikes, vols), 0, 0)
    fit = ccr.calibrate_smile(quoted, "A", ccr.Heston(0.09, 0.5, 0.09, 1, 0))
    assert list(vars(fit.smile).values()) == pytest.approx(USUAL, rel=1e-3)
    assert isinstance(fit.market.underlyings["A"].vol, ccr.Heston)

    # Over a quarter of a year, Hagan's formula is within a few basis points of the model.
    hagan = [[ql.sabrVolatility(k, 100, 0.25, 2.5, 0.5, 0.4, -0.4) for k in strikes]]
    fit = ccr.calibrate_smile(
        market(ccr.Surface([0.25], strikes, hagan), 0, 0), "A", ccr.SABR(2, 0.5, 0.8, 0)
    )
    assert list(vars(fit.smile).values()) == pytest.approx([2.5, 0.5, 0.4, -0.4], rel=2e-2)


@slow
@pytest.mark.parametrize(
    "vol", [ccr.Heston(*USUAL), Displaced.surface()], ids=["Heston", "surface"]
)
def test_float32_is_close(vol):
    right = ccr.exposure(market(vol), SKEW, [0.1, 1, 2]).ee
    with jax.enable_x64(False):
        found = ccr.exposure(market(vol), SKEW, [0.1, 1, 2]).ee
    assert np.asarray(found) == pytest.approx(np.asarray(right), abs=1e-3 * float(right.max()))


def test_what_cannot_be_right_is_refused_by_name():
    heston, book = ccr.Heston(*USUAL), ccr.NettingSet(OPTIONS)
    with pytest.raises(ccr.InputError, match="'quantization' has points of a normal law"):
        ccr.exposure(market(heston), book, TIMES, "quantization")
    with pytest.raises(ccr.InputError, match="A Custom price takes one variance"):
        value(market(heston), ccr.Custom(1, price=lambda forward, variance: forward))
    with pytest.raises(ccr.InputError, match="EURUSD has a smile.*not trades on 'A'"):
        ccr.value(pair("EURUSD")(heston).replace(underlyings=foreign(0.2).underlyings), book)
    with pytest.raises(ccr.InputError, match="not trades on 'USDEUR'"):
        value(pair("EURUSD")(heston), ON_PAIR("USDEUR"))
    with pytest.raises(ccr.InputError, match="far from the spot of 100"):
        market(ccr.Surface([1], [0.9, 1.1], [[0.2, 0.2]]))
    with pytest.raises(ccr.InputError, match="rho is -1.2"):
        heston.replace(rho=-1.2)


@slow
def test_moving_rates_that_a_smile_leaves_out_get_a_warning():
    quoted = market(ccr.Heston(*USUAL)).replace(hull_white=ccr.HullWhite(0.015))
    with pytest.warns(ccr.AccuracyWarning, match="Under its smile, trades on 'A' keep today's"):
        ccr.exposure(quoted, ccr.NettingSet(ccr.European("forward", 105, 10)), [5, 10])
