"""The paper's printed tables, and the exact measures of its netting set."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxccr as ccr
from experiments import cases
from jaxccr.engine import grids
from tests import oracle

COUNTERPARTY = ccr.Counterparty(hazard=0.02, recovery=0.4)
EXACT = cases.exact_portfolio()


@pytest.mark.parametrize("book", cases.TRADES)
def test_quantization_matches_every_printed_cell_to_its_last_digit(book):
    cells = np.array([[row["quantization"] for row in rows] for rows in cases.printed(book)])
    assert cells.shape == (9, 10)
    gaps = np.abs(cases.ee_and_epe(book, ccr.Quantization(1000)) - cells.astype(float))
    assert (gaps / np.vectorize(cases.last_digit)(cells)).max() <= 1


@pytest.mark.quick
def test_auto_on_the_nine_cases():
    book = cases.netting_set("portfolio")
    for exact in EXACT:
        profile = ccr.exposure(cases.market(exact["spot"], exact["vol"]), book, cases.TIMES)
        assert_allclose(profile.epe, exact["epe"], rtol=2e-6)
        assert_allclose(ccr.cva(profile, COUNTERPARTY), exact["cva"], rtol=2e-6)
        assert_allclose(profile.ee, exact["ee"], rtol=0, atol=2e-5 * max(exact["ee"]))
        for level, pfe in [(0.95, exact["pfe_95"]), (0.99, exact["pfe_99"])]:
            assert_allclose(profile.pfe(level), pfe, rtol=0, atol=1e-3 * max(pfe))


def test_evenly_spaced_nodes_do_nearly_as_well_as_the_quantizer(monkeypatch):
    def worst():
        epe = cases.ee_and_epe("portfolio", "auto")[:, -1]
        return np.abs(epe / cases.exact("portfolio")[:, -1] - 1).max()

    optimal = worst()
    even = lambda size: ccr.quantizers.Quantizer(np.linspace(-1, 1, size), np.full(size, 1 / size))
    monkeypatch.setattr(grids, "gaussian", even)
    stencil = grids.stencil.__wrapped__(128, True)
    monkeypatch.setattr("jaxccr.engine.methods.auto.stencil", lambda *_: stencil)
    assert optimal < 1.4e-9 < worst() < 5e-9


def test_delta_and_vega_on_the_nine_cases():
    book = cases.netting_set("portfolio")

    def measures(market):
        profile = ccr.exposure(market, book, cases.TIMES)
        return {"epe_greeks": profile.epe, "cva_greeks": ccr.cva(profile, COUNTERPARTY)}

    for name, slopes in cases.over_cases(jax.jacfwd(measures)).items():
        acme = slopes.underlyings["ACME"]
        assert_allclose(acme.spot, [exact[name]["delta"] for exact in EXACT], rtol=5e-4)
        assert_allclose(acme.vol, [exact[name]["vega"] for exact in EXACT], rtol=5e-4)


def test_oracle_reproduces_the_stored_exact_values():
    book = [oracle.Trade(kind, strike, 1.0, n) for kind, strike, n in cases.TRADES["portfolio"]]
    for exact in EXACT:
        market = oracle.Market(exact["spot"], exact["vol"], cases.RATE)
        arguments = market, book, cases.TIMES
        assert_allclose(oracle.exposure(*arguments)[0], exact["ee"], rtol=0, atol=1e-9)
        assert_allclose(oracle.cva(*arguments), exact["cva"], rtol=1e-9)
        assert_allclose(oracle.pfe(*arguments, 0.95), exact["pfe_95"], rtol=0, atol=2e-4)
        greeks = [exact["epe_greeks"][name] for name in ("delta", "vega")]
        assert_allclose(oracle.greeks(oracle.epe, *arguments), greeks, rtol=1e-5)
