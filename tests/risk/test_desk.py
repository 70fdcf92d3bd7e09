import numpy as np
import pytest
from books import BANK, BOOK, PAPER, TIMES, market, near

import jaxccr as ccr

CREDIT = ccr.Counterparty(spreads={"6m": 0.008, "1y": 0.012})
RUN = ccr.Run(market(), {"NS": BOOK.replace(counterparty="B")}, TIMES, {"B": CREDIT})
LISTED = ccr.European(["call", "put"], 100, 1, id=["C100", "P100"])


def cva(market, book=BOOK, counterparty=BANK):
    return ccr.cva(ccr.exposure(market, book, TIMES), counterparty)


def test_our_dva_is_their_cva():
    theirs = ccr.NettingSet(PAPER.replace(quantity=-PAPER.quantity))
    assert ccr.dva(ccr.exposure(market(), BOOK, TIMES), BANK) == near(cva(market(), theirs))


def test_funding_cost_less_benefit_is_the_spread_on_the_value():
    profile = ccr.exposure(market(), BOOK, TIMES)
    assert ccr.fca(profile, 0.01) - ccr.fba(profile, 0.01) == near(0.01 * profile.mtm, rel=1e-7)
    assert np.exp(-0.04) < ccr.fca(profile, 0.01, BANK, BANK) / ccr.fca(profile, 0.01) < 1


def test_unwinding_the_book_gives_back_its_cva():
    unwind = PAPER.replace(quantity=-PAPER.quantity)
    assert ccr.incremental_cva(market(), BOOK, TIMES, BANK, unwind) == near(-cva(market()))


def test_a_ladder_equals_revaluation():
    ladder = ccr.stress(market(), BOOK, TIMES, BANK, spot=[-0.1, 0, 0.1], vol=[-0.1, 0.05])
    expected = [[cva(market(spot, vol)) for vol in (0.15, 0.3)] for spot in (90, 100, 110)]
    np.testing.assert_allclose(ladder["cva"], expected, rtol=1e-9)
    with pytest.raises(ccr.InputError, match="vol shift of -0.3 is too low for 'ACME'"):
        ccr.stress(market(), BOOK, TIMES, vol=[-0.3])


def test_a_full_hedge_gains_what_cva_gains():
    found = ccr.hedge(RUN, underlyings=["ACME"], trades=LISTED, cds={"B": ["6m", "1y"]})
    shares, calls, puts, short, long = (each["quantity"] for each in found["instruments"])
    moved = market(100.02, 0.2501)
    wider = ccr.Counterparty(spreads={"6m": 0.00799, "1y": 0.01201})
    options = ccr.NettingSet(LISTED.replace(quantity=[calls, puts]))
    gain = shares * 0.02 + ccr.value(moved, options) - ccr.value(market(), options)
    gain += short * wider.cds_value(0.5, 0.008, 0.03) + long * wider.cds_value(1, 0.012, 0.03)
    assert gain == near(cva(moved, BOOK, wider) - found["cva"], rel=3e-3)
    assert "1 of the instruments could be left out" in found["notes"][0]
    assert found["notes"][1] == "Every chosen greek is neutral."


def test_too_few_instruments_say_what_stays_open():
    found = ccr.hedge(RUN, underlyings=["ACME"])
    left = {risk["greek"] for risk in found["risks"] if risk["open"]}
    assert left == {"vega", "cs01", "rho", "dividend"}
    assert found["notes"][0].startswith("Too few instruments: vega stays open in ACME")


def test_a_hedge_needs_known_greeks_and_instruments():
    with pytest.raises(ccr.InputError, match="Did you mean 'gamma'"):
        ccr.hedge(RUN, underlyings=["ACME"], neutralise=["gama"])
    with pytest.raises(ccr.InputError, match="nothing to hedge with"):
        ccr.hedge(RUN)
