"""Swaps and swaptions in run files and trade tables."""

import datetime

import numpy as np
import pytest

import jaxccr as ccr

RUN = """trades = "trades.csv"
valuation_date = 2026-12-21
market = { rate = { "1y" = 0.03, "2y" = 0.035 }, hull_white = { vol = 0.01, reversion = 0.03 } }
counterparties.B.hazard = 0.02
netting_sets.NS1.counterparty = "B"
"""
HEADER = "type,strike,maturity,start,frequency,float_frequency,day_count,fixing\n"


@pytest.fixture
def load(tmp_path):
    def run(rows, text=RUN):
        (tmp_path / "trades.csv").write_text(HEADER + rows)
        (tmp_path / "run.toml").write_text(text)
        return ccr.load_run(tmp_path / "run.toml")

    return run


@pytest.mark.quick
def test_rows_become_spot_and_seasoned_swaps_and_swaptions(load):
    spot, seasoned, option = (
        load(
            "payer_swap,-0.001,2y,,,,,\n"
            "receiver_swap,0.03,2028-08-31,2026-08-31,semi-annual,3m,Act/360,0.028\n"
            "Payer Swaption,0.03,5y,1y,6m,,30/360,\n"
        )
        .netting_sets["NS1"]
        .products
    )
    assert (spot.kind, spot.strike[0], spot.fixing, spot.frequency) == (
        ("payer",),
        -0.001,
        None,
        (1,),
    )
    assert seasoned.start == (datetime.date(2026, 8, 31),)
    assert (seasoned.float_frequency, seasoned.float_day_count) == ((0.25,), ("ACT/360",))
    assert 365 * seasoned.payments()[0][0] == pytest.approx(69)  # 28 February
    assert (type(option), option.maturities()[0]) == (ccr.Swaption, 1)


def test_default_buckets_stand_on_each_side_of_a_payment(load):
    times = load("payer_swap,0.03,500d,,,,,\n").times
    assert {135, 136, 500} <= set(np.round(365 * times, 6))


@pytest.mark.parametrize(
    ("row", "said"),
    [
        ("payer_swap,3,2y,,,,,", "row 3, column 'strike'.*write 0.03"),
        ("payer_swap,0.03,2y,,4,,,", "row 3, column 'frequency'.*4y or 3m"),
        ("payer_swap,0.03,18m,-6m,,,,", "row 3: .*floating rate as fixing"),
        ("payer_swap,0.03,2y,3y,,,,", "row 3: .*Give a maturity after"),
        ("payer_swaption,0.03,2y,,,,,", "row 3, column 'start': the cell is empty"),
        ("payer_swap,0.03,2y,,,,BUS/252,", "row 3, column 'day_count'"),
    ],
)
def test_a_bad_swap_is_refused_by_its_row(load, row, said):
    with pytest.raises(ccr.InputError, match=said):
        load(f"payer_swap,0.03,2y,,,,,\n{row}\n")


def test_swaps_need_the_model(load):
    text = 'trades = "trades.csv"\nmarket = { rate = 0, underlyings.A = { spot = 1, vol = 0.1 } }'
    with pytest.raises(ccr.InputError, match="Give the market hull_white"):
        load("payer_swap,0.03,2y,,,,,\n", text)


def test_a_swap_for_each_tenor_closes_rho(load):
    run = load("payer_swap,0.03,2y,,,,,\n")
    found = ccr.hedge(run, trades=ccr.Swap("payer", 0.03, ["1y", "2y"]), neutralise=["rho"])
    rhos = [risk for risk in found["risks"] if risk["greek"] == "rho"]
    assert [(bool(risk["before"]), risk["open"]) for risk in rhos] == [(True, False)] * 3
    # CVA gains from a rise in rates, as a payer swap does, but by less than the expected loss.
    assert 0 < found["instruments"][1]["quantity"] < 0.6 * 0.04
