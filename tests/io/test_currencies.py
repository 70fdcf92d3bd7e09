"""Currencies, indices and trades on them, from run files."""

import json
import math
from datetime import date, timedelta

import pytest

import jaxccr as ccr
from jaxccr.risk.understanding import understand
from tests import currency_books as books

RUN = """
trades = "trades.csv"
currency = "EUR"
valuation_date = 2025-03-28

[market]
rate = 0.02
hull_white = { vol = 0.008, reversion = 0.03 }
correlation = "correlation.csv"

[market.currencies.USD]
rate = 0.04
hull_white = { vol = 0.011, reversion = 0.05 }
fx = { pair = "EURUSD", spot = 1.10, spot_vol = 0.10 }

[market.indices.EUR-EURIBOR-6M]
rate = 0.023
fixings = { "2025-03-27" = "2.28%" }
"""
CORRELATION = ",rates,rates.USD,EURUSD\nrates,1,.5,.2\nrates.USD,.5,1,-.3\nEURUSD,.2,-.3,1"
DATED = {"maturity": "2035-03-31", "start": "2025-03-31", "calendar": "TARGET", "stub": "back"}
DATED |= {"end_of_month": "no"}
ON_EURIBOR = DATED | {"index": "Euribor 6M", "quantity": "10000000"}
SIZES = " ".join(str(2_000_000 * left) for left in range(10, 0, -1))
LEG = {"id": "X", "principal_exchange": "yes"}
ROWS = {
    "forward": [
        {"type": "FX Forward", "underlying": "EUR/USD", "quantity": 5e6, "strike": 1.34}
        | {"maturity": "2035-03-30"}
    ],
    "cross-currency": [
        DATED
        | LEG
        | {"type": "fixed_leg", "quantity": 11e6, "strike": "4.4%", "currency": "USD"}
        | {"day_count": "30/360"},
        ON_EURIBOR | LEG | {"type": "floating_leg", "position": "sell"},
    ],
    "amortising": [
        ON_EURIBOR
        | {"type": "payer_swap", "strike": 0.0225, "day_count": "30/360"}
        | {"notionals": SIZES, "quantity": ""}
    ],
    "cap": [ON_EURIBOR | {"type": "cap", "strike": 0.025}],
}


@pytest.fixture
def load(tmp_path):
    def loaded(rows, run=RUN, **files):
        columns = list({name: 0 for row in rows for name in row})
        lines = [columns, *([str(row.get(name, "")) for name in columns] for row in rows)]
        files |= {"trades": "\n".join(map(",".join, lines)), "correlation": CORRELATION}
        for name, text in files.items():
            (tmp_path / f"{name}.csv").write_text(text, encoding="utf-8")
        (tmp_path / "run.toml").write_text(run, encoding="utf-8")
        return ccr.load_run(tmp_path / "run.toml")

    return loaded


def value(run):
    return float(ccr.value(run.market, run.netting_sets["NS1"]))


@pytest.mark.parametrize("name", ROWS)
def test_a_reference_book_has_its_value(load, name):
    run = load(ROWS[name])
    assert value(run) == pytest.approx(books.BOOKS[name][1], abs=0.01)
    assert len(json.loads(json.dumps(understand(run)))["netting_sets"]["NS1"]["trades"]) == 1


DOLLARS = {"maturity": "5y", "currency": "USD", "quantity": 100}
EXCHANGED = {"maturity": "5y", "currency": "USD", "exchange": True}
SAME = {
    "fra": (
        [DOLLARS | {"type": "FRA", "strike": 0.03, "start": "54m", "position": "sell"}],
        ccr.FRA("receiver", 0.03, 4.5, 5, 100, currency="USD"),
    ),
    "collar": (
        [DOLLARS | {"type": "collar", "strike": 0.05, "floor": 0.03, "frequency": "6m"}],
        ccr.CapFloor("collar", 0.05, 5, 100, 0, 0.5, floor_strike=0.03, currency="USD"),
    ),
    "fx swap": (
        [
            {"type": "fx_swap", "underlying": "EURUSD", "start": "1m", "maturity": "2y"}
            | {"near_strike": 1.09, "strike": 1.16, "quantity": 100}
        ],
        ccr.European("forward", [1.09, 1.16], ["1m", "2y"], [-100, 100], "EURUSD"),
    ),
    "bermudan": (
        [
            DOLLARS
            | {"type": "receiver_swaption", "strike": 0.04, "start": "1y", "style": "bermudan"}
            | {"settlement": "Physical", "premium": 2, "premium_date": "2025-04-27"}
        ],
        [
            ccr.Swaption("receiver", 0.04, 5, 100, 1, currency="USD", dates=[1, 2, 3, 4]),
            ccr.LegSwap(ccr.Payment(-2, "30d", "USD")),
        ],
    ),
    "resetting": (
        [
            DOLLARS
            | LEG
            | {"type": "floating_leg", "spread": "20bp", "gearing": 1.1}
            | {"reset_currency": "EUR", "reset_notional": 90},
            {"id": "X", "type": "payment", "quantity": -5, "maturity": "1y"},
        ],
        ccr.LegSwap(
            [
                ccr.Leg(
                    100,
                    spread=0.002,
                    gearing=1.1,
                    reset_currency="EUR",
                    reset_notional=90,
                    **EXCHANGED,
                ),
                ccr.Payment(-5, 1),
            ]
        ),
    ),
    "multiplier": (
        [
            {"type": "digital_call", "underlying": "USDEUR", "strike": 0.9, "maturity": "1y"}
            | {"quantity": 3, "multiplier": 10, "payout": 7}
        ],
        ccr.European("digital_call", 0.9, 1, 210, "USDEUR"),
    ),
}


@pytest.mark.parametrize("name", SAME)
def test_rows_give_the_trade_that_python_builds(load, name):
    rows, trades = SAME[name]
    assert value(load(rows)) == pytest.approx(
        float(ccr.value(books.MARKET, ccr.NettingSet(trades)))
    )


def test_a_seasoned_overnight_swap_needs_its_fixings_and_then_has_quantlibs_value(load):
    row = {"type": "payer", "quantity": 1e8, "strike": "4%", "start": "2026-03-23"}
    row |= {"maturity": "2028-03-23", "day_count": "ACT/360", "index": "USD-SOFR-COMPOUND"}
    run = 'trades = "trades.csv"\nvaluation_date = 2026-12-21\n'
    run += "[market]\nrate = 0.03\nhull_white.vol = 0.01\n"
    with pytest.raises(ccr.InputError, match=r'indices."USD-SOFR"'), pytest.warns(UserWarning):
        load([row], run)
    days = [date(2026, 3, 23) + timedelta(passed) for passed in range(273)]
    lines = [f"{day},{'4.5%' if day <= date(2026, 9, 17) else '3%'}" for day in days]
    run += '[market.indices.USD-SOFR]\nfixings = "sofr.csv"'
    found = value(load([row | {"fixing": "3%"}], run, sofr="\n".join(["Date,Rate", *lines])))
    assert found == pytest.approx(-1_180_453, abs=1)
    with pytest.raises(ccr.InputError, match="USD-SOFR lacks its fixing of 2026-03-23"):
        load([row], run, sofr="\n".join(["Date,Rate", *lines[1:]]))


@pytest.mark.parametrize(
    ("more", "said"),
    [
        ({"currency": "GBP"}, r"row 2(?s:.*)\[market.currencies.GBP\]"),
        ({"index": "SONIA"}, r'row 2(?s:.*)\[market.indices."GBP-SONIA"\]'),
        ({"calendar": "Atlantis"}, "row 2, column 'calendar'"),
        ({"roll": "sideways"}, "row 2, column 'roll'"),
    ],
)
def test_a_bad_row_is_refused(load, more, said):
    with pytest.raises(ccr.InputError, match=said):
        load([{"type": "payer", "strike": 0.03, "maturity": "5y", "quantity": 1} | more])


def test_a_run_does_not_net_currencies_that_its_market_lacks(load):
    rows = [{"type": "payer", "strike": 0.03, "maturity": 5, "ccy": x} for x in ("EUR", "USD")]
    run = 'trades = "trades.csv"\n[market]\nrate = 0.03\nhull_white.vol = 0.01'
    with pytest.raises(ccr.InputError, match="currencies.USD"), pytest.warns(UserWarning):
        load(rows, run)


def test_a_resetting_leg_without_a_quantity_resets_its_first_period_too():
    row = {"id": ["X"], "type": ["floating_leg"], "currency": ["USD"], "maturity": ["2y"]}
    row |= {"reset_currency": ["EUR"], "reset_notional": [1e6]}

    def worth(**more):
        found = ccr.read_trades(row | more, market=books.MARKET)["NS1"]
        return float(ccr.value(books.MARKET, found))

    forward = 1.1e6 * math.exp(0.02 * 0.5)
    assert worth(start=["6m"]) == pytest.approx(worth(start=["6m"], quantity=[forward]))
    assert worth() == pytest.approx(worth(quantity=[1.1e6]))
    with pytest.raises(ccr.InputError, match="running notional"):
        worth(start=["-3m"], fixing=[0.04])
