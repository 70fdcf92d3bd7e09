"""`jaxccr capital`, and wrong-way risk and capital in the other commands, on stored files."""

import csv
import json
import shutil

import pytest
from pinned import FIXTURES, lost_keys
from typer.testing import CliRunner

import jaxccr as ccr
from jaxccr.cli import app
from jaxccr.report.capital import FILES

pytestmark = pytest.mark.usefixtures("command_settings")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(FIXTURES / "run_1", tmp_path / "run"))
    return tmp_path / "run"


def jaxccr(line):
    return CliRunner().invoke(app, line, catch_exceptions=False)


def found(line):
    return json.loads(jaxccr(f"{line} --json").stdout)


def edit(path, old, new):
    text = path.read_text()
    assert old in text
    path.write_text(text.replace(old, new))


def test_the_stored_run_reads_alike(folder):
    run = ccr.load_run("capital.toml")
    assert [(x.notional, x.maturity, x.name) for x in run.credit_hedges] == [
        (400, 2, "BANK"),
        (120.5, 3, "BANK HOLDING"),
        (300, 5, "Main"),
    ]
    assert run.counterparties["BANK"].jump_at_default == {"ACME": -0.2}
    charges = found("capital capital.toml")
    assert not lost_keys("capital", charges)
    assert charges["netting_sets"]["NS1"]["sa_ccr"]["ead"] == pytest.approx(2021.971586)
    assert charges["ba_cva"]["sa_ccr"] == pytest.approx({"reduced": 89.336017, "full": 53.160012})
    assert charges["sa_cva"]["total"] == pytest.approx(211.7747, rel=1e-4)
    assert not lost_keys("wrong_way", found("run capital.toml"))


def test_the_folder_keeps_names_as_text(folder):
    edit(folder / "capital.csv", "\nput,", "\n=<b>put,")
    shown = jaxccr("capital capital.toml --out out").stdout
    assert all(words in shown for words in ("2,021.97", "=<b>put", "(hedges)"))
    assert sorted(path.name for path in (folder / "out").iterdir()) == sorted(FILES)
    assert "=&lt;b&gt;put" in (folder / "out" / "capital.html").read_text(encoding="utf-8")
    tables = (folder / "out" / name for name in ("sa_ccr.csv", "capital.csv"))
    (trade,), (*shares, book) = (
        csv.DictReader(x.read_text("utf-8-sig").splitlines()) for x in tables
    )
    assert (trade["id"], trade["hedging_set"], trade["maturity_factor"]) == (
        "'=<b>put",
        "equity",
        "1.0",
    )
    assert sum(float(row["sa_cva"]) for row in shares) == pytest.approx(float(book["sa_cva"]))


def test_a_run_shows_the_exposure_given_default_and_the_independent_cva(folder):
    shown = jaxccr("run capital.toml --out out").stdout
    page = (folder / "out" / "report.html").read_text(encoding="utf-8")
    for words in ("EE given default", "Indep. CVA", "credit correlation", "jump at default"):
        assert words in shown
        assert words in page
    assert "ee_given_default" in ccr.load_results("out").columns("profiles")["measure"]


def test_a_hedge_and_new_trades_show_their_capital(folder):
    total = found("capital capital.toml")["sa_cva"]["total"]
    hedge = found("hedge capital.toml --capital")
    added = found(line := "incremental capital.toml market_hedges.csv --capital")
    assert not lost_keys("least_capital", hedge) + lost_keys("added_capital", added)
    assert hedge["capital"]["after"] < hedge["capital"]["before"] == pytest.approx(total)
    assert "SA-CVA" in jaxccr(line).stdout
    edit(folder / "capital.csv", "2y\n", "2y\nnew,ACME,put,1,100,1y\n")
    after = found("capital capital.toml")["sa_cva"]["total"]
    assert added["capital"]["incremental"]["sa_cva"] == pytest.approx(after - total)


def test_a_missing_sector_stops_capital_alone(folder):
    edit(folder / "capital.toml", 'sector = "financial"\n', "")
    refused = jaxccr("capital capital.toml --out out")
    assert (refused.exit_code, jaxccr("check capital.toml").exit_code) == (2, 0)
    assert "sector of 'BANK'" in refused.stderr
    assert "sovereign, local_government" in refused.stderr
    assert not (folder / "out").exists()


@pytest.mark.parametrize(
    ("file", "old", "new", "words"),
    [
        ("credit_hedges.csv", "BANK,500,USD,buy", "BANK,500,USD,long", "row 2, column 'position'"),
        ("credit_hedges.csv", "BANK,500", "BNAK,500", "Did you mean 'BANK'"),
        ("credit_hedges.csv", ",0.03,", ",,", "row 4: An index needs"),
        ("capital.toml", "BRENT = -0.1", "BRENT = -0.9", "'ACME' and 'BRENT' cannot hold together"),
        ("capital.toml", '"commodity"', '"metal"', "BRENT.asset_class"),
        ("capital.toml", '{ ACME = "-20%" }', "-0.2", "jump_at_default: -0.2 names no factor"),
    ],
)
def test_bad_input_is_named(folder, file, old, new, words):
    edit(folder / file, old, new)
    refused = jaxccr("capital capital.toml")
    assert refused.exit_code == 2
    assert words in refused.stderr


def test_a_table_may_have_asset_classes_of_its_own(folder):
    quotes = ccr.read_underlyings(
        {"name": ["ACME"], "spot": [100], "vol": [0.25], "Asset Class": ["Stock"]}
    )
    run = ccr.load_run("capital.toml")
    market = run.market.replace(underlyings=run.market.underlyings | quotes)
    with pytest.raises(ccr.InputError, match="'ACME': asset_class is 'stock'"):
        ccr.capital(ccr.Run(market, run.netting_sets, run.times, run.counterparties))
