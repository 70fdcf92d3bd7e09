"""Smiles in run files, and tables of implied vols."""

import datetime
import json

import pytest
from typer.testing import CliRunner

import jaxccr as ccr
from jaxccr.cli import app

QUOTES = {"6m at 90": 0.27, "6m at 110": 0.23, "1y at 90": 0.26, "1y at 110": 0.24}
RUN = """
trades = "trades.csv"
[market]
rate = 0.03
underlyings.ACME = {{ spot = 100, {} }}
[counterparties.C]
hazard = 0.02
[netting_sets.NS1]
counterparty = "C"
"""


def run_file(folder, smile, table=""):
    (folder / "trades.csv").write_text("type,strike,maturity\ncall,100,6m\n")
    (folder / "vols.csv").write_text(table)
    (folder / "run.toml").write_text(RUN.format(smile))
    return folder / "run.toml"


def quotes(surface):
    return dict(zip(surface._labels(), surface.vols.tolist(), strict=True))


@pytest.mark.parametrize(
    "table",
    [
        "maturity,strike,vol\n6m,90,0.27\n6m,110,0.23\n1y,90,0.26\n1y,110,0.24\n1y,120,\n",
        "Implied Vol (%);K;Expiry\n27;90;0,5\n23;110;0,5\n26;90;1\n24;110;1\n",
        "maturity,90,110,120\n6m,0.27,0.23,\n1y,0.26,0.24,-\n",
        "ACME vols\n\n,90%,110%\n6M,27%,23%\n1Y,26%,24%\n",
        "strike\\maturity,0.5,1\n90,0.27,0.26\n110,0.23,0.24\n",
        ",0.5,1\n90,0.27,0.26\n110,0.23,0.24\n",
    ],
)
def test_a_surface_is_read_as_a_list_or_as_a_grid(table, tmp_path):
    run = ccr.load_run(run_file(tmp_path, 'surface = "vols.csv"', table))
    assert quotes(run.market.underlyings["ACME"].vol) == pytest.approx(QUOTES)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("maturity,90,110\n6m,0.27,high\n1y,0.26,0.24\n", "row 2, column 'vol'"),
        ("maturity,90,110\n6m,0.27\n1y,0.26,0.24\n", "row 2: it has fewer cells"),
        ("maturity,strike,vol\n1y,90,0.2\n12m,90,0.3\n", "rows 2, 3: these quote one maturity"),
        ("maturity,90,110\n6m,27,23\n", 'vols = "percent"'),
        ("maturity,0.9,1.1\n6m,0.27,0.23\n", "far from the spot"),
        (",90,100,110\n,0.27,0.25,0.23\n", "row 2: a vol has no maturity"),
        (",1,2\n1,0.2,0.2\n3,0.2,0.2\n", "not clear which edge"),
    ],
)
def test_a_bad_table_is_refused_with_its_place(table, message, tmp_path):
    with pytest.raises(ccr.InputError, match=message):
        ccr.load_run(run_file(tmp_path, 'surface = "vols.csv"', table))


def test_maturities_may_be_dates():
    table = {"expiry": ["2027-01-01"], "strike": [100], "vol": ["20%"]}
    assert ccr.read_surface(table, valuation_date=datetime.date(2026, 1, 1)).maturities == (1.0,)


@pytest.mark.parametrize(
    ("smile", "message"),
    [
        (
            "heston = { v0 = 0.04, kappa = 1, theta = 0.05, sigma = 0.5 }",
            r"heston.rho: this key is",
        ),
        ("sabr = { alpha = 2, beta = 1.5, nu = 0.3, rho = 0 }", "ACME: sabr: beta is 1.5"),
        ('vol = 0.2, surface = "vols.csv"', "vol and surface each give its vol"),
    ],
)
def test_a_bad_smile_is_refused_with_its_key(smile, message, tmp_path):
    with pytest.raises(ccr.InputError, match=message):
        ccr.load_run(run_file(tmp_path, smile))


@pytest.mark.slow
def test_the_commands_report_a_surfaces_fit_and_its_vegas(tmp_path, command_settings):
    path = run_file(
        tmp_path, 'surface = "vols.csv"', "maturity,90,110\n6m,0.27,0.23\n1y,0.26,0.24\n"
    )
    invoke = lambda line: CliRunner().invoke(app, line, catch_exceptions=False).stdout
    assert "ACME 6m at 90" in invoke(f"run {path} --out {tmp_path}")
    results = ccr.load_results(tmp_path / "results.json")
    assert results["surfaces"]["ACME"]["largest_error"] < 5e-4
    assert results["total"]["greeks"]["cva"]["vega_by_quote"]["ACME"].keys() == QUOTES.keys()
    assert "local, from 4 quotes" in (tmp_path / "report.html").read_text()
    ladder = json.loads(invoke(f"stress {path} --spot 0 --vol 0,0.01 --json"))
    (low, high), vega = ladder["cva"][0], results["total"]["greeks"]["cva"]["vega"]["ACME"]
    assert high - low == pytest.approx(0.01 * vega, rel=1e-2)
